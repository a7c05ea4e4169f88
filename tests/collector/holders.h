/* Numbered places that keep objects alive, each in any of the ways that a program has. */
#pragma once

#include "support.h"

typedef enum holder { BY_ROOT, BY_PIN, BY_STACK, BY_FIBER, HOLDERS } holder;

/* Stacks and fibers serve only the first so many places. */
enum { PLACES = 1 << 16, STACK_PLACES = 2048 };

/* Runs `body` with the open heap's places, which are all empty at first. */
void with_places(void (*body)(void));

/* Lets go of what the place had. `object` may be NULL. */
void hold(size_t place, holder how, void *object);
void *held_at(size_t place);
