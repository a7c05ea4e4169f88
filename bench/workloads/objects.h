/* Every kind of object that a workload allocates. managers/tenure.c gives Tenure their layouts. */
#pragma once

#include "managers/manager.h"

/* What objects take in Tenure, which is the measure of live data for every manager. */
enum { HEADER_BYTES = 8, SLOT_BYTES = 8 };
#define OBJECT_BYTES(T) (HEADER_BYTES + sizeof(T))

static inline uint64_t array_bytes(uint64_t size) {
    return HEADER_BYTES + (size + 7) / 8 * 8;
}

/* The mean for sizes from `least` up to, but not including, `least` + `spread`. Both are multiples of 8, so
 * rounding adds 3.5 to a mean that is 0.5 below the middle. */
static inline uint64_t array_mean_bytes(uint64_t least, uint64_t spread) {
    return array_bytes(least) + (spread ? spread / 2 + 3 : 0);
}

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

typedef struct sum_node {
    MM_REF(struct sum_node) child[2];
    uint64_t sum; /* of the leaves below */
} sum_node;

typedef struct lru_entry {
    MM_REF(struct lru_entry) next; /* in its bucket */
    MM_REF(struct lru_entry) newer;
    MM_REF(struct lru_entry) older;
    MM_REF(uint8_t) value;
    uint64_t key;
} lru_entry;

typedef struct json {
    MM_REF(void) body; /* a string's bytes, an array's slots, or an object's first member */
    uint32_t kind;
    uint32_t size; /* or a number's value */
} json;

typedef struct json_member {
    MM_REF(struct json_member) next;
    MM_REF(uint8_t) name;
    MM_REF(json) value;
} json_member;

typedef struct table_row {
    uint64_t key, total;
} table_row;

typedef struct account {
    uint64_t number, balance, deposits;
} account;

typedef struct relay_message {
    MM_REF(uint8_t) text;
    MM_REF(cell) fields;
    uint64_t size;
} relay_message;

typedef struct fifo_entry {
    MM_REF(struct fifo_entry) next; /* in its bucket */
    MM_REF(struct fifo_entry) newer;
    MM_REF(uint8_t) value;
    uint64_t key;
} fifo_entry;
