/* Programs whose safepoint, or whose pointer's source, is no ordinary call. */
#include "loops.h"

#include <setjmp.h>
#include <stdlib.h>

#define APART static __attribute__((noinline))
#define BOX 0xfffc000000000000U

APART uint64_t fetch_boxed(tn_thread *t) {
    uint64_t boxed = (uintptr_t)fetch(t, 0) | BOX;
    __asm__ volatile("" : "+r"(boxed));
    return boxed;
}

APART uint64_t *unbox(uint64_t boxed) {
    return (uint64_t *)(boxed & ~BOX);
}

/* Finds that `unbox` is `const`, and calls it after the first safepoint. */
static uint64_t unboxed_late(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    uint64_t *page = unbox(fetch_boxed(t));
    if (!work(t, (uint64_t)given->count))
        return 0;
    work(t, 0);
    return ++*page;
}

/* Even at -O0, GCC regroups the sum, and keeps only `page + first` in a register. */
static uint64_t in_a_register(tn_thread *t, void *a, void *b, const numbers *given) {
    *(void *volatile *)&a = *(void *volatile *)&b = NULL;
    register uintptr_t page = (uintptr_t)fetch(t, 0);
    long first = given->first;
    *(uint8_t *)(page + (uintptr_t)(first - 1000003) + work(t, 1)) = 0;
    return 0;
}

static jmp_buf checkpoint;

APART void step(tn_thread *t, const uint64_t *item, int is_last) {
    work(t, *item);
    if (is_last)
        longjmp(checkpoint, 1);
}

#ifndef __clang__
#pragma GCC diagnostic ignored "-Wclobbered" /* the handler reads only what has not changed */
#endif

/* To Clang, `saved` and `item` are one value, which the next turn replaces. */
static uint64_t saved_in_an_earlier_turn(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    const uint64_t *saved = NULL, *item = a;
    for (long i = 0; i < given->count; i++) {
        if (i == given->shift) {
            saved = item;
            if (setjmp(checkpoint))
                return saved[1];
        }
        step(t, item, i == 3);
        item = fetch(t, 1);
    }
    return 0;
}

__attribute__((pure)) uint64_t pure_work(tn_thread *t, uint64_t value) __asm__("work");

APART uint64_t **new_block(tn_thread *t) {
    uint64_t **block = malloc(sizeof *block);
    if (!block)
        abort();
    *block = fetch(t, 0);
    __asm__ volatile("" : : "r"(block) : "memory");
    return block;
}

/* Reads the block after the first safepoint. */
static uint64_t loaded_late(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b;
    uint64_t **block = new_block(t), *page = *block;
    if (pure_work(t, (uint64_t)given->count)) {
        work(t, 0);
        ++*page;
    }
    free(block);
    return 0;
}

static uint64_t from_asm_goto(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint8_t *page = a;
    __asm__ goto("" : "+r"(page) : : : failed);
    for (long i = 0, first = given->first; i < given->count; i++) {
        uintptr_t id = work(t, (uint64_t)given->ids[i]);
        *(uint8_t *)((uintptr_t)page + id - (uintptr_t)first) = 0;
    }
    return 0;
failed:
    return 1;
}

#ifdef __x86_64__
/* The call stands for a system call in which the thread is preempted. */
static uint64_t within_asm_goto(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)b;
    uint64_t *page = a;
    for (long first = given->first, last = first + given->count, id = first; id < last; id++) {
        __asm__ goto("mov %0, %%rdi; lea -128(%%rsp), %%rsp; push %%rbp; mov %%rsp, %%rbp; and $-16, %%rsp;"
                     "call work; leave; lea 128(%%rsp), %%rsp"
                     :
                     : "r"(t)
                     : "memory", "cc", "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "xmm0",
                       "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7"
                     : failed);
        page[id - first] = (uint64_t)id;
    }
    return 0;
failed:
    return 1;
}
#endif

// clang-format off
const program programs[] = {
    PROGRAM(unboxed_late),
    PROGRAM(in_a_register),
    PROGRAM(saved_in_an_earlier_turn),
    PROGRAM(loaded_late),
    PROGRAM(from_asm_goto),
#ifdef __x86_64__
    PROGRAM(within_asm_goto),
#endif
};
// clang-format on
const size_t program_count = sizeof programs / sizeof *programs;
