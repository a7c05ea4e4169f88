/* Reading a thread's own stack and registers for words that may point into the heap. */
#pragma once

#include "base/system.h"

typedef struct thread_stack {
    uintptr_t low, high;
    uintptr_t *words; /* the latest capture; reserved for the worst case, so that a capture cannot fail */
    size_t count, capacity;
    bool may_be_fake; /* AddressSanitizer is in the process */
} thread_stack;

bool stack_init(thread_stack *stack); /* for the calling thread */
void stack_destroy(thread_stack *stack);

/* Records each word of the caller's stack and registers that points into (start, start + size]. */
void stack_capture(thread_stack *stack, uintptr_t start, size_t size);

/* One such word from the frames above `frame`, or 0. */
uintptr_t stack_find(const thread_stack *stack, uintptr_t frame, uintptr_t start, size_t size);
