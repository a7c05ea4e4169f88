#include "commands.h"

/* The reply that turns the request down, or NULL. */
static const char *objection(const store_request *request, const item *present, const item *incoming) {
    switch (request->mode) {
    case STORE_SET:
        return NULL;
    case STORE_ADD:
        return present ? "NOT_STORED" : NULL;
    case STORE_REPLACE:
        return present ? NULL : "NOT_STORED";
    case STORE_CAS:
        return !present ? "NOT_FOUND" : present->unique != request->unique ? "EXISTS" : NULL;
    default:
        if (!present)
            return "NOT_STORED";
        return item_value(present).size + item_value(incoming).size > MAX_VALUE_SIZE ? REPLY_TOO_LARGE : NULL;
    }
}

/* A successor to the item seen, whose value is `front` followed by `back`. */
static item *successor(tn_thread *t, const snapshot *seen, text front, text back) {
    item *next = item_new(t, seen->item->flags, seen->expires, front.size + back.size);
    if (next) {
        item_write(next, 0, front);
        item_write(next, front.size, back);
    }
    return next;
}

const char *command_store(tn_thread *t, const store_request *request, text key, item *incoming) {
    commit_result result;
    do {
        snapshot seen = store_find(t, key);
        const char *refusal = objection(request, seen.item, incoming);
        if (refusal)
            return refusal;
        item *next = incoming;
        if (request->mode == STORE_APPEND)
            next = successor(t, &seen, item_value(seen.item), item_value(incoming));
        else if (request->mode == STORE_PREPEND)
            next = successor(t, &seen, item_value(incoming), item_value(seen.item));
        result = next ? store_commit(t, &seen, next) : COMMIT_NO_MEMORY;
    } while (result == COMMIT_RACED);
    return result == COMMIT_DONE ? "STORED" : REPLY_NO_MEMORY;
}

const char *command_delete(tn_thread *t, text key) {
    commit_result result;
    do {
        snapshot seen = store_find(t, key);
        if (!seen.item)
            return "NOT_FOUND";
        result = store_commit(t, &seen, NULL);
    } while (result == COMMIT_RACED);
    return result == COMMIT_DONE ? "DELETED" : REPLY_NO_MEMORY;
}

item *command_touch(tn_thread *t, text key, uint32_t expires) {
    for (;;) {
        snapshot seen = store_find(t, key);
        if (!seen.item || seen.expires == expires)
            return seen.item;
        commit_result result = store_renew(t, &seen, expires);
        if (result != COMMIT_RACED)
            return result == COMMIT_DONE ? seen.item : NULL;
    }
}

const char *command_add_to(tn_thread *t, text key, bool decrease, uint64_t amount, uint64_t *sum) {
    commit_result result;
    do {
        snapshot seen = store_find(t, key);
        if (!seen.item)
            return "NOT_FOUND";
        text value = item_value(seen.item);
        if (!text_to_number(text_take_word(&value), UINT64_MAX, sum) || text_take_word(&value).size)
            return "CLIENT_ERROR cannot increment or decrement non-numeric value";
        *sum = !decrease ? *sum + amount : *sum > amount ? *sum - amount : 0;

        char digits[20];
        output number = {digits, 0, sizeof digits};
        put_number(&number, *sum);
        item *next = successor(t, &seen, (text){digits, number.size}, text_of(""));
        result = next ? store_commit(t, &seen, next) : COMMIT_NO_MEMORY;
    } while (result == COMMIT_RACED);
    return result == COMMIT_DONE ? NULL : REPLY_NO_MEMORY;
}
