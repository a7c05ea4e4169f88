#include "stress/cell.h"

#include <stdlib.h>
#include <string.h>

static const tn_type *cell_type;

void cells_define_type(worker *w) {
    tn_layout layout = *TN_LAYOUT(cell, annex, weak);
    layout.element_size = sizeof(cell_slot);
    layout.element_refs = (size_t[]){0};
    layout.element_ref_count = 1;
    cell_type = must_define(w, &layout);
}

static size_t cell_bytes(size_t length) {
    return sizeof(cell) + length * sizeof(cell_slot);
}

static uint64_t seal_of(const cell *c) {
    return scramble(c->id ^ c->length) + (uintptr_t)c->plan.shape + c->plan.length;
}

static handle christen(worker *w, cell *c, unsigned rank, size_t length, annex_plan plan) {
    c->id = roll(&w->dice);
    c->length = length;
    c->plan = plan;
    c->seal = seal_of(c);
    return (handle){c, node_new(c->id, rank, length, cell_bytes(length) + annex_bytes(plan))};
}

handle root_cell_new(worker *w, size_t length) {
    cell *c = must_calloc(1, cell_bytes(length));
    must_add_roots(w, &c->weak, 1 + length);
    return christen(w, c, ROOT_RANK, length, (annex_plan){0});
}

void root_cell_free(worker *w, handle root) {
    node_release(root.node);
    tn_root_remove(w->t, &root.cell->weak);
    free(root.cell);
}

handle cell_new(worker *w, unsigned rank, size_t length, annex_plan plan) {
    cell *c = allocate(w, any_site(w), cell_type, length, cell_bytes(length));
    if (!c)
        return (handle){0};
    handle made = christen(w, c, rank, length, plan);
    if (!plan.shape)
        return made;
    void *annex = annex_new(w, plan, c, c->id);
    if (!annex) {
        handle_release(made);
        return (handle){0};
    }
    tn_store(w->t, &c->annex, annex);
    return made;
}

void handle_release(handle h) {
    node_release(h.node);
    keep_alive(h.cell);
}

void cell_check_seal(const cell *c) {
    CHECK(c->seal == seal_of(c), "%p is not a cell: its id is %#lx and its seal %#lx", (const void *)c, c->id,
          c->seal);
    ticket_check_pending(atomic_load_explicit(&c->ticket, memory_order_acquire));
}

void cell_check_whole(worker *w, cell *c) {
    cell_check_seal(c);
    if (c->plan.shape)
        annex_check(w, tn_load(w->t, &c->annex), c->plan, c, c->id);
}

static void lock_and_compare(worker *w, handle h) {
    node_lock(w->t, h.node);
    CHECK(h.cell->id == h.node->id, "cell %p has the id %#lx, not %#lx", (void *)h.cell, h.cell->id,
          h.node->id);
    CHECK(h.cell->stamp == h.node->stamp, "cell %p lost a write: its stamp is %lu, not %lu", (void *)h.cell,
          h.cell->stamp, h.node->stamp);
    h.cell->stamp = ++h.node->stamp;
    check_hash(w, h.cell, h.node->hash);
}

/* Outside the lock, so that threads race to be first. */
void cell_hash(worker *w, handle h) {
    uint64_t hash = tn_hash(w->t, h.cell);
    lock_and_compare(w, h);
    h.node->hash = hash;
    check_hash(w, h.cell, hash);
    node_unlock(h.node);
}

void cell_touch(worker *w, handle h) {
    lock_and_compare(w, h);
    node_unlock(h.node);
    cell_check_whole(w, h.cell);
    CHECK(h.node->rank == ROOT_RANK || (tn_length)(h.cell) == h.node->length, "cell %p has lost its length",
          (void *)h.cell);
}

static handle read_locked(worker *w, handle holder, size_t index) {
    cell_slot *slot = &holder.cell->slots[index];
    handle found = {one_in(&w->dice, 8) ? (tn_load)(w->t, slot) : tn_load(w->t, slot),
                    holder.node->edges[index]};
    bool same = is_object(found.node) ? is_object(found.cell) && found.cell->id == found.node->id
                                      : (void *)found.cell == (void *)found.node;
    CHECK(same, "slot %zu of %zu in %s %p holds %p, which is not the %s that was stored there", index,
          holder.node->length, holder.node->rank == ROOT_RANK ? "the roots" : "cell", (void *)holder.cell,
          (void *)found.cell, is_object(found.node) ? "cell" : "value");
    return found;
}

/* Each way to write a slot has barriers of its own. The model's edge may already have changed. */
static void write_locked(worker *w, cell_slot *slot, cell *value) {
    size_t way = below(&w->dice, 8);
    if (way == 0) {
        (tn_store)(w->t, slot, value);
    } else if (way <= 2) {
        CHECK(tn_cas(w->t, slot, tn_load(w->t, slot), value), "tn_cas failed on %p with no rival",
              (void *)slot);
    } else {
        tn_store(w->t, slot, value);
    }
}

handle cell_get(worker *w, handle holder, size_t index) {
    lock_and_compare(w, holder);
    handle found = read_locked(w, holder, index);
    node_hold(found.node);
    node_unlock(holder.node);
    return found;
}

handle cell_take(worker *w, handle holder, size_t index) {
    lock_and_compare(w, holder);
    handle found = read_locked(w, holder, index);
    holder.node->edges[index] = NULL;
    write_locked(w, &holder.cell->slots[index], NULL);
    node_unlock(holder.node);
    return found;
}

/* Does not read the slot first, since the load barrier would mend a value that the store must cope with. */
void cell_put(worker *w, handle holder, size_t index, handle value) {
    lock_and_compare(w, holder);
    node_release(holder.node->edges[index]);
    holder.node->edges[index] = value.node;
    write_locked(w, &holder.cell->slots[index], value.cell);
    node_unlock(holder.node);
}

void cell_copy(worker *w, handle to, size_t to_index, handle from, size_t from_index, size_t count) {
    bool to_first = (uintptr_t)to.node < (uintptr_t)from.node;
    lock_and_compare(w, to_first ? to : from);
    if (to.node != from.node)
        lock_and_compare(w, to_first ? from : to);

    for (size_t i = 0; i < count; i++)
        node_hold(from.node->edges[from_index + i]);
    for (size_t i = 0; i < count; i++)
        node_release(to.node->edges[to_index + i]);
    memmove(&to.node->edges[to_index], &from.node->edges[from_index], count * sizeof(node *));
    tn_copy_refs(w->t, &to.cell->slots[to_index], &from.cell->slots[from_index], count);

    node_unlock(to.node);
    if (to.node != from.node)
        node_unlock(from.node);
}
