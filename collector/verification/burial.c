#include "collector/verification/burial.h"

#include "collector/verification/slips.h"
#include "evacuation/compaction.h"
#include "evacuation/copy.h"
#include "heap/walk.h"
#include "marking/trace.h"

#include <string.h>

typedef struct pass {
    shadow *shadow;
    unsigned regions; /* the flags of those to look in */
    bool poisons;
} pass;

static void bury(const pass *p, uintptr_t object, size_t size, fate end) {
    if (p->poisons)
        memset((void *)reference_to(object), POISON, size - HEADER_SIZE);
    else
        shadow_bury(p->shadow, object, size, end);
}

static void bury_if_unmarked(void *context, uintptr_t object, uint64_t header) {
    const pass *p = context;
    const heap *h = p->shadow->heap;
    if (!is_unmarked(h, object, p->regions))
        return;
    if (!p->poisons)
        slips_check_object(p->shadow, object, header);
    bury(p, object, size_from_header(&h->types, header), FATE_DIED);
}

static void visit_regions(pass *p) {
    const heap *h = p->shadow->heap;
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r) & p->regions;
        if (flags & REGION_IN_SET) {
            FOR_EACH_BIT (object, h->live, region_start(h, r), region_end(h, r))
                if (copy_if_made(object) != object)
                    bury(p, object, object_size(h, copy_if_made(object)), FATE_MOVED);
        } else if (flags) {
            region_visit_objects(h, r, bury_if_unmarked, p);
        }
    }
}

/* The warnings come between the two passes, so that they precede a crash on the poison. */
static void bury_in(const burial *burial, unsigned regions) {
    if (!burial->settings->verify)
        return;
    visit_regions(&(pass){.shadow = burial->shadow, .regions = regions});
    if (burial->settings->continuous)
        plain_pointers_warn(burial->plain_pointers, regions == REGION_TRACED);
    visit_regions(&(pass){.shadow = burial->shadow, .regions = regions, .poisons = true});
}

void bury_unmarked(const burial *burial, unsigned collects) {
    bury_in(burial, collects);
}

void bury_forwarded(const burial *burial) {
    bury_in(burial, REGION_IN_SET);
}

static void slide(void *context, uintptr_t object, uint64_t header) {
    const shadow *s = context;
    uintptr_t destination = compaction_destination(s->heap, object);
    if (destination != object)
        shadow_slide(s, destination, object, size_from_header(&s->heap->types, header));
}

void bury_sliding(const burial *burial) {
    if (!burial->settings->verify)
        return;
    const heap *h = burial->shadow->heap;
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r))
            region_visit_objects(h, r, slide, burial->shadow);
}

void bury_scope(const burial *burial, uintptr_t start, uintptr_t end) {
    shadow *s = burial->shadow;
    for (uintptr_t object = start; object < end; object += object_size(s->heap, object)) {
        slips_check_object(s, object, header_of(object));
        shadow_bury(s, object, object_size(s->heap, object), FATE_SCOPE_ENDED);
    }
}
