/* A lifetime trace in memory. Its clock is bytes allocated. docs/trace-formats.md describes the file. */
#pragma once

#include "formats/profile.h"
#include "tools/trace/site_table.h"

typedef struct trace_object {
    uint64_t birth, death; /* PROFILE_ALIVE if it outlives the trace */
    uint64_t size;
    uint64_t object_size; /* of each object that it stands for; 0 if it is one object */
    uint32_t site;
    bool pointers;
} trace_object;

typedef struct trace {
    trace_object *objects; /* by birth; at least one */
    size_t count;
    site_table sites;
    uint64_t bytes;   /* of all objects */
    uint64_t end;     /* of allocation: the last birth plus its size */
    uint64_t *cycles; /* the clock at each cycle of the profiled heap, in order, if the trace gives them */
    size_t cycle_count;
    bool has_sites, has_pointers, has_cycles;
    bool from_collector; /* Tenure's own profile, whose deaths are those that its cycles noticed */
} trace;

/* On failure there is nothing to free. */
bool trace_read(trace *out, const char *path, tn_error *error);
void trace_free(trace *recorded);

void trace_sort_by_birth(trace *recorded);

static inline bool object_dies(const trace_object *object) {
    return object->death != PROFILE_ALIVE;
}

/* When its memory is free again. Even an object that dies at birth needs room for a moment. */
static inline uint64_t object_release_time(const trace_object *object) {
    return object->death > object->birth ? object->death : object->birth + 1;
}

/* Among objects in order of birth, the first after `from` that is born at `time` or later, or `count`. */
size_t first_born_from(const trace_object *objects, size_t count, size_t from, uint64_t time);

/* The most bytes alive at once, among objects in order of birth. */
uint64_t peak_live_bytes(const trace_object *objects, size_t count);
