/* A store of documents like JSON's: numbers, strings, arrays and objects, nested at random. Requests read a
 * document, and then replace it, edit it, or build another that is not kept. */
#include <string.h>

#include "workloads/objects.h"
#include "workloads/workload.h"

enum { DOCUMENTS = 30000, NAMES = 64, NAME_SIZE = 12, DEPTH = 3 };
enum { LEAST_FIELDS = 4, FIELD_SPREAD = 12, MOST_CHILDREN = 8, LEAST_TEXT = 8, TEXT_SPREAD = 64 };
enum { NUMBER, STRING, ARRAY, OBJECT };

typedef MM_REF(json) json_slot;
typedef MM_REF(uint8_t) name_slot;

typedef struct builder {
    mm_thread *t;
    name_slot *names; /* which all documents share */
    uint64_t random;
} builder;

static json *random_value(builder *b, unsigned depth);

static uint32_t below(builder *b, uint32_t bound) {
    return (uint32_t)next_random(&b->random) % bound;
}

static json *json_new(mm_thread *t, uint32_t kind, uint32_t size, void *body) {
    json *value = mm_new(t, json);
    value->kind = kind;
    value->size = size;
    mm_store(t, &value->body, body);
    return value;
}

static json *random_string(builder *b) {
    uint32_t length = LEAST_TEXT + below(b, TEXT_SPREAD);
    uint8_t *text = mm_new_bytes(b->t, length);
    memset(text, (int)below(b, 251), length);
    return json_new(b->t, STRING, length, text);
}

static json *random_array(builder *b, uint32_t length, unsigned depth) {
    json_slot *items = mm_new_refs(b->t, length);
    for (uint32_t i = 0; i < length; i++) {
        json *child = random_value(b, depth);
        mm_store(b->t, &items[i], child);
    }
    return json_new(b->t, ARRAY, length, items);
}

static json *random_object(builder *b, uint32_t length, unsigned depth) {
    mm_thread *t = b->t;
    json_member *members = NULL;
    for (uint32_t i = 0; i < length; i++) {
        json_member *member = mm_new(t, json_member);
        mm_store(t, &member->next, members);
        mm_store(t, &member->name, mm_load(t, &b->names[below(b, NAMES)]));
        json *child = random_value(b, depth);
        mm_store(t, &member->value, child);
        members = member;
    }
    return json_new(t, OBJECT, length, members);
}

static json *random_value(builder *b, unsigned depth) {
    uint32_t choice = below(b, depth > 0 ? 8 : 6);
    if (choice < 3)
        return json_new(b->t, NUMBER, below(b, 100000), NULL);
    if (choice < 6)
        return random_string(b);
    uint32_t length = 1 + below(b, MOST_CHILDREN);
    return choice == 6 ? random_array(b, length, depth - 1) : random_object(b, length, depth - 1);
}

static json *random_document(builder *b) {
    return random_object(b, LEAST_FIELDS + below(b, FIELD_SPREAD), DEPTH);
}

static uint64_t digest(mm_thread *t, const json *value) {
    uint64_t sum = value->size;
    if (value->kind == STRING) {
        const uint8_t *text = mm_load(t, &value->body);
        sum += text[value->size - 1];
    } else if (value->kind == ARRAY) {
        const json_slot *items = mm_load(t, &value->body);
        for (uint32_t i = 0; i < value->size; i++)
            sum += digest(t, mm_load(t, &items[i]));
    } else if (value->kind == OBJECT) {
        for (const json_member *m = mm_load(t, &value->body); m; m = mm_load(t, &m->next))
            sum += mm_load(t, &m->name)[0] + digest(t, mm_load(t, &m->value));
    }
    return sum;
}

static void json_free(mm_thread *t, json *value) {
    if (value->kind == OBJECT) {
        for (json_member *m = mm_load(t, &value->body), *next = NULL; m; m = next) {
            next = mm_load(t, &m->next);
            json_free(t, mm_load(t, &m->value));
            mm_free(m);
        }
    } else if (value->kind != NUMBER) {
        json_slot *body = mm_load(t, &value->body);
        for (uint32_t i = 0; value->kind == ARRAY && i < value->size; i++)
            json_free(t, mm_load(t, &body[i]));
        mm_free(body);
    }
    mm_free(value);
}

static void edit(builder *b, const json *document) {
    mm_thread *t = b->t;
    json_member *member = mm_load(t, &document->body);
    for (uint32_t skipped = below(b, document->size); skipped > 0; skipped--)
        member = mm_load(t, &member->next);
    if (MM_FREES)
        json_free(t, mm_load(t, &member->value));
    json *value = random_value(b, DEPTH);
    mm_store(t, &member->value, value);
}

uint64_t document_store(task *self) {
    mm_thread *t = self->thread;
    builder b = {.t = t, .names = mm_new_refs(t, NAMES), .random = self->seed};
    for (int i = 0; i < NAMES; i++) {
        uint8_t *name = mm_new_bytes(t, NAME_SIZE);
        memset(name, i, NAME_SIZE);
        mm_store(t, &b.names[i], name);
    }
    uint64_t count = scaled(DOCUMENTS, self->live);
    json_slot *store = mm_new_refs(t, count);
    for (uint64_t i = 0; i < count; i++) {
        json *document = random_document(&b);
        mm_store(t, &store[i], document);
    }
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, requests = scaled(300000, self->scale); i < requests; i++) {
        uint64_t key = next_skewed(&b.random, count);
        json *document = mm_load(t, &store[key]);
        sum += digest(t, document);
        if (i % 4 == 0) {
            edit(&b, document);
            continue;
        }
        json *built = random_document(&b);
        if (i % 4 == 1)
            sum += digest(t, built);
        else
            mm_store(t, &store[key], built);
        if (MM_FREES)
            json_free(t, i % 4 == 1 ? built : document);
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

static double mean_value_bytes(unsigned depth) {
    double text = (double)array_mean_bytes(LEAST_TEXT, TEXT_SPREAD);
    if (depth == 0)
        return OBJECT_BYTES(json) + text / 2;
    double children = (1 + MOST_CHILDREN) / 2.0;
    double array = HEADER_BYTES + children * (SLOT_BYTES + mean_value_bytes(depth - 1));
    double object = children * (OBJECT_BYTES(json_member) + mean_value_bytes(depth - 1));
    return OBJECT_BYTES(json) + (3 * text + array + object) / 8;
}

uint64_t documents_live_bytes(double live) {
    double fields = LEAST_FIELDS + (FIELD_SPREAD - 1) / 2.0;
    double each = OBJECT_BYTES(json) + fields * (OBJECT_BYTES(json_member) + mean_value_bytes(DEPTH));
    return scaled(scaled(DOCUMENTS, live), SLOT_BYTES + each);
}
