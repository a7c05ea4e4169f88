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


def mixed(key: int) -> int:
    key = key * 0x9E3779B97F4A7C15 % 2**64
    return (key ^ key >> 32) * 0x9E3779B97F4A7C15 % 2**64 >> 32


def array_bytes(size: int) -> int:
    return 8 + (size + 7) // 8 * 8


def documents(m: Model) -> int:
    """A value is its digest. A document is the digests of its fields' names and values, in the order of making."""

    def fields(length: int, depth: int) -> list[tuple[int, int]]:
        return [(m.random() % 64, value(depth)) for _ in range(length)]

    def digest(members: list[tuple[int, int]]) -> int:
        return len(members) + sum(name + content for name, content in members)

    def value(depth: int) -> int:
        choice = m.random() % (8 if depth else 6)
        if choice < 6:
            return m.random() % 100_000 if choice < 3 else 8 + m.random() % 64 + m.random() % 251
        length = 1 + m.random() % 8
        return sum(1 + value(depth - 1) for _ in range(length)) if choice == 6 else digest(fields(length, depth - 1))

    store = [fields(4 + m.random() % 12, 3) for _ in range(m.kept(30_000))]
    checksum = 0
    for i in range(m.work(300_000)):
        key = m.skewed(len(store))
        checksum += digest(store[key])
        if i % 4 == 0:
            edited = -1 - m.random() % len(store[key])
            store[key][edited] = (store[key][edited][0], value(3))
        elif i % 4 == 1:
            checksum += digest(fields(4 + m.random() % 12, 3))
        else:
            store[key] = fields(4 + m.random() % 12, 3)
    return checksum


def tables(m: Model) -> int:
    rows = m.kept(600_000)
    totals: deque[Counter[int]] = deque(Counter() for _ in range(4))  # the first is the one in use
    for table in totals:
        while len(table) < rows:
            table[m.random() % (4 * rows)] += 1
    checksum = rebuilt = 0
    for i in range(m.work(5_000_000)):
        if len(totals[0]) >= rows:
            rebuilt += 1
            totals.rotate(-1)
            checksum += sum(totals[0].pop(key) for key in list(totals[0]) if mixed(key + (rebuilt << 32)) % 4)
        key = m.random() % (4 * rows)
        totals[0][key] += i % 251
        checksum += totals[-1][key]
    return checksum


def trie(m: Model) -> int:
    """With this thread's part of what the first finds in the accounts at the end."""
    accounts = THREADS * m.kept(1_500_000)
    reads = (m.skewed(accounts) + m.skewed(accounts) for _ in range(m.work(1_000_000)))
    return sum(read + i % 251 * (m.skewed(accounts) % 251) + 1 for i, read in enumerate(reads))


def buffers(m: Model) -> int:
    budget = m.kept(128 << 20)
    kept: list[tuple[int, int]] = []  # each buffer's cost and last byte
    checksum = held = done = i = 0

    def evict() -> None:
        nonlocal checksum, held
        chosen = m.random() % len(kept)
        kept[chosen], kept[-1] = kept[-1], kept[chosen]
        cost, last = kept.pop()
        checksum, held = checksum + last, held - cost

    while done < m.work(6000 << 20):
        least = min(32 << m.skewed(18), 1 << (budget // 16).bit_length() - 1)
        size = least + m.random() % least
        steps = [512 << n for n in range(14) if i % 3 == 0 and 512 << n < size] + [size]
        cost = start = 0
        for fill, reached in enumerate(steps, start=i):
            while kept and held + cost + 24 + array_bytes(reached) > budget:
                evict()
            checksum += fill % 251 * len(range(start, reached, 256))
            cost, start = 24 + array_bytes(reached), reached
        if i % 2:
            if len(kept) == budget // 4096 + 1:
                evict()
            kept.append((cost, (i + len(steps) - 1) % 251))
            held += cost
        done, i = done + size, i + 1
    return checksum


def relay(m: Model) -> int:
    """What the next thread makes of this one's messages. It never reads those that are in its history at the end."""
    ids = [m.random() for _ in range(128 * m.work(50_000))]
    contents = [each % 251 + sum(each.to_bytes(4, "little")) for each in ids]
    return sum(32 + each % 256 for each in ids) + sum(contents) - sum(contents[::4][-m.kept(200_000) :])


def fifo(m: Model) -> int:
    def cost(key: int) -> int:
        rest, kind = divmod(mixed(key), 4)
        return 40 + array_bytes(64 + rest % 1024 if kind else 4096 * (1 + rest % 17))

    fills: OrderedDict[int, int] = OrderedDict()
    checksum = held = 0
    for i in range(m.work(1_000_000)):
        key = m.skewed(4 * m.kept(15_000))
        if key not in fills:
            held += cost(key)
            while fills and held > m.kept(128 << 20):
                held -= cost(fills.popitem(last=False)[0])
        if key not in fills or i % 16 == 0:
            fills[key] = i
        checksum += fills[key] % 251 + 16 * key + sum(range(16))
    return checksum


NAMESAKES: list[Callable[[Model], int]] = [
    *(trees, window, serve, phases, splay, queue, spike, index, gcbench),
    *(persistent, lru, deep, populations),
    *(documents, tables, trie, buffers, relay, fifo),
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
