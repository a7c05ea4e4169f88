#include <tenure.hpp>

#include "own_malloc.h"

#include <thread>

static bool use_the_cpp_header() {
    const tn::heap heap;
    const tn::attachment t(heap);
    const tn::root<long> kept(heap, tn_make(t, tn::type<long>(heap), 42));
    tn_collect(t, TN_FULL);
    return *kept.load(t) == 42;
}

int main() {
    std::thread(exercise_a_heap).join();
    require_own_malloc();
    return !use_the_cpp_header();
}
