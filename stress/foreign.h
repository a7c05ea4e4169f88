/* Words for a slot that are not references, and that the collector must leave as they are. */
#pragma once

#include <tenure.h>

void foreign_declare(void);
void foreign_open(const tn_heap *collector); /* before any mutator starts */

/* The same word for the same bits, and never NULL: an immediate or, under foreign=on, mostly an even word. */
void *non_reference(uint64_t bits);
