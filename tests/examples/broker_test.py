"""The broker, as its clients see it. Usage: broker_test.py PROGRAM"""

import socket
import subprocess
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor

PROGRAM = sys.argv.pop(1)


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)  # so that it fills
        self.socket.connect(("127.0.0.1", port))
        self.lines = self.socket.makefile("rb")

    def ask(self, line: bytes) -> bytes:
        self.socket.sendall(line)
        return self.lines.readline()

    def finish(self, text: bytes = b"") -> list[bytes]:
        """Sends that, and returns all that the broker still has to say."""
        self.socket.sendall(text)
        self.socket.shutdown(socket.SHUT_WR)
        return self.lines.readlines()


class Broker(unittest.TestCase):
    def setUp(self) -> None:
        self.broker = self.enterContext(subprocess.Popen([PROGRAM, "0", "3"], stdout=subprocess.PIPE))
        self.addCleanup(self.broker.kill)
        assert self.broker.stdout
        self.port = int(self.broker.stdout.readline())

    def tearDown(self) -> None:
        self.assertIsNone(self.broker.poll())

    def connect(self) -> Client:
        client = Client(self.port)
        self.enterContext(client.socket)
        self.enterContext(client.lines)
        return client

    def test_a_subscriber_gets_the_retained_message_and_the_later_ones(self) -> None:
        early, late = self.connect(), self.connect()
        self.assertEqual(early.ask(b"\r\nSUB a\r\n"), b"PUB a\n")
        self.assertEqual(self.connect().finish(b"PUB a 1\nPUB b 2\nPUB a 3 4\n"), [])
        self.assertEqual(late.finish(b"SUB a\nSUB a\nSUB b\nPUB b 5\n"), [b"PUB a 3 4\n", b"PUB b 2\n", b"PUB b 5\n"])
        self.assertEqual(early.finish(), [b"PUB a 1\n", b"PUB a 3 4\n"])

    def test_a_bad_line_is_named(self) -> None:
        causes = {b"GET a\n": b"PUB or SUB", b"SUB\n": b"topic", b"PUB a": b"no end", b"x" * 70_000: b"64 KiB"}
        for text, cause in causes.items():
            (answer,) = self.connect().finish(text)
            self.assertRegex(answer, b"^ERR .*" + cause)

    def test_whoever_joins_in_midstream_misses_nothing_and_gets_nothing_twice(self) -> None:
        streams = [[b"PUB %d %d %s\n" % (topic, i, b"x" * (i % 300)) for i in range(20_000)] for topic in range(3)]
        with ThreadPoolExecutor() as pool:
            published = [pool.submit(self.connect().finish, b"".join(stream)) for stream in streams]
            subscribers = [self.connect() for _ in range(4)]
            for subscriber in subscribers:
                subscriber.socket.sendall(b"SUB 0\nSUB 1\nSUB 2\n")
            self.assertEqual([done.result() for done in published], [[]] * 3)
        for subscriber in subscribers:
            lines = subscriber.finish()
            for topic, stream in enumerate(streams):
                got = [line for line in lines if line.startswith(b"PUB %d" % topic)]
                self.assertTrue(got and got == [b"PUB %d\n" % topic, *stream][-len(got) :])

    def test_one_that_does_not_read_is_cut_off_and_told(self) -> None:
        slow = self.connect()
        self.assertEqual(slow.ask(b"SUB a\n"), b"PUB a\n")
        stream = [b"PUB a %0200d\n" % i for i in range(300_000)]
        self.connect().finish(b"".join(stream))
        *got, last = slow.lines.readlines()
        self.assertEqual(last, b"ERR too far behind\n")
        self.assertTrue(100_000 <= len(got) < len(stream) and got == stream[: len(got)])


unittest.main()
