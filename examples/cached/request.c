#include "request.h"

#include "stats.h"

#include <time.h>

enum { MAX_ARGUMENTS = 6, MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60 };

typedef struct request {
    tn_thread *t;
    session *session;
    output *out;
    int variant;
    text arguments[MAX_ARGUMENTS + 1];
    size_t count;
} request;

void reply(const session *s, output *out, const char *line) {
    if (!line || s->noreply)
        return;
    put_string(out, line);
    put_string(out, "\r\n");
}

/* Negative is past, 0 is `zero`, up to 30 days is from now, and more is Unix time already. */
static bool parse_time(text word, uint32_t zero, uint32_t *when) {
    bool negative = word.size && word.data[0] == '-';
    text_take(&word, negative);
    uint64_t seconds;
    if (!text_to_number(word, INT64_MAX, &seconds))
        return false;
    if (seconds == 0)
        *when = zero;
    else if (negative)
        *when = 0;
    else if (seconds <= MAX_RELATIVE_SECONDS)
        *when = (uint32_t)((uint64_t)time(NULL) + seconds);
    else
        *when = seconds < UINT32_MAX ? (uint32_t)seconds : UINT32_MAX;
    return true;
}

static bool parse_expiry(text word, uint32_t *when) {
    return parse_time(word, UINT32_MAX, when);
}

static item *make_incoming(tn_thread *t, text key, uint32_t flags, size_t size) {
    if (size > MAX_VALUE_SIZE || !store_reserve(t, size))
        return NULL;
    item *incoming = item_new(t, key, flags, size);
    if (!incoming)
        store_release(size);
    return incoming;
}

/* key flags exptime bytes [unique] */
static const char *run_store(request *r) {
    session *s = r->session;
    text key = r->arguments[0];
    uint64_t flags, size;
    if (!text_to_number(r->arguments[3], INT32_MAX, &size))
        return REPLY_BAD_FORMAT;

    /* Whatever else is wrong, the value follows, and must not be taken for commands. */
    s->state = READING_VALUE;
    s->size = size;
    s->done = 0;
    s->request.mode = (store_mode)r->variant;
    if (key.size > MAX_KEY_SIZE || !text_to_number(r->arguments[1], UINT32_MAX, &flags) ||
        !parse_expiry(r->arguments[2], &s->request.expires) ||
        (r->variant == STORE_CAS && !text_to_number(r->arguments[4], UINT64_MAX, &s->request.unique)))
        return REPLY_BAD_FORMAT;

    stats_count(COUNT_SETS);
    item *incoming = make_incoming(r->t, key, (uint32_t)flags, size);
    tn_store(r->t, &s->item, incoming);
    if (incoming)
        return NULL;
    if (r->variant == STORE_SET) /* the client knows a newer value, so the one here is stale */
        command_delete(r->t, key);
    return size > MAX_VALUE_SIZE ? REPLY_TOO_LARGE : REPLY_NO_MEMORY;
}

/* key [0] */
static const char *run_delete(request *r) {
    if (r->arguments[0].size > MAX_KEY_SIZE || (r->count == 2 && !text_is(r->arguments[1], "0")))
        return REPLY_BAD_FORMAT;
    return command_delete(r->t, r->arguments[0]);
}

/* key amount */
static const char *run_add_to(request *r) {
    uint64_t amount, sum;
    if (r->arguments[0].size > MAX_KEY_SIZE)
        return REPLY_BAD_FORMAT;
    if (!text_to_number(r->arguments[1], UINT64_MAX, &amount))
        return "CLIENT_ERROR invalid numeric delta argument";
    const char *failure = command_add_to(r->t, r->arguments[0], r->variant < 0, amount, &sum);
    if (failure || r->session->noreply)
        return failure;
    put_number(r->out, sum);
    return "";
}

/* key exptime */
static const char *run_touch(request *r) {
    uint32_t expires;
    if (r->arguments[0].size > MAX_KEY_SIZE || !parse_expiry(r->arguments[1], &expires))
        return REPLY_BAD_FORMAT;
    return command_touch(r->t, r->arguments[0], expires) ? "TOUCHED" : "NOT_FOUND";
}

/* [delay] */
static const char *run_flush(request *r) {
    uint32_t when = 0;
    if (r->count && !parse_time(r->arguments[0], 0, &when))
        return REPLY_BAD_FORMAT;
    store_flush(r->t, when);
    return "OK";
}

/* level. The server writes no log of its own, so every level is the same. */
static const char *run_verbosity(request *r) {
    uint64_t level;
    return text_to_number(r->arguments[0], UINT32_MAX, &level) ? "OK" : r->count ? REPLY_BAD_FORMAT : "ERROR";
}

static const char *run_stats(request *r) {
    stats_write(r->t, r->out);
    return "END";
}

static const char *run_version(request *r) {
    (void)r;
    return "VERSION " SERVER_VERSION;
}

static const char *run_quit(request *r) {
    r->session->state = QUITTING;
    return NULL;
}

static const struct command {
    const char *name;
    const char *(*run)(request *); /* returns the reply's last line, if it is known yet */
    int variant;
    unsigned fewest, most; /* arguments, without noreply */
    bool takes_noreply;
} commands[] = {
    {"set", run_store, STORE_SET, 4, 4, true},
    {"add", run_store, STORE_ADD, 4, 4, true},
    {"replace", run_store, STORE_REPLACE, 4, 4, true},
    {"append", run_store, STORE_APPEND, 4, 4, true},
    {"prepend", run_store, STORE_PREPEND, 4, 4, true},
    {"cas", run_store, STORE_CAS, 5, 5, true},
    {"delete", run_delete, 0, 1, 2, true},
    {"incr", run_add_to, +1, 2, 2, true},
    {"decr", run_add_to, -1, 2, 2, true},
    {"touch", run_touch, 0, 2, 2, true},
    {"flush_all", run_flush, 0, 0, 1, true},
    {"verbosity", run_verbosity, 0, 0, 1, true},
    {"stats", run_stats, 0, 0, 0, false},
    {"version", run_version, 0, 0, 0, false},
    {"quit", run_quit, 0, 0, 0, false},
};

static const char *dispatch(request *r, text name) {
    for (const struct command *c = commands; c < commands + sizeof commands / sizeof *commands; c++) {
        if (!text_is(name, c->name))
            continue;
        bool noreply =
            c->takes_noreply && r->count > c->fewest && text_is(r->arguments[r->count - 1], "noreply");
        r->count -= noreply;
        if (r->count < c->fewest || r->count > c->most)
            break;
        r->session->noreply = noreply;
        r->variant = c->variant;
        return c->run(r);
    }
    return "ERROR";
}

void request_execute(tn_thread *t, session *s, text line, output *out) {
    request r = {.t = t, .session = s, .out = out};
    text name = text_take_word(&line);
    while (r.count <= MAX_ARGUMENTS && (r.arguments[r.count] = text_take_word(&line)).size)
        r.count++;
    reply(s, out, dispatch(&r, name));
}

bool request_start_retrieval(session *s, text *line) {
    text keys = *line;
    text name = text_take_word(&keys);
    s->with_unique = text_is(name, "gets") || text_is(name, "gats");
    s->touching = text_is(name, "gat") || text_is(name, "gats");
    if (!s->with_unique && !s->touching && !text_is(name, "get"))
        return false;
    s->saw_key = false;
    s->state = READING_KEYS;
    if (s->touching && !parse_expiry(text_take_word(&keys), &s->request.expires))
        s->state = SKIPPING_LINE;
    *line = keys;
    return true;
}
