/* One function written twice, for check.sh to compare. */
#include <tenure.hpp>

#ifdef IN_C

struct node {
    TN_REF(node) next;
    long value;
};

node *work(tn_thread *t, const tn_type *nodes, node *list) {
    auto *n = static_cast<node *>(tn_new(t, nodes));
    if (n)
        tn_store(t, &n->next, tn_load(t, &list->next));
    return n;
}

void *make_slots(tn_thread *t, const tn_type *slots, size_t length) {
    return tn_new_array(t, slots, length);
}

#else

struct node {
    tn::slot<node> next;
    long value;
    TN_SLOTS(node, next);
};

node *work(tn_thread *t, tn::type<node> nodes, node *list) {
    node *n = tn_make(t, nodes);
    if (n)
        n->next.store(t, list->next.load(t));
    return n;
}

void *make_slots(tn_thread *t, tn::type<tn::array<tn::slot<node>>> slots, size_t length) {
    return tn_make(t, slots, length);
}

#endif
