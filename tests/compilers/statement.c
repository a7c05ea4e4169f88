/* Compiled, as C and as C++, once for each STATEMENT that the header must accept or refuse. */
#include <stdio.h>
#include <tenure.h>

#ifndef STATEMENT
#define STATEMENT (void)0
#endif

typedef TN_REF(void) ref;

typedef struct node {
    TN_REF(struct node) next, child[3], grid[2][2];
    struct {
        long weight;
        ref next;
    } inner;
    struct node *plain, *plains[2];
    long value;
} node;

__extension__ typedef struct wide {
    long double sum;
    ref owner;
    ref items[];
} wide;

static inline void print(const tn_layout *layout) {
    printf("%s %zu", layout->name, layout->size);
    for (size_t i = 0; i < layout->ref_count; i++)
        printf(" %zx", layout->refs[i]);
    puts("");
}

void use(tn_thread *t, node *a, node *b) {
    (void)t, (void)a, (void)b;
    STATEMENT;
}

int main(void) {
    print(TN_LAYOUT(node, next, child, grid, inner.next));
    print(TN_LAYOUT(node, child[1]));
    print(TN_LAYOUT(wide, owner, items));
    return 0;
}
