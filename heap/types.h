/* Types: how large an object is and where its slots are. The table only grows, so readers take no lock. */
#pragma once

#include "base/meta.h"
#include "census/census.h"
#include "heap/bitmap.h"
#include "heap/object.h"

typedef enum shape_kind {
    SHAPE_LEAF,    /* no slots */
    SHAPE_MASKED,  /* every slot is in `slot_mask` */
    SHAPE_ARRAY,   /* or is a word of an element, all of which are slots */
    SHAPE_GENERAL, /* the type lists the offsets */
    /* The rest have a mask too, and a first slot that does not keep its target alive. See own_types.h. */
    SHAPE_WEAK,
    SHAPE_EPHEMERON,
    SHAPE_GUARD,
    SHAPE_KINDS
} shape_kind;

/* Whose type it is: the program's, or one of the library's own. */
typedef enum type_role {
    ROLE_PROGRAM,
    ROLE_WEAK,
    ROLE_EPHEMERON,
    ROLE_GUARD,
    ROLE_GUARDIAN,
    ROLES
} type_role;

enum { MASK_SLOTS = 64 }; /* the words that a slot mask covers */

/* What tracing needs of a type, in half a cache line. */
typedef struct shape {
    uint32_t fixed_size; /* with the header and padding */
    uint32_t element_size, elements_offset;
    uint8_t rounding;
    uint8_t kind;
    bool immovable;
    uint64_t slot_mask; /* bit i: word i after the header is a slot */
    tn_type *type;
} shape;

struct context;
struct dispatch_table;
struct site;
struct field_names;

struct tn_type {
    struct tn_type_head_ head; /* sites.c writes the buckets' sizes and dispatch, under the table's lock */
    struct type_table *table;
    shape shape; /* a copy of the table's, which saves allocation three loads */
    unsigned id;
    unsigned traits;                  /* TN_IMMOVABLE and TN_ALIGN_16 */
    age_set promoted[HEADER_BUCKETS]; /* or 0 for the heap's choice. The collector writes it between
                                           evacuations */
    type_role role;
    char *name;
    struct field_names *field_names; /* NULL unless the layout came from TN_LAYOUT */
    size_t elements_offset;
    size_t *refs, ref_count; /* ascending */
    size_t *element_refs, element_ref_count;
    _Atomic uint64_t escaping; /* the buckets whose objects outlive scopes; any thread writes it */

    /* Written under the table's lock. */
    _Atomic uint64_t only_escaping; /* escaping buckets whose slow path has only to dispatch */
    _Atomic(struct site *) sites[TN_SITE_BUCKETS_];              /* lists that only grow, at the head */
    _Atomic(struct dispatch_table *) dispatch[TN_SITE_BUCKETS_]; /* or NULL */

    /* See collector/tenuring. */
    struct context *contexts[TN_SITE_BUCKETS_]; /* under the lock of the contexts */
    _Atomic uint64_t outside; /* all the bytes that its objects were said to own; any thread adds to it */
    uint64_t sampled;         /* all the bytes that its samples stood for; the collector's thread alone */
};

typedef struct type_table {
    shape *shapes;          /* TYPE_LIMIT of them; each is written once, before its type is handed out */
    _Atomic unsigned count; /* written under the lock, like the next */
    _Atomic bool has_immovable;
    meta_arena *arena;
    size_t inline_limit;           /* a type with a larger fixed size always takes the slow path */
    _Atomic(tn_type *) own[ROLES]; /* each is set once, by CAS, when it is first needed */
    _Atomic(tn_type *) *statics;   /* likewise: TYPE_LIMIT of them, by a tn_static_type's number */
    pthread_mutex_t lock;
} type_table;

#define DIVERTED ((uintptr_t)1 << 60) /* as a bucket's size, it fails the inline test for room */

/* Whether the inline path cannot make its objects. */
static inline bool type_is_special(const tn_type *type) {
    return type->shape.fixed_size > type->table->inline_limit || type->traits & TN_ALIGN_16;
}

/* Whether its objects are promoted at this age: by their own threshold, or else by the heap's. */
static inline bool bucket_is_due(const tn_type *type, unsigned bucket, unsigned age, age_set heaps) {
    return (type->promoted[bucket] ? type->promoted[bucket] : heaps) >> age & 1;
}

static inline unsigned types_count(const type_table *table) {
    return atomic_load_explicit(&table->count, memory_order_acquire);
}

static inline const shape *shape_of(const type_table *table, uint64_t header) {
    return &table->shapes[header_type(header)];
}

static inline size_t shape_size(const shape *s, uint64_t length) {
    return s->fixed_size + ((length * s->element_size + s->rounding) & ~(size_t)(WORD - 1));
}

static inline size_t size_from_header(const type_table *table, uint64_t header) {
    return shape_size(shape_of(table, header), header_length(header));
}

typedef void slot_visitor(void *context, slot *place);

ALWAYS_INLINE void visit_offsets(uintptr_t base, const size_t *offsets, size_t count, uintptr_t from,
                                 uintptr_t to, slot_visitor *visit, void *context) {
    size_t first = 0;
    for (size_t last = base < from ? count : 0; first < last;) { /* a card may fall far into a long list */
        size_t middle = (first + last) / 2;
        if (base + offsets[middle] < from)
            first = middle + 1;
        else
            last = middle;
    }
    for (size_t i = first; i < count && base + offsets[i] < to; i++)
        visit(context, (slot *)(base + offsets[i]));
}

/* Visits the object's slots that lie in [from, to), where `to` is past its header. Inlined, so that `visit`
 * is too. */
ALWAYS_INLINE void visit_slots_between(const shape *s, uintptr_t object, uint64_t header, uintptr_t from,
                                       uintptr_t to, slot_visitor *visit, void *context) {
    uintptr_t body = reference_to(object);
    if (s->kind != SHAPE_GENERAL) {
        uint64_t bits = s->slot_mask;
        if (body < from)
            bits &= from - body < MASK_SLOTS * WORD ? UINT64_MAX << (from - body) / WORD : 0;
        if (to - body < MASK_SLOTS * WORD)
            bits &= ~(UINT64_MAX << (to - body) / WORD);
        for (; bits; bits &= bits - 1)
            visit(context, (slot *)first_bit_address(body, bits));
        if (s->kind != SHAPE_ARRAY)
            return;
    } else {
        visit_offsets(body, s->type->refs, s->type->ref_count, from, to, visit, context);
        if (!s->type->element_ref_count)
            return;
    }
    const tn_type *type = s->type;
    size_t stride = s->element_size;
    uintptr_t first = body + s->elements_offset;
    uintptr_t end = lesser(to, first + header_length(header) * stride);
    if (s->kind == SHAPE_ARRAY || type->element_ref_count * WORD == stride) {
        for (uintptr_t place = greater(first, from); place < end; place += WORD)
            visit(context, (slot *)place);
        return;
    }
    for (uintptr_t element = first + excess(from, first) / stride * stride; element < end; element += stride)
        visit_offsets(element, type->element_refs, type->element_ref_count, from, to, visit, context);
}

ALWAYS_INLINE void visit_slots(const shape *s, uintptr_t object, uint64_t header, slot_visitor *visit,
                               void *context) {
    visit_slots_between(s, object, header, 0, UINTPTR_MAX, visit, context);
}
