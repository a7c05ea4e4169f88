"""Running cases in turn, and summarising what they measured."""

import contextlib
import json
import math
import mmap
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from .session import Failure, LackOfRoom, execute, say

Record = dict[str, Any]  # one run, as `tenure-bench --json` prints it
Metric = Callable[[Record], float]

MIB = 2**20


def ratio(part: float, whole: float) -> float:
    """Nothing against nothing is a draw. A failure, which is infinite, loses even to another."""
    if part == math.inf:
        return math.inf
    if whole == 0:
        return 1.0 if part == 0 else math.inf
    return part / whole


def geometric_mean(values: Iterable[float]) -> float:
    """Leaves out a ratio of 0, where the other side failed. NaN if nothing is left."""
    listed = [value for value in values if value > 0]
    return float(math.prod(listed) ** (1 / len(listed))) if listed else math.nan


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "failed"
    if value == 0 or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"


def ratio_figure(value: float) -> str:
    """Two decimals. A ratio of 0, where the other side failed, is no figure."""
    return f"{value:.2f}" if 0 < value < math.inf else figure(value or math.nan)


@dataclass(frozen=True)
class Summary:
    median: float
    least: float
    most: float

    def over(self, base: float) -> "Summary":
        return Summary(ratio(self.median, base), ratio(self.least, base), ratio(self.most, base))

    def __str__(self) -> str:
        """The median, and half the range as a share of it."""
        if not math.isfinite(self.median):
            return figure(self.median)
        if self.least == self.most:
            return f"{self.median:,.0f}" if self.median == int(self.median) else figure(self.median)
        if self.median == 0:
            return f"0 (to {figure(self.most)})"
        return f"{figure(self.median)} ±{(self.most - self.least) / 2 / self.median:.0%}"


@dataclass
class Case:
    """The cases of a group do the same work, so their checksums must agree."""

    group: str
    contender: str
    command: list[str]
    timeout: float | None = None  # with one, running out of time or of memory is a result, and ends its runs
    records: list[Record] = field(default_factory=list)
    gave_up: str = ""  # why

    def summary(self, metric: Metric) -> Summary:
        """Infinite if it gave up."""
        values = [math.inf] if self.gave_up else [metric(record) for record in self.records]
        return Summary(statistics.median(values), min(values), max(values))


def run_directly(case: Case) -> Record:
    record: Record = json.loads(execute(case.command, timeout=case.timeout).splitlines()[-1])
    return record


class Results:
    def __init__(self, cases: Iterable[Case]) -> None:
        self.cases = {(case.group, case.contender): case for case in cases}
        self.groups = list(dict.fromkeys(group for group, _ in self.cases))
        self.contenders = list(dict.fromkeys(contender for _, contender in self.cases))

    def __add__(self, other: "Results") -> "Results":
        return Results([*self.cases.values(), *other.cases.values()])

    def groups_of(self, contender: str) -> list[str]:
        return [group for group in self.groups if (group, contender) in self.cases]

    def summary(self, group: str, contender: str, metric: Metric) -> Summary:
        """NaN if the contender has no case in the group."""
        case = self.cases.get((group, contender))
        return case.summary(metric) if case else Summary(math.nan, math.nan, math.nan)

    def median(self, group: str, contender: str, metric: Metric) -> float:
        return self.summary(group, contender, metric).median

    def ratio(self, group: str, contender: str, base: str, metric: Metric) -> float:
        return ratio(self.median(group, contender, metric), self.median(group, base, metric))

    def only(self, groups: Iterable[str]) -> "Results":
        wanted = set(groups)
        return Results(case for case in self.cases.values() if case.group in wanted)


def rotated(cases: list[Case], turn: int) -> list[Case]:
    """Each round lets another contender go first."""
    ordered: list[Case] = []
    for group in dict.fromkeys(case.group for case in cases):
        members = [case for case in cases if case.group == group]
        ordered += members[turn % len(members) :] + members[: turn % len(members)]
    return ordered


def warm_memory(peaks_mib: Iterable[float]) -> None:
    """A virtual machine's host takes back the pages that lie free, and the next to touch them may wait fifty times
    as long. That would tax whoever follows a smaller process. So as many are touched and freed as any peer needs."""
    with mmap.mmap(-1, int((1.5 * max(peaks_mib, default=0) + 1) * MIB), flags=mmap.MAP_PRIVATE) as memory:
        with contextlib.suppress(OSError):  # a kernel may have no huge pages
            memory.madvise(mmap.MADV_HUGEPAGE)
        for offset in range(0, len(memory), mmap.PAGESIZE):
            memory[offset] = 1


def run_in_turn(cases: list[Case], runs: int, run: Callable[[Case], Record] = run_directly) -> Results:
    """Every case runs once before any runs again, so that a drift in the machine's speed touches all alike."""
    first: dict[str, Case] = {}
    total = runs * len(cases)
    began = time.monotonic()
    for done, case in enumerate((case for turn in range(runs) for case in rotated(cases, turn)), start=1):
        if case.gave_up:
            continue
        earlier = [record for peer in cases if peer.group == case.group for record in peer.records]
        warm_memory(peak_rss(record) for record in earlier if "peak_rss_bytes" in record)
        try:
            record = run(case)
        except LackOfRoom as lack:
            case.gave_up = str(lack)
            say(f"[{done}/{total}] {case.group}, {case.contender}: {lack}")
            continue
        case.records.append(record)
        expected = first.setdefault(case.group, case)
        if record["checksum"] != expected.records[0]["checksum"]:
            raise Failure(
                f"{case.group}: {case.contender} gave the checksum {record['checksum']}, "
                f"but {expected.contender} gave {expected.records[0]['checksum']}"
            )
        minutes, seconds = divmod(round((time.monotonic() - began) / done * (total - done)), 60)
        took = record["timed"]["seconds"]
        say(f"[{done}/{total}] {case.group}, {case.contender}: {took:.2f} s ({minutes}:{seconds:02} left)")
    return Results(cases)


def timed(*names: str, unit: float = 1) -> Metric:
    """The sum of some figures over the timed part of a run."""
    return lambda record: float(sum(record["timed"][name] for name in names) / unit)


def total(*names: str, unit: float = 1) -> Metric:
    """The sum of some figures over a whole run, set-up included."""
    return lambda record: float(sum(record["total"][name] for name in names) / unit)


def peak_rss(record: Record) -> float:
    return float(record["peak_rss_bytes"] / MIB)


SECONDS = timed("seconds")
CPU_SECONDS = timed("cpu_seconds")
