/* A message broker on a pool of asio threads. Usage: example-broker PORT THREADS
 *
 *     PUB topic text     retains this line for the topic, and sends it to the topic's subscribers
 *     SUB topic          is answered by the retained line, or else by "PUB topic", and then by each later one
 *
 * It listens on the loopback address, and prints its port. Any other line gets "ERR cause", and ends the
 * connection. Nothing in this file knows how memory is managed. */
#include "exchange.hpp"

#include <utility> /* asio 1.22 forgets it */

#include <asio/co_spawn.hpp>
#include <asio/detached.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/redirect_error.hpp>
#include <asio/steady_timer.hpp>
#include <asio/strand.hpp>
#include <charconv>
#include <cstdio>
#include <thread>
#include <vector>

namespace {

using asio::ip::tcp;
using strand = asio::strand<asio::io_context::executor_type>;
using task = asio::awaitable<void, strand>;
using stream = asio::basic_stream_socket<tcp, strand>;

constexpr size_t LONGEST_LINE = 64 << 10;
constexpr unsigned MOST_THREADS = 1024;

auto awaiting(asio::error_code &error) {
    return asio::redirect_error(asio::use_awaitable_t<strand>(), error);
}

std::string_view take_word(std::string_view &rest) {
    size_t length = 0;
    while (length < rest.size() && rest[length] != ' ' && rest[length] != '\r' && rest[length] != '\n')
        length++;
    const std::string_view word = rest.substr(0, length);
    rest.remove_prefix(std::min(length + 1, rest.size()));
    return word;
}

/* All but wake() runs on the socket's strand. */
class session final : public connection {
  public:
    explicit session(stream accepted) : socket(std::move(accepted)) {}

    static task serve(std::shared_ptr<session> self, exchange &topics) {
        asio::error_code error;
        self->socket.set_option(tcp::no_delay(true), error);
        if (!(self->member = topics.connect(*self)))
            co_return;
        self->while_writing = self;
        self->flush();

        const auto buffer = std::make_unique_for_overwrite<char[]>(LONGEST_LINE);
        const char *complaint = nullptr;
        for (size_t kept = 0; !complaint && !error;) {
            const auto room = asio::buffer(buffer.get() + kept, LONGEST_LINE - kept);
            const size_t length = co_await self->socket.async_read_some(room, awaiting(error));
            std::string_view input(buffer.get(), kept + length);
            for (size_t end; !complaint && (end = input.find('\n')) != input.npos;
                 input.remove_prefix(end + 1))
                complaint = self->obey(input.substr(0, end + 1));
            kept = input.size();
            std::memmove(buffer.get(), input.data(), kept);
            if (!complaint && kept == LONGEST_LINE)
                complaint = "ERR the line is longer than 64 KiB\n";
            if (!complaint && kept && error)
                complaint = "ERR the last line has no end\n";
        }
        if (!self->has_ended)
            self->last_words = complaint ? complaint : "";
        self->member->leave();

        /* Closing with input unread would reset the connection, and lose what has been sent. */
        while (!error)
            co_await self->socket.async_read_some(asio::buffer(buffer.get(), LONGEST_LINE), awaiting(error));
    }

    void wake() override {
        asio::post(socket.get_executor(), [this] { flush(); });
    }

    /* What is written to a broken connection counts as sent. Reading will find it broken too. */
    size_t write(std::span<iovec> messages) override {
        messages[0] = {static_cast<char *>(messages[0].iov_base) + begun, messages[0].iov_len - begun};
        msghdr parts{};
        parts.msg_iov = messages.data();
        parts.msg_iovlen = messages.size();
        const ssize_t sent = sendmsg(socket.native_handle(), &parts, MSG_DONTWAIT | MSG_NOSIGNAL);
        size_t bytes = sent >= 0 ? static_cast<size_t>(sent) : errno == EAGAIN ? 0 : SIZE_MAX, whole = 0;
        while (whole < messages.size() && bytes >= messages[whole].iov_len)
            bytes -= messages[whole++].iov_len;
        begun = whole == messages.size() ? 0 : bytes + (whole ? 0 : begun);
        return whole;
    }

  private:
    /* Returns a complaint, or null. */
    const char *obey(std::string_view line) {
        std::string_view rest = line;
        const std::string_view command = take_word(rest), topic = take_word(rest);
        bool done = true;
        if (command == "PUB" && !topic.empty())
            done = member->publish(topic, line);
        else if (command == "SUB" && !topic.empty())
            done = member->subscribe(topic, "PUB " + std::string(topic) + "\n");
        else if (line.find_first_not_of(" \r\n") != line.npos)
            return "ERR expected PUB or SUB, and a topic\n";
        return done ? nullptr : "ERR out of memory\n";
    }

    void flush() {
        switch (member->flush()) {
        case outbox::more:
            return wake();
        case outbox::stalled:
            return socket.async_wait(stream::wait_write, [this](asio::error_code) { flush(); });
        case outbox::idle:
            return;
        case outbox::ended:
            has_ended = true;
            begun = 0;
            return say_last_words();
        }
    }

    void say_last_words() {
        iovec words = {last_words.data(), last_words.size()};
        if (!write({&words, 1}))
            return socket.async_wait(stream::wait_write, [this](asio::error_code) { say_last_words(); });
        asio::error_code ignored;
        socket.shutdown(stream::shutdown_send, ignored);
        while_writing.reset();
    }

    stream socket;
    std::unique_ptr<client> member;
    std::shared_ptr<session> while_writing; /* itself, for as long as it may be woken */
    size_t begun = 0;                       /* the bytes that have been sent of the next message */
    bool has_ended = false;
    std::string last_words = "ERR too far behind\n"; /* unless the client leaves first */
};

task listen(asio::io_context &io, tcp::acceptor &acceptor, exchange &topics) {
    asio::steady_timer pause(io);
    for (asio::error_code error;;) {
        const strand own = asio::make_strand(io);
        stream socket(own);
        co_await acceptor.async_accept(socket, awaiting(error));
        if (error) { /* such as a lack of descriptors */
            pause.expires_after(std::chrono::milliseconds(100));
            co_await pause.async_wait(awaiting(error));
        } else {
            asio::co_spawn(own, session::serve(std::make_shared<session>(std::move(socket)), topics),
                           asio::detached);
        }
    }
}

template <typename Number> bool parse(std::string_view text, Number &number) {
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    return error == std::errc() && end == text.end();
}

} // namespace

int main(int argc, char **argv) try {
    uint16_t port = 0;
    unsigned threads = 0;
    if (argc != 3 || !parse(argv[1], port) || !parse(argv[2], threads) || !threads ||
        threads > MOST_THREADS) {
        std::fprintf(stderr, "Usage: %s PORT THREADS, where PORT 0 is any, and THREADS is 1 to %u\n", argv[0],
                     MOST_THREADS);
        return 2;
    }
    const auto topics = open_exchange();
    if (!topics)
        return 1;
    asio::io_context io;
    tcp::acceptor acceptor(io, {asio::ip::address_v4::loopback(), port});
    std::printf("%u\n", acceptor.local_endpoint().port());
    std::fflush(stdout);
    asio::co_spawn(asio::make_strand(io), listen(io, acceptor, *topics), asio::detached);

    std::vector<std::jthread> pool;
    while (pool.size() < threads)
        pool.emplace_back([&] {
            if (!topics->run(io))
                std::fputs("no memory for a thread of the pool\n", stderr);
        });
    pool.clear();
    return 1;
} catch (const std::exception &failure) {
    std::fprintf(stderr, "%s: %s\n", argv[0], failure.what());
    return 1;
}
