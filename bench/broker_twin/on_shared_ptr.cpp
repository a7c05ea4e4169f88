/* The broker's topics and queues without a collector, behind the example's own sockets. It is written to be
 * quick: a message is one allocation, subscribers are not counted, and a flush takes a whole queue under one
 * lock. Its writes copy nothing either. */
#include "exchange.hpp"

#include <algorithm>
#include <asio/io_context.hpp>
#include <cstring>
#include <mutex>
#include <shared_mutex>
#include <unordered_map>
#include <utility>
#include <vector>

namespace {

struct message {
    message() = default;
    explicit message(std::string_view text)
        : bytes(std::make_shared_for_overwrite<char[]>(text.size())), size(text.size()) {
        std::memcpy(bytes.get(), text.data(), size);
    }

    std::shared_ptr<char[]> bytes;
    size_t size = 0;
};

class member;

struct topic {
    std::mutex lock;
    message retained;
    std::vector<member *> subscribers; /* each leaves before it is destroyed */
};

struct broker final : exchange {
    struct name_hash : std::hash<std::string_view> {
        using is_transparent = void;
    };

    std::shared_mutex lock;
    std::unordered_map<std::string, topic, name_hash, std::equal_to<>> by_name;

    topic &find(std::string_view name) {
        if (const std::shared_lock reading(lock); true)
            if (const auto found = by_name.find(name); found != by_name.end())
                return found->second;
        const std::lock_guard writing(lock);
        return by_name[std::string(name)];
    }

    std::unique_ptr<client> connect(connection &to) override;

    bool run(asio::io_context &io) override {
        io.run();
        return true;
    }
};

class member final : public client {
  public:
    member(broker &of, connection &to) : shared(of), socket(to) {}

    bool publish(std::string_view name, std::string_view text) override {
        topic &found = shared.find(name);
        message m(text);
        const std::lock_guard held(found.lock);
        for (member *to : found.subscribers)
            to->deliver(m);
        std::swap(found.retained, m);
        return true;
    }

    bool subscribe(std::string_view name, std::string_view blank) override {
        topic &found = shared.find(name);
        const std::lock_guard held(found.lock);
        if (std::ranges::find(found.subscribers, this) != found.subscribers.end())
            return true;
        joined.push_back(&found);
        found.subscribers.push_back(this);
        deliver(found.retained.bytes ? found.retained : message(blank));
        return true;
    }

    void leave() override {
        for (topic *each : joined) {
            const std::lock_guard held(each->lock);
            std::erase(each->subscribers, this);
        }
        std::unique_lock held(lock);
        finished = true;
        wake(held);
    }

    outbox flush() override {
        if (unsent.empty()) {
            const std::lock_guard held(lock);
            unsent.swap(queue);
        }
        iovec parts[MESSAGES_AT_ONCE];
        const size_t count = std::min(unsent.size() - next, MESSAGES_AT_ONCE);
        for (size_t i = 0; i < count; i++)
            parts[i] = {unsent[next + i].bytes.get(), unsent[next + i].size};
        const size_t sent = count ? socket.write({parts, count}) : 0;
        if ((next += sent) == unsent.size()) {
            unsent.clear();
            next = 0;
        }

        const std::lock_guard held(lock);
        stalled = sent < count;
        if (stalled)
            return outbox::stalled;
        if (!unsent.empty() || !queue.empty())
            return outbox::more;
        asleep = !finished;
        return finished ? outbox::ended : outbox::idle;
    }

  private:
    void deliver(const message &m) {
        std::unique_lock held(lock);
        finished |= stalled && queue.size() >= MOST_BACKLOG;
        if (!finished)
            queue.push_back(m);
        wake(held);
    }

    void wake(std::unique_lock<std::mutex> &held) {
        if (std::exchange(asleep, false)) {
            held.unlock();
            socket.wake();
        }
    }

    broker &shared;
    connection &socket;
    std::vector<topic *> joined;
    std::vector<message> unsent; /* from `next` on */
    size_t next = 0;

    std::mutex lock; /* guards the rest */
    std::vector<message> queue;
    bool asleep = false, stalled = false, finished = false;
};

std::unique_ptr<client> broker::connect(connection &to) {
    return std::make_unique<member>(*this, to);
}

} // namespace

std::unique_ptr<exchange> open_exchange() {
    return std::make_unique<broker>();
}
