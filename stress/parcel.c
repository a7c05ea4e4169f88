#include "stress/parcel.h"

#include "stress/foreign.h"
#include "stress/model.h"

enum { LONGEST_SMALL = 24, LITTER_BYTES = 1024, HASH_ODDS = 16, ALIGNED_ODDS = 8 };

static const tn_type *parcel_type, *aligned_parcel_type, *tray_type;

static uint64_t first_word(const parcel *p, size_t length) {
    return scramble(p->label + p->position) + length;
}

void parcel_relabel(parcel *p, uint64_t label) {
    p->label = label;
    size_t length = tn_length(p);
    uint64_t first = first_word(p, length);
    for (size_t i = 0; i < length; i++)
        p->words[i] = first + i;
}

parcel *parcel_new(worker *w, site where, uint64_t label, size_t length, parcel *rest) {
    /* Most of what a cycle moves is parcels, so some need padding. A scope would not take those. */
    bool aligned = (where == SITE_USUAL || where == SITE_LASTING) && one_in(&w->dice, ALIGNED_ODDS);
    parcel *p = allocate(w, where, aligned ? aligned_parcel_type : parcel_type, length, parcel_bytes(length));
    if (!p)
        return NULL;
    p->position = rest ? rest->position + 1 : 0;
    parcel_relabel(p, label);
    p->hash = one_in(&w->dice, HASH_ODDS) ? tn_hash(w->t, p) : 0;
    tn_store(w->t, &p->next, rest ? rest : (parcel *)non_reference(label));
    return p;
}

void parcel_check(const parcel *p, uint64_t label) {
    CHECK(is_object(p), "found %p in place of the parcel %#lx", (const void *)p, label);
    CHECK(p->label == label, "parcel %p has the label %#lx, not %#lx", (const void *)p, p->label, label);
    size_t length = tn_length(p);
    CHECK(length > 0, "parcel %p has lost its length", (const void *)p);
    uint64_t first = first_word(p, length);
    for (size_t i = 0; i < length; i++)
        CHECK(p->words[i] == first + i, "word %zu of %zu in parcel %p is %#lx, not %#lx", i, length,
              (const void *)p, p->words[i], first + i);
}

parcel *chain_new(worker *w, site where, uint64_t label, size_t bytes) {
    parcel *head = NULL;
    for (size_t made = 0; made < bytes;) {
        size_t length = between(&w->dice, 1, LONGEST_SMALL);
        parcel *p = parcel_new(w, where, label, length, head);
        if (!p)
            break;
        head = p;
        made += parcel_bytes(length);
    }
    return head;
}

void chain_check(worker *w, parcel *head, uint64_t label) {
    parcel_check(head, label);
    check_hash(w, head, head->hash);
    while (head->position > 0) {
        parcel *next = tn_load(w->t, &head->next);
        parcel_check(next, label);
        check_hash(w, next, next->hash);
        CHECK(next->position < head->position, "parcel %p at position %lu leads to position %lu",
              (void *)head, head->position, next->position);
        head = next;
        tn_poll(w->t);
    }
    CHECK(tn_load(w->t, &head->next) == non_reference(label), "the last link, in parcel %p, changed",
          (void *)head);
}

static uintptr_t mark_of(const parcel *head) {
    return head->label & MARK_BITS;
}

parcel *chain_marked(parcel *head) {
    return head ? (parcel *)((char *)head + mark_of(head)) : NULL;
}

void chain_check_marked(worker *w, parcel *word) {
    uintptr_t mark = (uintptr_t)word & MARK_BITS;
    parcel *head = (parcel *)((uintptr_t)word - mark);
    CHECK(!mark || (head && mark == mark_of(head)), "the mark of %p has changed", (void *)word);
    if (head)
        chain_check(w, head, head->label);
}

void chain_check_slot(worker *w, parcel_slot *slot) {
    chain_check_marked(w, tn_load(w->t, slot));
}

parcel_slot *tray_new(worker *w, site where, size_t length) {
    return allocate(w, where, tray_type, length, length * sizeof(parcel_slot));
}

void litter(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *head = chain_new(w, SITE_LITTER, label, between(&w->dice, 1, LITTER_BYTES));
    if (head)
        parcel_check(head, label);
}

static void sleep_blocked(worker *w) {
    tn_blocking_begin(w->t);
    nap(1 + (unsigned)skewed(&w->dice, LONGEST_NAP_US));
    tn_blocking_end(w->t);
}

void dawdle(worker *w) {
    if (one_in(&w->dice, 8))
        sleep_blocked(w);
    for (size_t i = skewed(&w->dice, 64); i > 0; i--)
        litter(w);
}

static void ask_too_much(worker *w) {
    size_t length =
        one_in(&w->dice, 2) ? SIZE_MAX - below(&w->dice, 16) : settings.heap_bytes / sizeof(void *) + 1;
    CHECK(!tn_new_array(w->t, tray_type, length), "an array of %zu slots fitted in the heap", length);
}

static void define_types(worker *w) {
    tn_layout layout = *TN_LAYOUT(parcel, next);
    layout.element_size = sizeof(uint64_t);
    parcel_type = must_define(w, &layout);
    layout.name = "aligned_parcel";
    aligned_parcel_type = must_define_as(w, &layout, TN_ALIGN_16);
    tray_type = must_define(w, &(tn_layout){.name = "tray",
                                            .element_size = sizeof(parcel_slot),
                                            .element_refs = (size_t[]){0},
                                            .element_ref_count = 1});
}

static const action actions[] = {
    {"litter", litter, .weight = 600},
    {"ask_too_much", ask_too_much, .period_ms = 1000},
};

const workload parcel_workload = {
    .open = define_types, .actions = actions, .action_count = COUNT_OF(actions)};
