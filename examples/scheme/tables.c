/* Hash tables, whose keys are compared with eq?.
 *
 * Entries are appended to a vector, so a table keeps its order and writes references in few places. An index
 * with no references leads to them by linear probing. In a weak table, an entry for an object has an
 * ephemeron for its key, and no datum. Deleted and dead entries stay until the vector is full. */
#include "scheme.h"

enum { FIRST_CAPACITY = 4, MAX_CAPACITY = 1 << 30 };

typedef struct entry {
    slot key, datum;
} entry;

static table *expect_table(value v) { return (table *)expect(TABLE, v); }

static bool is_in_heap(value v) { return is_pointer(v) && !is(PRIMITIVE, v); }

static uint32_t hash_of(value key) {
    return (uint32_t)(is_in_heap(key) ? gc_hash((void *)key) : (key ^ key >> 32) * 0x9e3779b97f4a7c15 >> 32);
}

static entry *entry_at(const table *in, size_t position) {
    return (entry *)((vector *)gc_load(&in->entries))->items + position;
}

/* ABSENT if it was deleted or has died. */
static value key_of(const entry *item) {
    value key = gc_load(&item->key);
    return !key || gc_load(&item->datum) ? key : (value)gc_ephemeron_key((void *)key);
}

/* The caller holds the key. */
static value datum_of(const entry *item) {
    value datum = gc_load(&item->datum);
    return datum ? datum : gc_ephemeron_value((void *)gc_load(&item->key));
}

static void set_entry(entry *item, value key, value datum) {
    gc_store(&item->key, key);
    gc_store(&item->datum, datum);
}

/* The index has two cells for each entry. A cell is 0, or a hash whose low bits are replaced by one more than
 * a position. Returns the key's entry; if there is none, `append` makes it. */
static entry *find(table *in, value key, bool append) {
    uint32_t *cells = (uint32_t *)bytes_of(gc_load(&in->index)), mask = 2 * in->capacity - 1;
    uint32_t hash = hash_of(key), i = hash & mask;
    for (; cells[i]; i = (i + 1) & mask)
        if ((cells[i] ^ hash) <= mask && key_of(entry_at(in, (cells[i] & mask) - 1)) == key)
            return entry_at(in, (cells[i] & mask) - 1);
    if (!append)
        return NULL;
    in->count++;
    cells[i] = (hash & ~mask) | ++in->used;
    return entry_at(in, in->used - 1);
}

static uint32_t count_of(const table *in) {
    uint32_t count = in->weak ? 0 : in->count;
    for (size_t i = 0; in->weak && i < in->used; i++, gc_poll())
        count += key_of(entry_at(in, i)) != ABSENT;
    return count;
}

/* Closes the gaps, in a vector that is then at most half full. It changes nothing if memory runs out. */
static void rebuild(table *in) {
    uint32_t capacity = in->capacity << (count_of(in) > in->capacity / 2), used = in->used;
    if (capacity > MAX_CAPACITY)
        out_of_memory();
    value index = (value)allocate(STRING, 2 * sizeof(uint32_t) * capacity);
    if (capacity > in->capacity)
        gc_store(&in->entries, resized(VECTOR, gc_load(&in->entries), 2 * (size_t)capacity));
    gc_store(&in->index, index);
    in->capacity = capacity;
    in->used = in->count = 0;
    for (size_t i = 0; i < used; i++, gc_poll()) {
        entry *from = entry_at(in, i);
        value key = key_of(from);
        entry *to = key ? find(in, key, /*append=*/true) : NULL;
        if (to && to != from)
            set_entry(to, gc_load(&from->key), gc_load(&from->datum));
        if (to != from)
            set_entry(from, ABSENT, ABSENT);
    }
}

static value make_table(bool weak) {
    table *made = allocate(TABLE, 0);
    made->weak = weak;
    made->capacity = FIRST_CAPACITY;
    gc_store(&made->entries, (value)allocate(VECTOR, 2 * FIRST_CAPACITY));
    rebuild(made);
    return (value)made;
}

DEFINE("table-set!", 3, 3) {
    table *in = expect_table(args[0]);
    bool weakly = in->weak && is_in_heap(args[1]);
    value key = weakly ? (value)gc_ephemeron_new((void *)args[1], args[2]) : args[1];
    if (!key)
        out_of_memory();
    if (in->used == in->capacity)
        rebuild(in);
    set_entry(find(in, args[1], /*append=*/true), key, weakly ? ABSENT : args[2]);
    return UNSPECIFIED;
}

DEFINE("table-ref", 2, 3) {
    const entry *item = find(expect_table(args[0]), args[1], /*append=*/false);
    return item ? datum_of(item) : count > 2 ? args[2] : FALSE;
}

DEFINE("table-delete!", 2, 2) {
    table *in = expect_table(args[0]);
    entry *item = find(in, args[1], /*append=*/false);
    if (item) {
        set_entry(item, ABSENT, ABSENT);
        in->count--;
    }
    return UNSPECIFIED;
}

DEFINE("table->alist", 1, 1) {
    const table *in = expect_table(args[0]);
    value list = NIL;
    for (size_t i = in->used; i-- > 0; gc_poll()) {
        value key = key_of(entry_at(in, i));
        if (key)
            list = cons(cons(key, datum_of(entry_at(in, i))), list);
    }
    return list;
}

DEFINE("make-table", 0, 0) { return make_table(/*weak=*/false); }
DEFINE("make-weak-table", 0, 0) { return make_table(/*weak=*/true); }
DEFINE("table?", 1, 1) { return boolean(is(TABLE, args[0])); }
DEFINE("table-count", 1, 1) { return fixnum(count_of(expect_table(args[0]))); }
