/* Root slots. The collector reads them concurrently, like any object, so they hold up no thread; and
 * they have a remembered set, so a young cycle reads only those that may point at young objects. */
#pragma once

#include "heap/heap.h"
#include "threads/root_map.h"

/* Only running threads and the collector's take its lock and the cards', so a fork finds them all free. */
typedef struct root_table {
    root_map map;
    root_node *listed; /* the cards with slots due or noted; the collector's thread alone */
    size_t slots;      /* how many the latest scan of them all read; likewise */

    /* What is left of the scan under way. Its threads claim their parts by CAS. */
    _Atomic(root_node *) next_listed;
    _Atomic uintptr_t next_address; /* of a whole scan, or 0 */
    _Atomic size_t read;            /* by a whole scan */
    bool scans_whole;

    _Alignas(CACHE_LINE) _Atomic(root_node *) arrivals; /* for that list; pushed by any thread */
    pthread_mutex_t lock;                               /* makes its holder the map's writer */
} root_table;

void roots_init(root_table *roots, meta_arena *arena);
void roots_destroy(root_table *roots);

bool roots_add(root_table *roots, slot *slots, size_t count);

/* Visits the slots a last time. On return the collector has stopped using them. False if they are no root. */
bool roots_remove(root_table *roots, slot *slots, slot_visitor *visit, void *context);

/* Removes the ranges that begin in [low, high) without reading them. Only between cycles, since a snapshot
 * would lose what they held. */
void roots_drop_within(root_table *roots, uintptr_t low, uintptr_t high);

/* The barrier, after a store of a reference to any place outside the heap. It never waits or allocates. */
void roots_note_store(root_table *roots, uintptr_t place);

/* Any thread may take part in a scan. It visits a few cards' slots that nobody else has, and returns about
 * how many; or 0 once there are none left. */
size_t roots_scan_some(root_table *roots, const heap *h, slot_visitor *visit, void *context);

/* The rest are for the collector's thread. */

/* Before each cycle's first handshake. */
void roots_prepare(root_table *roots);

/* After a handshake: begins a scan of the roots that pointed at young objects then, or of the `whole` table.
 */
void roots_begin_scan(root_table *roots, bool whole);
void roots_end_scan(root_table *roots);

/* Visits each root once, at any time. */
void roots_visit(root_table *roots, slot_visitor *visit, void *context);

/* Whether a young cycle would read this root. The world must be stopped. */
bool roots_remember(const root_table *roots, const slot *place);

void check_roots(root_table *roots); /* for the collector's thread */
