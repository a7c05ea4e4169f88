#include "session.h"

#include "request.h"
#include "stats.h"

#include <string.h>

enum {
    MAX_LINE_SIZE = 2048, /* but a list of keys may be longer */
    STEP_ROOM = 8192,     /* more than any one step writes, values apart */
    BINARY_MAGIC = 0x80   /* starts each request of the binary protocol */
};

/* Each step below returns false if it needs more input. */

/* Finds the end of the line within the first `reach` bytes. `line` gets those bytes, less any ending. */
static const char *peek_line(text in, size_t reach, text *line) {
    *line = text_take(&in, reach);
    const char *newline = memchr(line->data, '\n', line->size);
    if (newline)
        line->size = (size_t)(newline - line->data) - (newline > line->data && newline[-1] == '\r');
    return newline;
}

static void skip_to(text *in, const char *position) {
    text_take(in, (size_t)(position - in->data));
}

static bool read_command(tn_thread *t, session *s, text *in, output *out) {
    s->noreply = false;
    if (in->size && (unsigned char)in->data[0] == BINARY_MAGIC) {
        reply(s, out, "CLIENT_ERROR the binary protocol is not supported");
        s->state = QUITTING;
        return true;
    }
    text line;
    const char *newline = peek_line(*in, MAX_LINE_SIZE, &line);
    if (!newline && line.size < MAX_LINE_SIZE)
        return false;
    if (request_start_retrieval(s, &line, out)) {
        skip_to(in, line.data);
    } else if (newline) {
        skip_to(in, newline + 1);
        request_execute(t, s, line, out);
    } else {
        request_refuse_overlong(s, line, out);
    }
    return true;
}

static bool has_overlong_key(text keys) {
    while (keys.size > MAX_KEY_SIZE)
        if (text_take_word(&keys).size > MAX_KEY_SIZE)
            return true;
    return false;
}

/* The keys in the line's last part stay in the input, so the usual get allocates nothing. */
static bool check_keys(tn_thread *t, session *s, text *in, output *out) {
    text keys;
    const char *newline = peek_line(*in, in->size, &keys);
    if (!newline && keys.size < MAX_LINE_SIZE)
        return false;
    const char *last_space = newline ? NULL : memrchr(keys.data, ' ', keys.size);
    if (last_space) /* the key after it may be unfinished */
        keys.size = (size_t)(last_space + 1 - keys.data);

    bool is_malformed = has_overlong_key(keys);
    if (!is_malformed && newline) {
        s->state = READING_KEYS;
    } else if (!is_malformed && key_list_add(t, &s->keys, keys)) {
        text_take(in, keys.size);
    } else {
        reply(s, out, is_malformed ? REPLY_BAD_FORMAT : "SERVER_ERROR out of memory reading request");
        key_list_clear(t, &s->keys);
        s->state = SKIPPING_LINE;
    }
    return true;
}

static void retrieve(tn_thread *t, session *s, text key, output *out) {
    item *found = s->touching ? command_touch(t, key, s->request.expires) : store_find(t, key).item;
    counter_add(found ? COUNT_HITS : COUNT_MISSES);
    if (!found)
        return;
    /* From here the session keeps the item alive, however slow the client and whoever replaces it. */
    tn_store(t, &s->item, found);
    s->state = WRITING_VALUE;
    s->size = item_value(found).size;
    s->done = 0;
    put_string(out, "VALUE ");
    put_text(out, key);
    put_string(out, " ");
    put_number(out, found->flags);
    put_string(out, " ");
    put_number(out, s->size);
    if (s->with_unique) {
        put_string(out, " ");
        put_number(out, found->unique);
    }
    put_string(out, "\r\n");
}

static bool read_key(tn_thread *t, session *s, text *in, output *out) {
    text key = key_list_take(t, &s->keys);
    if (!key.size) {
        text rest;
        text_skip_spaces(in);
        peek_line(*in, MAX_KEY_SIZE + 2, &rest);
        key = text_take(in, text_take_word(&rest).size);
    }
    if (key.size) {
        s->saw_key = true;
        retrieve(t, s, key, out);
    } else {
        reply(s, out, s->saw_key || s->touching ? "END" : "ERROR");
        s->state = SKIPPING_LINE;
    }
    return true;
}

static bool write_value(tn_thread *t, session *s, output *out) {
    text rest = item_value(tn_load(t, &s->item));
    text_take(&rest, s->done);
    text part = text_take(&rest, out->capacity - out->size - 2);
    put_text(out, part);
    s->done += part.size;
    if (s->done == s->size) {
        put_string(out, "\r\n");
        tn_store(t, &s->item, NULL);
        s->state = READING_KEYS;
    }
    return true;
}

static void drop_item(tn_thread *t, session *s) {
    if (s->state == READING_VALUE && tn_load(t, &s->item))
        store_release(s->size);
    tn_store(t, &s->item, NULL);
}

static bool read_value(tn_thread *t, session *s, text *in, output *out) {
    item *incoming = tn_load(t, &s->item);
    text part = text_take(in, s->size - s->done);
    if (incoming)
        item_write(incoming, s->done, part);
    s->done += part.size;
    if (s->done < s->size || in->size < 2)
        return false;

    text ahead = *in;
    bool well_ended = text_is(text_take(&ahead, 2), "\r\n");
    s->lost_step |= s->size_is_doubtful && !(incoming && well_ended);
    drop_item(t, s);
    s->state = SKIPPING_LINE;
    if (incoming)
        reply(s, out, well_ended ? request_finish_store(t, s, incoming) : "CLIENT_ERROR bad data chunk");
    return true;
}

static bool skip_line(session *s, text *in) {
    text line;
    const char *newline = peek_line(*in, in->size, &line);
    skip_to(in, newline ? newline + 1 : in->data + in->size);
    if (newline)
        s->state = READING_COMMAND;
    return newline;
}

static bool step(tn_thread *t, session *s, text *in, output *out) {
    switch (s->state) {
    case READING_COMMAND:
        return read_command(t, s, in, out);
    case CHECKING_KEYS:
        return check_keys(t, s, in, out);
    case READING_KEYS:
        return read_key(t, s, in, out);
    case READING_VALUE:
        return read_value(t, s, in, out);
    case WRITING_VALUE:
        return write_value(t, s, out);
    case SKIPPING_LINE:
        return skip_line(s, in);
    default:
        return false;
    }
}

bool session_run(tn_thread *t, session *s, text *in, output *out) {
    while (out->capacity - out->size >= STEP_ROOM) {
        if (!step(t, s, in, out))
            return false;
        tn_poll(t); /* a long pipeline of gets allocates nothing */
    }
    return true;
}

void session_end(tn_thread *t, session *s) {
    drop_item(t, s);
    key_list_clear(t, &s->keys);
    s->state = READING_COMMAND;
    s->lost_step = false;
}
