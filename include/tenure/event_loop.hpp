/* Runs an event loop whose handlers and coroutines use the heap with no guard of their own. It is made for
 * asio's io_context, and needs only run_one() of it. docs/cpp.md is its manual.
 *
 * A loop has no hook between its wait and the handler that it then calls. But nothing uses the heap without
 * a tn_thread. So the whole loop is a blocking call, a handler enters the heap when it first asks for its
 * thread, and the loop leaves after each handler. That holds whatever executor, strand or coroutine lies in
 * between, and a handler that never asks costs nothing. */
#ifndef TENURE_EVENT_LOOP_HPP
#define TENURE_EVENT_LOOP_HPP

#include "../tenure.hpp"

namespace tn {

/* Stands for whichever thread is running the code that converts it. Copies are interchangeable. */
class TN_API event_loop {
  public:
    explicit event_loop(tn_heap *of) noexcept : heap_(of) {}

    /* context.run(), from any number of threads in any state. False if the thread could not enter. */
    template <typename Context> bool run(Context &context) const {
        const entry t(heap_);
        return t && blocking_call(t, [&] {
                   if (!entry_succeeds()) /* then so will the handlers', which need no more memory */
                       return false;
                   for (bool ran = true; ran;) {
                       const turn handler(heap_);
                       ran = context.run_one();
                   }
                   return true;
               });
    }

    operator tn_heap *() const noexcept {
        return heap_;
    }

    /* Out of line, or a compiler might keep one thread's `turns` across a co_await. */
    __attribute__((noinline)) operator tn_thread *() const noexcept {
        __asm__ volatile("");
        for (turn *current = turns; current; current = current->outer)
            if (current->heap == heap_)
                return current->entered ? current->entered : current->entered = tn_enter(heap_);
        tn_thread *attached = tn_current(heap_);
        if (!attached)
            abort_("tn::event_loop", "this thread is not in its run(), nor attached; begin with a tn::entry");
        return attached;
    }

  private:
    /* One wait, and the handler that follows it. A thread has several while it runs a loop within a loop. */
    struct turn : immobile_ {
        tn_heap *heap;
        turn *outer;
        tn_thread *entered = nullptr;

        explicit turn(tn_heap *of) noexcept : heap(of), outer(std::exchange(turns, this)) {}
        ~turn() {
            turns = outer;
            if (entered)
                tn_leave(entered);
        }
    };

    bool entry_succeeds() const noexcept {
        const entry trial(heap_);
        return trial != nullptr;
    }

    static inline thread_local turn *turns = nullptr; /* the innermost */
    tn_heap *heap_;
};

} // namespace tn

#endif
