#include "stress/graph.h"

#include "stress/follow.h"

enum { ROOT_CELLS = 64, ROOT_CELL_SLOTS = 8, LONGEST_SMALL = 6, LONGEST_MEDIUM = 256, ANNEX_BYTES = 512 };
enum { MEAN_DEPTH = 8, ROAM_STEPS = 24, LARGE_CHILDREN = 32 };

static handle root_cells[ROOT_CELLS];

typedef struct place {
    handle holder;
    size_t index;
} place;

static bool has_room(void) {
    return model_live_bytes() < settings.live_bytes / 2;
}

/* Walks down to a slot whose holder has at least `rank`. Unless it is to stop early, it ends at a slot that
 * is vacant or that it cannot follow. */
static place walk(worker *w, unsigned rank, bool stop_early) {
    place at = {.holder = root_cells[skewed(&w->dice, ROOT_CELLS)]};
    node_hold(at.holder.node);
    for (;;) {
        at.index = below(&w->dice, at.holder.node->length);
        if (stop_early && one_in(&w->dice, MEAN_DEPTH))
            return at;
        handle child = cell_get(w, at.holder, at.index);
        if (!is_object(child.node) || child.node->rank < rank) {
            handle_release(child);
            return at;
        }
        handle_release(at.holder);
        at.holder = child;
    }
}

/* While there is room, values go to vacant slots. After that they displace whole subgraphs. */
static place find_home(worker *w, unsigned holder_rank) {
    return walk(w, holder_rank, !has_room());
}

static void settle(worker *w, place at, handle value) {
    cell_put(w, at.holder, at.index, value);
    handle_release(at.holder);
}

handle graph_find(worker *w) {
    return walk(w, 0, /*stop_early=*/true).holder;
}

handle graph_take(worker *w) {
    place at = walk(w, 0, /*stop_early=*/true);
    handle taken = cell_take(w, at.holder, at.index);
    handle_release(at.holder);
    return is_object(taken.node) ? taken : (handle){0};
}

void graph_place(worker *w, handle moved) {
    if (!is_object(moved.node))
        return;
    place at = find_home(w, moved.node->rank + 1);
    handle occupant = has_room() ? cell_get(w, at.holder, at.index) : (handle){0};
    if (is_object(occupant.node) && occupant.node->rank < moved.node->rank)
        cell_put(w, moved, below(&w->dice, moved.node->length), occupant);
    else
        handle_release(occupant);
    settle(w, at, moved);
}

void graph_empty_hand(worker *w) {
    handle held = w->hand;
    w->hand = (handle){0};
    if (held.node)
        cell_touch(w, held);
    graph_place(w, held);
}

static handle new_below(worker *w, place at, size_t length, annex_plan plan) {
    unsigned highest = at.holder.node->rank - 1;
    return cell_new(w, highest - (unsigned)below(&w->dice, highest / 4 + 1), length, plan);
}

static handle new_small_below(worker *w, place at) {
    size_t length = between(&w->dice, 1, one_in(&w->dice, 128) ? LONGEST_MEDIUM : LONGEST_SMALL);
    annex_plan plan = {0};
    if (one_in(&w->dice, 4))
        plan = annex_choose(
            w, skewed(&w->dice, one_in(&w->dice, 256) ? settings.region_bytes / 2 : ANNEX_BYTES));
    return new_below(w, at, length, plan);
}

static void grow(worker *w) {
    place at = find_home(w, 1);
    settle(w, at, new_small_below(w, at));
}

/* Near the boundary between small and large, near a whole number of regions, or anywhere up to three. */
static size_t large_size(worker *w) {
    size_t half = settings.region_bytes / 2;
    if (one_in(&w->dice, 2))
        return between(&w->dice, half, 6 * half);
    return (half << below(&w->dice, 3)) - sizeof(uint64_t) * below(&w->dice, 16);
}

static void grow_large(worker *w) {
    place at = walk(w, ROOT_RANK / 2, /*stop_early=*/true);
    if (one_in(&w->dice, 2)) {
        settle(w, at, new_below(w, at, 1, annex_choose(w, large_size(w))));
        return;
    }
    handle large = new_below(w, at, large_size(w) / sizeof(cell_slot), (annex_plan){0});
    for (unsigned i = 0; large.node && i < LARGE_CHILDREN; i++) {
        place inside = {large, large.node->length - 1 - skewed(&w->dice, large.node->length)};
        cell_put(w, large, inside.index, new_small_below(w, inside));
    }
    settle(w, at, large);
}

/* The only reference to a cell goes from one holder to another, whatever their generations. */
static void move(worker *w) {
    graph_place(w, graph_take(w));
}

/* The same, but for a while the only reference is on this thread's stack. */
static void carry(worker *w) {
    graph_empty_hand(w);
    w->hand = graph_take(w);
}

static void hash(worker *w) {
    handle found = graph_find(w);
    if (found.node->rank != ROOT_RANK)
        cell_hash(w, found);
    handle_release(found);
}

static void share(worker *w) {
    place at = walk(w, 0, /*stop_early=*/true);
    graph_place(w, cell_get(w, at.holder, at.index));
    handle_release(at.holder);
}

/* An immediate that looks like a pointer into the heap must be left alone like any other. */
static void store_immediate(worker *w) {
    place at = find_home(w, 0);
    void *value = immediate(one_in(&w->dice, 2) ? (uintptr_t)at.holder.cell : roll(&w->dice));
    settle(w, at, (handle){value, value});
}

static void copy_range(worker *w, handle to, handle from) {
    size_t shorter = to.node->length < from.node->length ? to.node->length : from.node->length;
    size_t count = below(&w->dice, shorter + 1);
    cell_copy(w, to, below(&w->dice, to.node->length - count + 1), from,
              below(&w->dice, from.node->length - count + 1), count);
}

static void copy_slots(worker *w) {
    handle from = walk(w, 0, has_room() ? one_in(&w->dice, 16) : true).holder;
    if (one_in(&w->dice, 2)) {
        copy_range(w, from, from);
    } else {
        handle to = find_home(w, from.node->rank).holder;
        copy_range(w, to, from);
        handle_release(to);
    }
    handle_release(from);
}

/* Replaces a cell with a new one that has the same slots, which leaves old children with a young parent. */
static void rejuvenate(worker *w) {
    place at = walk(w, 0, /*stop_early=*/true);
    handle old = cell_get(w, at.holder, at.index);
    handle young = {0};
    if (is_object(old.node) && (old.node->length <= LONGEST_MEDIUM || one_in(&w->dice, 64)))
        young = cell_new(w, old.node->rank, old.node->length, (annex_plan){0});
    if (young.node) {
        cell_copy(w, young, 0, old, 0, old.node->length);
        cell_put(w, at.holder, at.index, young);
    }
    handle_release(old);
    handle_release(at.holder);
}

static void inspect(worker *w) {
    handle found = walk(w, 0, /*stop_early=*/false).holder;
    cell_touch(w, found);
    handle_release(found);
    if (w->hand.node)
        cell_touch(w, w->hand);
}

void graph_roam(worker *w, cell *from) {
    cell *c = from;
    for (unsigned step = 0; step < ROAM_STEPS; step++) {
        if (!is_object(c))
            c = from ? from : root_cells[below(&w->dice, ROOT_CELLS)].cell;
        cell_check_whole(w, c);
        tn_weak *weak = one_in(&w->dice, 8) ? tn_load(w->t, &c->weak) : NULL;
        c = weak ? tn_weak_get(w->t, weak) : tn_load(w->t, &c->slots[below(&w->dice, c->length)]);
    }
}

static void roam(worker *w) {
    graph_roam(w, NULL);
}

void graph_audit(worker *w, handle h) {
    if (!is_object(h.node) || h.node->audited)
        return;
    h.node->audited = true;
    watchdog_report("the final audit");
    cell_touch(w, h);
    handle_release(weak_follow(w, h));
    for (size_t i = 0; i < h.node->length; i++) {
        handle child = cell_get(w, h, i);
        graph_audit(w, child);
        handle_release(child);
    }
    tn_poll(w->t);
}

static void open_graph(worker *w) {
    cells_define_type(w);
    for (size_t i = 0; i < ROOT_CELLS; i++)
        root_cells[i] = root_cell_new(w, ROOT_CELL_SLOTS);
}

static void close_graph(worker *w) {
    for (size_t i = 0; i < ROOT_CELLS; i++)
        graph_audit(w, root_cells[i]);
    for (size_t i = 0; i < ROOT_CELLS; i++)
        root_cell_free(w, root_cells[i]);
    CHECK(model_live_bytes() == 0, "the model still holds %zu bytes", model_live_bytes());
}

static const action actions[] = {
    {"grow", grow, .weight = 1200},
    {"grow_large", grow_large, .weight = 1},
    {"move", move, .weight = 400},
    {"carry", carry, .weight = 60},
    {"share", share, .weight = 60},
    {"store_immediate", store_immediate, .weight = 60},
    {"copy_slots", copy_slots, .weight = 40},
    {"rejuvenate", rejuvenate, .weight = 120},
    {"inspect", inspect, .weight = 200},
    {"hash", hash, .weight = 40},
    {"roam", roam, .weight = 200},
};

const workload graph_workload = {
    .open = open_graph, .close = close_graph, .actions = actions, .action_count = COUNT_OF(actions)};
