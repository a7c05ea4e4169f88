/* What the statements of misuse.txt have to work with. */
#include <tenure.hpp>

struct node {
    tn::slot<node> next;
    node *plain;
    TN_SLOTS(node, next);
};

struct forgets_its_slots : node {
    tn::slot<node> other;
};

struct has_a_destructor {
    ~has_a_destructor();
    TN_SLOTS(has_a_destructor, );
};

struct alignas(32) too_wide {
    TN_SLOTS(too_wide, );
};

template <typename Field> struct holder {
    Field field;
    TN_SLOTS(holder, field);
};
