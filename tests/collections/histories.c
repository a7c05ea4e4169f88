#include "histories.h"

#include "tests/collector/support.h"

#include <stdlib.h>
#include <string.h>

/* Each caller's next call, and the key's value after all those before. */
typedef struct state {
    size_t next[CALLERS];
    long value;
} state;

static void skip_other_keys(const history *h, int key, state *s, size_t who) {
    for (size_t *next = &s->next[who]; *next < h->counts[who]; ++*next)
        if (h->calls[who][*next].key == key || h->calls[who][*next].key == EVERY_KEY)
            return;
}

static bool may_go_next(const history *h, const state *s, size_t who) {
    if (s->next[who] == h->counts[who])
        return false;
    for (size_t other = 0; other < CALLERS; other++)
        if (s->next[other] < h->counts[other] &&
            h->calls[other][s->next[other]].end < h->calls[who][s->next[who]].begin)
            return false;
    return true;
}

/* False if the call would have had another result. */
static bool apply(const call *c, int key, long *value) {
    long before = *value;
    if (c->kind == PUT || c->kind == REMOVE || (c->kind == CAS && c->result))
        *value = c->value;
    return c->kind == PUT || (c->kind == CAS ? c->result == (before == c->expected)
                                             : before == (c->kind == SCAN ? c->seen[key] : c->result));
}

/* Wing and Gong's search, breadth first: it keeps every state that some order of so many calls leads to. */
bool key_is_linearizable(const history *h, int key) {
    enum { MOST_STATES = 1 << 14 };
    static state levels[2][MOST_STATES];
    state *now = levels[0], *then = levels[1];
    now[0] = (state){0};
    for (size_t who = 0; who < CALLERS; who++)
        skip_other_keys(h, key, &now[0], who);
    for (size_t count = 1, found; count; count = found) {
        if (!memcmp(now[0].next, h->counts, sizeof h->counts))
            return true;
        found = 0;
        for (size_t i = 0; i < count * CALLERS; i++) {
            size_t who = i % CALLERS, same = 0;
            state s = now[i / CALLERS];
            if (!may_go_next(h, &s, who) || !apply(&h->calls[who][s.next[who]++], key, &s.value))
                continue;
            skip_other_keys(h, key, &s, who);
            require(found < MOST_STATES);
            for (then[found] = s; memcmp(&then[same], &s, sizeof s) != 0;)
                same++;
            found += same == found;
        }
        state *spare = now;
        now = then;
        then = spare;
    }
    return false;
}

#define FOR_EACH_CALL(c, h)                    \
    for (size_t who = 0; who < CALLERS; who++) \
        for (const call *c = (h)->calls[who]; c < (h)->calls[who] + (h)->counts[who]; c++)

typedef struct ledger {
    const call *push, *pop; /* by value */
    size_t latest_pop;      /* by time: the latest beginning of the pop of a value whose push has ended */
} ledger;

/* A queue is linearizable unless one of these happens: see "Aspect-oriented linearizability proofs", by
 * Henzinger, Sezgin and Vafeiadis. */
static const char *find_violation(const history *h, ledger *at, size_t limit) {
    FOR_EACH_CALL (c, h) {
        if (c->kind == PUSH)
            at[c->value].push = c;
        else if (c->result && at[c->result].pop)
            return "a value was popped twice";
        else if (c->result)
            at[c->result].pop = c;
    }
    for (const ledger *value = at; value < at + limit; value++) {
        if (value->push && !value->pop)
            return "a value was lost";
        if (value->pop && (!value->push || value->pop->end < value->push->begin))
            return "a value was popped before it was pushed";
        if (value->pop)
            at[value->push->end].latest_pop = value->pop->begin;
    }
    for (size_t time = 1; time < limit; time++)
        if (at[time].latest_pop < at[time - 1].latest_pop)
            at[time].latest_pop = at[time - 1].latest_pop;
    FOR_EACH_CALL (c, h) {
        if (c->kind == PUSH && at[c->value].pop->end < at[c->begin].latest_pop)
            return "a value overtook another";
        size_t time = c->begin;
        while (c->kind == POP && !c->result && at[time].latest_pop > time)
            if (++time == c->end)
                return "a pop found nothing in a queue that was never empty";
    }
    return NULL;
}

const char *queue_violation(const history *h, size_t limit) {
    ledger *at = calloc(limit, sizeof *at);
    require(at);
    const char *violation = find_violation(h, at, limit);
    free(at);
    return violation;
}
