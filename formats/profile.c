#include "formats/profile.h"

#include "base/address_map.h"
#include "base/claimed_file.h"
#include "base/destination.h"
#include "base/error.h"
#include "base/output.h"
#include "base/system.h"
#include "formats/csv.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define READER_PATIENCE (2000 * MILLISECOND)

enum { BATCH_SIZE = 64 * KIB, BACKLOG_MAX = 64 * MIB, NUMBERS_MAX = 64 };

/* Room for a death of 2^56, which is the readers' limit. */
static const char PADDING[] = "00000000000000000";

/* The version is a column, so that the file stays plain CSV and keeps it through a spreadsheet's sorting. A
 * new column goes last, for programs that read the others by position. */
static const char HEADER[] =
    "birth,death,size,site,type,pointers,profile_version,object_size,first_cycle,context\n";

typedef struct backlog {
    char *bytes;
    size_t used, capacity;
} backlog;

/* A death to be written into the row at `offset`. */
typedef struct amendment {
    uint64_t offset, birth, death;
} amendment;

struct profile {
    meta_arena *arena;
    claimed_file file;
    address_map living; /* the offset of the row of each sample that has one and is alive */
    backlog rows, amendments;
    uint64_t length;     /* of the file, once the rows are written */
    uint64_t flushed_at; /* that length at the last flush */
    bool ending, stopped;
};

/* A child that never came to write the file has lost nothing. */
static void stop(profile *out, int cause) {
    if (claimed_file_acquire(&out->file) == CLAIM_HELD)
        log_to_stderr("the profile is incomplete: %s", cause == EAGAIN ? "its reader has stalled"
                                                       : cause == ESTALE
                                                           ? "something else has changed the file"
                                                           : strerror_r(cause, (char[64]){0}, 64));
    out->stopped = true;
}

static void grow(profile *out, backlog *full) {
    size_t capacity = 2 * greater(full->capacity, BATCH_SIZE);
    char *larger = capacity <= BACKLOG_MAX ? meta_alloc(out->arena, capacity) : NULL;
    if (!larger) {
        stop(out, capacity <= BACKLOG_MAX ? ENOMEM : EAGAIN);
        return;
    }
    if (full->used)
        memcpy(larger, full->bytes, full->used);
    meta_free(out->arena, full->bytes, full->capacity);
    *full = (backlog){larger, full->used, capacity};
}

static void add(profile *out, backlog *to, const void *bytes, size_t count) {
    if (!out->stopped && to->used + count > to->capacity)
        grow(out, to);
    if (!out->stopped) {
        memcpy(to->bytes + to->used, bytes, count);
        to->used += count;
    }
}

/* The row's first two cells. With padding, they are as long whatever the death. */
static size_t format_lifetime(char text[static NUMBERS_MAX], uint64_t birth, uint64_t death, bool padded) {
    char digits[24] = "";
    if (death != PROFILE_ALIVE)
        snprintf(digits, sizeof digits, "%" PRIu64, death);
    const char *padding = padded ? PADDING + lesser(strlen(digits), strlen(PADDING)) : "";
    return (size_t)snprintf(text, NUMBERS_MAX, "%s%" PRIu64 ",%s,", padding, birth, digits);
}

/* The deaths follow the rows, since some are for rows of the same batch. Returns 0, or the error. */
static int write_backlog(profile *out, uint64_t patience_ns) {
    int cause = 0;
    backlog *rows = &out->rows;
    size_t written =
        rows->used ? claimed_file_append(&out->file, rows->bytes, rows->used, patience_ns, &cause) : 0;
    if (written)
        memmove(rows->bytes, rows->bytes + written, rows->used -= written);
    for (size_t at = 0; at < out->amendments.used && !cause; at += sizeof(amendment)) {
        const amendment *next = (const amendment *)(out->amendments.bytes + at);
        char text[NUMBERS_MAX];
        size_t length = format_lifetime(text, next->birth, next->death, /*padded=*/true);
        cause = claimed_file_amend(&out->file, next->offset, text, length);
    }
    out->amendments.used = 0;
    return cause;
}

/* Whether the rows are still where we put them, which rotation or an editor would change. */
static bool is_intact(const profile *out) {
    return out->file.is_stream || claimed_file_size(&out->file) == out->length - out->rows.used;
}

static void flush(profile *out, uint64_t patience_ns) {
    out->flushed_at = out->length;
    if (out->stopped)
        return;
    claim_standing standing = claimed_file_acquire(&out->file);
    out->stopped = standing == CLAIM_LOST;
    int cause = standing != CLAIM_HELD ? 0 : is_intact(out) ? write_backlog(out, patience_ns) : ESTALE;
    if (cause && (cause != EAGAIN || patience_ns))
        stop(out, cause);
}

void profile_flush(profile *out) {
    flush(out, 0);
}

static void put_bytes(profile *out, const char *bytes, size_t count) {
    add(out, &out->rows, bytes, count);
    out->length += count;
}

static void put(char c, void *out) {
    put_bytes(out, &c, 1);
}

static void put_row(profile *out, const profile_row *row, bool padded) {
    char text[NUMBERS_MAX];
    put_bytes(out, text, format_lifetime(text, row->birth, row->death, padded));
    put_bytes(out, text, (size_t)snprintf(text, sizeof text, "%" PRIu64 ",", row->size));
    csv_write_text(row->site ? row->site : "", put, out);
    put(',', out);
    csv_write_text(row->type ? row->type : "", put, out);
    put_bytes(out, text, /* with a precision of 0, printf leaves a zero out */
              (size_t)snprintf(text, sizeof text, ",%d,%d,%" PRIu64 ",%.0" PRIu64 ",", row->pointers,
                               PROFILE_VERSION, row->object_size, row->first_cycle));
    csv_write_text(row->context ? row->context : "", put, out);
    put('\n', out);
    if (out->length - out->flushed_at >= BATCH_SIZE)
        profile_flush(out);
}

/* Without memory to remember where its row is, a survivor waits for a later call. */
static void put_survivor(profile *out, const void *sample, const profile_row *row) {
    address_entry *entry = out->ending || out->file.is_stream
                               ? NULL
                               : address_map_obtain(&out->living, out->arena, (uintptr_t)sample);
    if (entry)
        entry->value = out->length;
    if (entry || out->ending)
        put_row(out, row, entry);
}

void profile_note(profile *out, const void *sample, const profile_row *row) {
    if (out->stopped)
        return;
    address_entry *written = address_map_find(&out->living, (uintptr_t)sample);
    if (row->death == PROFILE_ALIVE) {
        if (!written)
            put_survivor(out, sample, row);
    } else if (written) {
        add(out, &out->amendments, &(amendment){written->value, row->birth, row->death}, sizeof(amendment));
        address_map_remove(&out->living, out->arena, written);
    } else {
        put_row(out, row, /*padded=*/false);
    }
}

bool profile_has_row(const profile *out, const void *sample) {
    return address_map_find(&out->living, (uintptr_t)sample);
}

profile *profile_open(meta_arena *arena, const char *path, tn_error *error) {
    profile *out = meta_alloc(arena, sizeof *out);
    if (!out) {
        fail(error, TN_ERROR_RESOURCE, "no memory for the profile");
        return NULL;
    }
    out->arena = arena;
    if (claimed_file_open(&out->file, path, "profile", DISCARD_CONTENTS, error)) {
        int cause;
        out->length = claimed_file_append(&out->file, HEADER, strlen(HEADER), READER_PATIENCE, &cause);
        if (!cause)
            return out;
        destination_fail(error, "profile", path, cause);
    }
    profile_close(out);
    return NULL;
}

void profile_prepare_end(profile *out) {
    out->ending = true;
}

void profile_end(profile *out) {
    flush(out, READER_PATIENCE);
    out->stopped = true;
}

void profile_close(profile *out) {
    if (!out)
        return;
    claimed_file_close(&out->file);
    address_map_free(&out->living, out->arena);
    meta_free(out->arena, out->rows.bytes, out->rows.capacity);
    meta_free(out->arena, out->amendments.bytes, out->amendments.capacity);
    meta_free(out->arena, out, sizeof *out);
}
