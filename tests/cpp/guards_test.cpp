/* The guards of tenure.hpp: attachments, entries, roots and pins, in functions and in coroutines; and misuse.
 */
#include "world.hpp"

#include <coroutine>
#include <csignal>
#include <fcntl.h>
#include <functional>
#include <memory>
#include <sys/wait.h>
#include <tenure/event_loop.hpp>
#include <unistd.h>
#include <vector>

namespace {

void assert_aborts(const char *cause, void (*misuse)(world &)) {
    int ends[2], status = 0;
    assert_int_equal(pipe(ends), 0);
    const pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        std::signal(SIGABRT, [](int) { _exit(SIGABRT); });
        world w;
        misuse(w);
        _exit(0);
    }
    close(ends[1]);
    assert_contains(read_all(fdopen(ends[0], "r")), cause);
    waitpid(child, &status, 0);
    assert_int_equal(WEXITSTATUS(status), SIGABRT);
}

void attachments_nest(void **) {
    world w;
    bool shared = false, stayed = false, left = false;
    w.unattached([&] {
        {
            const tn::attachment outer(w.heap);
            {
                const tn::attachment inner(w.heap);
                shared = outer && inner == outer;
            }
            stayed = tn_current(w.heap) == outer;
        }
        left = !tn_current(w.heap);
    });
    assert_true(shared && stayed && left);
}

void entries_nest_and_leave_the_thread_idle(void **) {
    world w;
    bool shared = false, stayed = false, left = false;
    w.unattached([&] {
        {
            const tn::entry outer(w.heap);
            {
                const tn::entry inner(w.heap);
                shared = outer && inner == outer && tn_make(inner, w.nodes);
            }
            stayed = tn_current(w.heap) == outer;
        }
        left = !tn_current(w.heap);
        const tn::root<node> made_while_idle(w.heap);
        left &= made_while_idle.valid() && !tn_current(w.heap);
    });
    assert_true(shared && stayed && left);
}

/* As much of an io_context as a tn::event_loop uses. */
struct handlers {
    std::vector<std::function<void()>> ready;
    size_t next = 0;

    size_t run_one() {
        return next < ready.size() ? ready[next++](), 1 : 0;
    }
};

void a_loop_enters_for_the_handlers_that_ask(void **) {
    world w("preempt=off");
    const tn::event_loop loop(w.heap);
    tn::root<node> list(w.heap);
    auto push = [&] { list.store(loop, tn_make(loop, w.nodes, loop, 1, list.load(loop))); };
    auto wait_for_cycles = [&] { /* unannounced, as the loop's own wait is */
                                 std::thread([&] {
                                     const tn::entry t(w.heap);
                                     tn_collect(t, TN_FULL);
                                 }).join();
    };
    auto nest = [&] {
        node *held = tn_make(loop, w.nodes, loop, 7);
        handlers inner{{push, wait_for_cycles}};
        held->value += loop.run(inner);
        list.store(loop, tn_make(loop, w.nodes, loop, held->value, list.load(loop)));
    };
    auto fail = [&] {
        push();
        throw 0;
    };
    auto run = [&] {
        handlers context{{push, wait_for_cycles, nest, wait_for_cycles, fail, wait_for_cycles, push}};
        try {
            loop.run(context);
        } catch (int) {
            loop.run(context);
        }
    };
    bool left = false;
    w.unattached([&] {
        run();
        left = !tn_current(w.heap);
    });
    run();
    tn::blocking_call(w.t, run);
    long sum = 0;
    for (node *n = list.load(loop); n; n = n->next.load(loop))
        sum += n->value;
    assert_true(left);
    assert_int_equal(sum, 3 * (4 + 8));
}

void roots_move_and_end_on_any_thread(void **) {
    world w;
    std::vector<tn::root<node>> roots;
    w.elsewhere([&](tn_thread *t) {
        for (long i = 0; i < 100; i++)
            roots.emplace_back(w.heap, tn_make(t, w.nodes, t, i));
    });
    roots.erase(roots.begin(), roots.begin() + 10);
    w.shake();
    assert_int_equal(w.live("node"), 90);
    long sum = 0;
    w.elsewhere([&](tn_thread *t) {
        for (const auto &root : roots)
            sum += root.load(t)->value;
    });
    assert_int_equal(sum, 4950 - 45);

    const tn::root<node> taken = std::move(roots[0]);
    assert_true(taken.valid() && !roots[0].valid() && !tn::root<node>().valid());
    w.unattached([&] { roots.clear(); });
    assert_int_equal(w.live("node"), 1);
}

void pins_move_and_end_on_any_thread(void **) {
    world w;
    auto pins = std::make_unique<tn::pin<const node>[]>(2); /* off the stack, which would hold them too */
    w.elsewhere([&](tn_thread *t) {
        pins[0] = tn::pin<const node>(w.heap, tn_make(t, w.nodes, t, 1));
        pins[1] = tn::pin<const node>(w.heap, tn_make(t, w.nodes, t, 2));
        pins[0] = std::move(pins[1]);
    });
    w.shake();
    assert_int_equal(w.live("node"), 1);
    bool intact = false;
    w.unattached([&] {
        intact = pins[0] && pins[0]->value == 2 && &*pins[0] == pins[0].get() && !pins[1];
        pins.reset();
    });
    assert_true(intact);
    assert_int_equal(w.live("node"), 0);
    assert_true(!tn::pin<node>(w.heap, nullptr));
}

/* In each state, a thread makes a root and a pin, and destroys two others. */
void roots_and_pins_begin_and_end_in_every_state(void **) {
    using holder = std::pair<tn::root<node>, tn::pin<node>>;
    world w;
    std::vector<holder> old(5), fresh;
    w.elsewhere([&](tn_thread *t) {
        for (holder &h : old)
            h = {tn::root<node>(w.heap, tn_make(t, w.nodes)), tn::pin<node>(w.heap, tn_make(t, w.nodes))};
    });
    auto hand_over = [&] {
        node *pinned = old.back().second.get();
        fresh.emplace_back(tn::root<node>(w.heap, pinned), tn::pin<node>(w.heap, pinned));
        old.pop_back();
    };
    bool stayed_out = false;
    w.unattached([&] {
        hand_over();
        hand_over(); /* now it is idle */
        stayed_out = !tn_current(w.heap);
    });
    w.elsewhere([&](tn_thread *t) {
        tn::blocking_call(t, hand_over);
        const tn::blocking waiting(t);
        hand_over();
    });
    w.shake();
    assert_true(stayed_out);
    assert_int_equal(w.live("node"), 4 + 2);

    /* A callback, and the destructor of a thread-local. */
    auto clear = [](void *holders) { static_cast<std::vector<holder> *>(holders)->clear(); };
    w.elsewhere([&](tn_thread *t) { tn_on_reclaim(t, tn_make(t, w.nodes), clear, &old); });
    w.shake();
    tn_reclaim_wait(w.t);
    w.unattached([&] { thread_local const std::vector<holder> last = std::move(fresh); });
    assert_int_equal(w.live("node"), 0);
}

struct other_base {
    long padding;
};
struct second_base : other_base, node {
    TN_SLOTS(second_base, next);
};

void misuse_aborts_with_its_cause(void **) {
    assert_aborts("this base class does not start its object", [](world &w) {
        const tn::root<node> base(w.heap, tn_make(w.t, tn::type<second_base>(w.heap)));
    });
    assert_aborts("tenure: tn::root: it is not valid", [](world &w) { tn::root<node>().load(w.t); });
    assert_aborts("called while blocking",
                  [](world &w) { tn::blocking_call(w.t, [&] { return tn_make(w.t, w.nodes); }); });
    assert_aborts("not in its run(), nor attached",
                  [](world &w) { w.unattached([&] { tn_poll(tn::event_loop(w.heap)); }); });
    assert_aborts("tn::with_mark: a mark is 0, 2, 4 or 6",
                  [](world &w) { tn_keep(tn::with_mark(tn_make(w.t, w.nodes), 1)); });
    assert_aborts("tn::wait: the lock does not own a mutex", [](world &w) {
        std::condition_variable never;
        std::unique_lock<std::mutex> empty;
        tn::wait(w.t, never, empty, [] { return false; });
    });
    assert_aborts("tn::lock: Resource deadlock", [](world &w) {
        std::shared_mutex mutex;
        const auto first = tn::lock(w.t, mutex), second = tn::lock(w.t, mutex);
    });
    assert_aborts("", [](world &) { /* even if nobody reads standard error, and it is full */
                                    int ends[2];
                                    if (pipe2(ends, O_NONBLOCK) != 0)
                                        return;
                                    while (write(ends[1], "filler", 1) == 1)
                                        continue;
                                    fcntl(ends[1], F_SETFL, 0);
                                    dup2(ends[1], STDERR_FILENO);
                                    tn_keep(tn::with_mark<node>(nullptr, 1));
    });
    assert_aborts("interior pointer", [](world &w) {
        node *converted = tn_make(w.t, tn::type<second_base>(w.heap));
        const tn::root<node> base(w.heap, converted);
    });
}

/* Coroutines. */

struct task {
    struct promise_type {
        task get_return_object() {
            return {std::coroutine_handle<promise_type>::from_promise(*this)};
        }
        std::suspend_always initial_suspend() noexcept {
            return {};
        }
        std::suspend_always final_suspend() noexcept {
            return {};
        }
        void return_void() {}
        void unhandled_exception() {
            std::abort();
        }
    };
    std::coroutine_handle<> handle;
};

node *fresh_node(world &w, long value) {
    tn_thread *t = tn_current(w.heap);
    return tn_make(t, w.nodes, t, value);
}

task add_up(world &w, tn::root<node> argument, long &sum) {
    const tn::root<node> local(w.heap, fresh_node(w, 20));
    const tn::pin<node> pinned(w.heap, fresh_node(w, 300));
    for (;;) {
        co_await std::suspend_always();
        tn_thread *t = tn_current(w.heap);
        sum += argument.load(t)->value + local.load(t)->value + pinned->value;
    }
}

void a_coroutine_holds_objects_by_roots_and_pins(void **) {
    world w;
    long sum = 0;
    task adding;
    w.elsewhere([&](tn_thread *) { adding = add_up(w, tn::root<node>(w.heap, fresh_node(w, 1)), sum); });
    for (int i = 0; i < 3; i++) {
        w.shake();
        w.elsewhere([&](tn_thread *) { adding.handle.resume(); });
    }
    assert_int_equal(sum, 2 * 321);
    assert_int_equal(w.live("node"), 3);
    w.unattached([&] { adding.handle.destroy(); });
    assert_int_equal(w.live("node"), 0);
}

task hold_plainly(world &w) {
    const node *plain = fresh_node(w, 1);
    co_await std::suspend_always();
    tn_keep(plain);
}

void a_plain_pointer_in_a_coroutine_holds_nothing(void **) {
    world w("verify=off"); /* which may warn of it */
    const task holding = hold_plainly(w);
    w.elsewhere([&](tn_thread *) { holding.handle.resume(); });
    assert_int_equal(w.live("node"), 0);
    holding.handle.destroy();
}

} // namespace

int main() {
    unsetenv("TENURE_OPTIONS");
    const CMUnitTest tests[] = {
        cmocka_unit_test(misuse_aborts_with_its_cause), /* first: it forks, and no thread has run yet */
        cmocka_unit_test(attachments_nest),
        cmocka_unit_test(entries_nest_and_leave_the_thread_idle),
        cmocka_unit_test(a_loop_enters_for_the_handlers_that_ask),
        cmocka_unit_test(roots_move_and_end_on_any_thread),
        cmocka_unit_test(pins_move_and_end_on_any_thread),
        cmocka_unit_test(roots_and_pins_begin_and_end_in_every_state),
        cmocka_unit_test(a_coroutine_holds_objects_by_roots_and_pins),
        cmocka_unit_test(a_plain_pointer_in_a_coroutine_holds_nothing),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
