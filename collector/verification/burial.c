#include "collector/verification/burial.h"

#include "collector/verification/plain_pointers.h"
#include "collector/verification/slips.h"
#include "evacuation/compaction.h"
#include "evacuation/copy.h"
#include "heap/walk.h"

#include <string.h>

typedef struct burial {
    shadow *shadow;
    unsigned regions; /* the flags of those to look in */
    bool poisons;
} burial;

static void bury(const burial *b, uintptr_t object, size_t size, fate end) {
    if (b->poisons)
        memset((void *)reference_to(object), POISON, size - HEADER_SIZE);
    else
        shadow_bury(b->shadow, object, size, end);
}

static void bury_if_unmarked(void *context, uintptr_t object, uint64_t header) {
    const burial *b = context;
    const heap *h = b->shadow->heap;
    if (!is_unmarked(h, object, b->regions))
        return;
    if (!b->poisons)
        slips_check_object(b->shadow, object, header);
    bury(b, object, size_from_header(&h->types, header), FATE_DIED);
}

static void visit_regions(burial *b) {
    const heap *h = b->shadow->heap;
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r) & b->regions;
        if (flags & REGION_IN_SET) {
            FOR_EACH_BIT (object, h->live, region_start(h, r), region_end(h, r))
                if (copy_if_made(object) != object)
                    bury(b, object, object_size(h, copy_if_made(object)), FATE_MOVED);
        } else if (flags) {
            region_visit_objects(h, r, bury_if_unmarked, b);
        }
    }
}

/* The warnings come between the two passes, so that they precede a crash on the poison. */
static void bury_in(tn_heap *c, unsigned regions) {
    if (!c->settings.verify)
        return;
    visit_regions(&(burial){.shadow = shadow_of(c), .regions = regions});
    if (c->settings.continuous)
        plain_pointers_warn(c);
    visit_regions(&(burial){.shadow = shadow_of(c), .regions = regions, .poisons = true});
}

void bury_unmarked(tn_heap *c, unsigned collects) {
    bury_in(c, collects);
}

void bury_forwarded(tn_heap *c) {
    bury_in(c, REGION_IN_SET);
}

static void slide(void *context, uintptr_t object, uint64_t header) {
    const shadow *s = context;
    uintptr_t destination = compaction_destination(s->heap, object);
    if (destination != object)
        shadow_slide(s, destination, object, size_from_header(&s->heap->types, header));
}

void bury_sliding(tn_heap *c) {
    if (!c->settings.verify)
        return;
    FOR_EACH_REGION (r, &c->heap)
        if (region_flags(&c->heap, r))
            region_visit_objects(&c->heap, r, slide, shadow_of(c));
}

void bury_scope(tn_thread *t, uintptr_t start, uintptr_t end) {
    shadow *s = shadow_of(t->collector);
    for (uintptr_t object = start; object < end; object += object_size(t->heap, object)) {
        slips_check_object(s, object, header_of(object));
        shadow_bury(s, object, object_size(t->heap, object), FATE_SCOPE_ENDED);
    }
}
