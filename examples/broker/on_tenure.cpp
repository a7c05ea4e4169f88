/* The broker's topics and queues. No call takes a lock, counts a reference or frees anything. A message is
 * allocated once, and the kernel reads it where it lies. `loop` stands for whichever thread runs a handler.
 */
#include "exchange.hpp"

#include <asio/io_context.hpp>
#include <atomic>
#include <tenure/collections.hpp>
#include <tenure/event_loop.hpp>

namespace {

using message = tn::array<char>;

struct subscriber {
    tn::slot<tn::queue<message *>> queue;
    connection *socket;         /* good only for whoever turns `asleep` off */
    std::atomic<bool> asleep;   /* its last flush found nothing to send */
    std::atomic<bool> stalled;  /* its socket is full */
    std::atomic<bool> finished; /* it takes no more messages */
    TN_SLOTS(subscriber, queue);

    /* A sleeper looks at its queue after it has set the flag, so one of the two sees the other. */
    void wake() {
        if (asleep && asleep.exchange(false))
            socket->wake();
    }

    /* One that would miss a message is cut off instead. */
    void deliver(tn_thread *t, message *m) {
        tn::queue<message *> *waiting = queue.load(t);
        if (finished || (stalled && waiting->size(t) >= MOST_BACKLOG) || !waiting->push(t, m))
            finished = true;
        wake();
    }
};

/* A topic's subscribers never change: it is retired, by a mark on `latest`, and replaced. So one CAS decides
 * whether a new subscriber gets a message as retained, or as published. */
struct topic {
    static constexpr unsigned RETIRED = 2;

    std::span<tn::slot<subscriber>> audience() {
        return {subscribers, tn_length(this)};
    }

    /* False if it is retired. */
    bool retain(tn_thread *t, message *m) {
        for (message *last; !tn::mark_of(last = latest.load(t));)
            if (latest.cas(t, last, m))
                return true;
        return false;
    }

    /* Returns its last message, or null. */
    message *retire(tn_thread *t) {
        for (;;)
            if (message *last = latest.load(t); latest.cas(t, last, tn::with_mark(last, RETIRED)))
                return tn::without_mark(last);
    }

    tn::slot<message> latest;
    tn::slot<subscriber> subscribers[];
    TN_SLOTS(topic, latest, subscribers);
};

using topic_map = tn::map<std::string_view, topic *>;
using name_set = tn::map<std::string_view, bool>;

struct broker final : exchange {
    tn_error error{};
    tn::heap heap{nullptr, &error};
    tn::type<subscriber> subscribers;
    tn::type<topic> topics;
    tn::type<message> messages;
    tn::root<topic_map> by_name;

    bool open() {
        subscribers = tn::type<subscriber>(heap, &error);
        topics = tn::type<topic>(heap, &error);
        messages = tn::type<message>(heap, &error);
        const tn::entry t(heap);
        return t && subscribers && topics && messages && hold(by_name, topic_map::make(t));
    }

    template <typename T> bool hold(tn::root<T> &root, T *object) {
        root = tn::root<T>(heap, object);
        return object && root.valid();
    }

    message *make_message(tn_thread *t, std::string_view text) {
        message *m = tn_make(t, messages, text.size());
        if (m)
            text.copy(m->data(), text.size());
        return m;
    }

    /* Replaces a topic, or its absence, by a copy with perhaps one subscriber more or fewer. Returns the
     * message that the copy began with, which may be null, or nothing for lack of memory. */
    std::optional<message *> renew(tn_thread *t, std::string_view name, subscriber *joins,
                                   subscriber *leaves) {
        for (topic_map *all = by_name.load(t);;) {
            topic *old = all->find(t, name);
            if (old && !joins && !leaves && !tn::mark_of(old->latest.load(t)))
                return nullptr; /* another thread has done it */
            const auto others = old ? old->audience() : std::span<tn::slot<subscriber>>();
            topic *next = tn_make(t, topics, tn::length(others.size() + !!joins - !!leaves));
            if (!next)
                return {};
            tn::slot<subscriber> *place = next->subscribers;
            for (const auto &other : others)
                if (other.load(t) != leaves)
                    place++->store(t, other.load(t));
            if (joins)
                place->store(t, joins);
            message *retained = old ? old->retire(t) : nullptr;
            next->latest.store(t, retained);
            if (all->cas(t, name, old, next))
                return retained;
            if (errno == ENOMEM)
                return {};
        }
    }

    std::unique_ptr<client> connect(connection &to) override;

    bool run(asio::io_context &io) override {
        return tn::event_loop(heap).run(io);
    }
};

class member final : public client {
  public:
    explicit member(broker &of) : shared(of), loop(of.heap) {}

    bool open(connection &to) {
        subscriber *me = tn_make(loop, shared.subscribers);
        if (!shared.hold(self, me))
            return false;
        me->socket = &to;
        me->queue.store(loop, tn::queue<message *>::make(loop));
        return me->queue.load(loop) && shared.hold(joined, name_set::make(loop)) &&
               shared.hold(unsent, tn::vector<message *>::make(loop));
    }

    /* A publisher does not wait for whoever has retired its topic, but replaces that itself. */
    bool publish(std::string_view name, std::string_view text) override {
        tn_thread *t = loop;
        message *m = shared.make_message(t, text);
        if (!m)
            return false;
        topic *to;
        while (!(to = shared.by_name.load(t)->find(t, name)) || !to->retain(t, m))
            if (!shared.renew(t, name, nullptr, nullptr))
                return false;
        for (const auto &reader : to->audience())
            reader.load(t)->deliver(t, m);
        return true;
    }

    bool subscribe(std::string_view name, std::string_view blank) override {
        tn_thread *t = loop;
        const auto [listed, is_new] = joined.load(t)->insert(t, name, true);
        if (!is_new)
            return listed.has_value();
        subscriber *me = self.load(t);
        const auto retained = shared.renew(t, name, me, nullptr);
        if (!retained) {
            joined.load(t)->erase(t, name);
            return false;
        }
        message *first = *retained ? *retained : shared.make_message(t, blank);
        me->wake();
        return first && unsent.load(t)->insert(t, 0, first); /* the queue may have later ones already */
    }

    /* If there is no memory to leave a topic, the subscriber stays in it, and takes nothing. */
    void leave() override {
        tn_thread *t = loop;
        subscriber *me = self.load(t);
        for (const auto &listed : joined.load(t)->items(t))
            shared.renew(t, listed.first, nullptr, me);
        me->finished = true;
        me->wake();
    }

    outbox flush() override {
        tn_thread *t = loop;
        subscriber *me = self.load(t);
        tn::queue<message *> *queue = me->queue.load(t);
        tn::vector<message *> *left = unsent.load(t);
        const bool finished = me->finished;

        /* These are locals, so they hold their messages in place, with no pin and no copy. */
        message *batch[MESSAGES_AT_ONCE];
        iovec parts[MESSAGES_AT_ONCE];
        size_t count = 0;
        while (count < MESSAGES_AT_ONCE && !left->empty(t))
            batch[count++] = left->pop_back(t);
        count += queue->pop(t, batch + count, MESSAGES_AT_ONCE - count);
        for (size_t i = 0; i < count; i++)
            parts[i] = {batch[i]->data(), batch[i]->size()};
        const size_t sent = count ? me->socket->write({parts, count}) : 0;
        for (size_t i = count; i > sent; i--)
            if (!left->push_back(t, batch[i - 1])) {
                me->finished = true;
                return outbox::ended;
            }

        if (me->stalled != (sent < count))
            me->stalled = sent < count;
        if (sent < count)
            return outbox::stalled;
        if (count == MESSAGES_AT_ONCE)
            return outbox::more;
        if (finished)
            return outbox::ended;
        me->asleep = true;
        std::atomic_thread_fence(std::memory_order_seq_cst);
        if (!queue->empty(t) || me->finished)
            me->wake();
        return outbox::idle;
    }

  private:
    broker &shared;
    const tn::event_loop loop;
    tn::root<subscriber> self;
    tn::root<name_set> joined;
    tn::root<tn::vector<message *>> unsent; /* ahead of the queue, the first at the back */
};

std::unique_ptr<client> broker::connect(connection &to) {
    auto made = std::make_unique<member>(*this);
    return made->open(to) ? std::move(made) : nullptr;
}

} // namespace

std::unique_ptr<exchange> open_exchange() {
    auto made = std::make_unique<broker>();
    if (made->heap && made->open())
        return made;
    std::fprintf(stderr, "%s\n", made->error.code ? made->error.message : "out of memory");
    return nullptr;
}
