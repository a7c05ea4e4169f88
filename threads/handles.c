#include "threads/handles.h"

typedef struct handle_block {
    struct handle_block *next;
    slot handles[HANDLE_BATCH];
    slot *links[HANDLE_BATCH];
} handle_block;

void handles_init(handle_table *table, root_table *roots) {
    table->roots = roots;
    lock_init(&table->lock);
}

void handles_destroy(handle_table *table) {
    for (handle_block *block; (block = table->blocks);) {
        table->blocks = block->next;
        meta_free(table->roots->map.arena, block, sizeof *block);
    }
}

static void move_handles(handle_list *to, handle_list *from, size_t count) {
    while (count--)
        handle_list_push(to, handle_list_pop(from));
}

/* Under the lock. */
static void add_block(handle_table *table) {
    meta_arena *arena = table->roots->map.arena;
    handle_block *block = meta_alloc(arena, sizeof *block);
    if (!block || !roots_add(table->roots, block->handles, HANDLE_BATCH)) {
        meta_free(arena, block, sizeof *block);
        return;
    }
    block->next = table->blocks;
    table->blocks = block;
    for (size_t i = 0; i < HANDLE_BATCH; i++)
        handle_list_push(&table->free, &block->handles[i]);
}

bool handles_refill(handle_table *table, handle_list *own) {
    pthread_mutex_lock(&table->lock);
    if (!table->free.count)
        add_block(table);
    move_handles(own, &table->free, lesser(table->free.count, HANDLE_BATCH));
    pthread_mutex_unlock(&table->lock);
    return own->count;
}

void handles_spill(handle_table *table, handle_list *own, size_t count) {
    if (!count)
        return;
    pthread_mutex_lock(&table->lock);
    move_handles(&table->free, own, count);
    pthread_mutex_unlock(&table->lock);
}
