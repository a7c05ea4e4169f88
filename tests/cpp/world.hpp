/* A heap for the tests of tenure.hpp. Stacks are ambiguous, so a test that needs an object to move or die
 * touches it only from threads that then end. */
#pragma once

#include <tenure.hpp>

#include <csetjmp>
#include <cstdarg>
#include <cstring>
#include <string>
#include <thread>

extern "C" {
#include <cmocka.h>
}

/* Unnamed, since a type's name must leave that out. */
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
inline uintptr_t place_of(const void *object) {
    return ~reinterpret_cast<uintptr_t>(object);
}

inline std::string read_all(FILE *file) {
    std::string text;
    for (int c; (c = std::fgetc(file)) != EOF;)
        text += static_cast<char>(c);
    std::fclose(file);
    return text;
}

inline void assert_contains(const std::string &text, const std::string &part) {
    if (text.find(part) == std::string::npos)
        fail_msg("\"%s\" is not in: %s", part.c_str(), text.c_str());
}

} // namespace
