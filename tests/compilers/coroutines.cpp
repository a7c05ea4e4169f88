/* An ordinary function's locals hold their objects, even if a coroutine calls it. */
#include "loops.h"

#include <coroutine>

__attribute__((noinline)) void fetch_into(tn_thread *t, view *page) {
    page->data = fetch(t, 0);
    __asm__ volatile("" : : "r"(page) : "memory");
}

/* It has no other definition. */
extern inline __attribute__((always_inline, gnu_inline)) void only_inlined(tn_thread *t, uint64_t i) {
    view page;
    fetch_into(t, &page);
    uint64_t value = work(t, i);
    static_cast<uint64_t *>(page.data)[i] = value;
}

namespace {

struct task {
    struct promise_type {
        task get_return_object() {
            return {std::coroutine_handle<promise_type>::from_promise(*this)};
        }
        static std::suspend_always initial_suspend() {
            return {};
        }
        static std::suspend_always final_suspend() noexcept {
            return {};
        }
        static void return_void() {}
        static void unhandled_exception() {}
    };
    std::coroutine_handle<> handle;
};

void through_out_parameter(tn_thread *t, uint64_t i) {
    view page;
    fetch_into(t, &page);
    uint64_t value = work(t, i);
    static_cast<uint64_t *>(page.data)[i] = value;
}

void through_array(tn_thread *t, uint64_t i) {
    void *pages[] = {fetch(t, 0), fetch(t, 1)};
    uint64_t value = work(t, i);
    static_cast<uint64_t *>(pages[value & 1])[i] = value;
}

inline __attribute__((always_inline)) void always_inlined(tn_thread *t, uint64_t i) {
    view page;
    fetch_into(t, &page);
    uint64_t value = work(t, i);
    static_cast<uint64_t *>(page.data)[i] = value;
}

struct writer {
    virtual void write(tn_thread *t, uint64_t i) const {
        always_inlined(t, i);
    }
};

void write_with(const writer &any, tn_thread *t, uint64_t i) {
    any.write(t, i);
}

using step = void(tn_thread *, uint64_t);

/* Unrolling gives the locals two lives, with a suspension between them. */
template <step write> __attribute__((noinline)) task fill(tn_thread *t) {
#pragma GCC unroll 2
    for (uint64_t i = 0; i < 2; i++) {
        write(t, i);
        co_await std::suspend_always();
    }
}

/* The callee is known only once `write_with` has been inlined. */
__attribute__((noinline)) task fill_virtually(tn_thread *t) {
    static constexpr writer known;
#pragma GCC unroll 2
    for (uint64_t i = 0; i < 2; i++) {
        write_with(known, t, i);
        co_await std::suspend_always();
    }
}

void unpin_and_write(tn_thread *t, uint8_t *page, long count) {
    tn_unpin(t, page);
    for (long i = 0; i < count; i++) {
        work(t, 0);
        page[i]++;
    }
}

/* Once inlined, the callee's parameter would be the variable in the frame. */
__attribute__((noinline)) task hand_over(tn_thread *t) {
    static const volatile long count = 4;
    auto *page = static_cast<uint8_t *>(fetch(t, 0));
    if (!tn_pin(t, page))
        __builtin_trap();
    co_await std::suspend_always();
    unpin_and_write(t, page, count);
}

__attribute__((noinline)) void poll_apart(tn_thread *t) {
    work(t, 0);
}

/* It has no locals, and nothing that it calls could bring any. */
void only_polls(tn_thread *t, uint64_t) {
    poll_apart(t);
}

template <task start(tn_thread *)> uint64_t drive(tn_thread *t, void *, void *, const numbers *) {
    task running = start(t);
    while (!running.handle.done())
        running.handle.resume();
    running.handle.destroy();
    return 0;
}

} // namespace

const program programs[] = {
    PROGRAM(drive<fill<through_out_parameter>>),
    PROGRAM(drive<fill<through_array>>),
    PROGRAM(drive<fill<always_inlined>>),
    PROGRAM(drive<fill<only_inlined>>),
    PROGRAM(drive<fill_virtually>),
    PROGRAM(drive<hand_over>),
    PROGRAM(drive<fill<only_polls>>),
};
const size_t program_count = sizeof programs / sizeof *programs;
