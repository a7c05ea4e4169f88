/* Builds an inverted index. Documents, terms and postings come from four sites and never die; the words and
 * parse trees of each document die at once. The seed and the live factor choose the input. */
#include "workloads/records.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { DOCUMENTS = 300000, BUCKETS = 25000, WORDS_PER_DOCUMENT = 8, WORDS_PER_BUCKET = 2 };

typedef MM_REF(term) bucket;

static term *find_or_add(mm_thread *t, bucket *chain, uint64_t word) {
    term *first = mm_load(t, chain);
    for (term *known = first; known; known = mm_load(t, &known->next))
        if (known->word == word)
            return known;
    term *added = mm_new(t, term);
    added->word = word;
    mm_store(t, &added->next, first);
    mm_store(t, chain, added);
    return added;
}

static void post(mm_thread *t, term *word, entry *document) {
    posting *added = mm_new(t, posting);
    mm_store(t, &added->document, document);
    mm_store(t, &added->next, mm_load(t, &word->postings));
    mm_store(t, &word->postings, added);
}

static uint64_t read_chain(mm_thread *t, const bucket *chain) {
    uint64_t sum = 0;
    for (const term *word = mm_load(t, chain); word; word = mm_load(t, &word->next)) {
        for (const posting *p = mm_load(t, &word->postings); p; p = mm_load(t, &p->next))
            sum += word->word + entry_last_byte(t, mm_load(t, &p->document));
        mm_poll(t);
    }
    return sum;
}

uint64_t build_index(task *self) {
    mm_thread *t = self->thread;
    uint64_t documents = scaled(DOCUMENTS, self->live);
    uint64_t buckets = scaled(BUCKETS, self->live);
    uint64_t parses = scaled(10, self->scale);
    uint64_t random = self->seed;
    bucket *table = mm_new_refs(t, buckets);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0; i < documents; i++) {
        cell *words = NULL;
        for (int n = 0; n < WORDS_PER_DOCUMENT; n++)
            words = list_push(t, words, next_skewed(&random, buckets * WORDS_PER_BUCKET));
        for (uint64_t n = 0; n < parses; n++)
            sum += tree_churn(t, 5);
        entry *document = entry_new(t, 32 + next_random(&random) % 128, i);
        for (; words; words = list_pop(t, words))
            post(t, find_or_add(t, &table[words->value % buckets], words->value), document);
    }
    for (uint64_t i = 0; i < buckets; i++)
        sum += read_chain(t, &table[i]);
    return sum;
}

/* Nearly every word turns up. */
uint64_t index_live_bytes(double live) {
    return scaled(DOCUMENTS, live) *
               (entry_mean_bytes(32, 128) + WORDS_PER_DOCUMENT * OBJECT_BYTES(posting)) +
           scaled(BUCKETS, live) * (SLOT_BYTES + WORDS_PER_BUCKET * OBJECT_BYTES(term));
}
