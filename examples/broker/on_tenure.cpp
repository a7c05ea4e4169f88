/* The broker's topics and queues. No call takes a lock, counts a reference or frees anything. A message is
 * allocated once, and the kernel reads it where it lies. `loop` stands for whichever thread runs a handler.
 */
#include "exchange.hpp"

#include <asio/io_context.hpp>
#include <atomic>
#include <tenure/collections.hpp>
#include <tenure/event_loop.hpp>

namespace {

struct subscriber;
using audience = tn::array<tn::slot<subscriber>>;

/* A topic is its latest message, which never changes. So one CAS decides whether a new subscriber gets a
 * message as retained, or as published. */
struct message {
    message(tn_thread *t, std::string_view line, audience *readers) : to(t, readers) {
        line.copy(bytes, line.size());
    }
    std::string_view text() const {
        return {bytes, tn_length(this)};
    }

    tn::slot<audience> to; /* or null */
    char bytes[];
    TN_SLOTS(message, to, bytes);
};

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

using topic_map = tn::map<std::string_view, message *>;
using name_set = tn::map<std::string_view, bool>;

struct broker final : exchange {
    tn_error error{};
    tn::heap heap{nullptr, &error};
    tn::type<subscriber> subscribers;
    tn::type<audience> audiences;
    tn::type<message> messages;
    tn::root<topic_map> topics;

    bool open() {
        subscribers = tn::type<subscriber>(heap, &error);
        audiences = tn::type<audience>(heap, &error);
        messages = tn::type<message>(heap, &error);
        const tn::entry t(heap);
        return t && subscribers && audiences && messages && hold(topics, topic_map::make(t));
    }

    template <typename T> bool hold(tn::root<T> &root, T *object) {
        root = tn::root<T>(heap, object);
        return object && root.valid();
    }

    /* Replaces the topic's message by change(that), which may be given null. Returns the new one, or null for
     * lack of memory. */
    template <typename Change> message *update(tn_thread *t, std::string_view name, Change change) {
        for (topic_map *all = topics.load(t);;) {
            message *seen = all->find(t, name), *next = change(seen);
            if (!next || all->cas(t, name, seen, next))
                return next;
            if (errno == ENOMEM)
                return nullptr;
        }
    }

    message *make_message(tn_thread *t, std::string_view text, audience *to) {
        return tn_make(t, messages, tn::length(text.size()), t, text, to);
    }

    /* A copy with one subscriber more, or one fewer. */
    message *readdress(tn_thread *t, std::string_view text, audience *before, subscriber *who, bool joins) {
        const auto others = before ? std::span(*before) : std::span<tn::slot<subscriber>>();
        audience *after = tn_make(t, audiences, joins ? others.size() + 1 : others.size() - 1);
        if (!after)
            return nullptr;
        tn::slot<subscriber> *place = after->begin();
        for (const auto &other : others)
            if (other.load(t) != who)
                place++->store(t, other.load(t));
        if (joins)
            place->store(t, who);
        return make_message(t, text, after);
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

    bool publish(std::string_view name, std::string_view text) override {
        tn_thread *t = loop;
        message *m = shared.update(t, name, [&](message *last) {
            return shared.make_message(t, text, last ? last->to.load(t) : nullptr);
        });
        if (audience *readers = m ? m->to.load(t) : nullptr)
            for (const auto &reader : *readers)
                reader.load(t)->deliver(t, m);
        return m;
    }

    bool subscribe(std::string_view name, std::string_view blank) override {
        tn_thread *t = loop;
        const auto [listed, is_new] = joined.load(t)->insert(t, name, true);
        if (!is_new)
            return listed.has_value();
        subscriber *me = self.load(t);
        message *retained = shared.update(t, name, [&](message *last) {
            return shared.readdress(t, last ? last->text() : blank, last ? last->to.load(t) : nullptr, me,
                                    true);
        });
        if (!retained)
            joined.load(t)->erase(t, name);
        me->wake();
        return retained && unsent.load(t)->insert(t, 0, retained); /* the queue may have later ones already */
    }

    /* If there is no memory to leave a topic, the subscriber stays in it, and takes nothing. */
    void leave() override {
        tn_thread *t = loop;
        subscriber *me = self.load(t);
        for (const auto &topic : joined.load(t)->items(t))
            shared.update(t, topic.first, [&](message *last) {
                return shared.readdress(t, last->text(), last->to.load(t), me, false);
            });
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
            parts[i] = {batch[i]->bytes, tn_length(batch[i])};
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
