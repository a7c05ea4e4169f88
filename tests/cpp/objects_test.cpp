/* The types, objects and slots of tenure.hpp. */
#include "world.hpp"

#include <atomic>
#include <span>
#include <unistd.h>

namespace {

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
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
