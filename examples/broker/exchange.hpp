/* What the broker's sockets need of its topics and queues. on_tenure.cpp implements it, and so does a twin on
 * shared_ptr and mutexes, in the benchmarks. */
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <sys/uio.h>

namespace asio {
class io_context;
}

constexpr size_t MESSAGES_AT_ONCE = 256; /* in one write */
constexpr size_t MOST_BACKLOG = 100'000; /* the messages that may wait for a client that is not reading */

struct connection {
    virtual ~connection() = default;

    /* Has flush() called soon. Any thread calls it, once for each time that flush() has returned `idle`. */
    virtual void wake() = 0;

    /* Returns how many of them the socket took whole, without waiting. The next call must begin with the
     * first of the others. */
    virtual size_t write(std::span<iovec> messages) = 0;
};

enum class outbox {
    more,    /* flush again */
    stalled, /* flush again once the socket has room */
    idle,    /* wait for wake() */
    ended    /* all is sent and no more will come: the client has left, or has fallen too far behind */
};

/* One connection's part of the exchange. Its calls come one at a time. False means no memory. */
struct client {
    virtual ~client() = default;

    /* Sends the topic's retained message, or `blank` if it has none, and then each later one. */
    virtual bool subscribe(std::string_view topic, std::string_view blank) = 0;
    virtual bool publish(std::string_view topic, std::string_view message) = 0;

    virtual void leave() = 0; /* unsubscribes from everything */
    virtual outbox flush() = 0;
};

struct exchange {
    virtual ~exchange() = default;

    virtual std::unique_ptr<client> connect(connection &to) = 0; /* null for lack of memory */
    virtual bool run(asio::io_context &io) = 0;                  /* on each thread of the pool */
};

std::unique_ptr<exchange> open_exchange(); /* null, having said why */
