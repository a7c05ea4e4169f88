"""Checks a benchmark program's checksums, on two threads and at a small size, against models of the workloads
that build no object graph. At full size the program checks them itself.

Usage: checksums.py PROGRAM [FLAG...]
"""

import bisect
import json
import math
import subprocess
import sys
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

THREADS = 2
SCALE = 0.005
LIVE = 0.02


@dataclass
class Model:
    state: int
    scale: float
    live: float

    def random(self) -> int:
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % 2**64
        return self.state >> 33

    def skewed(self, bound: int) -> int:
        return (self.random() % bound) * (self.random() % bound) // bound

    def work(self, count: int) -> int:
        return max(1, int(count * self.scale + 0.5))

    def kept(self, count: int) -> int:
        return max(1, int(count * self.live + 0.5))

    def depth(self, depth: int) -> int:
        return round(depth + math.log2(self.live))


def nodes(depth: int) -> int:
    return (2 << depth) - 1


def trees(m: Model) -> int:
    return nodes(m.depth(20)) + sum(m.work(2**24 >> d) * nodes(d) for d in range(4, m.depth(20) + 1, 4))


def window(m: Model) -> int:
    return sum(i % 251 for i in range(m.work(3_000_000) - m.kept(200_000)))


def serve(m: Model, timed_requests: int = 4_000_000) -> int:
    fills = list(range(m.kept(1_000_000)))
    checksum = 0
    for i in range(m.work(2_000_000) + m.work(timed_requests)):
        key = m.skewed(len(fills))
        checksum += fills[key] % 251 + 24 * key + sum(range(24))
        if i % 8 == 0:
            fills[key] = i
            m.random()  # its size
    return checksum


def phases(m: Model) -> int:
    steps = m.work(500_000)
    return 2 * ((2 * steps + m.kept(100_000)) * nodes(6) + steps * nodes(3) + 2 * nodes(m.depth(20)))


def splay(m: Model) -> int:
    keys: list[int] = []

    def insert() -> int:
        while True:
            key = m.random()
            place = bisect.bisect_left(keys, key)
            if keys[place : place + 1] != [key]:
                keys.insert(place, key)
                return place

    for _ in range(m.kept(100_000)):
        insert()
    return sum(keys.pop(abs(insert() - 1)) + nodes(3) + nodes(5) for _ in range(m.work(1_000_000)))


def queue(m: Model) -> int:
    steps = m.work(3_000_000)
    return steps * nodes(5) + max(0, steps - m.kept(200_000)) * nodes(2)


def spike(m: Model) -> int:
    items: deque[int] = deque()
    checksum = 0
    for _ in range(4):
        while len(items) < m.kept(600_000):
            items.append(nodes(m.random() % 4))
            checksum += nodes(3)
        for _ in range(m.work(700_000)):
            items.append(nodes(m.random() % 4))
            checksum += nodes(5) + sum(items.popleft() for _ in range(min(3, len(items) - m.kept(2000))))
    return checksum


def index(m: Model) -> int:
    checksum = 0
    for document in range(m.kept(300_000)):
        checksum += sum(m.skewed(2 * m.kept(25_000)) + document % 251 for _ in range(8)) + m.work(10) * nodes(5)
        m.random()  # its size
    return checksum


def gcbench(m: Model) -> int:
    depths = range(4, min(16, m.depth(20)) + 1, 2)
    small_trees = sum(2 * m.work(2 * nodes(22) // nodes(d)) * nodes(d) for d in depths)
    return nodes(m.depth(22)) + nodes(m.depth(20)) + m.kept(500_000) // 2 + small_trees


def persistent(m: Model) -> int:
    leaves = 1 << m.depth(20)
    added: Counter[int] = Counter()
    checksum = 0
    for i in range(m.work(1_000_000)):
        leaf = m.random() % leaves
        added[leaf] += i % 251
        checksum += 1 + added[leaf]
    return checksum + leaves + added.total()


def lru(m: Model) -> int:
    fills = OrderedDict((key, key) for key in range(m.kept(500_000)))
    checksum = 0
    for i in range(m.work(3_000_000)):
        key = m.skewed(2 * len(fills))
        if key not in fills:
            fills.popitem(last=False)
            fills[key] = i
        fills.move_to_end(key)
        checksum += fills[key] % 251 + 8 * key + sum(range(8))
    return checksum


def deep(m: Model) -> int:
    length, maps = m.kept(20_000), m.work(500)
    lists = sum(sum(range(length + 1)) + done * length * nodes(1) for done in range(maps + 1))
    return lists + maps * length * nodes(2)


def populations(m: Model, sessions: int | None = None) -> int:
    records, connections = [0] * m.kept(1_500_000), [0] * m.kept(60_000)
    loaded = len(records) // 3
    records[:loaded] = range(loaded)
    checksum = 0
    for session in range(sessions or m.work(1_000_000)):
        connections[session % len(connections)] = session
        for _ in range(4):
            checksum += 32 * (connections[m.random() % len(connections)] % 251) + sum(range(32))
        checksum += records[m.random() % len(records)] % 251
        records[(loaded + session) % len(records)] = session
    return checksum


NAMESAKES: list[Callable[[Model], int]] = [
    *(trees, window, serve, phases, splay, queue, spike, index, gcbench),
    *(persistent, lru, deep, populations),
]
MODELS: dict[str, Callable[[Model], int]] = {
    **{model.__name__: model for model in NAMESAKES},
    "serve-scoped": serve,
    "latency": lambda m: serve(m, 2_000_000),
    "pool": lambda m: serve(Model(m.state, m.scale / 2, m.live / 4), 2_000_000),
    "unequal": lambda m: m.kept(4096) * nodes(7),
    "swap": lambda m: populations(m, 2 * m.work(500_000)),
}


def main() -> None:
    for workload in MODELS:
        flags = ["--json", f"--threads={THREADS}", f"--scale={SCALE}", f"--live={LIVE}", *sys.argv[2:]]
        given = json.loads(subprocess.check_output([sys.argv[1], workload, *flags]))["checksum"]
        expected = sum(MODELS[workload](Model(seed, SCALE, LIVE)) for seed in range(1, THREADS + 1))
        if given != expected:
            sys.exit(f"{workload} gave the checksum {given}, not {expected}")
        print(f"{workload}: {given}")


if __name__ == "__main__":
    main()
