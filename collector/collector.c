#include "collector/collector.h"

#include "marking/satb.h"
#include "marking/stacks.h"

void collector_farewell(void *context, tn_thread *t) {
    tn_heap *collector = context;
    scope_counts *departed = &collector->world.departed_scopes, *own = &t->scopes.counts;
    add_relaxed(&departed->clean, load_relaxed(&own->clean));
    add_relaxed(&departed->dirty, load_relaxed(&own->dirty) + t->scopes.depth);
    add_relaxed(&departed->reclaimed, load_relaxed(&own->reclaimed));
    add_relaxed(&departed->wasted, load_relaxed(&own->wasted));
    fiber_end(t);
    stacks_drop_pins(&collector->marking, t);
    handles_spill(&collector->handles, &t->handles, t->handles.count);
    thread_retire_buffers(t);
    satb_flush(&collector->marking, t);
    evacuation_absorb(&collector->evacuation, &t->copier);
}
