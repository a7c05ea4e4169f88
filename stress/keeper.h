/* A fiber that does nothing but hold pointers in its frame. Any one thread at a time may use it. */
#pragma once

#include "stress/worker.h"

enum { KEEPER_PLACES = 1024 };

typedef struct keeper keeper;

keeper *keeper_new(worker *w); /* NULL if the library refuses */
void keeper_free(worker *w, keeper *k);

void keeper_put(worker *w, keeper *k, size_t place, void *pointer);
void *keeper_get(worker *w, keeper *k, size_t place);
