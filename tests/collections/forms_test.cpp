/* The C++ forms: their types, their encodings, and their ranges. The C tests cover what lies beneath. */
#include <tenure/collections.hpp>

#include <csetjmp>
#include <cstdarg>
#include <string>
#include <vector>

extern "C" {
#include <cmocka.h>
}

namespace {

struct world {
    tn::heap heap{"max_heap=16M,verify=on,continuous=on"};
    tn::attachment t{heap};
};

struct topic {
    tn::slot<tn::queue<tn::string *>> backlog;
    TN_SLOTS(topic, backlog);
};

void collections_are_locals_roots_and_fields(void **) {
    world w;
    using topics = tn::map<std::string_view, topic *>;
    const tn::type<topic> type(w.heap);
    const tn::root<topics> root(w.heap, topics::make(w.t));
    topic *news = tn_make(w.t, type);
    news->backlog.store(w.t, tn::queue<tn::string *>::make(w.t));
    assert_true(root.load(w.t)->insert(w.t, std::string("news"), news).second);
    const auto [kept, inserted] = root.load(w.t)->insert(w.t, "news", tn_make(w.t, type));
    assert_true(kept == news && !inserted);
    for (const char *word : {"a", "b"})
        assert_true(news->backlog.load(w.t)->push(w.t, tn::string::make(w.t, word)->concat(w.t, "!")));
    tn_collect(w.t, TN_FULL);

    std::string all;
    for (auto [name, each] : root.load(w.t)->items(w.t))
        for (const tn::string *text : each->backlog.load(w.t)->items(w.t))
            all.append(name).append(*text);
    assert_string_equal(all.c_str(), "newsa!newsb!");
    assert_true(*news->backlog.load(w.t)->pop(w.t) == "a!");
    assert_true(root.load(w.t)->erase(w.t, "news") == news);
    assert_true(root.load(w.t)->empty(w.t) && !root.load(w.t)->contains(w.t, "news"));
}

void zero_and_negative_integers_are_values(void **) {
    world w;
    enum class colour : uint8_t { red, green };
    auto *map = tn::map<colour, long>::make(w.t);
    assert_true(map->insert_or_assign(w.t, colour::green, 0));
    assert_true(map->find(w.t, colour::green) == 0 && !map->find(w.t, colour::red));
    assert_false(map->cas(w.t, colour::green, std::nullopt, 1));
    assert_true(map->cas(w.t, colour::green, 0, -(1L << 62)));
    assert_true(*map->items(w.t).begin() == std::pair(colour::green, -(1L << 62)));

    assert_true(map->insert_or_assign(w.t, colour::red, 1));
    const auto first = map->items(w.t).begin();
    const auto rest = tn::map<colour, long>::bookmark::make(w.t, first)->items(w.t);
    assert_true(std::distance(rest.begin(), rest.end()) == 1 && *rest.begin() != *first);

    auto *queue = tn::queue<bool>::make(w.t);
    assert_true(queue->push(w.t, false) && queue->pop(w.t) == false && !queue->pop(w.t).has_value());
    bool popped[200];
    for (int i = 0; i < 150; i++)
        assert_true(queue->push(w.t, i == 140));
    assert_true(queue->pop(w.t, popped, 70) == 70 && queue->pop(w.t, popped, 200) == 80);
    assert_true(popped[70] && !popped[69] && !popped[79] && queue->empty(w.t));

    auto *vector = tn::vector<int>::make(w.t);
    assert_true(vector->resize(w.t, 2) && vector->push_back(w.t, -3) && vector->insert(w.t, 1, 4));
    const auto items = vector->items(w.t);
    assert_true(std::vector<int>(items.begin(), items.end()) == std::vector({0, 4, 0, -3}));
    assert_true(vector->erase(w.t, 1) == 4 && vector->back(w.t) == -3 && vector->pop_back(w.t) == -3);
}

template <typename Range> std::string values_of(const Range &range) {
    std::string all;
    for (auto [key, value] : range)
        all += value;
    return all;
}

void a_tree_orders_integers_by_value(void **) {
    world w;
    auto *numbers = tn::tree<int, char>::make(w.t);
    for (auto [key, value] : {std::pair(256, 'd'), {-1, 'b'}, {1, 'c'}, {-300, 'a'}})
        numbers = numbers->insert_or_assign(w.t, key, value);
    assert_true(values_of(numbers->erase(w.t, 1)->items(w.t)) == "abd");
    assert_true(values_of(numbers->range(w.t, -1, 256)) == "bc");
    assert_true(values_of(numbers->range(w.t, std::nullopt, 2).reversed()) == "cba");
    assert_int_equal((*numbers->items(w.t).begin()).first, -300);

    auto *words = tn::tree<std::string_view, char>::make(w.t);
    for (auto [key, value] : {std::pair("ab", 'y'), {"a", 'x'}, {"b", 'z'}})
        words = words->insert_or_assign(w.t, key, value);
    assert_true(values_of(words->prefix(w.t, "a")) == "xy" && values_of(words->range(w.t, "ab")) == "yz");
    assert_true(values_of(words->range(w.t, "", std::string_view())).empty());
}

} // namespace

int main() {
    const CMUnitTest tests[] = {cmocka_unit_test(collections_are_locals_roots_and_fields),
                                cmocka_unit_test(zero_and_negative_integers_are_values),
                                cmocka_unit_test(a_tree_orders_integers_by_value)};
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
