#include "session.h"

#include "request.h"
#include "stats.h"

#include <string.h>

enum {
    MAX_LINE_SIZE = 2048, /* but a list of keys may be any length */
    STEP_ROOM = 8192      /* more than any one step writes, values apart */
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
    text line;
    const char *newline = peek_line(*in, MAX_LINE_SIZE, &line);
    if (!newline && line.size < MAX_LINE_SIZE)
        return false;
    s->noreply = false;
    if (request_start_retrieval(s, &line)) {
        skip_to(in, line.data);
        if (s->state == SKIPPING_LINE)
            reply(s, out, "CLIENT_ERROR invalid exptime argument");
    } else if (newline) {
        skip_to(in, newline + 1);
        request_execute(t, s, line, out);
    } else {
        reply(s, out, "CLIENT_ERROR line too long");
        s->state = SKIPPING_LINE;
    }
    return true;
}

static void retrieve(tn_thread *t, session *s, text key, output *out) {
    item *found = s->touching ? command_touch(t, key, s->request.expires) : store_find(t, key).item;
    stats_count(found ? COUNT_HITS : COUNT_MISSES);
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
    text_skip_spaces(in);
    text rest;
    const char *newline = peek_line(*in, MAX_KEY_SIZE + 2, &rest);
    text key = text_take_word(&rest);
    bool is_whole = newline || rest.size;
    if (key.size > (size_t)MAX_KEY_SIZE + !is_whole) { /* an unfinished key may end in the line's \r */
        reply(s, out, REPLY_BAD_FORMAT);
        s->state = SKIPPING_LINE;
    } else if (!is_whole) {
        return false;
    } else if (key.size) {
        text_take(in, key.size);
        s->saw_key = true;
        retrieve(t, s, key, out);
    } else {
        skip_to(in, newline + 1);
        reply(s, out, s->saw_key ? "END" : "ERROR");
        s->state = READING_COMMAND;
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
    session_end(t, s);
    if (incoming)
        reply(s, out, well_ended ? command_store(t, &s->request, incoming) : "CLIENT_ERROR bad data chunk");
    s->state = SKIPPING_LINE;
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
    if (s->state == READING_VALUE && tn_load(t, &s->item))
        store_release(s->size);
    tn_store(t, &s->item, NULL);
}
