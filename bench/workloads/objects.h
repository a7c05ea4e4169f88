/* Every kind of object that a workload allocates. managers/tenure.c gives Tenure their layouts. */
#pragma once

#include "managers/manager.h"

typedef struct node {
    MM_REF(struct node) left;
    MM_REF(struct node) right;
} node;

typedef struct entry {
    MM_REF(uint8_t) bytes;
    uint64_t size;
} entry;

typedef struct cell {
    MM_REF(struct cell) next;
    uint64_t value;
} cell;

typedef struct item {
    MM_REF(struct item) next;
    MM_REF(node) payload;
} item;

typedef struct splay_node {
    MM_REF(struct splay_node) child[2]; /* lesser keys, greater keys */
    MM_REF(node) payload;
    uint64_t key;
} splay_node;

typedef struct gcbench_node {
    MM_REF(struct gcbench_node) left;
    MM_REF(struct gcbench_node) right;
    int32_t i, j;
} gcbench_node;

typedef struct posting {
    MM_REF(struct posting) next;
    MM_REF(entry) document;
} posting;

typedef struct term {
    MM_REF(struct term) next;
    MM_REF(posting) postings;
    uint64_t word;
} term;
