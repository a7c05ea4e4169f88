#include "request.h"

#include "memory.h"
#include "stats.h"

#include <string.h>
#include <time.h>

#define REPLY_BAD_TIME "CLIENT_ERROR invalid exptime argument"

enum { MAX_ARGUMENTS = 6, MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60 };

typedef struct request {
    tn_thread *t;
    session *session;
    output *out;
    int variant;
    text arguments[MAX_ARGUMENTS]; /* the first of them */
    size_t count;
    text last_word;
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

/* The reply to a change that a session asks for after it has lost step. */
static const char *hang_up(session *s) {
    s->state = QUITTING;
    s->noreply = false;
    return "CLIENT_ERROR this may be part of an earlier value of unknown length; reconnect";
}

/* The key must outlast the input buffer, since the value may take many reads. */
static item *make_incoming(tn_thread *t, session *s, text key, uint32_t flags) {
    if (s->size > MAX_VALUE_SIZE || !store_reserve(t, s->size))
        return NULL;
    tn_string *kept = tn_string_new(t, key.data, key.size);
    tn_store(t, &s->key, kept);
    item *incoming = kept ? item_new(t, flags, s->request.expires, s->size) : NULL;
    if (!incoming)
        store_release(s->size);
    return incoming;
}

/* key flags exptime bytes [unique] */
static const char *run_store(request *r) {
    session *s = r->session;
    text key = r->arguments[0];
    uint64_t flags;
    if (s->state != READING_VALUE)
        return REPLY_BAD_FORMAT;
    s->request.mode = (store_mode)r->variant;
    if (key.size > MAX_KEY_SIZE || !text_to_number(r->arguments[1], UINT32_MAX, &flags) ||
        !parse_expiry(r->arguments[2], &s->request.expires) ||
        (r->variant == STORE_CAS && !text_to_number(r->arguments[4], UINT64_MAX, &s->request.unique)))
        return REPLY_BAD_FORMAT;

    counter_add(COUNT_SETS);
    item *incoming = make_incoming(r->t, s, key, (uint32_t)flags);
    tn_store(r->t, &s->item, incoming);
    if (incoming)
        return NULL;
    if (s->lost_step)
        return hang_up(s);
    if (r->variant == STORE_SET) /* the client knows a newer value, so the one here is stale */
        command_delete(r->t, key);
    return s->size > MAX_VALUE_SIZE ? REPLY_TOO_LARGE : REPLY_NO_MEMORY;
}

const char *request_finish_store(tn_thread *t, session *s, item *incoming) {
    const tn_string *key = tn_load(t, &s->key);
    return s->lost_step
               ? hang_up(s)
               : command_store(t, &s->request, (text){tn_string_data(key), tn_string_length(key)}, incoming);
}

/* key [0] */
static const char *run_delete(request *r) {
    if (r->arguments[0].size > MAX_KEY_SIZE || r->count > 2 ||
        (r->count == 2 && !text_is(r->arguments[1], "0")))
        return REPLY_BAD_FORMAT;
    return r->session->lost_step ? hang_up(r->session) : command_delete(r->t, r->arguments[0]);
}

/* key amount */
static const char *run_add_to(request *r) {
    uint64_t amount, sum;
    if (r->arguments[0].size > MAX_KEY_SIZE)
        return REPLY_BAD_FORMAT;
    if (!text_to_number(r->arguments[1], UINT64_MAX, &amount))
        return "CLIENT_ERROR invalid numeric delta argument";
    if (r->session->lost_step)
        return hang_up(r->session);
    const char *failure = command_add_to(r->t, r->arguments[0], r->variant < 0, amount, &sum);
    if (failure || r->session->noreply)
        return failure;
    put_number(r->out, sum);
    return "";
}

/* key exptime */
static const char *run_touch(request *r) {
    uint32_t expires;
    if (r->arguments[0].size > MAX_KEY_SIZE)
        return REPLY_BAD_FORMAT;
    if (!parse_expiry(r->arguments[1], &expires))
        return REPLY_BAD_TIME;
    if (r->session->lost_step)
        return hang_up(r->session);
    return command_touch(r->t, r->arguments[0], expires) ? "TOUCHED" : "NOT_FOUND";
}

/* [delay]. A time in the past asks to keep what was stored since, and items do not know their age. */
static const char *run_flush(request *r) {
    uint32_t when = 0;
    if (r->count && !parse_time(r->arguments[0], 0, &when))
        return REPLY_BAD_FORMAT;
    if (r->session->lost_step)
        return hang_up(r->session);
    if (when && when < stats_start_time())
        when = UINT32_MAX;
    else if (when && when < time(NULL) - 1)
        return "CLIENT_ERROR cannot flush as of a time in the past";
    store_flush(r->t, when);
    return "OK";
}

/* level. The server writes no log of its own, so every level is the same. */
static const char *run_verbosity(request *r) {
    uint64_t level;
    return text_to_number(r->arguments[0], UINT32_MAX, &level) ? "OK" : r->count ? REPLY_BAD_FORMAT : "ERROR";
}

/* megabytes */
static const char *run_memlimit(request *r) {
    uint64_t megabytes;
    if (!text_to_number(r->arguments[0], UINT32_MAX, &megabytes))
        return "ERROR";
    if (r->session->lost_step)
        return hang_up(r->session);
    if (megabytes < LEAST_MEGABYTES)
        return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 2m";
    return memory_set_limit(r->t, (unsigned)megabytes)
               ? "OK"
               : "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust";
}

static const char *run_stats(request *r) {
    return stats_answer(r->t, r->arguments[0], r->out);
}

static const char *run_version(request *r) {
    (void)r;
    return "VERSION " SERVER_VERSION;
}

static const char *run_quit(request *r) {
    r->session->state = QUITTING;
    return NULL;
}

typedef struct command {
    const char *name;
    const char *(*run)(request *); /* returns the reply's last line, if it is known yet */
    int variant;
    unsigned fewest, most; /* arguments */
    bool takes_noreply;    /* after those; as in memcached, any other word there is passed over */
    unsigned size_at;      /* the argument that gives the size of the value that follows; 0 if none does */
} command;

static const command commands[] = {
    {"set", run_store, .variant = STORE_SET, .fewest = 4, .most = 4, .takes_noreply = true, .size_at = 3},
    {"add", run_store, .variant = STORE_ADD, .fewest = 4, .most = 4, .takes_noreply = true, .size_at = 3},
    {"replace", run_store, .variant = STORE_REPLACE, .fewest = 4, .most = 4, .takes_noreply = true,
     .size_at = 3},
    {"append", run_store, .variant = STORE_APPEND, .fewest = 4, .most = 4, .takes_noreply = true,
     .size_at = 3},
    {"prepend", run_store, .variant = STORE_PREPEND, .fewest = 4, .most = 4, .takes_noreply = true,
     .size_at = 3},
    {"cas", run_store, .variant = STORE_CAS, .fewest = 5, .most = 5, .takes_noreply = true, .size_at = 3},
    {"delete", run_delete, .fewest = 1, .most = 2, .takes_noreply = true},
    {"incr", run_add_to, .variant = +1, .fewest = 2, .most = 2, .takes_noreply = true},
    {"decr", run_add_to, .variant = -1, .fewest = 2, .most = 2, .takes_noreply = true},
    {"touch", run_touch, .fewest = 2, .most = 2, .takes_noreply = true},
    {"flush_all", run_flush, .most = 1, .takes_noreply = true},
    {"verbosity", run_verbosity, .most = 1, .takes_noreply = true},
    {"cache_memlimit", run_memlimit, .fewest = 1, .most = 1, .takes_noreply = true},
    {"stats", run_stats, .most = MAX_ARGUMENTS},
    {"version", run_version, .most = 0},
    {"quit", run_quit, .most = 0},
    /* The meta protocol is not spoken, but its values must be skipped. */
    {"ms", .run = NULL, .fewest = 2, .most = 2, .size_at = 1},
};

/* In any letter case, since a client that sends SET still sends a value. */
static const command *find_command(text name) {
    for (const command *c = commands; c < commands + sizeof commands / sizeof *commands; c++)
        if (text_is_in_any_case(name, c->name))
            return c;
    return NULL;
}

/* Whatever else is wrong with the line, its value follows. */
static void expect_value(session *s, const command *c, text arguments) {
    uint64_t size = 0, surplus;
    bool is_known = false;
    s->size_is_doubtful = false;
    text word;
    for (unsigned i = 0; (word = text_take_word(&arguments)).size; i++) {
        if (i == c->size_at)
            is_known = text_to_number(word, INT32_MAX, &size);
        else if (i >= c->most)
            s->size_is_doubtful |= text_to_number(word, INT32_MAX, &surplus);
    }
    s->lost_step |= !is_known;
    s->state = is_known ? READING_VALUE : READING_COMMAND;
    s->size = size;
    s->done = 0;
}

static const char *dispatch(request *r, const command *c) {
    if (r->count < c->fewest || r->count > c->most + c->takes_noreply)
        return "ERROR";
    bool is_key = r->count == 1 && c->fewest;
    r->session->noreply = c->takes_noreply && !is_key && text_is(r->last_word, "noreply");
    r->count -= r->session->noreply;
    r->variant = c->variant;
    return c->run(r);
}

void request_execute(tn_thread *t, session *s, text line, output *out) {
    request r = {.t = t, .session = s, .out = out, .arguments = {text_of("")}, .last_word = text_of("")};
    text name = text_take_word(&line);
    const command *c = find_command(name);
    if (c && c->size_at)
        expect_value(s, c, line);
    for (text word; (word = text_take_word(&line)).size; r.count++) {
        if (r.count < MAX_ARGUMENTS)
            r.arguments[r.count] = word;
        r.last_word = word;
    }
    if (c && c->run && text_is(name, c->name))
        reply(s, out, dispatch(&r, c));
    else if (!c && text_is(text_take(&r.last_word, strlen("HTTP/")), "HTTP/"))
        s->state = QUITTING; /* a web page can make a browser post any body to this port */
    else
        reply(s, out, "ERROR");
}

void request_refuse_overlong(session *s, text start, output *out) {
    reply(s, out, "CLIENT_ERROR line too long");
    s->state = SKIPPING_LINE;
    const command *c = find_command(text_take_word(&start));
    s->lost_step |= !c || c->size_at; /* an unknown name may be cut, or start a request in HTTP */
}

bool request_start_retrieval(session *s, text *line, output *out) {
    text keys = *line;
    text name = text_take_word(&keys);
    s->with_unique = text_is(name, "gets") || text_is(name, "gats");
    s->touching = text_is(name, "gat") || text_is(name, "gats");
    text expiry = s->touching ? text_take_word(&keys) : name;
    if (!expiry.size || (!s->with_unique && !s->touching && !text_is(name, "get")))
        return false;
    *line = keys;
    s->saw_key = false;
    s->state = CHECKING_KEYS;
    if (s->touching && !parse_expiry(expiry, &s->request.expires)) {
        reply(s, out, REPLY_BAD_TIME);
        s->state = SKIPPING_LINE;
    } else if (s->touching && s->lost_step) {
        reply(s, out, hang_up(s));
    }
    return true;
}
