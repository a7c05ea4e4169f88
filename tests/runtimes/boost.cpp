// Fibers on Boost.Context, through the shared library. They move between two threads; half of them return,
// and the rest are unwound by Boost's exception.
#include <tenure.h>

#include <boost/context/fiber.hpp>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>
#include <vector>

namespace context = boost::context;

namespace {

constexpr long TASKS = 200, TURNS = 20;
constexpr std::size_t STACK_BYTES = 64 << 10;

struct cell {
    TN_REF(cell) next;
    long value;
};

tn_heap *heap;
const tn_type *cell_type;

void require(bool holds, const char *what) {
    if (!holds) {
        (void)std::fprintf(stderr, "required: %s\n", what);
        std::abort();
    }
}

// The task owns the stack, which must outlast tn_fiber_remove.
struct lent_stack {
    char *start;
    context::stack_context allocate() const {
        context::stack_context stack;
        stack.size = STACK_BYTES;
        stack.sp = start + STACK_BYTES;
        return stack;
    }
    static void deallocate(context::stack_context & /*stack*/) {}
};

void swap_with(void *other) {
    auto &target = *static_cast<context::fiber *>(other);
    target = std::move(target).resume();
}

struct task {
    std::vector<char> stack = std::vector<char>(STACK_BYTES);
    tn_fiber *fiber;
    context::fiber body;
    long turns = 0;

    task(tn_thread *t, long length) : fiber(tn_fiber_add(t, stack.data(), STACK_BYTES)) {
        body = context::fiber(std::allocator_arg, lent_stack{stack.data()},
                              [this, length](context::fiber &&back) {
                                  run(back, length);
                                  return std::move(back);
                              });
    }

    // Only its stack holds the list, and the compiler may well keep `first` in a register.
    void run(context::fiber &back, long length) {
        tn_thread *t = tn_current(heap);
        auto *first = static_cast<cell *>(tn_new(t, cell_type));
        for (cell *last = first; turns < length; turns++) {
            for (int i = 0; i < 200; i++)
                tn_store(t, &last->next, static_cast<cell *>(tn_new(t, cell_type)));
            last = tn_load(t, &last->next);
            last->value = turns + 1;
            t = tn_fiber_switch(t, nullptr, swap_with, &back);
            long count = 0;
            for (const cell *c = first; c != last; c = tn_load(t, &c->next))
                require(c->value == count++, "the list is whole");
            require(count == turns + 1 && t == tn_current(heap), "its end has not moved");
        }
    }

    void end(tn_thread *t) {
        if (body)
            tn_fiber_switch(
                t, fiber, [](void *unfinished) { *static_cast<context::fiber *>(unfinished) = {}; }, &body);
        tn_fiber_remove(t, fiber);
    }
};

void give_turn(const std::vector<std::unique_ptr<task>> &tasks, long turn) {
    tn_thread *t = tn_attach(heap);
    for (const auto &each : tasks)
        require(tn_fiber_switch(t, each->fiber, swap_with, &each->body) == t,
                "a thread's own stack stays with it");
    tn_collect(t, static_cast<tn_collection>(turn % 3));
    tn_detach(t);
}

} // namespace

int main() {
    heap = tn_heap_create("max_heap=32M", nullptr);
    cell_type = tn_type_define(heap, TN_LAYOUT(cell, next), nullptr);
    tn_thread *t = tn_attach(heap);
    std::vector<std::unique_ptr<task>> tasks(TASKS);
    for (long i = 0; i < TASKS; i++)
        tasks[i] = std::make_unique<task>(t, TURNS + i % 2);
    tn_blocking_begin(t);
    for (long turn = 0; turn <= TURNS; turn++)
        std::thread(give_turn, std::cref(tasks), turn).join();
    tn_blocking_end(t);
    for (const auto &each : tasks) {
        require(each->turns == TURNS, "each has had its turns");
        each->end(t);
    }
    require(tn_stat(heap, "bytes.copied") > 0 && tn_verify(t, nullptr),
            "objects moved, and the heap is sound");
    tn_heap_destroy(heap);
}
