/* Pins that stand for a stack while it sleeps. What an unchanged stack holds is unchanged, so once its
 * objects are pinned no cycle need read it, and when they have grown old it costs a young cycle nothing. */
#pragma once

#include "heap/walk.h"
#include "threads/pins.h"

/* All zero is none. */
typedef struct stack_pins {
    uintptr_t *objects; /* ascending */
    size_t count;
} stack_pins;

/* What one stack after another is found to hold. For the collector's thread, once a marking has its snapshot
 * and before it traces any pin. The stack must not have run since that snapshot. */
typedef struct holdings {
    const heap *heap;
    pin_table *pins;
    word_visitor *visit; /* is given each object's reference */
    void *context;

    uintptr_t *objects;
    size_t count, capacity;
    bool incomplete; /* for lack of memory */
    start_cache starts;
} holdings;

void holdings_add_word(void *context, uintptr_t word); /* the context is the holdings */
void holdings_destroy(holdings *found);

/* Makes the pins those of the objects found, and empties `found`. False for lack of memory. */
bool stack_pins_replace(stack_pins *held, holdings *found);

/* `visit` is given each object's reference. */
void stack_pins_visit(const stack_pins *held, word_visitor *visit, void *context);
void stack_pins_drop(stack_pins *held, pin_table *pins, const heap *h);
