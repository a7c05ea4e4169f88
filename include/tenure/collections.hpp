/* The collections for C++17 and later. docs/collections.md is their manual.
 *
 * Each is a heap object, like a tn::array: make() returns a pointer to one, which a local, a tn::slot or a
 * tn::root holds. A Value is a pointer to an object, an enum, or an integer of up to 63 bits. A Key is
 * std::string_view, an integer or an enum. Lack of memory gives false or null and changes nothing, and misuse
 * aborts. */
#ifndef TENURE_COLLECTIONS_HPP
#define TENURE_COLLECTIONS_HPP

#include "../tenure.hpp"
#include "collections.h"

#include <iterator>
#include <string_view>

namespace tn {

template <typename T, bool = std::is_enum_v<T>> struct integer_ { using type = T; };
template <typename T> struct integer_<T, true> { using type = std::underlying_type_t<T>; };

/* A Value as a slot holds it. An integer is an immediate, and an absent one is std::nullopt. */
template <typename Value> struct value_ {
    using integer = typename integer_<Value>::type;
    static_assert(std::is_integral_v<integer> && sizeof(integer) <= 8,
                  "tn: a collection's value is a pointer to an object, an integer or an enum");
    using word = std::conditional_t<std::is_signed_v<integer>, intptr_t, uintptr_t>;
    using maybe = std::optional<Value>;

    static const void *encode(maybe value) noexcept {
        if (!value)
            return nullptr;
        const void *immediate = reinterpret_cast<const void *>(static_cast<uintptr_t>(*value) << 1 | 1);
        if (decode(immediate) != *value)
            abort_("tn::collections", "an integer in a collection has at most 63 bits");
        return immediate;
    }
    static Value decode(const void *immediate) noexcept {
        return static_cast<Value>(reinterpret_cast<word>(immediate) >> 1);
    }
    static maybe find(const void *immediate) noexcept {
        return immediate ? maybe(decode(immediate)) : std::nullopt;
    }
};

template <typename T> struct value_<T *> {
    using maybe = T *;

    TN_METHOD_ static const void *encode(T *value) noexcept {
        return value;
    }
    TN_METHOD_ static T *decode(void *object) noexcept {
        return static_cast<T *>(object);
    }
    TN_METHOD_ static T *find(void *object) noexcept {
        return decode(object);
    }
};

template <typename Value>
using stored_ = std::conditional_t<std::is_pointer_v<Value>, start_<std::remove_pointer_t<Value>>, Value>;

/* A Key's bytes. An integer's are big-endian, and have the sign flipped, so that a tree orders them by value.
 */
template <typename Key> struct key_ {
    using integer = typename integer_<Key>::type;
    static_assert(std::is_integral_v<integer> && sizeof(integer) <= 8,
                  "tn: a collection's key is a std::string_view, an integer or an enum");
    static constexpr uint64_t sign = std::is_signed_v<integer> ? uint64_t{1} << 63 : 0;
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

    explicit key_(Key key) noexcept : word(__builtin_bswap64(static_cast<uint64_t>(key) ^ sign)) {}
    const void *data() const noexcept {
        return &word;
    }
    size_t size() const noexcept {
        return sizeof word;
    }
    static Key decode(const void *bytes, size_t) noexcept {
        uint64_t stored;
        std::memcpy(&stored, bytes, sizeof stored);
        return static_cast<Key>(__builtin_bswap64(stored) ^ sign);
    }

    uint64_t word;
};

template <> struct key_<std::string_view> : std::string_view {
    explicit key_(std::string_view key) noexcept : std::string_view(key.data() ? key : "") {}
    static std::string_view decode(const void *bytes, size_t length) noexcept {
        return {static_cast<const char *>(bytes), length};
    }
};

template <typename Key, typename Value> struct read_pair_ {
    template <typename Cursor> std::pair<Key, Value> operator()(const Cursor &at) const noexcept {
        return {key_<Key>::decode(at.key, at.length), value_<Value>::decode(at.value)};
    }
};

template <typename Value> struct read_value_ {
    template <typename Cursor> Value operator()(const Cursor &at) const noexcept {
        return value_<Value>::decode(at.value);
    }
};

/* A C cursor as a range of input iterators. It holds plain pointers, so it belongs in a local. */
template <typename Cursor, bool (*Next)(tn_thread *, Cursor *), typename Read> class range_ {
  public:
    class iterator {
      public:
        using iterator_category = std::input_iterator_tag;
        using value_type = std::invoke_result_t<Read, const Cursor &>;
        using difference_type = std::ptrdiff_t;
        using pointer = void;
        using reference = value_type;

        iterator() = default;
        iterator(tn_thread *t, const Cursor &start) : thread_(t), at_(start) {
            ++*this;
        }
        value_type operator*() const noexcept {
            return Read{}(at_);
        }
        iterator &operator++() {
            steps_ = Next(thread_, &at_) ? steps_ + 1 : 0;
            return *this;
        }
        iterator operator++(int) {
            iterator before = *this;
            ++*this;
            return before;
        }
        bool operator==(const iterator &other) const noexcept {
            return steps_ == other.steps_;
        }
        bool operator!=(const iterator &other) const noexcept {
            return !(*this == other);
        }
        const Cursor &native_handle() const noexcept {
            return at_;
        }

      private:
        tn_thread *thread_ = nullptr;
        Cursor at_{};
        size_t steps_ = 0; /* 0 at the end */
    };

    range_(tn_thread *t, const Cursor &start) noexcept : thread_(t), start_(start) {}
    iterator begin() const {
        return {thread_, start_};
    }
    iterator end() const noexcept {
        return {};
    }

    /* For a tree's ranges: the same items, from the greatest key down. */
    auto reversed() const noexcept {
        static_assert(std::is_same_v<Cursor, tn_tree_cursor>, "tn: only a tree's range can be reversed");
        return range_ < Cursor, Next == tn_tree_next ? tn_tree_previous : tn_tree_next,
               Read > (thread_, start_);
    }

  private:
    tn_thread *thread_;
    Cursor start_;
};

/* A class that stands for the C library's object at the same address. */
template <typename Self, typename Object> class object_ {
  public:
    object_() = delete;                           /* call make(t), and hold the result by a pointer */
    object_(const object_ &) = delete;            /* hold a collection by a pointer or a reference */
    object_ &operator=(const object_ &) = delete; /* hold a collection by a pointer or a reference */

    TN_METHOD_ static Self *from(Object *object) noexcept {
        return reinterpret_cast<Self *>(object);
    }
    TN_METHOD_ Object *native_handle() const noexcept {
        return reinterpret_cast<Object *>(const_cast<object_ *>(this));
    }
};

template <typename Self, typename Object, Object *(*New)(tn_thread *), size_t (*Count)(tn_thread *, Object *)>
class collection_ : public object_<Self, Object> {
  public:
    [[nodiscard]] static Self *make(tn_thread *t) {
        return Self::from(New(t));
    }
    size_t size(tn_thread *t) const {
        return Count(t, this->native_handle());
    }
    bool empty(tn_thread *t) const {
        return size(t) == 0;
    }
};

/* What a map and a tree share. */
template <typename Collection, typename Key, typename Value, auto Get> class keyed_ : public Collection {
  public:
    using key_type = Key;
    using mapped_type = Value;
    using value_type = std::pair<Key, Value>;
    using maybe = typename value_<Value>::maybe; /* a pointer that may be null, or a std::optional */

    maybe find(tn_thread *t, Key key) const {
        const key_<Key> bytes(key);
        return value_<Value>::find(Get(t, this->native_handle(), bytes.data(), bytes.size()));
    }
    bool contains(tn_thread *t, Key key) const {
        return static_cast<bool>(find(t, key));
    }
};

/* A hash map for any number of threads. Each call is atomic. */
template <typename Key, typename Value>
class map
    : public keyed_<collection_<map<Key, Value>, tn_map, tn_map_new, tn_map_count>, Key, Value, tn_map_get> {
    using values = value_<Value>;

  public:
    using maybe = typename values::maybe;

    [[nodiscard]] bool insert_or_assign(tn_thread *t, Key key, stored_<Value> value) {
        const key_<Key> bytes(key);
        return tn_map_put(t, this->native_handle(), bytes.data(), bytes.size(), values::encode(value));
    }
    /* Returns the key's value, which is `value` unless it had one, and whether this call put it there. */
    [[nodiscard]] std::pair<maybe, bool> insert(tn_thread *t, Key key, stored_<Value> value) {
        for (;;) {
            if (cas(t, key, maybe{}, value))
                return {value, true};
            if (errno == ENOMEM)
                return {maybe{}, false};
            if (maybe found = this->find(t, key))
                return {found, false};
        }
    }
    [[nodiscard]] bool cas(tn_thread *t, Key key, maybe expected, stored_<maybe> desired) {
        const key_<Key> bytes(key);
        return tn_map_cas(t, this->native_handle(), bytes.data(), bytes.size(), values::encode(expected),
                          values::encode(desired));
    }
    /* Returns the value that the key had. */
    maybe erase(tn_thread *t, Key key) {
        const key_<Key> bytes(key);
        return values::find(tn_map_remove(t, this->native_handle(), bytes.data(), bytes.size()));
    }
    void clear(tn_thread *t) {
        tn_map_clear(t, this->native_handle());
    }

    using range_type = range_<tn_map_cursor, tn_map_next, read_pair_<Key, Value>>;
    range_type items(tn_thread *t) const {
        return {t, tn_map_each(t, this->native_handle())};
    }

    /* An iterator's place as a heap object, for a slot or a root. Its items are the later ones. */
    struct bookmark : object_<bookmark, tn_map_bookmark> {
        [[nodiscard]] static bookmark *make(tn_thread *t, const typename range_type::iterator &at) {
            return bookmark::from(tn_map_save(t, &at.native_handle()));
        }
        range_type items(tn_thread *t) const {
            return {t, tn_map_resume(t, this->native_handle())};
        }
    };
};

/* An ordered map that never changes. A write returns the next version. */
template <typename Key, typename Value>
class tree : public keyed_<collection_<tree<Key, Value>, tn_tree, tn_tree_new, tn_tree_count>, Key, Value,
                           tn_tree_get> {
    using values = value_<Value>;

  public:
    using maybe = typename values::maybe;
    using range_type = range_<tn_tree_cursor, tn_tree_next, read_pair_<Key, Value>>;

    [[nodiscard]] tree *insert_or_assign(tn_thread *t, Key key, stored_<Value> value) const {
        return put(t, key, value);
    }
    [[nodiscard]] tree *erase(tn_thread *t, Key key) const {
        return put(t, key, maybe{});
    }

    range_type items(tn_thread *t) const {
        return {t, tn_tree_each(t, this->native_handle())};
    }
    /* From `first` up to but not including `last`. std::nullopt is no bound. */
    range_type range(tn_thread *t, std::optional<Key> first, std::optional<Key> last = std::nullopt) const {
        const key_<Key> low(first.value_or(Key{})), high(last.value_or(Key{}));
        return {t, tn_tree_range(t, this->native_handle(), first ? low.data() : nullptr, low.size(),
                                 last ? high.data() : nullptr, high.size())};
    }
    range_type prefix(tn_thread *t, std::string_view start) const {
        static_assert(std::is_same_v<Key, std::string_view>, "tn::tree: only strings have prefixes");
        return {t, tn_tree_prefix(t, this->native_handle(), start.data(), start.size())};
    }

  private:
    tree *put(tn_thread *t, Key key, maybe value) const {
        const key_<Key> bytes(key);
        return tree::from(
            tn_tree_put(t, this->native_handle(), bytes.data(), bytes.size(), values::encode(value)));
    }
};

/* An unbounded FIFO for any number of producers and consumers. */
template <typename Value>
class queue : public collection_<queue<Value>, tn_queue, tn_queue_new, tn_queue_count> {
    using values = value_<Value>;

  public:
    using value_type = Value;
    using maybe = typename values::maybe;

    [[nodiscard]] bool push(tn_thread *t, stored_<Value> value) {
        return tn_queue_push(t, this->native_handle(), values::encode(value));
    }
    maybe pop(tn_thread *t) {
        return values::find(tn_queue_pop(t, this->native_handle()));
    }
    /* Pops up to `most` values into `into`, which must be a local. Returns how many. */
    size_t pop(tn_thread *t, Value *into, size_t most) {
        void *words[64];
        size_t count = 0;
        while (count < most) {
            const size_t wanted = most - count < std::size(words) ? most - count : std::size(words);
            const size_t got = tn_queue_pop_many(t, this->native_handle(), words, wanted);
            for (size_t i = 0; i < got; i++)
                into[count++] = values::decode(words[i]);
            if (got < wanted)
                break;
        }
        return count;
    }
    void clear(tn_thread *t) {
        tn_queue_clear(t, this->native_handle());
    }
    range_<tn_queue_cursor, tn_queue_next, read_value_<Value>> items(tn_thread *t) const {
        return {t, tn_queue_each(t, this->native_handle())};
    }
};

/* A growable array, for one writer or many readers at a time. */
template <typename Value>
class vector : public collection_<vector<Value>, tn_vector, tn_vector_new, tn_vector_count> {
    using values = value_<Value>;

    struct cursor {
        void *value;
        tn_vector *of;
        size_t index;
    };
    static bool next(tn_thread *t, cursor *at) {
        tn_poll(t);
        if (at->index >= tn_vector_count(t, at->of))
            return false;
        at->value = tn_vector_get(t, at->of, at->index++);
        return true;
    }

  public:
    using value_type = Value;

    Value at(tn_thread *t, size_t index) const {
        return values::decode(tn_vector_get(t, this->native_handle(), index));
    }
    Value front(tn_thread *t) const {
        return at(t, 0);
    }
    Value back(tn_thread *t) const {
        return at(t, this->size(t) - 1);
    }
    void set(tn_thread *t, size_t index, stored_<Value> value) {
        tn_vector_set(t, this->native_handle(), index, values::encode(value));
    }
    [[nodiscard]] bool push_back(tn_thread *t, stored_<Value> value) {
        return tn_vector_push(t, this->native_handle(), values::encode(value));
    }
    Value pop_back(tn_thread *t) {
        if (this->empty(t))
            abort_("tn::vector::pop_back", "the vector is empty");
        return values::decode(tn_vector_pop(t, this->native_handle()));
    }
    [[nodiscard]] bool insert(tn_thread *t, size_t index, stored_<Value> value) {
        return tn_vector_insert(t, this->native_handle(), index, values::encode(value));
    }
    Value erase(tn_thread *t, size_t index) {
        return values::decode(tn_vector_remove(t, this->native_handle(), index));
    }
    [[nodiscard]] bool reserve(tn_thread *t, size_t capacity) {
        return tn_vector_reserve(t, this->native_handle(), capacity);
    }
    /* New elements are null, or 0. */
    [[nodiscard]] bool resize(tn_thread *t, size_t count) {
        return tn_vector_resize(t, this->native_handle(), count);
    }
    void clear(tn_thread *t) {
        tn_vector_clear(t, this->native_handle());
    }
    auto items(tn_thread *t) const {
        return range_<cursor, next, read_value_<Value>>(t, {nullptr, this->native_handle(), 0});
    }
};

/* Bytes that are not written once they are shared. It converts to a std::string_view, which has the rest. */
class string : public object_<string, tn_string> {
  public:
    using value_type = char;

    [[nodiscard]] static string *make(tn_thread *t, std::string_view text) {
        return from(tn_string_new(t, text.data(), text.size()));
    }
    /* Zeros, to be written through data(). */
    [[nodiscard]] static string *make(tn_thread *t, length bytes) {
        return from(tn_string_new(t, nullptr, bytes.count));
    }
    [[nodiscard]] string *concat(tn_thread *t, std::string_view text) const {
        return from(tn_string_concat(t, native_handle(), text.data(), text.size()));
    }

    TN_METHOD_ size_t size() const noexcept {
        return tn_length(this);
    }
    TN_METHOD_ bool empty() const noexcept {
        return size() == 0;
    }
    TN_METHOD_ char *data() noexcept {
        return reinterpret_cast<char *>(this);
    }
    TN_METHOD_ const char *data() const noexcept {
        return reinterpret_cast<const char *>(this);
    }
    TN_METHOD_ const char *c_str() const noexcept {
        return data();
    }
    TN_METHOD_ const char *begin() const noexcept {
        return data();
    }
    TN_METHOD_ const char *end() const noexcept {
        return data() + size();
    }
    TN_METHOD_ char operator[](size_t index) const noexcept {
        return data()[index];
    }
    TN_METHOD_ std::string_view view() const noexcept {
        return {data(), size()};
    }
    TN_METHOD_ operator std::string_view() const noexcept {
        return view();
    }

    friend bool operator==(const string &a, std::string_view b) noexcept {
        return a.view() == b;
    }
    friend bool operator==(const string &a, const string &b) noexcept {
        return a.view() == b.view();
    }
    friend bool operator!=(const string &a, std::string_view b) noexcept {
        return a.view() != b;
    }
    friend bool operator!=(const string &a, const string &b) noexcept {
        return a.view() != b.view();
    }
    friend bool operator<(const string &a, const string &b) noexcept {
        return a.view() < b.view();
    }
};

} // namespace tn

#endif
