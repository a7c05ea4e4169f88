/* A slice takes grey objects from a packet if there is one, and otherwise finds some among the roots: the
 * stacks' words, the root slots, and each region's pins and cards. */
#include "marking/slice.h"

#include "heap/cards.h"
#include "marking/ambiguous.h"
#include "marking/tracer.h"

#include <string.h>

static bool take_packet(tracer *t) {
    marking *m = t->trace->marking;
    packet *p = packet_list_pop(&t->trace->grey);
    if (p) {
        memcpy(t->stack, p->entries, p->count * sizeof *t->stack);
        t->depth = p->count;
    } else if ((p = packet_list_pop(&m->overwritten))) {
        for (size_t i = 0; i < p->count; i++)
            tracer_take_grey(t, p->entries[i]);
    } else {
        return false;
    }
    p->count = 0;
    if (t->emptied || p->unbounded)
        packet_recycle(&m->packets, p);
    else
        t->emptied = p;
    return true;
}

typedef struct resolution {
    tracer *tracer;
    start_cache starts;
} resolution;

static void resolve_word(void *context, uintptr_t word) {
    resolution *r = context;
    tracer *t = r->tracer;
    uintptr_t object = object_held_by(t->heap, word, t->traces, &r->starts);
    if (object)
        tracer_shade(t, reference_to(object), t->traces);
    t->work += OBJECT_WORK;
}

static bool resolve_some_words(tracer *t) {
    marking *m = t->trace->marking;
    return (load_relaxed(&m->noted[GENERATION_YOUNG]) || load_relaxed(&m->noted[GENERATION_OLD])) &&
           ambiguous_take(m, t->traces, resolve_word, &(resolution){.tracer = t});
}

static bool scan_some_roots(tracer *t) {
    size_t read = t->trace->roots ? roots_scan_some(t->trace->roots, t->heap, tracer_visit_slot, t) : 0;
    t->work += read * WORD;
    return read;
}

/* The holder may be dead, so even a bootstrap takes only its young targets for roots. */
ALWAYS_INLINE uintptr_t shade_remembered(void *context, slot *place, uintptr_t weak) {
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    if (RARELY(weak))
        tracer_meet_weak(context, weak, REGION_TRACED_YOUNG);
    else
        tracer_shade(context, value, REGION_TRACED_YOUNG);
    return value;
}

/* The roots that a region holds: its pins if it is traced, and if not, whatever it has that points at the
 * young. */
static bool scan_some_region(tracer *t) {
    const heap *h = t->heap;
    region *r = region_cursor_claim(&t->trace->regions, h);
    if (!r)
        return false;
    if (region_has_pins(r) && region_flags(h, region_head(h, region_start(h, r))) & t->traces)
        pins_visit_region(h, r, resolve_word, &(resolution){.tracer = t});
    if (region_flags(h, r) & REGION_OLD && t->defers && load_relaxed(&r->born) < h->epoch)
        t->work += cards_scan(h, r, /*all=*/false, shade_remembered, t);
    return true;
}

size_t marking_slice(slice_call call) {
    tracer t;
    tracer_begin(&t, call.job);
    while (t.work < SLICE_WORK &&
           (take_packet(&t) || resolve_some_words(&t) || scan_some_roots(&t) || scan_some_region(&t))) {
        t.work += OBJECT_WORK;
        tracer_drain(&t, SLICE_WORK);
    }
    tracer_end(&t);
    return t.work;
}
