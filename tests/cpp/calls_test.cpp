/* The scoped and blocking calls of tenure.hpp, with the results and exceptions that leave them. */
#include "world.hpp"

#include <atomic>
#include <memory>

namespace {

template <typename Body> bool throws_int(Body body) {
    try {
        body();
    } catch (int) {
        return true;
    }
    return false;
}

void a_scope_gives_back_any_result(void **) {
    world w("scope_adapt=off");
    const auto scratch = [&] { return tn_make(w.t, w.nodes, w.t, 3)->value; };
    assert_int_equal(*tn::scoped(w.t, [&] { return std::make_unique<long>(scratch()); }), 3);
    const auto [text, kept] =
        tn::scoped(w.t, [&] { return std::pair(std::string("kept"), tn_make(w.t, w.nodes, w.t, 8)); });
    assert_int_equal(tn::scoped(w.t, scratch), 3);
    assert_string_equal(text.c_str(), "kept");
    assert_int_equal(kept->value, 8);
}

void a_scope_that_throws_can_still_be_clean(void **) {
    world w;
    w.elsewhere([&](tn_thread *t) {
        throws_int([&] { tn::scoped(t, [&] { throw static_cast<int>(tn_make(t, w.nodes)->value); }); });
    });
    assert_int_equal(tn_stat(w.heap, "scopes.clean"), 1);
    assert_int_equal(tn_stat(w.heap, "bytes.scope_reclaimed"), 8 + sizeof(node));
}

void exceptions_pass_through_scopes_and_guards(void **) {
    world w;
    bool caught = false, detached = false;
    w.unattached([&] {
        caught = throws_int([&] {
            const tn::attachment t(w.heap);
            tn::scoped(t, [&] {
                const tn::root<node> root(w.heap, tn_make(t, w.nodes));
                tn::scoped(t, [&] {
                    const tn::pin<node> pin(w.heap, tn_make(t, w.nodes));
                    const tn::blocking waiting(t);
                    throw 1;
                });
            });
        });
        detached = !tn_current(w.heap);
    });
    assert_true(caught && detached);
    assert_int_equal(tn_stat(w.heap, "scopes.clean") + tn_stat(w.heap, "scopes.dirty"), 2);
    assert_int_equal(w.live("node"), 0);
}

void exceptions_pass_through_the_scopes_of_c(void **) {
    struct request {
        world w{"scope_adapt=off"};
        node *kept = nullptr;
    } r;
    const auto body = [](tn_thread *t, void *argument) -> void * {
        auto *mine = static_cast<request *>(argument);
        mine->kept = tn_make(t, mine->w.nodes, t, 1, mine->kept);
        throw 1;
    };
    for (int i = 0; i < 40; i++) { /* more than can nest */
        assert_true(throws_int([&] { tn_scoped(r.w.t, body, &r); }));
        tn::scoped(r.w.t, [&] { assert_non_null(tn_make(r.w.t, r.w.nodes, r.w.t, 1000)); });
    }
    r.w.shake();
    long sum = 0;
    for (const node *n = r.kept; n; n = n->next.load(r.w.t))
        sum += n->value;
    assert_int_equal(sum, 40);
}

void an_exception_carries_an_object_in_a_root(void **) {
    using carrier = std::shared_ptr<tn::root<node>>;
    world w;
    std::exception_ptr thrown;
    w.elsewhere([&](tn_thread *t) {
        try {
            tn::scoped(t, [&] { throw std::make_shared<tn::root<node>>(w.heap, tn_make(t, w.nodes, t, 6)); });
        } catch (...) {
            thrown = std::current_exception();
        }
    });
    w.shake();
    try {
        std::rethrow_exception(thrown);
    } catch (const carrier &carried) {
        assert_int_equal(carried->load(w.t)->value, 6);
    }
}

struct fails_half_way {
    fails_half_way(tn_thread *t, node *n) : part(t, n) {
        throw 1;
    }
    tn::slot<node> part;
    TN_SLOTS(fails_half_way, part);
};

void a_constructor_that_throws_leaves_garbage(void **) {
    world w;
    const tn::type<fails_half_way> type(w.heap);
    bool caught = false;
    w.elsewhere([&](tn_thread *t) {
        caught = throws_int([&] { tn_keep(tn_make(t, type, t, tn_make(t, w.nodes))); });
    });
    assert_true(caught);
    assert_int_equal(w.live("fails_half_way") + w.live("node"), 0);
}

void a_thread_may_exit_inside_a_scope(void **) {
    world w;
    w.elsewhere([&](tn_thread *t) {
        const tn::root<node> root(w.heap, tn_make(t, w.nodes));
        tn::scoped(t, [] { pthread_exit(nullptr); });
        std::abort();
    });
    assert_int_equal(w.live("node"), 0);
}

/* Blocking. With preempt=off, a collection ends only if the thread that waits for it counts as blocked. */

void collect_from_a_new_thread(world &w) {
    std::thread([&] {
        const tn::entry t(w.heap);
        tn_collect(t, TN_FULL);
    }).join();
}

void a_blocking_call_gives_back_any_result(void **) {
    world w("preempt=off");
    const node *held = tn_make(w.t, w.nodes, w.t, 5);
    const auto result = tn::blocking_call(w.t, [&] {
        collect_from_a_new_thread(w);
        const tn::entry callback(w.heap);
        return std::make_unique<long>(held->value + tn_make(callback, w.nodes, callback, 2)->value);
    });
    assert_int_equal(*result, 7);
    assert_int_equal(tn_stat(w.heap, "cycles.full"), 1);
    tn::blocking_call(w.t, [] { errno = EINTR; });
    assert_int_equal(errno, EINTR);
}

void exceptions_pass_through_blocking_calls_and_entries(void **) {
    world w("preempt=off");
    const node *held = tn_make(w.t, w.nodes, w.t, 5);
    assert_true(throws_int([&] {
        tn::blocking_call(w.t, [&] {
            const tn::entry callback(w.heap);
            tn::blocking_call(callback, [&] {
                collect_from_a_new_thread(w);
                throw 1;
            });
        });
    }));
    w.shake();
    assert_int_equal(held->value, 5);
}

void a_thread_may_exit_inside_a_blocking_call(void **) {
    world w;
    w.elsewhere([&](tn_thread *t) {
        const tn::root<node> root(w.heap, tn_make(t, w.nodes));
        tn::blocking_call(t, [] { pthread_exit(nullptr); });
        std::abort();
    });
    assert_int_equal(w.live("node"), 0);
}

/* The other thread runs without a safepoint from `started` until it is waiting for the mutex. */
template <typename Mutex, typename Take> void assert_waits_blocked(Take take) {
    world w("preempt=off");
    Mutex mutex;
    std::atomic<bool> started = false, taken = false;
    auto mine = tn::lock(w.t, mutex);
    std::thread other([&] {
        const tn::entry t(w.heap);
        started = true;
        started.notify_one();
        taken = take(t, mutex).owns_lock();
    });
    tn::blocking_call(w.t, [&] { started.wait(false); });
    w.shake();
    const bool taken_early = taken;
    mine.unlock();
    tn::blocking_call(w.t, [&] { other.join(); });
    assert_true(taken && !taken_early);
    assert_true(std::unique_lock(mutex, std::try_to_lock).owns_lock());
}

void locks_are_awaited_as_a_blocked_thread(void **) {
    assert_waits_blocked<std::mutex>(tn::lock<std::mutex>);
    assert_waits_blocked<std::recursive_mutex>(tn::lock<std::recursive_mutex>);
    assert_waits_blocked<std::shared_mutex>(tn::lock<std::shared_mutex>);
    assert_waits_blocked<std::shared_mutex>(tn::lock_shared<std::shared_mutex>);

    world w;
    std::shared_mutex mutex;
    const auto reading = tn::lock_shared(w.t, mutex);
    bool shared = false;
    w.elsewhere([&](tn_thread *t) { shared = tn::lock_shared(t, mutex) && !mutex.try_lock(); });
    assert_true(shared);
}

void conditions_are_awaited_as_a_blocked_thread(void **) {
    using namespace std::chrono;
    world w("preempt=off");
    std::mutex mutex;
    std::condition_variable changed;
    int asked = 0, answered = 0;
    std::thread other([&] {
        const tn::entry t(w.heap);
        auto held = tn::lock(t, mutex);
        while (answered < 3) {
            tn::wait(t, changed, held, [&] { return asked > answered; });
            held.unlock();
            tn_collect(t, TN_FULL);
            held = tn::lock(t, mutex);
            answered++;
            changed.notify_all();
        }
    });
    const auto is_answered = [&] {
        changed.notify_all();
        return asked == answered;
    };
    auto held = tn::lock(w.t, mutex);
    asked++;
    tn::wait(w.t, changed, held, is_answered);
    asked++;
    assert_true(tn::wait_for(w.t, changed, held, hours::max(), is_answered));
    asked++;
    assert_true(tn::wait_until(w.t, changed, held, system_clock::time_point::max(), is_answered));
    held.unlock();
    tn::blocking_call(w.t, [&] { other.join(); });
    assert_int_equal(tn_stat(w.heap, "cycles.full"), 3);
}

/* It moves on by a microsecond each time that it is read. */
struct counting_clock {
    using duration = std::chrono::microseconds;
    static inline long readings = 0;
    static std::chrono::time_point<counting_clock> now() {
        return std::chrono::time_point<counting_clock>(duration(readings++));
    }
};

void a_wait_ends_by_the_clock_of_its_deadline(void **) {
    world w;
    std::mutex mutex;
    std::condition_variable never;
    auto held = tn::lock(w.t, mutex);
    const auto deadline = counting_clock::now() + counting_clock::duration(4);
    assert_false(tn::wait_until(w.t, never, held, deadline, [] { return false; }));
    assert_int_equal(counting_clock::readings, 5);
    assert_false(tn::wait_for(w.t, never, held, std::chrono::hours::min(), [] { return false; }));
    assert_true(tn::wait_for(w.t, never, held, std::chrono::hours::min(), [] { return true; }));
    bool is_free = true;
    w.unattached([&] { is_free = mutex.try_lock(); });
    assert_false(is_free);
}

} // namespace

int main() {
    unsetenv("TENURE_OPTIONS");
    const CMUnitTest tests[] = {
        cmocka_unit_test(a_scope_gives_back_any_result),
        cmocka_unit_test(a_scope_that_throws_can_still_be_clean),
        cmocka_unit_test(exceptions_pass_through_scopes_and_guards),
        cmocka_unit_test(exceptions_pass_through_the_scopes_of_c),
        cmocka_unit_test(an_exception_carries_an_object_in_a_root),
        cmocka_unit_test(a_constructor_that_throws_leaves_garbage),
        cmocka_unit_test(a_thread_may_exit_inside_a_scope),
        cmocka_unit_test(a_blocking_call_gives_back_any_result),
        cmocka_unit_test(exceptions_pass_through_blocking_calls_and_entries),
        cmocka_unit_test(a_thread_may_exit_inside_a_blocking_call),
        cmocka_unit_test(locks_are_awaited_as_a_blocked_thread),
        cmocka_unit_test(conditions_are_awaited_as_a_blocked_thread),
        cmocka_unit_test(a_wait_ends_by_the_clock_of_its_deadline),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
