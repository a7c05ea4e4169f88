/* A shared library with a static function in the middle of the test's stacks. */
#include "library.h"

__attribute__((noinline)) static void inside_library(void (*callback)(void)) {
    callback();
    __asm__ volatile(""); /* a tail call would leave no frame */
}

void library_call(void (*callback)(void)) {
    inside_library(callback);
    __asm__ volatile("");
}
