/* Runs generated programs, and prints the seed of each that loses data. Usage: PROGRAM [FIRST_INDEX]
 *
 * A program runs once in peace, for the right answer. Then it runs with a real cycle at one safepoint, early,
 * midway and late. A cycle may spare an object for the sake of a neighbour, so a last run is under the
 * harshest collector that rule 1 allows: at every safepoint it moves each array that no word points at. */
#include "loops.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NEVER = -1, ALWAYS = -2, SPACING = 5, SPACER_BYTES = 8000, POISON = 0xdd };

ref roots[ARRAYS];
int work_is_due = 1;

static ref twins[ARRAYS],
    sentinel; /* where the harshest collector moves an array; an object that nothing holds */
static tn_heap *heap;
static const tn_type *bytes_type, *slots_type;
static const program *running;
static numbers given;
static long safepoints, collect_at, cycles, cycles_that_moved;
static const uintptr_t *stack_end;

#define OWN_FRAME __attribute__((noinline))

static void *need(void *object) {
    if (!object) {
        puts("an allocation failed");
        exit(2);
    }
    return object;
}

OWN_FRAME static void clear_dead_stack(void) {
    char dead[16384];
    explicit_bzero(dead, sizeof dead);
}

void *fetch(tn_thread *t, int array) {
    return tn_load(t, &roots[array]);
}

/* Inverted, so that the harness's own words hold nothing. */
OWN_FRAME static uintptr_t hidden_address(tn_thread *t, ref *root) {
    return ~(uintptr_t)tn_load(t, root);
}

OWN_FRAME static void move_unless_held(tn_thread *t, int array, const uintptr_t *frames) {
    char *from = fetch(t, array), *to = tn_load(t, &twins[array]);
    size_t bytes = running->bytes[array];
    for (const uintptr_t *word = frames; word < stack_end; word++)
        if (*word - (uintptr_t)from <= bytes)
            return;
    memcpy(to, from, bytes);
    memset(from, POISON, bytes);
    tn_store(t, &roots[array], to);
    tn_store(t, &twins[array], from);
}

OWN_FRAME static void disturb(tn_thread *t) {
    if (collect_at == ALWAYS) {
        for (int array = 0; array < ARRAYS; array++)
            move_unless_held(t, array, __builtin_dwarf_cfa());
        return;
    }
    uintptr_t before = hidden_address(t, &sentinel);
    clear_dead_stack();
    tn_collect(t, TN_YOUNG);
    cycles++;
    cycles_that_moved += hidden_address(t, &sentinel) != before;
}

OWN_FRAME uint64_t work(tn_thread *t, uint64_t value) {
    __builtin_unwind_init(); /* the program's registers are now in this frame */
    if (safepoints++ == collect_at || collect_at == ALWAYS) {
        disturb(t);
        clear_dead_stack();
    }
    __asm__ volatile("" : "+r"(value)); /* no tail call */
    return value;
}

/* Each object lies amid garbage, a region away from the last. */
static void *place(tn_thread *t, ref *root, size_t bytes, bool has_slots) {
    for (int i = 0; i < SPACING && collect_at >= 0; i++)
        need(tn_new_array(t, bytes_type, SPACER_BYTES));
    void *object = has_slots ? tn_new_array(t, slots_type, bytes / 8) : tn_new_array(t, bytes_type, bytes);
    tn_store(t, root, need(object));
    return object;
}

OWN_FRAME static void make_arrays(tn_thread *t) {
    place(t, &sentinel, 8, false);
    for (int array = 0; array < ARRAYS; array++) {
        size_t bytes = running->bytes[array];
        place(t, &twins[array], bytes, running->has_slots[array]);
        unsigned char *data = place(t, &roots[array], bytes, running->has_slots[array]);
        for (size_t i = 0; i < bytes; i++)
            data[i] = (unsigned char)(i * 74 + i / 7 * 2 + 1); /* odd, so each word is an immediate */
    }
    place(t, &twins[0], running->bytes[0], running->has_slots[0]);
}

OWN_FRAME static uint64_t digest(tn_thread *t, uint64_t sum) {
    for (int array = 0; array < ARRAYS; array++) {
        const unsigned char *data = fetch(t, array);
        for (size_t i = 0; i < running->bytes[array]; i++)
            sum = (sum ^ data[i]) * 0x100000001b3;
    }
    return sum;
}

/* A tail call, so that only the program has the pointers. */
OWN_FRAME static uint64_t enter(tn_thread *t) {
    uintptr_t a = hidden_address(t, &roots[0]), b = hidden_address(t, &roots[1]);
    clear_dead_stack();
    return running->body(t, (void *)~a, (void *)~b, &given);
}

OWN_FRAME static uint64_t run(tn_thread *t, long when) {
    stack_end = __builtin_frame_address(0);
    safepoints = 0;
    collect_at = when;
    make_arrays(t);
    clear_dead_stack();
    return digest(t, enter(t));
}

static const char *loses_under(tn_thread *t) {
    uint64_t right = run(t, NEVER);
    long last = safepoints - 1;
    if (run(t, last / 4) != right || run(t, last / 2) != right || run(t, last) != right)
        return "a cycle";
    return run(t, ALWAYS) != right ? "the harshest collector" : NULL;
}

int main(int argc, char **argv) {
    heap = need(tn_heap_create("max_heap=16M,min_heap=16M,gc_threads=1", NULL));
    tn_layout slots = {
        .name = "slots", .element_size = 8, .element_refs = (size_t[]){0}, .element_ref_count = 1};
    slots_type = tn_type_define(heap, &slots, NULL);
    bytes_type = tn_type_define(heap, &(tn_layout){.name = "bytes", .element_size = 1}, NULL);
    tn_thread *t = need(tn_attach(heap));
    if (!slots_type || !bytes_type || !tn_root_add(t, roots, ARRAYS) || !tn_root_add(t, twins, ARRAYS) ||
        !tn_root_add(t, &sentinel, 1))
        return 2;

    for (size_t i = argc > 1 ? strtoul(argv[1], NULL, 10) : 0; i < program_count; i++) {
        running = &programs[i];
        given = running->given;
        for (int j = 0; j < IDS && given.count; j++)
            given.ids[j] = (int)(given.first + j * 7L % given.count);
        const char *loser = loses_under(t);
        printf("%ld %s\n", running->seed, loser ? loser : "ok");
        if (fflush(stdout) != 0)
            return 2;
    }
    if (cycles_that_moved < cycles / 2) {
        printf("only %ld of %ld cycles moved an object that nothing held\n", cycles_that_moved, cycles);
        return 2;
    }
    return 0;
}
