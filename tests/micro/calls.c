#include "calls.h"

/* Every loop picks a subject and hides it from the compiler, so that each does what the empty one does and
 * then the call. */
#define LOOP(name, subjects, call)                             \
    void name(const fixture *f, uint64_t count) {              \
        tn_thread *t = f->thread;                              \
        const tn_type *type = f->type;                         \
        pair *far = f->young[0];                               \
        for (uint64_t i = 0; i < count; i++) {                 \
            pair *subject = f->subjects[i % SUBJECTS];         \
            __asm__ volatile("" : "+r"(subject) : : "memory"); \
            call;                                              \
            __asm__ volatile("" : : "r"(subject));             \
        }                                                      \
        __asm__ volatile("" : : "r"(t), "r"(type), "r"(far));  \
    }

LOOP(loop_empty, young, (void)0)
LOOP(loop_new, young, subject = tn_new(t, type))
LOOP(loop_load, young, subject = tn_load(t, &subject->left))
LOOP(loop_store_near, young, tn_store(t, &subject->right, subject))
LOOP(loop_store_old, old, tn_store(t, &subject->right, far))
LOOP(loop_poll, young, tn_poll(t))
LOOP(loop_block, young, (tn_blocking_begin(t), tn_blocking_end(t)))
