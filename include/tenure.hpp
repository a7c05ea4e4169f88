/* Tenure for C++17 and later: typed slots, typed allocation, guards and waits. docs/cpp.md is its manual.
 *
 * The three rules of tenure.h hold, and all of its calls take these types. As there, lack of a resource gives
 * a null result and misuse aborts: nothing here throws an exception of its own.
 *
 * Compilers quote the line of a deleted function, so the comment on such a line is its error message. */
#ifndef TENURE_HPP
#define TENURE_HPP

#include "tenure.h" /* first, so that its protection covers the templates below */

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <initializer_list>
#include <mutex>
#include <new>
#include <optional>
#include <shared_mutex>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#define TN_METHOD_ __attribute__((always_inline))

/* Both compilers know the offsets in any class without a virtual base, though the standard promises fewer. */
#define TN_ANY_OFFSETOF_(...)                                                               \
    _Pragma("GCC diagnostic push") _Pragma("GCC diagnostic ignored \"-Winvalid-offsetof\"") \
        __VA_ARGS__ _Pragma("GCC diagnostic pop")

/* Inside the class T: lists all of its slots, inherited ones too, as TN_LAYOUT does. */
#define TN_SLOTS(T, ...)                                              \
    [[maybe_unused]] friend tn_layout tn_layout_for_(::tn::tag_<T>) { \
        TN_ANY_OFFSETOF_(return *TN_LAYOUT(T, __VA_ARGS__);)          \
    }                                                                 \
    void *operator new(size_t) = delete;  /* use tn_make */           \
    void *operator new[](size_t) = delete /* use tn_make, with a tn::array */

/* tn_make(t, type, arguments...) constructs an object, and tn_make(t, type, length) an array. A tn::length
 * before the arguments gives an object its trailing elements. Null if the heap is full. Only a macro can name
 * the caller's line as the site at no cost. */
#define tn_make(t, ...) ::tn::make_((t), TN_SITE_(__LINE__), __VA_ARGS__)

namespace tn {

[[noreturn]] __attribute__((cold)) inline void abort_(const char *call, const char *cause) noexcept {
    tn_misuse_(call, cause);
}

/* A T * that is to be stored. Converting to a base class may move a pointer into its object, where no slot
 * may point. If it cannot, the test compiles to nothing. */
template <typename T> class start_ {
  public:
    TN_METHOD_ start_(T *given = nullptr) noexcept : object(given) {}
    template <typename From, std::enable_if_t<std::is_convertible_v<const From &, T *>, int> = 0>
    TN_METHOD_ start_(const From &given) noexcept : object(given) {
        if constexpr (std::is_pointer_v<From>)
            if (static_cast<const void *>(object) != static_cast<const void *>(given))
                abort_("tn::slot", "this base class does not start its object; store it as its own class");
    }
    TN_METHOD_ operator T *() const noexcept {
        return object;
    }

  private:
    T *object;
};

/* A reference in an object. It is null at first because objects are born zeroed: writing that again would
 * race with a collector that is already reading the object. */
template <typename T> class slot {
  public:
    TN_METHOD_ slot() noexcept {}
    TN_METHOD_ slot(tn_thread *t, start_<T> value) {
        store(t, value);
    }

    TN_METHOD_ T *load(tn_thread *t) const {
        return static_cast<T *>(tn_load_(t, this));
    }
    TN_METHOD_ void store(tn_thread *t, start_<T> value) {
        tn_store_(t, this, value);
    }
    TN_METHOD_ bool cas(tn_thread *t, T *expected, start_<T> desired) {
        return tn_cas_(t, this, expected, desired);
    }
    TN_METHOD_ T *exchange(tn_thread *t, start_<T> value) {
        return static_cast<T *>((tn_exchange)(t, this, value));
    }

    slot(const slot &) = delete;            /* copy a slot with to.store(t, from.load(t)) */
    slot &operator=(const slot &) = delete; /* copy a slot with to.store(t, from.load(t)) */
    slot &operator=(T *) = delete;          /* write a slot with store(t, value) */
    operator T *() const = delete;          /* read a slot with load(t) */
    T *operator->() const = delete;         /* read a slot with load(t) */

    T *tn_pointer_; /* how TN_LAYOUT knows a slot */
};

/* A slot keeps the mark of a pointer: 0, 2, 4 or 6. An odd one would make it an immediate. */
constexpr unsigned marks_ = 6;

TN_METHOD_ inline unsigned mark_of(const void *pointer) noexcept {
    return reinterpret_cast<uintptr_t>(pointer) & marks_;
}

template <typename T> [[nodiscard]] TN_METHOD_ inline T *with_mark(T *pointer, unsigned mark) noexcept {
    if (mark & ~marks_)
        abort_("tn::with_mark", "a mark is 0, 2, 4 or 6");
    return reinterpret_cast<T *>((reinterpret_cast<uintptr_t>(pointer) & ~uintptr_t{marks_}) | mark);
}

template <typename T> [[nodiscard]] TN_METHOD_ inline T *without_mark(T *pointer) noexcept {
    return with_mark(pointer, 0);
}

/* An object that is nothing but elements: numbers, slots, or a class with TN_SLOTS. It is a contiguous range,
 * so it converts to a std::span. */
template <typename Element> class array {
  public:
    using value_type = Element;

    array() = delete;                         /* make an array with tn_make, and hold it by a pointer */
    array(const array &) = delete;            /* hold an array by a pointer or a reference */
    array &operator=(const array &) = delete; /* copy an array's elements one by one */

    TN_METHOD_ size_t size() const noexcept {
        return tn_length(this);
    }
    TN_METHOD_ bool empty() const noexcept {
        return size() == 0;
    }
    TN_METHOD_ Element *data() noexcept {
        return reinterpret_cast<Element *>(this);
    }
    TN_METHOD_ const Element *data() const noexcept {
        return reinterpret_cast<const Element *>(this);
    }
    TN_METHOD_ Element *begin() noexcept {
        return data();
    }
    TN_METHOD_ const Element *begin() const noexcept {
        return data();
    }
    TN_METHOD_ Element *end() noexcept {
        return begin() + size();
    }
    TN_METHOD_ const Element *end() const noexcept {
        return begin() + size();
    }
    TN_METHOD_ Element &operator[](size_t index) noexcept {
        return begin()[index];
    }
    TN_METHOD_ const Element &operator[](size_t index) const noexcept {
        return begin()[index];
    }
};

/* Layouts. TN_SLOTS adds an overload for its own class, which a derived class does not match. */
template <typename T> struct tag_ {};

template <typename T> tn_layout tn_layout_for_(tag_<T>) {
    static_assert(std::is_arithmetic_v<T> || std::is_enum_v<T>,
                  "tn::type: a class must list its slots with TN_SLOTS, and a reference must be a tn::slot");
    return {nullptr, sizeof(T), nullptr, 0, 0, nullptr, 0};
}

template <typename T> tn_layout tn_layout_for_(tag_<slot<T>>) {
    static constexpr size_t first = 0;
    return {nullptr, sizeof(slot<T>), &first, 1, 0, nullptr, 0};
}

template <typename T> constexpr unsigned traits_for_() {
    static_assert(std::is_trivially_destructible_v<T>,
                  "tn::type: no destructor is ever run; release what the object owns with tn_on_reclaim");
    static_assert(alignof(T) <= 16, "tn::type: no object is aligned to more than 16 bytes");
    return alignof(T) == 16 ? TN_ALIGN_16 : 0;
}

/* Names the type as the compiler spells T, which it does in this function's signature: "... [T = box<int>]".
 */
template <typename T>
const tn_type *define_named_(tn_heap *heap, tn_layout layout, const char *suffix, unsigned traits,
                             tn_error *error) {
    char name[sizeof __PRETTY_FUNCTION__];
    const char *from = std::strstr(__PRETTY_FUNCTION__, "T = ");
    std::snprintf(name, sizeof name, "%s", from ? from + 4 : __PRETTY_FUNCTION__);
    char *end = std::strstr(name, "; tn_"); /* where GCC goes on to explain the typedefs */
    std::strcpy(end ? end : name + std::strlen(name) - 1, suffix);
    for (const char *unnamed : {"{anonymous}::", "(anonymous namespace)::"})
        for (char *at; (at = std::strstr(name, unnamed));)
            std::memmove(at, at + std::strlen(unnamed), std::strlen(at) - std::strlen(unnamed) + 1);
    layout.name = name;
    return tn_type_define_as(heap, &layout, traits | traits_for_<T>(), error);
}

template <typename T> const tn_type *define_(tag_<T> tag, tn_heap *heap, unsigned traits, tn_error *error) {
    return define_named_<T>(heap, tn_layout_for_(tag), "", traits, error);
}

/* The library takes an element's slots only as plain offsets, so this unpacks what tenure/layout.h packed. */
template <typename T>
const tn_type *define_(tag_<array<T>>, tn_heap *heap, unsigned traits, tn_error *error) {
    constexpr size_t most = sizeof(T) / 8 + 1; /* one too many, for the library to refuse */
    constexpr size_t mask = (size_t{1} << TN_COUNT_SHIFT_) - 1;
    const tn_layout element = tn_layout_for_(tag_<T>{});
    size_t offsets[most], count = 0;
    for (size_t field = 0; field < element.ref_count; field++) {
        const size_t entry = element.refs[field];
        const bool packed = entry >= TN_PACKED_;
        if (packed && entry & TN_FLEXIBLE_) { /* an element has no room for elements of its own */
            offsets[0] = sizeof(T);
            count = 1;
            break;
        }
        for (size_t i = 0; i < (packed ? entry >> TN_COUNT_SHIFT_ & mask : 1) && count < most; i++)
            offsets[count++] = packed ? ((entry & mask) + i) * 8 : entry;
    }
    return define_named_<T>(heap, {nullptr, 0, nullptr, 0, sizeof(T), offsets, count}, "[]", traits, error);
}

/* T as a type of one heap. Null if it could not be defined. */
template <typename T> class type {
  public:
    type() = default;
    explicit type(tn_heap *heap, tn_error *error = nullptr, unsigned traits = 0) noexcept
        : type_(define_(tag_<T>{}, heap, traits, error)) {}

    TN_METHOD_ operator const tn_type *() const noexcept {
        return type_;
    }

  private:
    const tn_type *type_ = nullptr;
};

/* The object as a T, if it was allocated with that very type; otherwise, or if it is null, null. */
template <typename T> [[nodiscard]] T *object_cast(tn_thread *t, type<T> of, void *object) noexcept {
    return object && tn_type_of(t, object) == of ? static_cast<T *>(object) : nullptr;
}

/* Hides where `object` came from, or the compiler may take what its constructor left zero for undefined. */
template <typename T> TN_METHOD_ inline T *with_zeros_(T *object) {
    __asm__("" : "+r"(object));
    if (!object)
        __builtin_unreachable();
    return object;
}

/* With no arguments it must not write `T()`, which would zero the slots again. */
template <typename T, typename... Arguments>
TN_METHOD_ inline T *construct_(void *place, Arguments &&...arguments) {
    static_assert(std::is_constructible_v<T, Arguments...>, "tn_make: no constructor takes these arguments");
    if constexpr (sizeof...(Arguments) == 0)
        return ::new (place) T;
    else
        return ::new (place) T(std::forward<Arguments>(arguments)...);
}

template <typename T, typename... Arguments>
[[nodiscard]] TN_METHOD_ inline T *make_(tn_thread *t, const char *site, unsigned bucket, type<T> of,
                                         Arguments &&...arguments) {
    void *place = tn_new_(t, of, site, bucket);
    return place ? with_zeros_(construct_<T>(place, std::forward<Arguments>(arguments)...)) : nullptr;
}

/* How many elements follow an object whose class ends in a flexible array member. */
struct length {
    template <typename Count>
    explicit length(Count elements) noexcept : count(static_cast<size_t>(elements)) {}
    size_t count;
};

template <typename T, typename... Arguments>
[[nodiscard]] TN_METHOD_ inline T *make_(tn_thread *t, const char *site, unsigned bucket, type<T> of,
                                         length elements, Arguments &&...arguments) {
    void *place = tn_new_array_(t, of, elements.count, site, bucket);
    return place ? with_zeros_(construct_<T>(place, std::forward<Arguments>(arguments)...)) : nullptr;
}

template <typename T, typename... Length>
[[nodiscard]] TN_METHOD_ inline array<T> *make_(tn_thread *t, const char *site, unsigned bucket,
                                                type<array<T>> of, Length &&...given) {
    static_assert(sizeof...(Length) == 1 && (std::is_convertible_v<Length, size_t> && ...),
                  "tn_make: an array takes its length, and nothing else");
    const size_t count = (static_cast<size_t>(given) + ... + 0);
    auto *made = static_cast<array<T> *>(tn_new_array_(t, of, count, site, bucket));
    if (!made)
        return nullptr;
    if constexpr (!std::is_trivially_default_constructible_v<T>)
        for (size_t i = 0; i < count; i++)
            construct_<T>(made->begin() + i);
    return with_zeros_(made);
}

struct immobile_ {
    immobile_() = default;
    immobile_(const immobile_ &) = delete;            /* this guard is neither copied nor moved */
    immobile_ &operator=(const immobile_ &) = delete; /* this guard is neither copied nor moved */
};

/* Owns a heap, which must outlive its other guards. Null if it could not be created. */
class heap : immobile_ {
  public:
    [[nodiscard]] explicit heap(const char *options = nullptr, tn_error *error = nullptr) noexcept
        : heap_(tn_heap_create(options, error)) {}
    ~heap() {
        tn_heap_destroy(heap_);
    }

    operator tn_heap *() const &noexcept {
        return heap_;
    }
    operator tn_heap *() const && = delete; /* give the guard a name, or it ends at once */

  private:
    tn_heap *heap_;
};

[[nodiscard]] inline bool heap_set(tn_heap *of, const std::string &options,
                                   tn_error *error = nullptr) noexcept {
    return tn_heap_set(of, options.c_str(), error);
}

[[nodiscard]] inline bool heap_profile(tn_heap *of, const std::string &path,
                                       tn_error *error = nullptr) noexcept {
    return tn_heap_profile(of, path.c_str(), error);
}

/* The name of the type that an object was allocated with. It lasts as long as the heap. */
[[nodiscard]] inline std::string_view type_name(tn_thread *t, const void *object) noexcept {
    return tn_type_name(tn_type_of(t, object));
}

/* tn_metrics. The figures may grow longer between two calls. */
[[nodiscard]] inline std::string metrics(tn_heap *of) {
    std::string text(8192, '\0');
    size_t size;
    while ((size = tn_metrics(of, text.data(), text.size())) >= text.size())
        text.resize(2 * size);
    text.resize(size);
    return text;
}

/* tn_on_pressure, with `handler(live, limit)`. Its end waits for a call that is under way. */
template <typename Handler> class on_pressure : immobile_ {
  public:
    [[nodiscard]] on_pressure(tn_heap *in, Handler handler) : heap_(in), handler_(std::move(handler)) {
        tn_on_pressure(in, call_, this);
    }
    ~on_pressure() {
        tn_on_pressure(heap_, nullptr, nullptr);
    }

  private:
    static void call_(void *self, uint64_t live, uint64_t limit) noexcept {
        static_cast<on_pressure *>(self)->handler_(live, limit);
    }

    tn_heap *heap_;
    Handler handler_;
};

/* A guard that stands for the calling thread, and calls `End` as it ends if it has begun anything. */
template <void (*End)(tn_thread *)> class thread_guard_ : immobile_ {
  public:
    TN_METHOD_ operator tn_thread *() const &noexcept {
        return thread_;
    }
    operator tn_thread *() const && = delete; /* give the guard a name, or it ends at once */

  protected:
    thread_guard_(tn_thread *found, tn_thread *(*begin)(tn_heap *), tn_heap *in) noexcept
        : thread_(found ? found : begin(in)), begun_(thread_ != found) {}
    ~thread_guard_() {
        if (begun_)
            End(thread_);
    }

  private:
    tn_thread *thread_;
    bool begun_;
};

/* Attaches the calling thread, unless it is attached already. Null if it could not. */
class attachment : public thread_guard_<tn_detach> {
  public:
    [[nodiscard]] explicit attachment(tn_heap *to) noexcept : thread_guard_(tn_current(to), tn_attach, to) {}
};

/* tn_enter and tn_leave. Null if the thread could not enter. */
class entry : public thread_guard_<tn_leave> {
  public:
    [[nodiscard]] explicit entry(tn_heap *into) noexcept : thread_guard_(nullptr, tn_enter, into) {}
};

/* tn_blocking_begin and tn_blocking_end. */
class blocking : immobile_ {
  public:
    [[nodiscard]] explicit blocking(tn_thread *t) noexcept : thread_(t) {
        tn_blocking_begin(t);
    }
    ~blocking() {
        tn_blocking_end(thread_);
    }

  private:
    tn_thread *thread_;
};

/* A root's or a pin's claim on a heap. It keeps the heap and not a thread, since any thread may end it, in
 * any state. */
template <void (*Release)(tn_thread *, void *)> struct claim_ {
    tn_heap *on = nullptr;
    void *held = nullptr;

    claim_() = default;
    claim_(claim_ &&other) noexcept : on(other.on), held(std::exchange(other.held, nullptr)) {}
    claim_ &operator=(claim_ other) noexcept {
        std::swap(on, other.on);
        std::swap(held, other.held);
        return *this;
    }
    ~claim_() {
        if (!held)
            return;
        const entry t(on);
        if (!t)
            abort_("tn_enter", "no memory for a thread that is destroying a tn::root or a tn::pin");
        Release(t, held);
    }
};

/* A reference from anywhere outside the heap. Its slot lies apart from it, so that moving cannot fail. */
template <typename T> class root {
  public:
    root() = default;
    [[nodiscard]] explicit root(tn_heap *in, start_<T> value = {}) noexcept {
        const entry t(in);
        claim.on = in;
        claim.held = t ? tn_handle_new_(t, value) : nullptr;
    }
    root(root &&) noexcept = default;
    root &operator=(root &&) noexcept = default;
    root(const root &) = delete;            /* move a root, or make another from load(t) */
    root &operator=(const root &) = delete; /* move a root, or make another from load(t) */

    /* False if it was given no heap, found no memory, or was moved from. */
    bool valid() const noexcept {
        return claim.held != nullptr;
    }
    TN_METHOD_ T *load(tn_thread *t) const {
        return place().load(t);
    }
    TN_METHOD_ void store(tn_thread *t, start_<T> value) {
        place().store(t, value);
    }
    TN_METHOD_ bool cas(tn_thread *t, T *expected, start_<T> desired) {
        return place().cas(t, expected, desired);
    }
    TN_METHOD_ T *exchange(tn_thread *t, start_<T> value) {
        return place().exchange(t, value);
    }

  private:
    TN_METHOD_ slot<T> &place() const noexcept {
        if (!claim.held)
            abort_("tn::root", "it is not valid: it was given no heap, found no memory, or was moved from");
        return *static_cast<slot<T> *>(claim.held);
    }

    claim_<tn_handle_free_> claim;
};

/* A plain pointer that is good anywhere. Null if it was given null, found no memory, or was moved from. */
template <typename T> class pin {
  public:
    pin() = default;
    [[nodiscard]] pin(tn_heap *in, T *object) noexcept {
        const entry t(in);
        void *address = const_cast<std::remove_const_t<T> *>(object);
        claim.on = in;
        claim.held = t && address && tn_pin(t, address) ? address : nullptr;
    }
    pin(pin &&) noexcept = default;
    pin &operator=(pin &&) noexcept = default;
    pin(const pin &) = delete;            /* move a pin, or make another from get() */
    pin &operator=(const pin &) = delete; /* move a pin, or make another from get() */

    T *get() const noexcept {
        return static_cast<T *>(claim.held);
    }
    T *operator->() const noexcept {
        return get();
    }
    std::add_lvalue_reference_t<T> operator*() const noexcept {
        return *get();
    }
    explicit operator bool() const noexcept {
        return claim.held != nullptr;
    }

  private:
    claim_<tn_unpin> claim;
};

/* An exception waits here while the scope ends in the ordinary way, so that the scope can still be clean. */
template <typename Body> void run_scoped_(tn_thread *t, Body body) {
    std::exception_ptr thrown;
    auto guarded = [&] {
#ifdef __cpp_exceptions
        try {
            body();
        } catch (...) {
            thrown = std::current_exception();
            if (!thrown) /* the thread is exiting or cancelled, and that must not be stopped */
                throw;
        }
#else
        body();
#endif
    };
    auto enter = [](tn_thread *, void *function) -> void * {
        (*static_cast<decltype(guarded) *>(function))();
        return nullptr;
    };
    tn_scoped(t, enter, &guarded);
    if (thrown)
        std::rethrow_exception(thrown);
}

/* Returns body(), which `run` calls. The result lies in this frame, where the end of a scope looks. */
template <typename Body, typename Run> auto result_of_(Body &body, Run run) {
    using result_type = std::decay_t<std::invoke_result_t<Body &>>;
    if constexpr (std::is_void_v<result_type>) {
        run([&] { body(); });
    } else {
        std::optional<result_type> result;
        run([&] { result.emplace(body()); });
        return result_type(*std::move(result));
    }
}

/* Returns body(), run as by tn_scoped. */
template <typename Body> auto scoped(tn_thread *t, Body &&body) {
    return result_of_(body, [t](auto call) { run_scoped_(t, call); });
}

/* An exception or a cancellation wakes the thread here, before it unwinds the frames that must stand still.
 */
template <typename Body> void run_blocking_(tn_thread *t, Body body) {
    struct waker {
        tn_thread *unwinding;
        ~waker() {
            if (unwinding)
                tn_blocking_unwind_(unwinding);
        }
    };
    auto guarded = [&] {
        waker guard{t};
        body();
        guard.unwinding = nullptr;
    };
    auto enter = [](void *function) -> void * {
        (*static_cast<decltype(guarded) *>(function))();
        return nullptr;
    };
    tn_blocking(t, enter, &guarded);
}

/* Returns body(), run as by tn_blocking. */
template <typename Body> auto blocking_call(tn_thread *t, Body &&body) {
    return result_of_(body, [t](auto call) { run_blocking_(t, call); });
}

/* Locks and waits, for the standard library's own types. Where that would throw, these abort. */
inline void check_wait_(const char *call, int error) noexcept {
    if (error && error != ETIMEDOUT)
        abort_(call, std::strerror(error));
}

template <typename Mutex> pthread_rwlock_t *rwlock_of_(Mutex &mutex) {
    static_assert(std::is_same_v<Mutex, std::shared_mutex>, "tn::lock_shared: it takes a std::shared_mutex");
    return static_cast<pthread_rwlock_t *>(mutex.native_handle());
}

template <typename Mutex> [[nodiscard]] std::unique_lock<Mutex> lock(tn_thread *t, Mutex &mutex) {
    if constexpr (std::is_same_v<Mutex, std::shared_mutex>)
        check_wait_("tn::lock", tn_rwlock_wrlock(t, rwlock_of_(mutex)));
    else
        check_wait_("tn::lock", tn_mutex_lock(t, mutex.native_handle()));
    return {mutex, std::adopt_lock};
}

template <typename Mutex> [[nodiscard]] std::shared_lock<Mutex> lock_shared(tn_thread *t, Mutex &mutex) {
    check_wait_("tn::lock_shared", tn_rwlock_rdlock(t, rwlock_of_(mutex)));
    return {mutex, std::adopt_lock};
}

inline pthread_mutex_t *mutex_of_(const char *call, std::unique_lock<std::mutex> &held) noexcept {
    if (!held)
        abort_(call, "the lock does not own a mutex");
    return held.mutex()->native_handle();
}

template <typename Predicate>
void wait(tn_thread *t, std::condition_variable &condition, std::unique_lock<std::mutex> &held,
          Predicate is_ready) {
    pthread_mutex_t *mutex = mutex_of_("tn::wait", held);
    while (!is_ready())
        check_wait_("tn::wait", tn_cond_wait(t, condition.native_handle(), mutex));
}

using seconds_ = std::chrono::duration<long double>; /* in which no duration overflows */

/* The condition knows only the system clock, so each wait is for what the deadline's own clock has left. */
template <typename Clock, typename Duration, typename Predicate>
bool wait_until(tn_thread *t, std::condition_variable &condition, std::unique_lock<std::mutex> &held,
                std::chrono::time_point<Clock, Duration> deadline, Predicate is_ready) {
    constexpr seconds_ longest = std::chrono::hours(24);
    pthread_mutex_t *mutex = mutex_of_("tn::wait_until", held);
    while (!is_ready()) {
        const seconds_ left = seconds_(deadline.time_since_epoch()) - Clock::now().time_since_epoch();
        if (left <= left.zero())
            return false;
        const auto end = std::chrono::ceil<std::chrono::nanoseconds>(
            std::chrono::system_clock::now().time_since_epoch() + (left < longest ? left : longest));
        const timespec when = {end.count() / std::nano::den, end.count() % std::nano::den};
        check_wait_("tn::wait_until", tn_cond_timedwait(t, condition.native_handle(), mutex, &when));
    }
    return true;
}

template <typename Predicate>
bool wait_for(tn_thread *t, std::condition_variable &condition, std::unique_lock<std::mutex> &held,
              seconds_ limit, Predicate is_ready) {
    return wait_until(t, condition, held, std::chrono::steady_clock::now() + limit, std::move(is_ready));
}

} // namespace tn

#endif
