"""Runs `tenure report` as a user does. Usage: page_test.py TENURE"""

import os
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pages import MIB, MS, Page, Record, ages, cycle, cycles, event, log, log_of_sites, survival

TENURE = os.path.abspath(sys.argv[1])
HEALTHY = log(cycles())
REVERTED = event("site", site="a.c:1", type="node", change="reverted")
KEPT_YOUNG = "Survivors are kept young for nothing"
BUSY = "The collector is busy"
GIB = 1024 * MIB
IMMORTAL_COHORTS = {"bytes": ages(4, 1, 1, 1, 1), "promoted": ages(0, 0, 0, 0, 1)}


def marked(live: Sequence[float], **changes: Any) -> list[Record]:
    """Markings of the whole heap that find so many MiB alive, each followed by a young cycle."""
    return [
        cycle(2 * i + half + 1, kind="young" if half else "global", heap={"live": int(size * MIB)}, **changes)
        for i, size in enumerate(live)
        for half in (0, 1)
    ]


def without_end(text: str) -> str:
    return "".join(text.splitlines(keepends=True)[:-1])


RISING = [2.0 * i for i in range(1, 13)]
SLOW_LEAK = [30 + i / 100 + i * 7 % 5 for i in range(1500)]
FLAT_OUT = {"stall_ns": 90 * MS, "cpu_ns": 90 * MS}
HEAVY_MARKING = {"cpu_ns": 40 * MS, "bytes": {"marked": 200 * MIB}}

# Each log, the one finding that it must give, and a part of that finding's evidence or advice.
FINDINGS = [
    (HEALTHY, "Nothing needs changing", "50.0 µs"),
    (log([]), "The collector never ran", "no cycle"),
    (HEALTHY[:-200], "The log has no end", "after 1.91 s"),
    (log([event("out_of_memory", bytes=3 * MIB)]), "The heap ran out of memory", "for 3.00 MiB"),
    (log([cycle(1, degenerated=True, heap={"used": 100 * MIB})]), "The heap is too small", "Set max_heap=256M"),
    (log([cycle(1, kind="full", cause="allocation failure")]), "Allocation outran the collector", "1 full"),
    (log([cycle(1, kind="full", cause="requested")]), "Nothing needs changing", "longest pause"),
    (log(cycles(), verify=True), "A debugging option was on", "Set verify=off"),
    (log(cycles(), lost=1234), "The log has gaps", "1,234"),
    (
        log([cycle(i, kind="global", heap={"old_used": i * MIB}) for i in range(1, 41)]),
        "The old generation keeps growing",
        "tn_histogram",
    ),
    (
        log([cycle(i, kind="global", heap={"old_used": (20 + i % 5 * 10) * MIB}) for i in range(1, 41)]),
        "Nothing needs changing",
        "longest pause",
    ),
    (log(cycles(stall_ns=10 * MS)), "Threads waited for memory", "200 ms"),
    (
        log([event("late_thread", tid=9, name="parser", late_ns=7 * MS)]),
        "A thread was late for a safepoint",
        "parser (id 9) held up the collector for 7.00 ms",
    ),
    (
        log(cycles(bytes={"promoted": 10 * MIB, "marked": 20 * MIB}, cpu_ns=15 * MS), policy="fixed"),
        "Much of what is promoted dies afterwards",
        "simulate --sweep",
    ),
    (log(cycles(census=IMMORTAL_COHORTS, cpu_ns=15 * MS), policy="fixed", tenuring_age=4), KEPT_YOUNG, "age=1"),
    (log(cycles(cpu_ns=80 * MS, process_cpu_ns=0)), BUSY, "80% of a core"),
    (log(cycles(process_cpu_ns=10 * MS)), BUSY, "50% of the process's CPU time"),
    (log(cycles(3, **FLAT_OUT)), BUSY, "too little garbage"),
    (log(cycles(cause="requested", **FLAT_OUT)), BUSY, "Call tn_collect less"),
    (log(cycles(scopes={"clean": 6, "dirty": 4})), "Many scopes cannot free their memory", "40% of 200"),
    (log([event("warning", message="stale advice")]), "The library gave a warning", "stale advice"),
    (log([event("novelty")] * 2), "Some records are not shown", "does not know: 2"),
    (log(marked(RISING), max_heap=44 * MIB), "The old generation keeps growing", "25.6 MiB for each GiB"),
    (log(marked(SLOW_LEAK)), "The old generation keeps growing", "marked 1,500 times"),
    (log(marked([100] * 10, **FLAT_OUT), headroom=1), "The heap is too small", "Set max_heap=256M,"),
    (log(marked([100] * 10, **FLAT_OUT), headroom=0.25, max_heap=GIB), BUSY, "Set headroom=100%,"),
    (log(marked([60] * 10, **FLAT_OUT), headroom=2, max_heap=GIB, soft_max_heap=80 * MIB), BUSY, "soft_max_heap=120M"),
    (log(marked([1] * 10, **FLAT_OUT), headroom=1, max_heap=GIB), BUSY, "Set min_heap=159M,"),
    (log(marked([20] * 10, **FLAT_OUT), headroom=1, min_heap=128 * MIB), BUSY, "Set min_heap=140M,max_heap=140M,"),
    (log(marked([20], degenerated=True)), "Allocation outran the collector", "20.0 MiB of 128 MiB was alive"),
    (log(marked([20] * 10, **HEAVY_MARKING)), BUSY, "marked 3.91 GiB for 800 MiB"),
    (log(marked([20] * 10, stall_ns=200 * MS)), "Threads waited for memory", "only 100 ms of CPU"),
    (log([*cycles(), event("late_thread", name="t", late_ns=150 * MS)]), "A thread was late for a safepoint", "150"),
]

# What healthy programs do.
NO_FINDING = {
    "keeps many cores busy": log(marked([60] * 10, process_cpu_ns=1600 * MS, **FLAT_OUT)),
    "is nearly idle": log(cycles(cpu_ns=MS // 2, process_cpu_ns=MS)),
    "promotes late, at little cost": log(cycles(census=IMMORTAL_COHORTS), policy="fixed", tenuring_age=4),
    "loads, then serves": log(marked(RISING + [24] * 30)),
    "warms a cache": log(marked([60 - 60 * 0.9**i for i in range(1, 60)])),
    "takes one step up": log(marked([20] * 20 + [50] * 20)),
    "drains its backlogs": log(marked([10, 30, 50, 70] * 10)),
    "fills a table and exits": log(marked([20 + size for size in RISING])),
    "loses its core now and then": log([*cycles(), *[event("late_thread", late_ns=20 * MS)] * 3]),
    "shares a loaded machine": log([*cycles(duration_ns=90 * MS), event("late_thread", late_ns=150 * MS)]),
    "pins much, and has room": log(cycles(heap={"pinned_regions": 256})),
    "lets the policy promote": log(cycles(bytes={"promoted": 10 * MIB})),
    "lets sites follow its phases": log_of_sites([*cycles(200), *[REVERTED] * 15, survival("a.c:1")]),
}


def tenure_report(*arguments: str, path: str = os.environ["PATH"]) -> subprocess.CompletedProcess[str]:
    command = [TENURE, "report", *arguments]
    environment = os.environ | {"PATH": path}
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


class Report(unittest.TestCase):
    def page_of(self, *logs: str) -> Page:
        names = [f"{index}.log" for index in range(len(logs))]
        for name, text in zip(names, logs):
            Path(name).write_text(text, encoding="utf-8")
        result = tenure_report(*names, "-o", "page.html")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return Page(Path("page.html").read_text(encoding="utf-8"))

    def test_each_finding_appears_for_its_cause_alone(self) -> None:
        for text, finding, evidence in FINDINGS:
            with self.subTest(finding):
                page = self.page_of(text)
                before = ["Nothing needs changing"] if finding == "The log has no end" else []
                self.assertEqual(page.findings, [*before, finding])
                self.assertIn(evidence, page.text)

    def test_a_healthy_program_raises_no_finding(self) -> None:
        for habit, text in NO_FINDING.items():
            with self.subTest(habit):
                self.assertEqual(self.page_of(text).findings, ["Nothing needs changing"])

    def test_growth_is_only_noted_if_the_program_soon_finished(self) -> None:
        text = log(marked(RISING))
        self.assertEqual(self.page_of(text).findings, ["Nothing needs changing", "Live data grew until the end"])
        self.assertEqual(self.page_of(without_end(text)).findings[0], "The old generation keeps growing")

    def test_a_rotated_log_starts_at_its_first_record(self) -> None:
        page = self.page_of("".join(HEALTHY.splitlines(keepends=True)[11:]))
        self.assertEqual(page.findings, ["Nothing needs changing", "The log has no start"])
        self.assertEqual(page.row("Young"), ["10"])
        self.assertEqual(page.row("Run"), ["905 ms"])

    def test_an_appended_log_shows_the_run_that_is_asked_for(self) -> None:
        crashed = HEALTHY[:-200] + "\n"
        page = self.page_of(crashed + log([*cycles(3), event("options", options={"max_heap": GIB})]))
        self.assertEqual(page.findings[1:], ["The log holds several runs", "Options changed during the run"])
        self.assertEqual((page.row("Young"), page.row("max_heap")), (["3"], ["1.00 GiB"]))
        self.assertEqual(tenure_report("0.log", "--run", "1").returncode, 0)
        self.assertEqual(Page(Path("report.html").read_text(encoding="utf-8")).row("Young"), ["19"])
        self.assertIn("it has no run 3", tenure_report("0.log", "--run", "3").stderr)

    def test_each_population_has_its_stack_and_its_saving(self) -> None:
        records = [
            survival("new.c:1", context="new < load", stack="new < load < main", saved_ns=10 * MS),
            survival("new.c:1", context="new < serve", stack="new < serve < main", saved_ns=20 * MS, share=0.1),
            survival("new.c:1", context="new < load", stack="new < load < main", saved_ns=80 * MS),
        ]
        page = self.page_of(log_of_sites([*cycles(), *records]))
        self.assertEqual(page.row("new.c:1new < load < main")[-1], "80.0 ms")
        self.assertEqual(page.row("new.c:1new < serve < main")[-1], "20.0 ms")
        self.assertIn("saved about 100 ms of collector CPUThat is 50%", page.text)

    def test_totals_add_up(self) -> None:
        page = self.page_of(log([cycle(i, pause_ns=[i * MS]) for i in range(1, 11)]))
        self.assertEqual(page.row("Young"), ["10"])
        self.assertEqual(page.row("Allocated"), ["400 MiB"])
        self.assertEqual(page.row("Collector CPU"), ["50.0 ms"])
        self.assertEqual(page.row("Longest pause"), ["10.0 ms"])
        self.assertEqual(page.row("max_heap"), ["128 MiB"])

    def test_a_real_log_of_version_1(self) -> None:
        page = self.page_of(Path(__file__).with_name("version-1.log").read_text(encoding="utf-8"))
        self.assertEqual(page.findings[:2], ["The heap ran out of memory", "The heap is too small"])
        self.assertEqual(page.row("sample.c:16")[0], "<script>")
        self.assertEqual(len(page.charts), 6)

    def test_mortality_does_not_count_promotion_as_death(self) -> None:
        census = {"bytes": ages(10, 3, 0.9), "promoted": ages(0, 2, 0.9)}
        mortality = self.page_of(log(cycles(census=census))).charts[1]
        self.assertEqual([word for word in mortality if word.endswith("%")], ["70%", "10%"])

    def test_charts_have_units_and_the_page_needs_nothing_else(self) -> None:
        page = self.page_of(HEALTHY, HEALTHY)
        labels = ["4 MiB", "bytes that died (%)", "memory (MiB)", "100 µs", "running total (MiB)", "80.0 ms"]
        self.assertEqual(len(page.charts), 2 * len(labels))
        for chart, label in zip(page.charts[::2], labels):
            self.assertIn(label, chart)
        ids = [value for name, value in page.attributes if name == "id"]
        self.assertEqual(len(ids), len(set(ids)))
        links = {value for name, value in page.attributes if name.endswith(("href", "src"))}
        self.assertTrue(links)
        self.assertLessEqual(links, {"#" + name for name in ids})

    def test_two_logs_share_axes_and_get_ratios(self) -> None:
        page = self.page_of(HEALTHY, log(cycles(40, heap={"used_before": 120 * MIB}), policy="fixed"))
        self.assertEqual(page.row("Young"), ["20", "40", "2.00"])
        self.assertEqual(page.row("Full"), ["0", "0", "–"])
        self.assertEqual(page.row("policy"), ["adaptive", "fixed"])
        self.assertEqual(page.attributes.count(("class", "differs")), 1)
        self.assertEqual(page.charts[4], page.charts[5])

    def test_each_site_has_its_latest_curve_and_the_decisions_that_led_there(self) -> None:
        records = [
            survival("kept.c:1", 100, alive=[1], threshold=0, born_old=True, reason="most would be promoted anyway"),
            survival("scratch.c:2", 100, share=0.7, alive=[0], threshold=1, reason="none survive"),
            survival("kept.c:1", 900, alive=[1, 0.9], reason="waiting may pay"),
            survival("kept.c:1", 1500),
        ]
        page = self.page_of(log_of_sites([*cycles(), *records]))
        self.assertEqual(page.findings, ["Nothing needs changing"])
        self.assertEqual(page.row("kept.c:1")[:4], ["node", "25%", "", "threshold 2 waiting pays"])
        self.assertEqual(page.charts[1:5], [["0"], ["1"], ["100", "60", "5"], ["2"]])
        self.assertIn("100 ms: born old (most would be promoted anyway)900 ms: threshold 2 (waiting pays)", page.text)

    def test_sites_and_their_decisions_are_bounded(self) -> None:
        records = [survival(f"a.c:{line}", at, threshold=at % 16) for at in range(100) for line in range(60)]
        page = self.page_of(log_of_sites(records))
        self.assertLess(len(page.source), 300_000)
        self.assertIn("100 decisionsThe last 8:92.0 ms: threshold 12", page.text)
        self.assertIn("10 more", page.text)

    def test_each_release_shows_its_own_default(self) -> None:
        old = log(cycles(), pretenure=False)
        self.assertNotIn("Survival by site", self.page_of(old).text)
        page = self.page_of(old, log_of_sites([survival("a.c:1")]))
        self.assertEqual(page.row("pretenure"), ["off", "auto"])
        self.assertIn("No site had a threshold of its own", page.text)
        self.assertEqual(self.page_of(log_of_sites([], auto=False)).row("pretenure"), ["off"])

    def test_users_text_stays_text(self) -> None:
        name = "<script>alert('&amp;%s\")</script>"
        records = [
            cycle(1, reason=name),
            event("late_thread", name=name, late_ns=MS),
            event("warning", message=name),
            survival(name, type=name, reason=name),
            survival("c.c:3", context=name, stack=name * 2),
            *[REVERTED | {"site": "b.c:2", "type": name}] * 3,
        ]
        page = self.page_of(log(records, lost=0, policy=name, **{name: name}))
        self.assertNotIn("script", page.tags)
        self.assertEqual(page.row(name)[0], name)
        self.assertEqual(page.row("b.c:2"), [name, "reverted", "100 ms", "3"])

    def test_a_long_log_makes_a_page_of_bounded_size_that_keeps_its_outlier(self) -> None:
        sites = [REVERTED | {"site": f"a.c:{line}"} for line in range(150)]
        page = self.page_of(log([cycle(7, pause_ns=[5000 * MS]), *cycles(5000), *sites]))
        self.assertLess(len(page.source), 500_000)
        self.assertIn("10 s", page.charts[3])
        self.assertIn("50 more", page.text)

    def test_extreme_numbers_still_draw(self) -> None:
        most = 2**63 - 1
        for size in (0, 1, most):
            heap = dict.fromkeys(("used", "old_used", "used_before", "target"), size)
            extreme = cycle(1, time_ns=size, duration_ns=size, pause_ns=[size], heap=heap)
            extreme |= {"census": {"bytes": [size] * 16}, "bytes": {"promoted": size}}
            self.assertEqual(self.page_of(log([extreme] * 2)).row("Young"), ["2"])

    def test_a_failure_names_its_cause_and_loses_nothing(self) -> None:
        Path("good.log").write_text(HEALTHY, encoding="utf-8")
        Path("bad.log").write_text(HEALTHY + "oops\n", encoding="utf-8")
        Path("report.html").write_text("earlier", encoding="utf-8")
        for result, code, cause in [
            (tenure_report("good.log", "bad.log"), 1, "bad.log:23: not a record"),
            (tenure_report("absent.log"), 1, "absent.log: No such file"),
            (tenure_report("good.log", path="."), 1, "need gnuplot"),
            (tenure_report("good.log", "-o", "no/folder.html"), 1, "cannot write the file no/folder.html"),
            (tenure_report("good.log", "bad.log", "-o", "./bad.log"), 1, "is the input"),
            (tenure_report(), 2, "--help"),
            (tenure_report("a", "b", "c"), 2, "unexpected argument 'c'"),
        ]:
            self.assertEqual(result.returncode, code)
            self.assertIn(cause, result.stderr)
        self.assertEqual(Path("report.html").read_text(encoding="utf-8"), "earlier")
        self.assertEqual(Path("bad.log").read_text(encoding="utf-8"), HEALTHY + "oops\n")
        self.assertIn("Examples:", tenure_report("--help").stdout)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        unittest.main(argv=sys.argv[:1])
