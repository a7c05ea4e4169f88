/* One persistent trie of accounts, 32 slots wide, that all threads share. A reader takes the latest version
 * with no lock. A writer copies the path to an account, and publishes the new root by compare-and-swap.
 * Without a collector nobody knows when an old path is unused, so there a lock guards each request. */
#include <stdatomic.h>

#include "harness/system.h"
#include "workloads/objects.h"
#include "workloads/workload.h"

enum { ACCOUNTS = 1500000, BITS = 5, WIDTH = 1 << BITS, READS_PER_UPDATE = 2 };

typedef MM_REF(void) trie_slot; /* a node is an array of these, and the lowest refer to accounts */

typedef struct ledger {
    trie_slot *root;
    uint64_t accounts;
    unsigned levels;
    pthread_mutex_t lock;
    _Atomic uint64_t deposited; /* each thread adds its own when it has done */
} ledger;

static uint64_t digit(uint64_t number, unsigned level) {
    return number >> (BITS * (level - 1)) & (WIDTH - 1);
}

static account *account_new(mm_thread *t, account contents) {
    account *made = mm_new_leaf(t, account);
    *made = contents;
    return made;
}

static void *opened(mm_thread *t, unsigned level, uint64_t first, uint64_t end) {
    if (level == 0)
        return account_new(t, (account){.number = first});
    trie_slot *slots = mm_new_refs(t, WIDTH);
    uint64_t span = UINT64_C(1) << (BITS * (level - 1));
    for (uint64_t i = 0; i < WIDTH && first + i * span < end; i++) {
        void *child = opened(t, level - 1, first + i * span, end);
        mm_store(t, &slots[i], child);
    }
    return slots;
}

static const account *look_up(mm_thread *t, const ledger *l, uint64_t number) {
    const void *at = mm_load_published(t, l->root);
    for (unsigned level = l->levels; level > 0; level--)
        at = mm_load(t, &((const trie_slot *)at)[digit(number, level)]);
    return at;
}

static void *with_deposit(mm_thread *t, void *original, unsigned level, uint64_t number, uint64_t amount) {
    void *copy = NULL;
    if (level == 0) {
        const account *before = original;
        copy = account_new(t, (account){before->number, before->balance + amount, before->deposits + 1});
    } else {
        trie_slot *slots = copy = mm_new_refs(t, WIDTH);
        mm_copy_refs(t, slots, original, WIDTH);
        uint64_t i = digit(number, level);
        void *child = with_deposit(t, mm_load(t, &slots[i]), level - 1, number, amount);
        mm_store(t, &slots[i], child);
    }
    mm_free(original);
    return copy;
}

static void deposit(mm_thread *t, const ledger *l, uint64_t number, uint64_t amount) {
    for (bool published = false; !published;) {
        void *latest = mm_load_published(t, l->root);
        void *next = with_deposit(t, latest, l->levels, number, amount);
        published = mm_cas(t, l->root, latest, next); // NOLINT(clang-analyzer-unix.Malloc): only compared
    }
}

static ledger *ledger_new(mm_thread *t, uint64_t accounts) {
    ledger *l = allocate_zeroed(1, sizeof *l);
    l->accounts = accounts;
    for (l->levels = 1; (accounts - 1) >> (BITS * l->levels) != 0;)
        l->levels++;
    pthread_mutex_init(&l->lock, NULL);
    l->root = mm_new_roots(t, 1);
    void *root = opened(t, l->levels, 0, accounts);
    mm_store(t, l->root, root);
    return l;
}

/* Checks that no deposit was lost, and returns a sum that depends on where each went. */
static uint64_t ledger_close(mm_thread *t, ledger *l) {
    uint64_t balances = 0;
    uint64_t sum = 0;
    for (uint64_t number = 0; number < l->accounts; number++) {
        const account *each = look_up(t, l, number);
        balances += each->balance;
        sum += each->balance * (each->number % 251) + each->deposits;
        mm_poll(t);
    }
    if (balances != l->deposited)
        die(EXIT_FAILURE, "the trie's balances differ from what was deposited");
    mm_free_roots(t, l->root);
    pthread_mutex_destroy(&l->lock);
    free(l);
    return sum;
}

uint64_t shared_trie(task *self) {
    mm_thread *t = self->thread;
    uint64_t random = self->seed;
    uint64_t accounts = scaled(ACCOUNTS, self->live) * self->threads;
    ledger *l = task_share(self, self->is_first ? ledger_new(t, accounts) : NULL);
    task_start_timing(self);

    uint64_t sum = 0;
    uint64_t deposited = 0;
    for (uint64_t i = 0, updates = scaled(1000000, self->scale); i < updates; i++) {
        if (MM_FREES)
            mm_mutex_lock(t, &l->lock);
        for (int n = 0; n < READS_PER_UPDATE; n++)
            sum += look_up(t, l, next_skewed(&random, accounts))->number;
        deposit(t, l, next_skewed(&random, accounts), i % 251);
        deposited += i % 251;
        if (MM_FREES)
            pthread_mutex_unlock(&l->lock);
    }
    l->deposited += deposited;
    task_wait_for_all(self);
    return self->is_first ? sum + ledger_close(t, l) : sum;
}

uint64_t trie_live_bytes(double live) {
    uint64_t accounts = scaled(ACCOUNTS, live);
    uint64_t nodes = accounts / (WIDTH - 1) + 1;
    return accounts * OBJECT_BYTES(account) + nodes * (HEADER_BYTES + WIDTH * SLOT_BYTES);
}
