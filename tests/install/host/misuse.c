/* Compiled once for each STATEMENT that the typed macros must accept or refuse. */
#include <tenure.h>

#ifndef STATEMENT
#define STATEMENT (void)t, (void)a, (void)b, (void)other
#endif

typedef struct node {
    TN_REF(struct node) next;
    struct node *plain;
    long value;
} node;

void use(tn_thread *t, node *a, node *b, double *other) {
    STATEMENT;
}
