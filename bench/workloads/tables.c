/* Big hash tables of references to rows, with open addressing. Each in turn is rebuilt without the rows that
 * have expired, and then grows by doubling until it is full again. */
#include "workloads/objects.h"
#include "workloads/workload.h"

enum { TABLES = 4, ROWS = 600000, KEYS_PER_ROW = 4, ONE_SURVIVOR_IN = 4, LEAST_CAPACITY = 8 };

typedef MM_REF(table_row) row_slot;

typedef struct table {
    row_slot *slots;
    uint64_t capacity, count;
} table;

/* A power of two, of which `count` is at most three quarters. */
static uint64_t capacity_for(uint64_t count) {
    uint64_t capacity = LEAST_CAPACITY;
    while (count * 4 > capacity * 3)
        capacity *= 2;
    return capacity;
}

static table table_new(mm_thread *t, uint64_t capacity) {
    return (table){.slots = mm_new_refs(t, capacity), .capacity = capacity};
}

static table_row *find(mm_thread *t, const table *in, uint64_t key) {
    for (uint64_t i = mixed(key);; i++) {
        table_row *row = mm_load(t, &in->slots[i & (in->capacity - 1)]);
        if (!row || row->key == key)
            return row;
    }
}

/* The table has room, and lacks the row's key. */
static void place(mm_thread *t, table *in, table_row *row) {
    uint64_t i = mixed(row->key) & (in->capacity - 1);
    while (mm_load(t, &in->slots[i]))
        i = (i + 1) & (in->capacity - 1);
    mm_store(t, &in->slots[i], row);
    in->count++;
}

static void grow(mm_thread *t, table *full) {
    table larger = table_new(t, full->capacity * 2);
    for (uint64_t i = 0; i < full->capacity; i++) {
        table_row *row = mm_load(t, &full->slots[i]);
        if (row)
            place(t, &larger, row);
        mm_poll(t);
    }
    mm_free(full->slots);
    *full = larger;
}

static void insert(mm_thread *t, table *in, table_row *row) {
    if ((in->count + 1) * 4 > in->capacity * 3)
        grow(t, in);
    place(t, in, row);
}

static void add(mm_thread *t, table *in, uint64_t key, uint64_t amount) {
    table_row *row = find(t, in, key);
    if (row) {
        row->total += amount;
        return;
    }
    row = mm_new_leaf(t, table_row);
    *row = (table_row){.key = key, .total = amount};
    insert(t, in, row);
}

/* Returns the total of the rows that expire. */
static uint64_t rebuild(mm_thread *t, table *stale, uint64_t round) {
    table fresh = table_new(t, capacity_for(stale->count / ONE_SURVIVOR_IN));
    uint64_t expired = 0;
    for (uint64_t i = 0; i < stale->capacity; i++) {
        table_row *row = mm_load(t, &stale->slots[i]);
        if (row && mixed(row->key + (round << 32)) % ONE_SURVIVOR_IN == 0) {
            insert(t, &fresh, row);
        } else if (row) {
            expired += row->total;
            mm_free(row);
        }
        mm_poll(t);
    }
    mm_free(stale->slots);
    *stale = fresh;
    return expired;
}

uint64_t hash_tables(task *self) {
    mm_thread *t = self->thread;
    uint64_t rows = scaled(ROWS, self->live);
    uint64_t random = self->seed;
    table tables[TABLES];
    for (int i = 0; i < TABLES; i++) {
        tables[i] = table_new(t, LEAST_CAPACITY);
        while (tables[i].count < rows)
            add(t, &tables[i], next_random(&random) % (rows * KEYS_PER_ROW), 1);
    }
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, round = 0, updates = scaled(5000000, self->scale); i < updates; i++) {
        if (tables[round % TABLES].count >= rows) {
            round++;
            sum += rebuild(t, &tables[round % TABLES], round);
        }
        uint64_t key = next_random(&random) % (rows * KEYS_PER_ROW);
        add(t, &tables[round % TABLES], key, i % 251);
        const table_row *earlier = find(t, &tables[(round + TABLES - 1) % TABLES], key);
        sum += earlier ? earlier->total : 0;
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

/* The peak comes as a rebuilding begins, or as a table doubles for the last time. */
uint64_t tables_live_bytes(double live) {
    uint64_t rows = scaled(ROWS, live);
    uint64_t capacity = capacity_for(rows);
    uint64_t full = rows * OBJECT_BYTES(table_row) + capacity * SLOT_BYTES;
    uint64_t rebuilding = full + capacity_for(rows / ONE_SURVIVOR_IN) * SLOT_BYTES;
    uint64_t doubling = capacity * 3 / 8 * OBJECT_BYTES(table_row) + capacity * 3 / 2 * SLOT_BYTES;
    return (TABLES - 1) * full + (rebuilding > doubling ? rebuilding : doubling);
}
