/* Tenure: a concurrent, generational, compacting garbage collector.
 *
 * Three rules:
 *  1. In an attached thread's own locals, arguments and registers, a plain pointer to, into or one past an
 *     object keeps that object alive and in place, until the pointer's last use.
 *  2. Everywhere else, a reference sits in a TN_REF slot (in an object or a root), or its object is pinned.
 *  3. A thread announces that it will block, and polls in long loops that do not allocate.
 *
 * Lack of a resource returns NULL or false. Misuse that is noticed aborts, and verify=on notices more.
 * Any tn_error * may be NULL. */
#ifndef TENURE_H
#define TENURE_H

#include "tenure/protection.h"

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define TN_VERSION "0.3.0"
#define TN_AGES 16
#define TN_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tn_heap tn_heap;
typedef struct tn_thread tn_thread;
typedef struct tn_type tn_type;
typedef struct tn_weak tn_weak;
typedef struct tn_guardian tn_guardian;
typedef struct tn_fiber tn_fiber;

enum { TN_ERROR_OPTION = 1, TN_ERROR_LAYOUT, TN_ERROR_RESOURCE, TN_ERROR_FILE, TN_ERROR_CORRUPT };

typedef struct tn_error {
    int code;
    char message[256];
} tn_error;

/* Heaps. `options` is "name=value,...", or NULL; TENURE_OPTIONS in the environment overrides it. */
TN_API tn_heap *tn_heap_create(const char *options, tn_error *error);
TN_API void tn_heap_destroy(tn_heap *heap);

/* Changes options of a running heap, from any thread: all of them, or none. */
TN_API bool tn_heap_set(tn_heap *heap, const char *options, tn_error *error);

/* `fn` runs on a library thread while the live data is over 80% of soft_max_heap, which is `limit`. It may
 * call tn_enter and drop a cache. NULL removes it. */
TN_API void tn_on_pressure(tn_heap *heap, void (*fn)(void *data, uint64_t live, uint64_t limit), void *data);

/* Threads. Between begin and end, a thread may use the data fields of objects it held, and nothing else. */
TN_API tn_thread *tn_attach(tn_heap *heap);
TN_API void tn_detach(tn_thread *t);
TN_API tn_thread *tn_current(tn_heap *heap); /* the calling thread's attachment, or NULL */
TN_API void tn_poll(tn_thread *t);
TN_API void tn_blocking_begin(tn_thread *t);
TN_API void tn_blocking_end(tn_thread *t);
TN_API int tn_mutex_lock(tn_thread *t, pthread_mutex_t *mutex);
TN_API int tn_cond_wait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex);
TN_API int tn_cond_timedwait(tn_thread *t, pthread_cond_t *condition, pthread_mutex_t *mutex,
                             const struct timespec *deadline);
#ifdef PTHREAD_RWLOCK_INITIALIZER /* strict ISO C has no such lock */
TN_API int tn_rwlock_rdlock(tn_thread *t, pthread_rwlock_t *lock);
TN_API int tn_rwlock_wrlock(tn_thread *t, pthread_rwlock_t *lock);
#endif
TN_API pid_t tn_fork(tn_thread *t);

/* Runs `body` as a blocking call, at a cost that does not grow with the stack. It may not move pointers to
 * objects about in its callers' frames. */
TN_API void *tn_blocking(tn_thread *t, void *(*body)(void *), void *arg);

/* For callbacks: makes the heap usable from here, whatever the thread's state, and then goes back to that
 * state. Calls nest. A thread that was not attached is left idle, and may block unannounced. */
TN_API tn_thread *tn_enter(tn_heap *heap);
TN_API void tn_leave(tn_thread *t);

/* A use of `object` that costs no instruction: the local that holds it does so until here. */
TN_API void tn_keep(const void *object);

/* The words from `base` up to `*top` count as this thread's locals: plain pointers, with no barriers. */
TN_API bool tn_locals_add(tn_thread *t, void *base, void *const *top);
TN_API void tn_locals_remove(tn_thread *t, void *base);

/* Fibers: rule 1 holds on their stacks too, running or suspended, for the pointers that they put there
 * themselves. tn_fiber_switch calls `swap(arg)`, the host's own switch to `to`, or to the thread's own stack
 * if that is NULL. It returns when the caller is resumed, perhaps by another thread, with the attachment that
 * is now running it. */
TN_API tn_fiber *tn_fiber_add(tn_thread *t, void *stack, size_t size);
TN_API tn_thread *tn_fiber_switch(tn_thread *t, tn_fiber *to, void (*swap)(void *), void *arg);
TN_API void tn_fiber_remove(tn_thread *t, tn_fiber *fiber);

/* Types. An object is `size` bytes, then any number of elements. Offsets name the TN_REF slots of each.
 * TN_LAYOUT(node, left, right) is a pointer to the layout of a struct with those slots, or arrays of them. */
typedef struct tn_layout {
    const char *name;
    size_t size;
    const size_t *refs;
    size_t ref_count;
    size_t element_size;
    const size_t *element_refs;
    size_t element_ref_count;
} tn_layout;

TN_API const tn_type *tn_type_define(tn_heap *heap, const tn_layout *layout, tn_error *error);

/* Traits. The objects of an immovable type never move, and still die when unreachable. */
enum { TN_IMMOVABLE = 1, TN_ALIGN_16 = 2 };
TN_API const tn_type *tn_type_define_as(tn_heap *heap, const tn_layout *layout, unsigned traits,
                                        tn_error *error);

/* For a library that has no set-up call: the type of a static variable's layout in the thread's heap, which
 * is defined when it is first asked for. NULL for lack of memory. */
typedef struct tn_static_type {
    tn_layout layout;
    unsigned number; /* the library's; leave it 0 */
} tn_static_type;

TN_API const tn_type *tn_type_for(tn_thread *t, tn_static_type *variable);

/* The type that an object was allocated with, and its layout's name, which lasts as long as the heap. */
TN_API const tn_type *tn_type_of(tn_thread *t, const void *object);
TN_API const char *tn_type_name(const tn_type *type);

/* Allocation: zeroed, and aligned to 8 bytes unless the type has TN_ALIGN_16. */
TN_API void *tn_new(tn_thread *t, const tn_type *type);
TN_API void *tn_new_array(tn_thread *t, const tn_type *type, size_t length);
TN_API size_t tn_length(const void *object);

/* A new object of the same type with `length` elements, copied as far as both go. The rest is zero. */
TN_API void *tn_clone(tn_thread *t, const void *object, size_t length);

/* A well-mixed identity hash, the same for the object's whole life. */
TN_API uint64_t tn_hash(tn_thread *t, const void *object);

/* Runs `body`, and at once reuses whatever it allocated if none of it can still be reached. */
TN_API void *tn_scoped(tn_thread *t, void *(*body)(tn_thread *, void *), void *arg);

/* Slots. TN_REF(T) holds NULL or the start of an object, either of them perhaps marked by adding 2, 4 or 6;
 * or an immediate with its low bit set. Macros of the same names check the types of all but tn_copy_refs;
 * the functions serve other languages. */
TN_API void *tn_load(tn_thread *t, const void *slot);
TN_API void tn_store(tn_thread *t, void *slot, const void *value);
TN_API bool tn_cas(tn_thread *t, void *slot, const void *expected, const void *desired);
TN_API void *tn_exchange(tn_thread *t, void *slot, const void *value);
TN_API void tn_copy_refs(tn_thread *t, void *to, const void *from, size_t count);

/* References from outside the heap. Adding roots sets them to NULL. Pins nest. */
TN_API bool tn_root_add(tn_thread *t, void *slots, size_t count);
TN_API void tn_root_remove(tn_thread *t, void *slots);
TN_API bool tn_pin(tn_thread *t, void *object);
TN_API void tn_unpin(tn_thread *t, void *object);

/* Death. A tn_weak is a heap object. `fn(data)` runs once, on a library thread, after `object` has died. */
TN_API tn_weak *tn_weak_new(tn_thread *t, void *target);
TN_API void *tn_weak_get(tn_thread *t, tn_weak *weak);
TN_API bool tn_on_reclaim(tn_thread *t, void *object, void (*fn)(void *), void *data);

/* The same for an object that owns `bytes` outside the heap. They bring cycles on, but are no part of
 * max_heap. */
TN_API bool tn_on_reclaim_sized(tn_thread *t, void *object, void (*fn)(void *), void *data, size_t bytes);

/* Waits, as a blocked thread, until the callbacks of everything found dead so far have run. */
TN_API void tn_reclaim_wait(tn_thread *t);

/* A tn_weak to `key` that keeps `value` alive only while the key is reachable by another way. */
TN_API tn_weak *tn_ephemeron_new(tn_thread *t, void *key, void *value);
TN_API void *tn_ephemeron_value(tn_thread *t, tn_weak *ephemeron);

/* A guardian is a heap object. It saves a guarded object whole when that becomes unreachable, once weak
 * references to it have cleared, and hands it back once for each tn_guard. Taking returns NULL if there is
 * none. */
TN_API tn_guardian *tn_guardian_new(tn_thread *t);
TN_API bool tn_guard(tn_thread *t, tn_guardian *guardian, void *object);
TN_API void *tn_guardian_take(tn_thread *t, tn_guardian *guardian);

/* Waits for a cycle that starts after the call. TN_OLD collects the whole heap concurrently; TN_FULL stops
 * the world and compacts it. */
typedef enum tn_collection { TN_YOUNG, TN_OLD, TN_FULL } tn_collection;
TN_API void tn_collect(tn_thread *t, tn_collection kind);
TN_API bool tn_verify(tn_thread *t, tn_error *error);

/* Collects and compacts while the others run, gives all free memory above min_heap back, and says how much.
 */
TN_API size_t tn_trim(tn_thread *t);

/* Statistics, from any thread. tn_stat_name lists the names from index 0 until it returns NULL. */
TN_API uint64_t tn_stat(tn_heap *heap, const char *name);
TN_API const char *tn_stat_name(size_t index);
TN_API void tn_census(tn_heap *heap, uint64_t bytes[TN_AGES]);

/* The statistics in Prometheus's text format, from any thread, with snprintf's contract. */
TN_API size_t tn_metrics(tn_heap *heap, char *buffer, size_t size);

/* Writes a pprof profile of what each call stack has allocated, and of what is still in use, from any thread.
 * It stops nobody. */
TN_API bool tn_heap_profile(tn_heap *heap, const char *path, tn_error *error);

/* Collects the whole heap and fills `rows` with the types that have the most live bytes, largest first.
 * Types with one name share a row. Returns how many rows there are, which may exceed `capacity`. */
typedef struct tn_type_usage {
    const char *name; /* valid until the heap is destroyed */
    uint64_t objects;
    uint64_t bytes;
} tn_type_usage;

TN_API size_t tn_histogram(tn_thread *t, tn_type_usage *rows, size_t capacity);

/* Writes the live objects and their roots to `path`, in V8's .heapsnapshot format. */
TN_API bool tn_snapshot(tn_thread *t, const char *path, tn_error *error);

/* A tenuring policy of your own. It runs on a library thread after each census, must not call the library,
 * and returns the age from which objects are promoted. The result is clamped to min_age and max_age. */
typedef struct tn_policy_input {
    const uint64_t (*censuses)[TN_AGES]; /* live bytes by age, newest census first */
    size_t census_count;                 /* 1 to 16 */
    unsigned threshold;                  /* the one in force until now */
    uint64_t survivor_budget;            /* the survivors that the young generation has room for */
} tn_policy_input;

typedef unsigned tn_policy(const tn_policy_input *input, void *data);

/* Replaces the heap's policy from the next census on. NULL restores the one named in the options. */
TN_API void tn_policy_register(tn_heap *heap, tn_policy *policy, void *data);

#ifdef __cplusplus
}
#endif

#include "tenure/inline.h"
#include "tenure/layout.h"
#include "tenure/macros.h"

#endif
