// What it costs to make and drop a tn::pin or a tn::root, against copying and dropping a shared_ptr. Each
// thread has objects of its own, so no contention slows the shared_ptr.
#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <memory>
#include <tenure.hpp>
#include <thread>

namespace {

constexpr int THREADS = 2, REPEATS = 7, OBJECTS = 256, ROUNDS = 2000;

double own_cpu_ns() {
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) * 1e9 + static_cast<double>(now.tv_nsec);
}

template <typename Make> double median_ns(tn_thread *t, Make make) {
    std::array<double, REPEATS> runs{};
    for (double &run : runs) {
        const double start = own_cpu_ns();
        for (int round = 0; round < ROUNDS; round++, tn_poll(t)) {
            for (size_t i = 0; i < OBJECTS; i++) {
                const auto handle = make(i);
                __asm__ volatile("" : : "r"(&handle) : "memory");
            }
        }
        run = (own_cpu_ns() - start) / ROUNDS / OBJECTS;
    }
    std::sort(runs.begin(), runs.end());
    return runs[REPEATS / 2];
}

struct costs {
    double shared, pin, root;
};

costs measure(tn_heap *heap, tn::type<long> longs) {
    const tn::attachment t(heap);
    std::array<long *, OBJECTS> objects{};
    std::array<std::shared_ptr<long>, OBJECTS> owners;
    for (size_t i = 0; i < OBJECTS; i++) {
        objects[i] = t && longs ? tn_make(t, longs) : nullptr;
        if (!objects[i])
            std::abort();
        owners[i] = std::make_shared<long>();
    }
    return {median_ns(t, [&](size_t i) { return owners[i]; }),
            median_ns(t, [&](size_t i) { return tn::pin<long>(heap, objects[i]); }),
            median_ns(t, [&](size_t i) { return tn::root<long>(heap, objects[i]); })};
}

} // namespace

int main() {
    const tn::heap heap;
    if (!heap)
        return EXIT_FAILURE;
    const tn::type<long> longs(heap);
    std::array<costs, THREADS> each{};
    std::array<std::thread, THREADS> threads;
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = std::thread([&, i] { each[i] = measure(heap, longs); });
    costs mean{};
    for (size_t i = 0; i < THREADS; i++) {
        threads[i].join();
        mean = {mean.shared + each[i].shared / THREADS, mean.pin + each[i].pin / THREADS,
                mean.root + each[i].root / THREADS};
    }
    std::printf("| Made and dropped |    ns |\n| ---------------- | ----: |\n"
                "| shared_ptr       | %5.1f |\n| tn::pin          | %5.1f |\n| tn::root         | %5.1f |\n",
                mean.shared, mean.pin, mean.root);
    const double ratio = std::max(mean.pin, mean.root) / mean.shared;
    std::printf("\n- %s: the dearer takes %.2f times a shared_ptr's time (target: at most 2)\n",
                ratio <= 2 ? "met" : "MISSED", ratio);
}
