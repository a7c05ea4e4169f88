#include "bare_heap.h"

#include "base/fault.h"
#include "base/options/parse.h"
#include "heap/definitions.h"
#include "heap/tables.h"
#include "process.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>

heap bare;
options bare_settings;
meta_arena bare_arena;
static const tn_type *movable, *immovable, *slots;

int open_bare_heap(void **unused) {
    (void)unused;
    fault_reset(1);
    memset(&bare, 0, sizeof bare);
    assert_true(options_parse(&bare_settings, NULL, NULL, NULL) && meta_open(&bare_arena));
    bare_settings.max_heap = BARE_CAPACITY;
    assert_true(heap_init(&bare, &bare_arena, &bare_settings, 0, NULL));
    assert_int_equal(bare.region_size, REGION);
    const tn_layout bytes = {.name = "bytes", .element_size = 1};
    movable = types_define(&bare.types, &bytes, 0, NULL);
    immovable = types_define(&bare.types, &bytes, TN_IMMOVABLE, NULL);
    const tn_layout refs = {
        .name = "refs", .element_size = WORD, .element_refs = (size_t[]){0}, .element_ref_count = 1};
    slots = types_define(&bare.types, &refs, 0, NULL);
    assert_true(movable && immovable && slots);
    return 0;
}

int close_bare_heap(void **unused) {
    (void)unused;
    heap_destroy(&bare);
    assert_int_equal(load_relaxed(&bare_arena.bytes), 0);
    meta_close(&bare_arena);
    return 0;
}

region *swept_region(generation in) {
    region *r = region_take(&bare, in, STATE_OPEN, /*for_copy=*/false);
    assert_non_null(r);
    region_transition(&bare, r, STATE_SWEPT);
    store_relaxed(&r->top, (uint32_t)REGION);
    return r;
}

static uintptr_t list_as(const tn_type *type, region *r, size_t offset, size_t size) {
    size_t length = (size - HEADER_SIZE) / (type == slots ? WORD : 1);
    uintptr_t object = region_start(&bare, r) + offset;
    store_relaxed(header_at(object), header_with_length(type->head.buckets[0].header, length));
    bitmap_set_owned(bare.live, object);
    add_relaxed(&r->live, (uint32_t)size);
    add_relaxed(&r->marked[0], (uint32_t)size);
    return object;
}

uintptr_t list_object(region *r, size_t offset, size_t size) {
    return list_as(movable, r, offset, size);
}

uintptr_t list_immovable(region *r, size_t offset, size_t size) {
    return list_as(immovable, r, offset, size);
}

uintptr_t list_slots(region *r, size_t offset, size_t size) {
    return list_as(slots, r, offset, size);
}

void assert_breaks(const char *invariant, void (*body)(void)) {
    outcome result = run_in_child(body);
    if (!WIFSIGNALED(result.status) || WTERMSIG(result.status) != SIGABRT ||
        !strstr(result.errors, invariant))
        fail_msg("expected %s to break, but the status is %#x: %s", invariant, result.status, result.errors);
}
