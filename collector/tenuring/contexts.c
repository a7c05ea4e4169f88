#include "collector/tenuring/contexts.h"

#include "threads/thread.h"

enum { MOST_CONTEXTS = 8192 }; /* past which only roots and their children are added */

_Static_assert(offsetof(buffer, zeroed) == offsetof(buffer, top) + WORD, "a leaf's limit follows its top");

void contexts_init(contexts *tree, const options *settings, meta_arena *arena) {
    *tree = (contexts){.settings = settings, .arena = arena};
    lock_init(&tree->lock);
}

static size_t table_size(size_t capacity) {
    return sizeof(dispatch_table) + capacity * sizeof(dispatch_node);
}

static void free_tables(contexts *tree, dispatch_table *list) {
    for (dispatch_table *next; list; list = next) {
        next = list->next_retired;
        meta_free(tree->arena, list, table_size(list->capacity));
    }
}

static void free_nodes(contexts *tree, context *list) {
    for (context *next; list; list = next) {
        next = list->sibling;
        free_nodes(tree, list->children);
        meta_free(tree->arena, list, sizeof *list);
    }
}

void contexts_destroy(contexts *tree, const type_table *types) {
    for (unsigned id = 0; id < types_count(types); id++)
        for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++)
            free_tables(tree, bucket_dispatch(types->shapes[id].type, bucket));
    free_tables(tree, tree->retired);
    free_tables(tree, tree->doomed);
    free_nodes(tree, tree->roots);
}

void contexts_doom_tables(contexts *tree) {
    pthread_mutex_lock(&tree->lock);
    tree->doomed = tree->retired;
    tree->retired = NULL;
    pthread_mutex_unlock(&tree->lock);
}

void contexts_free_doomed_tables(contexts *tree) {
    free_tables(tree, tree->doomed);
    tree->doomed = NULL;
}

static context *add_node(contexts *tree, context *parent, const sampled_stack *stack) {
    unsigned depth = parent ? parent->depth + 1 : 0;
    context *c = tree->count < MOST_CONTEXTS || depth <= 1 ? meta_alloc(tree->arena, sizeof *c) : NULL;
    if (!c)
        return NULL;
    context **list = parent ? &parent->children : &tree->roots;
    *c = (context){.parent = parent, .stack = stack, .depth = depth, .sibling = *list};
    *list = c;
    if (parent && ++parent->child_count == 2)
        context_type(c)->contexts[context_bucket(c)]->has_forked = true;
    tree->count++;
    return c;
}

static context *obtain_child(contexts *tree, context *parent, const sampled_stack *stack) {
    unsigned frame = parent->depth;
    for (context *c = parent->children; c; c = c->sibling)
        if (c->stack->frames[frame] == stack->frames[frame] &&
            c->stack->offsets[frame] == stack->offsets[frame])
            return c;
    return add_node(tree, parent, stack);
}

context *contexts_obtain(contexts *tree, sampled_stack *stack) {
    context *c = load_relaxed(&stack->context), **root = &stack->site->type->contexts[stack->site->bucket];
    if (c)
        return c;
    if (!*root)
        *root = add_node(tree, /*parent=*/NULL, stack);
    c = *root;
    for (context *child; c && c->depth < stack->context_depth && (child = obtain_child(tree, c, stack));)
        c = child;
    store_relaxed(&stack->context, c);
    return c;
}

context *context_next(const context *c) {
    if (c->children)
        return c->children;
    while (c->parent && !c->sibling)
        c = c->parent;
    return c->parent ? c->sibling : NULL;
}

/* Without a table, it only counts the nodes. */
typedef struct builder {
    dispatch_table *table;
    size_t count;
    const tn_type *type;
    unsigned bucket;
    tenuring_choice usual; /* the bucket's own */
    bool is_firm;          /* what the policy has born old is */
    bool binds_scopes;
} builder;

static const dispatch_node *add_dispatch(builder *b, dispatch_node added) {
    b->count++;
    if (!b->table)
        return &OUT_OF_LINE;
    b->table->nodes[b->count - 1] = added;
    return &b->table->nodes[b->count - 1];
}

typedef enum leaf_kind { LEAF_LEARNED, LEAF_ADVISED, LEAF_ASKING } leaf_kind;

static const dispatch_node *add_leaf(builder *b, tenuring_choice choice, leaf_kind kind) {
    bool asks = kind == LEAF_ASKING;
    dispatch_node leaf = {.old = choice == BORN_OLD, .asks = asks};
    leaf.is_firm = leaf.old && (kind == LEAF_ADVISED || b->is_firm);
    leaf.bucket = leaf.old || choice == b->usual ? 0 : (uint8_t)bucket_of_threshold((unsigned)choice);
    leaf.step.size = asks || type_is_special(b->type) ? DIVERTED : b->type->shape.fixed_size;
    leaf.step.header =
        header_with_bucket(b->type->head.buckets[0].header, leaf.bucket ? leaf.bucket : b->bucket);
    leaf.step.buffer = leaf.old ? offsetof(tn_thread, pretenured.top) : offsetof(tn_thread, head.top);
    b->binds_scopes |= asks || leaf.is_firm;
    return add_dispatch(b, leaf);
}

static bool differs(const context *c) {
    return c->apart || c->advised || c->asks;
}

static bool holds_difference(const context *c) {
    bool found = differs(c);
    for (const context *child = c->children; child && !found; child = child->sibling)
        found = holds_difference(child);
    return found;
}

/* Returns the node for what is known to be within the context. */
static const dispatch_node *add_subtree(builder *b, const context *c, tenuring_choice inherited) {
    if (c->advised)
        return add_leaf(b, BORN_OLD, LEAF_ADVISED);
    tenuring_choice choice = c->apart ? c->choice : inherited;
    if (c->child_count == 1 && !c->asks &&
        !differs(c->children)) /* all that was ever seen would pass a test */
        return add_subtree(b, c->children, choice);
    const dispatch_node *rest = add_leaf(b, choice, c->asks ? LEAF_ASKING : LEAF_LEARNED);
    for (const context *child = c->children; child; child = child->sibling) {
        if (!c->asks && !holds_difference(child))
            continue;
        const dispatch_node *then = add_subtree(b, child, choice);
        rest = add_dispatch(b, (dispatch_node){.step = {.then = &then->step,
                                                        .otherwise = &rest->step,
                                                        .offset = child->stack->offsets[c->depth],
                                                        .address = child->stack->frames[c->depth]}});
    }
    return rest;
}

static const dispatch_node *build(builder *b, const context *root, bool asks) {
    b->count = 0;
    add_leaf(b, b->usual, LEAF_LEARNED);
    return root ? add_subtree(b, root, b->usual) : add_leaf(b, b->usual, asks ? LEAF_ASKING : LEAF_LEARNED);
}

/* Without memory for a table, the bucket's objects are all treated alike. */
void contexts_update_dispatch(contexts *tree, tn_type *type, unsigned bucket, bool asks) {
    const context *root = type->contexts[bucket];
    builder b = {.type = type,
                 .bucket = bucket,
                 .usual = root ? root->choice : 0,
                 .is_firm = tree->settings->pretenure == SWITCH_ON};
    build(&b, root, asks);
    bool is_needed = b.count > 2 || (root ? root->asks : asks);
    if (is_needed && (b.table = meta_alloc(tree->arena, table_size(b.count)))) {
        b.table->capacity = b.count;
        b.table->first = build(&b, root, asks);
        b.table->binds_scopes = b.binds_scopes;
    }
    dispatch_table *replaced =
        b.table || bucket_dispatch(type, bucket) ? bucket_set_dispatch(type, bucket, b.table) : NULL;
    if (replaced) {
        replaced->next_retired = tree->retired;
        tree->retired = replaced;
    }
}
