/* tenure.hpp at run time. Stacks are ambiguous, so a test that needs an object to move or die touches it only
 * from threads that then end. */
#include <tenure.hpp>
#include <tenure/event_loop.hpp>

#include <atomic>
#include <coroutine>
#include <csetjmp>
#include <csignal>
#include <cstdarg>
#include <cstring>
#include <fcntl.h>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>
#include <vector>

extern "C" {
#include <cmocka.h>
}

namespace {

struct node {
    node() = default;
    node(tn_thread *t, long first, node *rest = nullptr) : value(first), next(t, rest) {}

    long value;
    tn::slot<node> next;
    TN_SLOTS(node, next);
};

struct world {
    tn::heap heap;
    tn::attachment t{heap};
    tn::type<node> nodes{heap};

    explicit world(const std::string &options = "") : heap(("max_heap=16M,verify=on," + options).c_str()) {}

    /* Runs `body` on a new thread, which is not attached and has a clean stack. */
    template <typename Body> void unattached(Body body) {
        const tn::blocking waiting(t);
        std::thread([&] {
            clear_dead_stack();
            body();
        }).join();
    }

    template <typename Body> void elsewhere(Body body) {
        unattached([&] {
            const tn::attachment mine(heap);
            body(mine);
        });
    }

    /* Moves whatever may move, and poisons whatever has died. */
    void shake() {
        for (const tn_collection kind : {TN_YOUNG, TN_OLD, TN_FULL})
            tn_collect(t, kind);
    }

    uint64_t live(const char *type_name) {
        tn_type_usage rows[8];
        for (size_t i = tn_histogram(t, rows, 8); i-- > 0;)
            if (std::strcmp(rows[i].name, type_name) == 0)
                return rows[i].objects;
        return 0;
    }

    __attribute__((noinline)) static void clear_dead_stack() {
        char stale[32 << 10];
        explicit_bzero(stale, sizeof stale);
    }
};

/* Tells addresses apart without pointing at anything. */
uintptr_t place_of(const void *object) {
    return ~reinterpret_cast<uintptr_t>(object);
}

std::string read_all(FILE *file) {
    std::string text;
    for (int c; (c = std::fgetc(file)) != EOF;)
        text += static_cast<char>(c);
    std::fclose(file);
    return text;
}

void assert_contains(const std::string &text, const std::string &part) {
    if (text.find(part) == std::string::npos)
        fail_msg("\"%s\" is not in: %s", part.c_str(), text.c_str());
}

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

/* Objects. */

struct message {
    message(tn_thread *t, message *rest, short number) : next(t, rest), topic(number) {}

    tn::slot<message> next;
    short topic;
    char data[];
    TN_SLOTS(message, next, data);
};

void a_class_may_end_in_elements(void **) {
    world w;
    const tn::type<message> messages(w.heap);
    tn::root<message> list(w.heap);
    w.elsewhere([&](tn_thread *t) {
        for (short size = 0; size < 100; size++) {
            message *m = tn_make(t, messages, tn::length(size), t, list.load(t), size);
            std::memset(m->data, 'x', tn_length(m));
            list.store(t, m);
        }
    });
    w.shake();
    size_t size = 100;
    for (message *m = list.load(w.t); m; m = m->next.load(w.t)) {
        assert_int_equal(m->topic, --size);
        assert_true(std::string(m->data, tn_length(m)) == std::string(size, 'x'));
    }
    assert_int_equal(size, 0);
    assert_false(static_cast<bool>(tn::type<tn::array<message>>(w.heap)));
}

void slots_follow_objects_that_move(void **) {
    world w;
    tn::root<node> list(w.heap);
    uintptr_t before = 0, after = 0;
    w.elsewhere([&](tn_thread *t) {
        for (long i = 1; i <= 100; i++)
            list.store(t, tn_make(t, w.nodes, t, i, list.load(t)));
        before = place_of(list.load(t));
    });
    w.shake();
    w.elsewhere([&](tn_thread *t) { /* the list is old now, so only the barrier can save this one */
                                    list.load(t)->next.store(
                                        t, tn_make(t, w.nodes, t, 1000, list.load(t)->next.load(t)));
                                    after = place_of(list.load(t));
    });
    w.shake();
    assert_int_not_equal(before, after);

    long sum = 0;
    node *first = list.load(w.t);
    for (const node *n = first; n; n = n->next.load(w.t))
        sum += n->value;
    assert_int_equal(sum, 6050);
    assert_false(first->next.cas(w.t, first, nullptr));
    assert_true(first->next.cas(w.t, first->next.load(w.t), first));
    assert_ptr_equal(first->next.load(w.t), first);
    assert_false(list.cas(w.t, nullptr, nullptr));
    assert_true(list.cas(w.t, first, nullptr));
    assert_null(list.load(w.t));
}

void slots_exchange_and_keep_marks(void **) {
    world w;
    tn::root<node> head(w.heap);
    uintptr_t before = 0;
    w.elsewhere([&](tn_thread *t) {
        for (int garbage = 0; garbage < 10; garbage++)
            tn_keep(tn_make(t, w.nodes));
        node *last = tn_make(t, w.nodes, t, 2, tn::with_mark<node>(nullptr, 2));
        head.store(t, tn::with_mark(tn_make(t, w.nodes, t, 1, tn::with_mark(last, 6)), 4));
        before = place_of(head.load(t));
    });
    w.shake();
    node *marked = head.exchange(w.t, nullptr);
    assert_null(head.load(w.t));
    assert_int_not_equal(place_of(marked), before);
    assert_int_equal(tn::mark_of(marked), 4);

    node *first = tn::without_mark(marked), *last = tn::without_mark(first->next.load(w.t));
    assert_int_equal(first->value * 10 + last->value, 12);
    assert_int_equal(reinterpret_cast<uintptr_t>(last->next.load(w.t)), 2);
    assert_false(first->next.cas(w.t, last, nullptr));
    assert_ptr_equal(first->next.exchange(w.t, tn::with_mark(marked, 2)), tn::with_mark(last, 6));
    assert_ptr_equal(first->next.load(w.t), reinterpret_cast<char *>(first) + 2);
}

class shape {
  public:
    virtual long sum(tn_thread *t) const = 0;

  protected:
    tn::slot<const node> label;
};

template <int Corners> class polygon final : public shape {
  public:
    polygon(tn_thread *t, tn::type<node> nodes) {
        label.store(t, tn_make(t, nodes, t, 100));
        tn_collect(t, TN_YOUNG); /* while only `this` holds the object */
        for (auto &corner : corners)
            corner.store(t, tn_make(t, nodes, t, 1));
    }
    long sum(tn_thread *t) const override {
        long total = label.load(t)->value;
        for (const auto &corner : corners)
            total += corner.load(t)->value;
        return total;
    }

  private:
    tn::slot<node> corners[Corners];
    TN_SLOTS(polygon, label, corners);
};

void classes_may_be_virtual_private_and_templates(void **) {
    world w;
    const tn::type<polygon<3>> triangles(w.heap);
    tn::root<shape> any(w.heap);
    w.elsewhere([&](tn_thread *t) { any.store(t, tn_make(t, triangles, t, w.nodes)); });
    w.shake();
    assert_int_equal(w.live("node"), 4);
    assert_int_equal(any.load(w.t)->sum(w.t), 103);
}

struct entry {
    int key = 7;
    int untouched;
    tn::slot<node> first, others[2];
    TN_SLOTS(entry, first, others);
};

struct alignas(16) wide {
    char letter;
    TN_SLOTS(wide);
};

void what_no_constructor_sets_is_zero(void **) {
    world w;
    const tn::type<entry> entries(w.heap);
    const entry *e = tn_make(w.t, entries);
    assert_int_equal(e->key, 7);
    assert_int_equal(e->untouched, 0);
    assert_null(e->others[1].load(w.t));
    assert_int_equal(*tn_make(w.t, tn::type<long>(w.heap)), 0);
    assert_int_equal(*tn_make(w.t, tn::type<long>(w.heap), 5), 5);
}

void arrays_hold_numbers_slots_and_classes(void **) {
    world w;
    const tn::type<tn::array<short>> shorts(w.heap);
    const tn::type<tn::array<tn::slot<node>>> slots(w.heap);
    const tn::type<tn::array<entry>> entries(w.heap);
    tn::root<tn::array<short>> numbers(w.heap);
    tn::root<tn::array<tn::slot<node>>> list(w.heap);
    tn::root<tn::array<entry>> table(w.heap);
    w.elsewhere([&](tn_thread *t) {
        numbers.store(t, tn_make(t, shorts, 5));
        (*numbers.load(t))[4] = 9;
        auto &few = *tn_make(t, slots, 3);
        for (auto &element : few)
            element.store(t, tn_make(t, w.nodes, t, &element - few.begin()));
        list.store(t, tn_make(t, slots, 4));
        tn_copy_refs(t, list.load(t)->begin() + 1, few.begin(), few.size());
        table.store(t, tn_make(t, entries, 10));
        for (entry &e : *table.load(t)) {
            e.first.store(t, tn_make(t, w.nodes, t, 1));
            e.others[1].store(t, tn_make(t, w.nodes, t, 10));
        }
    });
    w.shake();
    assert_int_equal(w.live("node"), 23);
    assert_int_equal(w.live("entry[]"), 1);

    const auto &read_only = *numbers.load(w.t);
    assert_int_equal(read_only.end() - read_only.begin(), 5);
    assert_int_equal(read_only[0] + read_only[4], 9);
    assert_null((*list.load(w.t))[0].load(w.t));
    assert_int_equal((*list.load(w.t))[3].load(w.t)->value, 2);
    long sum = 0;
    for (const entry &e : *table.load(w.t))
        sum += e.key + e.untouched + e.first.load(w.t)->value + e.others[1].load(w.t)->value;
    assert_int_equal(sum, 180);
    assert_true(tn_make(w.t, entries, 0)->empty() && !read_only.empty());
}

void an_array_converts_to_a_span(void **) {
    world w;
    tn::array<short> &numbers = *tn_make(w.t, tn::type<tn::array<short>>(w.heap), 5);
    const std::span<short> writable = numbers;
    const std::span<const short> readable = std::as_const(numbers);
    writable.back() = 9;
    assert_true(readable.data() == numbers.data() && readable.size() == 5 && numbers[4] == 9);
    assert_int_equal(std::as_bytes(std::span(numbers)).size(), 10);
}

void types_have_their_alignment_and_traits(void **) {
    world w;
    const tn::type<wide> wides(w.heap);
    const tn::type<tn::array<wide>> rows(w.heap);
    for (int i = 0; i < 4; i++) {
        assert_non_null(tn_make(w.t, w.nodes)); /* three words, so the next is not aligned by luck */
        assert_int_equal(~place_of(tn_make(w.t, wides)) % 16, 0);
        assert_int_equal(~place_of(tn_make(w.t, rows, 3)) % 16, 0);
    }
    const tn::type<node> fixed(w.heap, nullptr, TN_IMMOVABLE);
    tn::root<node> kept(w.heap);
    uintptr_t before = 0;
    w.elsewhere([&](tn_thread *t) {
        kept.store(t, tn_make(t, fixed));
        before = place_of(kept.load(t));
    });
    w.shake();
    assert_int_equal(place_of(kept.load(w.t)), before);
}

/* An immovable object is born old, where a cycle may read it while its constructor runs. */
void constructors_run_beside_the_collector(void **) {
    world w("verify=off,continuous=on");
    const tn::type<polygon<3>> triangles(w.heap, nullptr, TN_IMMOVABLE);
    const tn::type<entry> entries(w.heap, nullptr, TN_IMMOVABLE);
    const shape *triangle = tn_make(w.t, triangles, w.t, w.nodes);
    for (long i = 0; i < 2000 || tn_stat(w.heap, "cycles.young") < 10; i++) {
        entry *e = tn_make(w.t, entries);
        e->first.store(w.t, tn_make(w.t, w.nodes, w.t, i));
        assert_int_equal(e->first.load(w.t)->value + e->key, i + 7);
    }
    assert_int_equal(triangle->sum(w.t), 103);
}

struct repeats {
    tn::slot<node> only;
    TN_SLOTS(repeats, only, only, only);
};

void failures_are_null(void **) {
    tn_error error;
    const tn::heap misspelt("max_hep=1M", &error);
    assert_true(!misspelt);
    assert_int_equal(error.code, TN_ERROR_OPTION);

    world w("max_heap=2M");
    assert_true(!tn::type<node>());
    assert_true(!tn::type<repeats>(w.heap, &error));
    assert_contains(error.message, "type repeats:");
    assert_true(!tn::type<tn::array<repeats>>(w.heap, &error));
    assert_contains(error.message, "type repeats[]:");
    const tn::type<tn::array<entry>> entries(w.heap);
    assert_null(tn_make(w.t, entries, 1 << 20));
    assert_null(tn_make(w.t, entries, 1L << 40));

    long made = 0;
    tn::root<node> list(w.heap);
    while (node *n = tn_make(w.t, w.nodes, w.t, made, list.load(w.t))) {
        list.store(w.t, n);
        made++;
    }
    assert_int_equal(list.load(w.t)->value, made - 1);
}

void the_site_is_the_line_of_the_caller(void **) {
    char path[] = "/tmp/tenure-cpp-XXXXXX";
    FILE *log = fdopen(mkstemp(path), "r");
    int line = 0;
    {
        world w(std::string("log=") + path);
        const tn::type<tn::array<char>> texts(w.heap);
        tn::root<void> out(w.heap);
        for (int i = 0; i < 20; i++) {
            line = __LINE__;
            tn::scoped(w.t, [&] { out.store(w.t, tn_make(w.t, w.nodes)); });
            tn::scoped(w.t, [&] { out.store(w.t, tn_make(w.t, texts, 3)); });
        }
    }
    unlink(path);
    const std::string text = read_all(log);
    assert_contains(text, __FILE__ ":" + std::to_string(line + 1) + R"(","type":"node")");
    assert_contains(text, __FILE__ ":" + std::to_string(line + 2) + R"(","type":"char[]")");
}

namespace other {
template <typename T> struct node {
    T value;
    TN_SLOTS(node);
};
} // namespace other

template <typename T> void assert_named(const char *name) {
    world w;
    void *object = tn_new(w.t, tn::type<T>(w.heap));
    assert_int_equal(w.live(name), 1);
    tn_keep(object);
}

void each_type_has_its_own_name(void **) {
    assert_named<double>("double");
    assert_named<other::node<int>>("other::node<int>");
    assert_named<other::node<char>>("other::node<char>");
    assert_named<tn::array<float>>("float[]");
#ifdef __clang__
    assert_named<tn::array<tn::slot<node>>>("tn::slot<node>[]");
#else
    assert_named<tn::array<tn::slot<node>>>("slot<node>[]");
#endif
}

/* Guards. */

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

/* Scopes and exceptions. */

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

void an_operator_sees_and_steers_the_heap(void **) {
    world w;
    const tn::type<tn::array<char>> chars(w.heap);
    const tn::root<tn::array<char>> kept(w.heap, tn_make(w.t, chars, 1 << 20));
    assert_ptr_equal(tn::object_cast(w.t, chars, kept.load(w.t)), kept.load(w.t));
    assert_null(tn::object_cast(w.t, w.nodes, kept.load(w.t)));
    assert_null(tn::object_cast(w.t, w.nodes, nullptr));
    assert_true(tn::type_name(w.t, kept.load(w.t)) == "char[]");
    assert_true(tn::heap_profile(w.heap, "/dev/null"));
    assert_false(tn::heap_profile(w.heap, "/dev/null/heap.pprof"));

    std::atomic<uint64_t> heard = 0;
    const tn::on_pressure listener(w.heap, [&](uint64_t, uint64_t limit) {
        heard = limit;
        heard.notify_one();
    });
    assert_true(tn::heap_set(w.heap, "soft_max_heap=1M"));
    tn::blocking_call(w.t, [&] { heard.wait(0); });
    assert_int_equal(heard, 1 << 20);
    const std::string text = tn::metrics(w.heap);
    assert_true(text.find("\ntenure_heap_soft_max_bytes 1048576\n") != text.npos && text.back() == '\n');
}

} // namespace

int main() {
    unsetenv("TENURE_OPTIONS");
    const CMUnitTest tests[] = {
        cmocka_unit_test(misuse_aborts_with_its_cause), /* first: it forks, and no thread has run yet */
        cmocka_unit_test(slots_follow_objects_that_move),
        cmocka_unit_test(slots_exchange_and_keep_marks),
        cmocka_unit_test(classes_may_be_virtual_private_and_templates),
        cmocka_unit_test(what_no_constructor_sets_is_zero),
        cmocka_unit_test(arrays_hold_numbers_slots_and_classes),
        cmocka_unit_test(an_array_converts_to_a_span),
        cmocka_unit_test(a_class_may_end_in_elements),
        cmocka_unit_test(types_have_their_alignment_and_traits),
        cmocka_unit_test(constructors_run_beside_the_collector),
        cmocka_unit_test(failures_are_null),
        cmocka_unit_test(the_site_is_the_line_of_the_caller),
        cmocka_unit_test(each_type_has_its_own_name),
        cmocka_unit_test(an_operator_sees_and_steers_the_heap),
        cmocka_unit_test(attachments_nest),
        cmocka_unit_test(entries_nest_and_leave_the_thread_idle),
        cmocka_unit_test(a_loop_enters_for_the_handlers_that_ask),
        cmocka_unit_test(roots_move_and_end_on_any_thread),
        cmocka_unit_test(pins_move_and_end_on_any_thread),
        cmocka_unit_test(roots_and_pins_begin_and_end_in_every_state),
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
        cmocka_unit_test(a_coroutine_holds_objects_by_roots_and_pins),
        cmocka_unit_test(a_plain_pointer_in_a_coroutine_holds_nothing),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
