/* Many pins at once, each on a parcel whose neighbours move away or die. A pinned parcel leads to one that is
 * free to move, and the pin is all that holds either. */
#include "stress/parcel.h"
#include "stress/tickets.h"

#include <stdlib.h>

enum { BOARDS = 8, BYTES_PER_PIN = 1024, LONGEST_PARCEL = 32 };

typedef struct pin {
    parcel *parcel; /* or NULL */
    uint64_t label;
    ticket watch;
} pin;

typedef struct pinboard {
    pthread_mutex_t mutex; /* guards the pins */
    pin *pins;
} pinboard;

static pinboard boards[BOARDS];
static size_t board_size;

static void check_pin(worker *w, const pin *p) {
    if (p->parcel)
        chain_check(w, p->parcel, p->label);
    ticket_check_pending(p->watch);
}

static void pull_pin(worker *w, pin *p) {
    check_pin(w, p);
    ticket_give_up(p->watch);
    if (p->parcel)
        tn_unpin(w->t, p->parcel);
    *p = (pin){0};
}

static void push_pin(worker *w, pin *p) {
    uint64_t label = roll(&w->dice);
    parcel *rest = chain_new(w, SITE_USUAL, label, 1);
    parcel *head = rest ? parcel_new(w, SITE_USUAL, label, between(&w->dice, 1, LONGEST_PARCEL), rest) : NULL;
    if (head && granted(tn_pin(w->t, head), "tn_pin"))
        *p = (pin){head, label, one_in(&w->dice, 16) ? ticket_issue(w->t, head) : 0};
}

static pinboard *lock_board(worker *w, size_t index) {
    must_lock(w, &boards[index].mutex);
    return &boards[index];
}

/* A board is pinned at one go, which bounds the regions that it can hold: see allocate.c. */
static void repin_board(worker *w) {
    pinboard *b = lock_board(w, skewed(&w->dice, BOARDS));
    for (pin *p = b->pins; p < b->pins + board_size; p++) {
        pull_pin(w, p);
        push_pin(w, p);
        litter(w);
        watchdog_report("repin_board");
    }
    pthread_mutex_unlock(&b->mutex);
}

/* The store is from an object that stays to one that may not. */
static void visit_pin(worker *w) {
    pinboard *b = lock_board(w, below(&w->dice, BOARDS));
    pin *p = &b->pins[below(&w->dice, board_size)];
    check_pin(w, p);
    parcel *rest = p->parcel ? chain_new(w, SITE_USUAL, p->label, 1) : NULL;
    if (rest)
        tn_store(w->t, &p->parcel->next, rest);
    if (one_in(&w->dice, 16))
        pull_pin(w, p);
    pthread_mutex_unlock(&b->mutex);
}

static void open_boards(worker *w) {
    (void)w;
    board_size = settings.live_bytes / PINNED_DIVISOR / BOARDS / BYTES_PER_PIN;
    for (pinboard *b = boards; b < boards + BOARDS; b++) {
        pthread_mutex_init(&b->mutex, NULL);
        b->pins = must_calloc(board_size, sizeof *b->pins);
    }
}

static void close_boards(worker *w) {
    for (pinboard *b = boards; b < boards + BOARDS; b++) {
        for (size_t i = 0; i < board_size; i++)
            pull_pin(w, &b->pins[i]);
        free(b->pins);
        pthread_mutex_destroy(&b->mutex);
    }
}

static const action actions[] = {
    {"visit_pin", visit_pin, .weight = 10},
    {"repin_board", repin_board, .period_ms = 20},
};

const workload pinning_workload = {
    .open = open_boards, .close = close_boards, .actions = actions, .action_count = COUNT_OF(actions)};
