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

#define TRAILING(name, element)         \
    __extension__ typedef struct name { \
        ref next;                       \
        short topic;                    \
        element;                        \
    } name

typedef struct point {
    int x, y;
} point;
typedef union number {
    long whole;
    double real;
} number;
typedef struct entry {
    ref key;
} entry;

TRAILING(text, const char data[]);
TRAILING(path, point data[]);
TRAILING(numbers, number data[]);
TRAILING(matrix, float data[][3]);
TRAILING(pairs, ref data[][2]);
TRAILING(table, entry data[]);
TRAILING(pointers, node *data[]);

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
    print(TN_LAYOUT(text, next, data));
    print(TN_LAYOUT(path, next, data));
    print(TN_LAYOUT(numbers, next, data));
    print(TN_LAYOUT(matrix, next, data));
    print(TN_LAYOUT(pairs, next, data));
    return 0;
}
