#include "stress/annex.h"

#include "stress/model.h"

enum { MAX_SHAPES = 256, FIRST_SHAPES = 4, MAX_WORDS = 80, MAX_ELEMENT_WORDS = 5, WORDS_CHECKED = 24 };

typedef union word {
    uint64_t data;
    TN_REF(void) slot;
} word;

typedef struct shape {
    const tn_type *type;
    size_t words, element_words;
    uint64_t slot_mask, element_slot_mask; /* bit (i mod 64) is set if word i is a slot */
} shape;

/* Only one thread at a time defines a shape, and it publishes the new one by raising the count. */
static shape shapes[MAX_SHAPES];
static _Atomic size_t shape_count;

static bool has_bit(uint64_t mask, size_t index) {
    return mask >> index % 64 & 1;
}

static bool is_slot(const shape *s, size_t index) {
    if (index < s->words)
        return has_bit(s->slot_mask, index);
    return has_bit(s->element_slot_mask, (index - s->words) % s->element_words);
}

static size_t list_offsets(size_t *offsets, uint64_t mask, size_t words) {
    size_t count = 0;
    for (size_t i = 0; i < words; i++)
        if (has_bit(mask, i))
            offsets[count++] = i * sizeof(word);
    return count;
}

static void define_shape(worker *w) {
    size_t count = atomic_load(&shape_count);
    if (count == MAX_SHAPES)
        return;
    shape *s = &shapes[count];
    bool only_data = count % 4 == 0;
    s->words = skewed(&w->dice, MAX_WORDS + 1);
    s->element_words = between(&w->dice, 1, MAX_ELEMENT_WORDS);
    s->slot_mask = only_data ? 0 : roll(&w->dice);
    s->element_slot_mask = only_data ? 0 : roll(&w->dice);

    char name[32];
    snprintf(name, sizeof name, "annex%zu", count);
    size_t refs[MAX_WORDS];
    size_t element_refs[MAX_ELEMENT_WORDS];
    tn_layout layout = {.name = name,
                        .size = s->words * sizeof(word),
                        .refs = refs,
                        .ref_count = list_offsets(refs, s->slot_mask, s->words),
                        .element_size = s->element_words * sizeof(word),
                        .element_refs = element_refs,
                        .element_ref_count =
                            list_offsets(element_refs, s->element_slot_mask, s->element_words)};
    s->type = tn_type_define(w->heap, &layout, NULL);
    if (granted(s->type, "tn_type_define"))
        atomic_store(&shape_count, count + 1);
}

annex_plan annex_choose(worker *w, size_t about_bytes) {
    const shape *s = &shapes[below(&w->dice, atomic_load_explicit(&shape_count, memory_order_acquire))];
    return (annex_plan){s, about_bytes / (s->element_words * sizeof(word))};
}

size_t annex_bytes(annex_plan plan) {
    return plan.shape ? (plan.shape->words + plan.length * plan.shape->element_words) * sizeof(word) : 0;
}

static const void *slot_value(const void *owner, uint64_t pattern) {
    return pattern % 4 == 0 ? immediate(pattern) : owner;
}

void *annex_new(worker *w, annex_plan plan, void *owner, uint64_t id) {
    size_t bytes = annex_bytes(plan);
    word *words = allocate(w, any_site(w), plan.shape->type, plan.length, bytes);
    for (size_t i = 0; words && i < bytes / sizeof(word); i++) {
        if (is_slot(plan.shape, i))
            tn_store(w->t, &words[i].slot, slot_value(owner, id + i));
        else
            words[i].data = id + i;
    }
    return words;
}

void annex_check(worker *w, void *annex, annex_plan plan, const void *owner, uint64_t id) {
    CHECK(is_object(annex) && tn_length(annex) == plan.length, "cell %p has lost its annex %p", owner, annex);
    word *words = annex;
    size_t count = annex_bytes(plan) / sizeof(word);
    size_t stride = count / WORDS_CHECKED + 1;
    for (size_t i = below(&w->dice, stride); i < count; i += stride) {
        bool slot = is_slot(plan.shape, i);
        uint64_t found = slot ? (uintptr_t)tn_load(w->t, &words[i].slot) : words[i].data;
        uint64_t expected = slot ? (uintptr_t)slot_value(owner, id + i) : id + i;
        CHECK(found == expected, "%s %zu of %zu in annex %p of cell %p is %#lx, not %#lx",
              slot ? "slot" : "word", i, count, annex, owner, found, expected);
    }
}

static void define_first_shapes(worker *w) {
    atomic_store(&shape_count, 0);
    for (unsigned i = 0; i < FIRST_SHAPES; i++)
        define_shape(w);
}

static const action actions[] = {{"define_type", define_shape, .period_ms = 40}};

const workload annex_workload = {
    .open = define_first_shapes, .actions = actions, .action_count = COUNT_OF(actions)};
