/* Tenure's collections, in libtenure-collections. docs/collections.md is their manual.
 *
 * Each is a heap object under the three rules of tenure.h, and needs no set-up call. A key is any bytes, and
 * is copied. A value is an object or an immediate; NULL means absent. A call that finds no memory returns
 * NULL or false with errno at ENOMEM, and changes nothing. Any call may be a safepoint.
 *
 * A cursor holds plain pointers, so it belongs in a local. Its members that end in an underscore are private.
 */
#ifndef TENURE_COLLECTIONS_H
#define TENURE_COLLECTIONS_H

#include "../tenure.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tn_map tn_map;
typedef struct tn_tree tn_tree;
typedef struct tn_queue tn_queue;
typedef struct tn_vector tn_vector;
typedef struct tn_string tn_string;

/* A hash map for any number of threads. No call takes a lock, or time in proportion to the map's size. */
TN_API tn_map *tn_map_new(tn_thread *t);
TN_API void *tn_map_get(tn_thread *t, tn_map *map, const void *key, size_t length);
TN_API bool tn_map_put(tn_thread *t, tn_map *map, const void *key, size_t length, const void *value);
TN_API size_t tn_map_count(tn_thread *t, tn_map *map); /* exact when no write is in progress */

/* Puts `desired` if the key has `expected`. Either may be NULL. If it has another value, errno is EAGAIN. */
TN_API bool tn_map_cas(tn_thread *t, tn_map *map, const void *key, size_t length, const void *expected,
                       const void *desired);

/* These are atomic too, and need no memory. Removing returns the value that the key had. */
TN_API void *tn_map_remove(tn_thread *t, tn_map *map, const void *key, size_t length);
TN_API void tn_map_clear(tn_thread *t, tn_map *map);

/* Meets no key twice, and every key that is there from start to end, whatever is written meanwhile:
 *
 *     for (tn_map_cursor at = tn_map_each(t, map); tn_map_next(t, &at);)
 *         use(at.key, at.length, at.value); */
typedef struct tn_map_cursor {
    const void *key;
    size_t length;
    void *value;
    void *table_, *segment_;
    uint64_t first_, last_;
    size_t index_;
} tn_map_cursor;

TN_API tn_map_cursor tn_map_each(tn_thread *t, tn_map *map);
TN_API bool tn_map_next(tn_thread *t, tn_map_cursor *at);

/* A cursor's place as a heap object that never changes, for a walk that outlasts a function. */
typedef struct tn_map_bookmark tn_map_bookmark;
TN_API tn_map_bookmark *tn_map_save(tn_thread *t, const tn_map_cursor *at);
TN_API tn_map_cursor tn_map_resume(tn_thread *t, tn_map_bookmark *saved);

/* An ordered map that never changes. Putting returns a new version, which shares with the old, or the same
 * one if there is nothing to change. Keys are ordered as by memcmp, and a prefix comes first. */
TN_API tn_tree *tn_tree_new(tn_thread *t);
TN_API void *tn_tree_get(tn_thread *t, tn_tree *tree, const void *key, size_t length);
TN_API tn_tree *tn_tree_put(tn_thread *t, tn_tree *tree, const void *key, size_t length, const void *value);
TN_API size_t tn_tree_count(tn_thread *t, tn_tree *tree);

/* What is left of a range. tn_tree_next takes its least key, and tn_tree_previous its greatest. */
typedef struct tn_tree_cursor {
    const void *key;
    size_t length;
    void *value;
    tn_tree *tree_;
    struct tn_tree_place_ {
        void *leaf;
        size_t index;
    } first_, last_;
} tn_tree_cursor;

/* The keys from `from` up to but not including `to`. A NULL bound is none. */
TN_API tn_tree_cursor tn_tree_range(tn_thread *t, tn_tree *tree, const void *from, size_t from_length,
                                    const void *to, size_t to_length);
TN_API tn_tree_cursor tn_tree_prefix(tn_thread *t, tn_tree *tree, const void *prefix, size_t length);
TN_API tn_tree_cursor tn_tree_each(tn_thread *t, tn_tree *tree);
TN_API bool tn_tree_next(tn_thread *t, tn_tree_cursor *at);
TN_API bool tn_tree_previous(tn_thread *t, tn_tree_cursor *at);

/* An unbounded FIFO for any number of producers and consumers, with no lock. It takes no NULL, and popping an
 * empty one returns NULL. Clearing pops as many values as it had. */
TN_API tn_queue *tn_queue_new(tn_thread *t);
TN_API bool tn_queue_push(tn_thread *t, tn_queue *queue, const void *value);
TN_API void *tn_queue_pop(tn_thread *t, tn_queue *queue);
TN_API size_t tn_queue_count(tn_thread *t, tn_queue *queue); /* exact when no call is in progress */
TN_API void tn_queue_clear(tn_thread *t, tn_queue *queue);

/* Pops into `values`, which must be a local, until it has `most` or the queue is empty. Returns how many. It
 * is much quicker than a call for each. */
TN_API size_t tn_queue_pop_many(tn_thread *t, tn_queue *queue, void **values, size_t most);

/* Meets the values in order, and leaves them there. It misses only those pushed or popped meanwhile. */
typedef struct tn_queue_cursor {
    void *value;
    tn_queue *queue_;
    void *chunk_;
    size_t index_;
} tn_queue_cursor;

TN_API tn_queue_cursor tn_queue_each(tn_thread *t, tn_queue *queue);
TN_API bool tn_queue_next(tn_thread *t, tn_queue_cursor *at);

/* A growable array, for one writer or many readers at a time. It may hold NULL. An index out of range aborts,
 * and popping an empty one returns NULL. Resizing adds NULLs, and needs no memory to shrink. */
TN_API tn_vector *tn_vector_new(tn_thread *t);
TN_API size_t tn_vector_count(tn_thread *t, tn_vector *vector);
TN_API void *tn_vector_get(tn_thread *t, tn_vector *vector, size_t index);
TN_API void tn_vector_set(tn_thread *t, tn_vector *vector, size_t index, const void *value);
TN_API bool tn_vector_push(tn_thread *t, tn_vector *vector, const void *value);
TN_API void *tn_vector_pop(tn_thread *t, tn_vector *vector);
TN_API bool tn_vector_insert(tn_thread *t, tn_vector *vector, size_t index, const void *value);
TN_API void *tn_vector_remove(tn_thread *t, tn_vector *vector, size_t index);
TN_API bool tn_vector_reserve(tn_thread *t, tn_vector *vector, size_t capacity);
TN_API bool tn_vector_resize(tn_thread *t, tn_vector *vector, size_t count);
TN_API void tn_vector_clear(tn_thread *t, tn_vector *vector); /* and gives up its room */

/* Any bytes, followed by a NUL that the length leaves out. With NULL for `bytes` they are zero, and may be
 * written until the string is shared. */
TN_API tn_string *tn_string_new(tn_thread *t, const void *bytes, size_t length);
TN_API tn_string *tn_string_concat(tn_thread *t, const tn_string *string, const void *bytes, size_t length);
TN_API tn_string *tn_string_format(tn_thread *t, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
TN_API char *tn_string_data(const tn_string *string);
TN_API size_t tn_string_length(const tn_string *string);
TN_API int tn_string_compare(const tn_string *a, const tn_string *b); /* in the order of a tree's keys */

#ifdef __cplusplus
}
#endif

#endif
