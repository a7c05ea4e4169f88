/* TBB's concurrent_hash_map and concurrent_queue, which hold the payloads themselves and use TBB's allocator.
 */
#include "rival_hash.h"

#include <cstring>
#include <oneapi/tbb/concurrent_hash_map.h>
#include <oneapi/tbb/concurrent_queue.h>

namespace {

struct hashing {
    size_t hash(const key &k) const {
        return hash_of(&k);
    }
    bool equal(const key &a, const key &b) const {
        return std::memcmp(&a, &b, sizeof a) == 0;
    }
};

using context = int;
using map_type = tbb::concurrent_hash_map<key, payload, hashing>;

map_type *map;
tbb::concurrent_queue<payload> *queue;

inline bool map_get(context, key k, payload *read) {
    map_type::const_accessor found;
    if (!map->find(found, k))
        return false;
    *read = found->second;
    return true;
}

inline void map_put(context, key k, payload value) {
    map_type::accessor place;
    map->insert(place, k);
    place->second = value;
}

inline void map_remove(context, key k) {
    map->erase(k);
}

inline void queue_push(context, payload value) {
    queue->push(value);
}

inline bool queue_pop(context, payload *read) {
    return queue->try_pop(*read);
}

inline void rest(context) {}

} // namespace

#include "job.h"

void contender_open() {
    draw_secret();
    map = new map_type;
    queue = new tbb::concurrent_queue<payload>;
}

void contender_run(job *j) {
    run_job(0, j);
}

void contender_settle() {}
