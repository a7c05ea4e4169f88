/* A function's named result is a local, even if its caller wants the result off the stack. */
#include "loops.h"

#include <array>
#include <stdlib.h>
#include <string.h>
#include <vector>

#define APART __attribute__((noinline))

namespace {

template <typename Address> struct plain {
    Address page;
    long numbers[5];
};

/* The caller may not have it built in a temporary. */
struct movable : plain<uint64_t *> {
    movable() = default;
    movable(movable &&other) noexcept : plain(other) {
        other.page = nullptr;
    }
};

struct with_destructor : plain<uint64_t *> {
    ~with_destructor() {
        __asm__ volatile("");
    }
};

/* The safepoint is in a function that cannot tell where `made` is. */
template <typename Job> APART void fill(tn_thread *t, Job &made) {
    made.page = reinterpret_cast<decltype(made.page)>(fetch(t, 0));
    work(t, 0);
    ++*reinterpret_cast<uint64_t *>(made.page);
    made.page = {};
}

template <typename Job> APART Job make(tn_thread *t) {
    Job made{};
    fill(t, made);
    return made;
}

inline movable make_inline(tn_thread *t) {
    movable made{};
    fill(t, made);
    return made;
}

const auto make_by_lambda = [](tn_thread *t) {
    movable made{};
    fill(t, made);
    return made;
};

template <typename Job> struct factory {
    static Job make(tn_thread *t) {
        Job made{};
        fill(t, made);
        return made;
    }
};

template <typename Job> struct owner {
    explicit owner(tn_thread *t) : job(make<Job>(t)) {}
    Job job;
};

template <typename Object> uint64_t drop(Object *object) {
    __asm__ volatile("" : : "r"(object) : "memory");
    delete object;
    return 0;
}

template <auto &maker> uint64_t by_new(tn_thread *t, void *, void *, const numbers *) {
    return drop(new auto(maker(t)));
}

template <typename Job> uint64_t as_member(tn_thread *t, void *, void *, const numbers *) {
    return drop(new owner<Job>(t));
}

struct value {
    long tag;
    union {
        struct {
            int line;
            short column, file;
        } at;
        uint64_t *page;
    } as;
    long sum;
};

/* Keeps the pointer as a line, a column and a file. */
inline value take(tn_thread *t, value *slot) {
    value taken = *slot;
    memset(slot, 0, sizeof *slot);
    work(t, 0);
    if (!taken.tag)
        taken.sum = taken.as.at.line * taken.as.at.column + taken.as.at.file;
    return taken;
}

APART void relay(tn_thread *t, value *slot) {
    *slot = take(t, slot);
}

uint64_t divided(tn_thread *t, void *a, void *, const numbers *) {
    value slot{1, {}, 0};
    slot.as.page = static_cast<uint64_t *>(a);
    __asm__ volatile("" : : "r"(&slot) : "memory");
    relay(t, &slot);
    return ++*slot.as.page;
}

APART void increment_shifted(uint64_t bits) {
    __asm__ volatile("" : "+r"(bits));
    ++*reinterpret_cast<uint64_t *>(bits >> 16);
}

/* Built in its caller's local, which nothing else seems to reach. So only `page << 16` is kept. */
struct scan : plain<void *> {
    scan(tn_thread *t, long count) {
        page = fetch(t, 0);
        for (long i = 0; i < count; i++) {
            work(t, 0);
            increment_shifted(reinterpret_cast<uintptr_t>(page) << 16 | static_cast<uint8_t>(i));
        }
        page = nullptr;
    }
};

APART scan make_scan(tn_thread *t, long count) {
    return scan(t, count);
}

uint64_t constructed(tn_thread *t, void *, void *, const numbers *given) {
    return make_scan(t, given->count).page != nullptr;
}

/* Classes with padding at their ends, whose union LLVM takes for packed. */
template <typename Value> struct padded {
    Value value = {};
    int unit = 0;
};

struct entry {
    int kind;
    union either {
        either() : amount() {}
        padded<double> amount;
        padded<uint64_t *> place;
    } as;
};

APART void relay(tn_thread *t, entry *slots) {
    entry local = slots[0];
    slots[0] = slots[1];
    if (local.kind)
        work(t, 0);
    slots[1] = local;
}

uint64_t misaligned(tn_thread *t, void *a, void *, const numbers *) {
    entry slots[2] = {{1, {}}, {0, {}}};
    slots[0].as.place = {static_cast<uint64_t *>(a), 0};
    __asm__ volatile("" : : "r"(slots) : "memory");
    relay(t, slots);
    return ++*slots[1].as.place.value;
}

/* The member is aligned for an address, though its type is not. */
struct box {
    box() = default;
    box(const box &other) : bytes(other.bytes) {}
    alignas(8) std::array<unsigned char, 8> bytes = {};
};

APART void put_page(tn_thread *t, box &made) {
    void *page = fetch(t, 0);
    memcpy(made.bytes.data(), &page, sizeof page);
}

APART void use_page(box &made) {
    uint64_t *page;
    memcpy(&page, made.bytes.data(), sizeof page);
    ++*page;
    made.bytes = {};
}

APART box make_box(tn_thread *t) {
    box made;
    put_page(t, made);
    work(t, 0);
    use_page(made);
    return made;
}

template <typename Item> struct from_heap {
    using value_type = Item;
    Item *allocate(size_t) const {
        return static_cast<Item *>(fetch(t, 0));
    }
    void deallocate(Item *, size_t) const {}
    bool operator==(const from_heap &) const {
        return true;
    }
    bool operator!=(const from_heap &) const {
        return false;
    }
    tn_thread *t;
};

APART std::vector<uint64_t, from_heap<uint64_t>> make_heaps_vector(tn_thread *t) {
    std::vector<uint64_t, from_heap<uint64_t>> made(1, from_heap<uint64_t>{t});
    work(t, 0);
    ++made[0];
    return made;
}

/* With the standard allocator it holds no object, so it is spared the move. */
APART std::vector<uint64_t> make_vector(const void **place) {
    std::vector<uint64_t> made(1);
    *place = &made;
    return made;
}

uint64_t built_in_place(tn_thread *t, void *, void *, const numbers *) {
    const void *place;
    std::vector<uint64_t> got = make_vector(&place);
    if (place != &got)
        abort();
    return work(t, 0);
}

} // namespace

const program programs[] = {
    PROGRAM(by_new<make<plain<uint64_t *>>>),
    PROGRAM(by_new<make<plain<uintptr_t>>>),
    PROGRAM(by_new<make<movable>>),
    PROGRAM(by_new<make<with_destructor>>),
    PROGRAM(by_new<make_inline>),
    PROGRAM(by_new<make_by_lambda>),
    PROGRAM(by_new<factory<movable>::make>),
    PROGRAM(as_member<movable>),
    PROGRAM(by_new<make_box>),
    PROGRAM(by_new<make_heaps_vector>),
    PROGRAM(built_in_place),
    PROGRAM(divided),
    PROGRAM(constructed),
    PROGRAM(misaligned),
};
const size_t program_count = sizeof programs / sizeof *programs;
