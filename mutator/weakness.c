/* The public calls for weak references, ephemerons and guardians. Their slots are written with the barriers,
 * so to a scope each is a way out like any other store. */
#include "heap/definitions.h"
#include "heap/own_types.h"
#include "marking/satb.h"
#include "marking/weak.h"
#include "mutator/arguments.h"

static void *new_own(tn_thread *t, type_role role, const char *site) {
    WITHOUT_PREEMPTION(t);
    const tn_type *type = types_own(&t->heap->types, role);
    return type ? tn_new_(t, type, site, 0) : NULL;
}

static type_role role_of(const tn_thread *t, const void *object, const char *call) {
    return shape_of(&t->heap->types, checked_header(t, object, call))->type->role;
}

static void require_role(const tn_thread *t, const void *object, type_role role, const char *call) {
    if (role_of(t, object, call) != role)
        misuse(call, "%p is not %s", object, role == ROLE_GUARDIAN ? "a tn_guardian" : "an ephemeron");
}

tn_weak *tn_weak_new(tn_thread *t, void *target) {
    check_value(t, target, "tn_weak_new");
    void *weak = new_own(t, ROLE_WEAK, "tn_weak_new:0");
    if (weak)
        tn_store_(t, weak, target);
    return weak;
}

static void *target_of(tn_thread *t, tn_weak *weak) {
    void *target = tn_load_(t, weak);
    bool is_dead = heap_holds(t->heap, (uintptr_t)target) &&
                   !weak_may_have(&t->collector->marking, t, (uintptr_t)target);
    return is_dead ? NULL : target;
}

void *tn_weak_get(tn_thread *t, tn_weak *weak) {
    type_role role = role_of(t, weak, "tn_weak_get");
    if (role != ROLE_WEAK && role != ROLE_EPHEMERON)
        misuse("tn_weak_get", "%p is not a tn_weak", (void *)weak);
    return target_of(t, weak);
}

tn_weak *tn_ephemeron_new(tn_thread *t, void *key, void *value) {
    check_value(t, key, "tn_ephemeron_new");
    check_value(t, value, "tn_ephemeron_new");
    ephemeron *e = new_own(t, ROLE_EPHEMERON, "tn_ephemeron_new:0");
    if (e && key) {
        tn_store(t, &e->key, key);
        tn_store(t, &e->value, value);
    }
    return (tn_weak *)e;
}

void *tn_ephemeron_value(tn_thread *t, tn_weak *weak) {
    require_role(t, weak, ROLE_EPHEMERON, "tn_ephemeron_value");
    if (!target_of(t, weak))
        return NULL;
    void *value = tn_load(t, &((ephemeron *)weak)->value);
    if (!thread_is_grey(t))
        satb_keep(&t->collector->marking, t, (uintptr_t)value); /* see marking/ephemerons.c */
    return value;
}

tn_guardian *tn_guardian_new(tn_thread *t) {
    thread_check(t, "tn_guardian_new");
    return new_own(t, ROLE_GUARDIAN, "tn_guardian_new:0");
}

bool tn_guard(tn_thread *t, tn_guardian *guardian, void *object) {
    require_role(t, guardian, ROLE_GUARDIAN, "tn_guard");
    checked_header(t, object, "tn_guard");
    guard *added = new_own(t, ROLE_GUARD, "tn_guard:0");
    if (!added)
        return false;
    WITHOUT_PREEMPTION(t);
    pthread_mutex_lock(&t->collector->marking.guardian_lock);
    guard *next = tn_load(t, &guardian->guards);
    tn_store(t, &added->object, object);
    tn_store(t, &added->guardian, guardian);
    tn_store(t, &added->next, next);
    if (next)
        tn_store(t, &next->previous, added);
    tn_store(t, &guardian->guards, added);
    add_relaxed(&t->collector->planner.guards, 1);
    pthread_mutex_unlock(&t->collector->marking.guardian_lock);
    return true;
}

/* It is emptied, because an old guard that is dead would go on holding young objects. */
static void *take_out(tn_thread *t, tn_guardian *guardian, guard *taken) {
    void *object = tn_load(t, &taken->object);
    guard *previous = tn_load(t, &taken->previous), *next = tn_load(t, &taken->next);
    tn_store(t, &guardian->saved, tn_load(t, &taken->next_saved));
    tn_store_(t, previous ? (void *)&previous->next : (void *)&guardian->guards, next);
    if (next)
        tn_store(t, &next->previous, previous);
    subtract_relaxed(&t->collector->planner.guards, 1);
    for (size_t offset = 0; offset < offsetof(guard, saved); offset += WORD)
        tn_store_(t, (char *)taken + offset, NULL);
    return object;
}

void *tn_guardian_take(tn_thread *t, tn_guardian *guardian) {
    require_role(t, guardian, ROLE_GUARDIAN, "tn_guardian_take");
    if (!slot_value(&guardian->saved))
        return NULL;
    WITHOUT_PREEMPTION(t);
    pthread_mutex_lock(&t->collector->marking.guardian_lock);
    guard *taken = tn_load(t, &guardian->saved);
    void *object = taken ? take_out(t, guardian, taken) : NULL;
    pthread_mutex_unlock(&t->collector->marking.guardian_lock);
    return object;
}
