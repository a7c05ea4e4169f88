/* The object graphs that the tests share. */
#include "support.h"

#include <string.h>

APART node *new_node(tn_thread *t, long value) {
    node *fresh = tn_new(t, node_type);
    require(fresh);
    fresh->value = value;
    return fresh;
}

APART node_ref *new_refs(size_t length) {
    node_ref *array = tn_new_array(self, refs_type, length);
    require(array);
    return array;
}

APART node *root(size_t index) {
    return tn_load(self, &roots[index]);
}

APART void set_root(size_t index, const void *object) {
    tn_store(self, &roots[index], (void *)object);
}

APART void make_node(size_t index, long value) {
    set_root(index, new_node(self, value));
}

APART void make_garbage(tn_thread *t, size_t bytes) {
    for (size_t i = 0; i < bytes / NODE_BYTES; i++) {
        node *dead = tn_new(t, node_type);
        require(dead);
        dead->value = -1;
    }
}

APART void make_list(size_t index, size_t length, size_t spacing) {
    node *head = NULL;
    for (size_t i = 0; i < length; i++) {
        node *fresh = new_node(self, (long)i);
        tn_store(self, &fresh->next, head);
        head = fresh;
        make_garbage(self, spacing * NODE_BYTES);
    }
    set_root(index, head);
}

APART void push_node(size_t index, node *fresh) {
    node *head = tn_load(self, &roots[index]);
    fresh->value = head ? head->value + 1 : 0;
    tn_store(self, &fresh->next, head);
    tn_store(self, &roots[index], fresh);
}

APART size_t fill_heap(size_t index) {
    for (size_t added = 0;; added++) {
        node *fresh = tn_new(self, node_type);
        if (!fresh)
            return added;
        push_node(index, fresh);
    }
}

APART bool is_list(tn_thread *t, const node *head, size_t length) {
    for (; head && length && head->value == (long)length - 1; length--) {
        head = tn_load(t, &head->next);
        tn_poll(t);
    }
    return !head && !length;
}

APART void assert_list(size_t index, size_t length) {
    assert_true(is_list(self, root(index), length));
}

APART long value_of(size_t index) {
    return root(index)->value;
}

APART uintptr_t place_of(size_t index) {
    return ~(uintptr_t)root(index);
}

APART void make_weak(size_t index, size_t target_index) {
    tn_weak *weak = tn_weak_new(self, root(target_index));
    require(weak);
    set_root(index, weak);
}

APART bool is_cleared(size_t weak_index) {
    return !tn_weak_get(self, (tn_weak *)root(weak_index));
}

APART bool weak_leads_to(size_t weak_index, size_t target_index) {
    return tn_weak_get(self, (tn_weak *)root(weak_index)) == root(target_index);
}

APART void link_roots(size_t holder_index, size_t target_index) {
    tn_store(self, &root(holder_index)->other, root(target_index));
}

APART void follow_link(size_t index, size_t holder_index) {
    set_root(index, tn_load(self, &root(holder_index)->other));
}

APART void pin_root(size_t index) {
    require(tn_pin(self, root(index)));
}

APART void unpin_root(size_t index) {
    tn_unpin(self, root(index));
}

APART void make_bytes(size_t index, size_t length) {
    char *bytes = tn_new_array(self, bytes_type, length);
    assert_non_null(bytes);
    set_root(index, memset(bytes, 1, length));
}

APART void write_slot(tn_thread *t, slot_write how, node_ref *slot, node *value) {
    if (how == BY_STORE) {
        tn_store(t, slot, value);
    } else if (how == BY_CAS) {
        require(tn_cas(t, slot, tn_load(t, slot), value));
    } else {
        node *source = new_node(t, 0);
        tn_store(t, &source->other, value);
        tn_copy_refs(t, slot, &source->other, 1);
    }
}

void count_call(void *atomic_counter) {
    ++*(atomic_int *)atomic_counter;
}
