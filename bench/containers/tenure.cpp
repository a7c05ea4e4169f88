/* tn::map and tn::queue, in a heap with the default options. */
#include "contender.h"

#include <tenure/collections.hpp>

namespace {

struct boxed {
    explicit boxed(payload given) : value(given) {}
    payload value;
    TN_SLOTS(boxed);
};

using context = tn_thread *;
using map_type = tn::map<std::string_view, boxed *>;

tn_heap *heap;
tn::type<boxed> boxes;
tn::root<map_type> map;
tn::root<tn::queue<boxed *>> queue;

std::string_view bytes_of(const key &k) {
    return {reinterpret_cast<const char *>(&k), sizeof k};
}

inline bool unbox(const boxed *box, payload *read) {
    if (box)
        *read = box->value;
    return box;
}

inline bool map_get(context t, key k, payload *read) {
    return unbox(map.load(t)->find(t, bytes_of(k)), read);
}

inline void map_put(context t, key k, payload value) {
    boxed *box = tn_make(t, boxes, value);
    if (!box || !map.load(t)->insert_or_assign(t, bytes_of(k), box))
        check(false, "out of memory");
}

inline void map_remove(context t, key k) {
    map.load(t)->erase(t, bytes_of(k));
}

inline void queue_push(context t, payload value) {
    boxed *box = tn_make(t, boxes, value);
    if (!box || !queue.load(t)->push(t, box))
        check(false, "out of memory");
}

inline bool queue_pop(context t, payload *read) {
    return unbox(queue.load(t)->pop(t), read);
}

inline void rest(context) {}

} // namespace

#include "job.h"

void contender_open() {
    tn_error error;
    check((heap = tn_heap_create(nullptr, &error)), error.message);
    check((boxes = tn::type<boxed>(heap, &error)), error.message);
    const tn::attachment t(heap);
    check(t, "out of memory");
    map = tn::root<map_type>(heap, map_type::make(t));
    queue = tn::root<tn::queue<boxed *>>(heap, tn::queue<boxed *>::make(t));
}

void contender_run(job *j) {
    const tn::attachment t(heap);
    check(t, "out of memory");
    run_job(t, j);
}

void contender_settle() {}
