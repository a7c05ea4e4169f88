/* Calling contexts: the tree in which populations nest, and the dispatch that follows from it.
 *
 * A root is a bucket of a type. Its children are the places in the code that allocate there, one for each
 * inlined copy of a line, and the children of any other node are its callers. A node does as its parent does,
 * unless it stands apart. Only a bucket in which some node does so has a dispatch table, which tests only the
 * frames at which the tree forks on the way there. */
#pragma once

#include "census/site_samples.h"
#include "collector/observation/sampled_stacks.h"
#include "policies/site_policy.h"

/* What was allocated in the latest few cycles, by the samples. */
typedef struct traffic {
    double bytes, objects;
    uint64_t cycle; /* up to which it has been aged */
} traffic;

/* The collector's thread alone. */
typedef struct population {
    site_census census;   /* without the descendants that stand apart */
    site_samples samples; /* likewise, for pretenure=on */
    traffic traffic;      /* with them */
    site_decision decision;
    const sampled_stack *usual_stack; /* by a running majority vote */
    unsigned usual_lead;
    double saved_ns;             /* by the model, against the heap's threshold */
    uint64_t news_in, logged_in; /* cycles */
    bool has_news;               /* since it was last visited */
    uint64_t last_birth;         /* by the count of all samples */
} population;

typedef struct context {
    /* Constant. */
    struct context *parent;
    const sampled_stack *stack; /* the first that led here, which has its frames */
    unsigned depth;             /* how many of them; 0 in a root */

    /* Under the lock. */
    struct context *children, *sibling; /* a root's sibling is the next root */
    unsigned child_count;
    tenuring_choice choice; /* of a root, or of a node that stands apart */
    bool apart;             /* by the policy's choice. A root does so if it has a threshold of its own */
    bool holds_apart;       /* it or a descendant does */
    bool advised;           /* it is born old for good, with its descendants */
    bool asks;              /* a caller that is not yet among its children must consult the advice */
    bool has_forked;        /* of a root: its dispatch may lack a test for a new caller */
    bool is_closed;         /* it may not ask */

    population population;
} context;

typedef struct contexts {
    const options *settings;
    meta_arena *arena;

    pthread_mutex_t lock; /* a thread takes it only to consult the advice */
    context *roots;
    size_t count;
    dispatch_table *retired, *doomed; /* since the cycle's start, and before it */
} contexts;

void contexts_init(contexts *tree, const options *settings, meta_arena *arena);
void contexts_destroy(contexts *tree, const type_table *types);

/* Around a cycle's handshakes for its snapshot. */
void contexts_doom_tables(contexts *tree);
void contexts_free_doomed_tables(contexts *tree);

/* The rest need the lock. This returns the stack's deepest node, or NULL. A stack that would make the tree
 * too large gets a shallower one. */
context *contexts_obtain(contexts *tree, sampled_stack *stack);

/* Gives the bucket the dispatch table that its nodes now call for. `asks` is for one that has no root yet. */
void contexts_update_dispatch(contexts *tree, tn_type *type, unsigned bucket, bool asks);

/* The node after `c` in a walk from its root, parents first; or NULL. */
context *context_next(const context *c);

static inline tn_type *context_type(const context *c) {
    return c->stack->site->type;
}

static inline unsigned context_bucket(const context *c) {
    return c->stack->site->bucket;
}

static inline bool context_has_siblings(const context *c) {
    return c->parent && c->parent->child_count > 1;
}

/* The shortest context that has, so far, the same objects: the nearest above that is a line or has siblings.
 */
static inline const context *context_top(const context *c) {
    while (c->parent && c->depth > 1 && !context_has_siblings(c))
        c = c->parent;
    return c;
}
