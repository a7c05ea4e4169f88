#include "formats/profile.h"

#include "base/error.h"
#include "base/output.h"
#include "formats/csv.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { BUFFER_SIZE = 64 * 1024, NUMBERS_MAX = 96 };

/* The version is a column, so that the file stays plain CSV and keeps it through a spreadsheet's sorting. */
static const char HEADER[] = "birth,death,size,site,type,pointers,profile_version\n";

struct profile {
    meta_arena *arena;
    int file;
    int failure; /* the errno that ended writing, or 0 */
    size_t used;
    char buffer[BUFFER_SIZE];
};

static void drain(profile *out) {
    for (size_t done = 0; done < out->used && !out->failure;) {
        ssize_t written = write_harmlessly(out->file, out->buffer + done, out->used - done);
        if (written >= 0)
            done += (size_t)written;
        else
            out->failure = (int)-written;
    }
    out->used = 0;
}

void profile_flush(profile *out) {
    bool was_sound = !out->failure;
    drain(out);
    if (was_sound && out->failure)
        log_to_stderr("the profile is incomplete: %s", strerror(out->failure));
}

static void put(char c, void *sink) {
    profile *out = sink;
    if (out->used == BUFFER_SIZE)
        profile_flush(out);
    out->buffer[out->used++] = c;
}

static void put_text(profile *out, const char *text) {
    for (; *text; text++)
        put(*text, out);
}

static void put_number(profile *out, uint64_t number, char separator) {
    char text[NUMBERS_MAX];
    snprintf(text, sizeof text, "%" PRIu64 "%c", number, separator);
    put_text(out, text);
}

profile *profile_open(meta_arena *arena, const char *path, tn_error *error) {
    profile *out = meta_alloc(arena, sizeof *out);
    if (!out) {
        fail(error, TN_ERROR_RESOURCE, "no memory for the profile's buffer");
        return NULL;
    }
    out->arena = arena;
    out->file = claim_output(path, "profile", error);
    if (out->file >= 0) {
        fcntl(out->file, F_SETFL, O_APPEND); /* unlike a log, wait for a pipe's reader: every row counts */
        put_text(out, HEADER);
        drain(out);
        if (!out->failure)
            return out;
        fail(error, TN_ERROR_FILE, "cannot write the profile %.160s: %s", path, strerror(out->failure));
    }
    profile_close(out);
    return NULL;
}

void profile_write(profile *out, const profile_row *row) {
    const char *site = row->site ? row->site : "";
    const char *type = row->type ? row->type : "";

    /* Flushing between rows leaves a file of whole rows if the process dies. */
    if (out->used + NUMBERS_MAX + 2 * (strlen(site) + strlen(type)) > BUFFER_SIZE)
        profile_flush(out);
    put_number(out, row->birth, ',');
    if (row->death == PROFILE_ALIVE)
        put(',', out);
    else
        put_number(out, row->death, ',');
    put_number(out, row->size, ',');
    csv_write_text(site, put, out);
    put(',', out);
    csv_write_text(type, put, out);
    put(',', out);
    put_number(out, row->pointers, ',');
    put_number(out, PROFILE_VERSION, '\n');
}

void profile_close(profile *out) {
    if (!out)
        return;
    if (out->file >= 0)
        release_output(out->file);
    meta_free(out->arena, out, sizeof *out);
}
