"""The benchmark commands, in their shortest forms.

Usage: commands.py BUILD_FOLDER TEST_CLASS
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

BENCH = Path(__file__).resolve().parents[2] / "bench"
BUILD = Path(sys.argv.pop(1)).resolve()
PROGRAM = BUILD / "bin/tenure-bench"
SMALL = ["--scale=0.02", "--live=0.02"]


class CommandTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def output(self, *command: str | Path, status: int = 0) -> str:
        """Standard output, or standard error after a failure."""
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, status, done.stderr)
        return done.stderr if status else done.stdout


class Program(CommandTest):
    def test_mistakes_are_named(self) -> None:
        for arguments, cause in [
            (["tres"], "'tres'"),
            (["trees", "--threads", "0"], "--threads"),
            (["trees", "--threads", "1.5"], "whole number"),
            (["trees", "--scale", "nan"], "--scale"),
            (["trees", "--heap", "12Q"], "'12Q'"),
            (["trees", "--heap", "0.5x"], "'0.5x'"),
            (["trees", "--heap"], "needs a value"),
            (["trees", "--options", "polcy=fixed"], "polcy"),
            (["demo", "--json"], "'--json'"),
            (["sweep", "--only", "pin"], "'pin'"),
            (["sweep", "--steps", "5"], "--steps"),
            (["sweep", "--options", "polcy=fixed"], "polcy"),
        ]:
            self.assertIn(cause, self.output(PROGRAM, *arguments, status=2))

    def test_too_small_a_heap_fails(self) -> None:
        self.assertIn("out of memory", self.output(PROGRAM, "window", "--heap=8M", status=1))

    def test_the_timed_part_leaves_out_the_set_up(self) -> None:
        record = json.loads(self.output(PROGRAM, "latency", "--json", "--heap=4x", *SMALL))
        self.assertEqual(record["heap_bytes"], 4 * (20_000 * 203 + 1000 * 104))
        self.assertLess(0, record["timed"]["bytes.allocated"])
        self.assertLess(record["timed"]["bytes.allocated"], record["total"]["bytes.allocated"] / 2)
        latencies = list(record["latency_ns"].values())
        self.assertEqual(latencies, sorted(latencies))

    def test_the_default_heap_has_only_the_options_given(self) -> None:
        log = self.folder / "log.jsonl"
        record = json.loads(self.output(PROGRAM, "deep", "--json", "--heap=default", f"--options=log={log}", *SMALL))
        self.assertEqual(record["heap_bytes"], 0)
        options = json.loads(log.read_text().splitlines()[0])["options"]
        self.assertLess(options["min_heap"], options["max_heap"])

    def test_the_pool_has_four_threads_unless_told_otherwise(self) -> None:
        for flag, threads in [("--seed=1", 4), ("--threads=3", 3)]:
            record = json.loads(self.output(PROGRAM, "pool", "--json", "--scale=0.001", "--live=0.02", flag))
            self.assertEqual(record["threads"], threads)
            self.assertLess(0, record["latency_ns"]["p50"])

    def test_sweep_judges_each_step_of_each_dimension(self) -> None:
        text = self.output(PROGRAM, "sweep", "--steps=1", "--scale=0.002")
        steps = re.findall(r"^\| (\w+) [^%\n]*\| +(\d+\.\d+) \| +(\d+\.\d+) \|$", text, re.MULTILINE)
        verdicts = re.findall(r"^- (\w+): .* up to (\S+) times the time and (\S+) times", text, re.MULTILINE)
        self.assertEqual(" ".join(step[0] for step in steps), "size threads roots pins weak types sites depth")
        self.assertEqual([step[1:] for step in steps], [verdict[1:] for verdict in verdicts])
        shares = re.findall(r"^\| [a-z ]+\| +\d+% .* (\S+) \|$", text, re.MULTILINE)
        self.assertEqual(len(shares), 13)
        self.assertIn(f"take up to {max(shares, key=float)} times the memory", text)

    def test_demo_shows_the_census_and_each_site_of_its_log(self) -> None:
        log = self.folder / "demo.jsonl"
        text = self.output(PROGRAM, "demo", "--scale=0.004", "--live=0.01", "--log", log)
        self.assertRegex(text, r"mortality\n +0 +\d")
        self.assertEqual(len(re.findall(r"^(sites|fixed age \d+) +\d", text, re.MULTILINE)), 7)
        self.assertRegex(text, r"The default took \d\.\d\d of the collector CPU of fixed age")
        self.assertIn("A program with one population\ngains nothing", text)
        self.assertEqual(json.loads(log.read_text().splitlines()[0])["options"]["policy"], "sites")
        records = map(json.loads, log.read_text().splitlines())
        survivals = [each for each in records if each["record"] == "survival"]
        latest = {(each["site"], each["type"], each["context"]): each for each in survivals}
        self.assertTrue(latest)
        for (site, kind, context), last in latest.items():
            caller = context.split()[-1] if " " in context else "any other"
            curve = " +".join(f"{100 * share:.0f}" for share in last["alive"][:6])
            decision = "born old" if last["born_old"] else f"threshold {last['threshold']}"
            population = rf"{Path(site).name} +{kind} +{caller}"
            self.assertRegex(text, rf"{population} +\d+% +{curve}[ -]+{decision}: {last['reason']}\n")

    def test_steady_judges_its_samples(self) -> None:
        self.assertRegex(self.output(PROGRAM, "steady", "--seconds=0.5", "--live=0.02"), r"changes by [-+]\d")


class Comparisons(CommandTest):
    def compare(self, command: str, *arguments: str, build: Path = BUILD, status: int = 0) -> str:
        flags = [f"--build={build}", f"--output={self.folder}", "--runs=1", *SMALL]
        return self.output(sys.executable, "-B", BENCH / command, *flags, *arguments, status=status)

    def build_with_tenure_alone(self) -> Path:
        (self.folder / "bin").mkdir()
        (self.folder / "bin/tenure-bench").symlink_to(PROGRAM)
        return self.folder

    def fake_programs(self, **scripts: str) -> Path:
        """A build of shell scripts, in which `result SECONDS RSS_MB [PAUSES]` prints a run with 10 MB live."""
        (self.folder / "bin").mkdir()
        figures = '"seconds":\'$1\',"cpu_seconds":1,"cycles.degenerated":0,"cycles.full":0,"stall.max_ns":20000000'
        figures += ",\"pause.count\":'${3:-0}'"
        record = '"checksum":7,"live_bytes":10485760,"peak_rss_bytes":\'$(($2 << 20))\''
        result = f"result() {{ echo '{{{record},\"timed\":{{{figures}}},\"total\":{{{figures}}}}}'; }}"
        for name, script in scripts.items():
            program = self.folder / "bin" / ("tenure-bench" if name == "tenure" else f"tenure-bench-{name}")
            program.write_text(f'#!/bin/sh\n[ "$1" = list ] && exec "{PROGRAM}" "$@"\n{result}\n{script}\n')
            program.chmod(0o755)
        return self.folder

    def test_peers_agree(self) -> None:
        flags = ["--parts=fixed", "--threads=2", "--contenders=Tenure,G1,Go,mimalloc", "--scale=0.002"]
        text = self.compare("peers", *flags)
        self.assertIn("All checksums agree", text)
        self.assertEqual(text, (self.folder / "report.md").read_text())
        self.assertIn("<svg", (self.folder / "latency.svg").read_text())

    def test_peers_judges_every_part(self) -> None:
        flags = ["--parts=all", "--workloads=lru,pool", "--threads=2", "--multiples=3x,6x", "--scale=0.001"]
        text = self.compare("peers", *flags, "--live=0.005", "--contenders=Tenure,Boehm,jemalloc")
        for target in [
            "in fixed heaps, degenerated and full cycles",
            "at default options, peak RSS over twice",
            "at default options, pool's p99.9",
            "in 2x the live data, time over Boehm's",
            "throughput with 2 threads over that with 64",
            "ten times the size, peak RSS over twice",
        ]:
            self.assertRegex(text, rf"\n- (met|\*\*MISSED\*\*): .*{target}")
        for workload in ["lru", "pool"]:
            self.assertIn("jemalloc", (self.folder / f"curve-{workload}.svg").read_text())

    def test_verdicts_follow_from_the_figures(self) -> None:
        tenure = 'case "$1" in lru) result 0.9 36;; trie) result 0.8 36;; *) result 0.1 45;; esac'
        build = self.fake_programs(tenure=tenure, boehm="result 1 9")
        flags = ["--parts=defaults", "--workloads=lru,serve,trie", "--threads=2", "--contenders=Tenure,Boehm"]
        text = self.compare("peers", *flags, build=build)
        for verdict in [
            r"MISSED.*peak RSS.*1 of 3 miss: serve, 2 threads: 1\.25\n",
            r"met.*Boehm's \(target: at most 1\): the worst of 3 is lru, 2 threads: 0\.900\n",
            r"met.*uniform workloads on 2 threads, time over the best of Boehm, in geometric mean: 0\.300",
            r"MISSED.*mixed workloads on 2 threads, .* mean: 0\.800 \(target: at most 0\.75\)",
            r"\| lru +\| +0\.900 \| +36\.0 \| +0\.90 \(9\.00\) \|\n",
            r"\| Mean, uniform \| +\| +\| 0\.30 \(×4\.47\) \|\n",
            r"MISSED.*stall.*3 of 3 miss: serve, 2 threads: 20\.0",
        ]:
            self.assertRegex(text, verdict)

    def test_a_baseline_is_compared_in_a_crowd_that_shares_out_the_work(self) -> None:
        older = self.folder / "older"
        older.mkdir()
        listing = '[ "$1" = --help ] && exec echo "  lru 240M  a cache"'
        (self.fake_programs(tenure=f"{listing}; result 2 40 17") / "bin").rename(older / "bin")
        build = self.fake_programs(tenure='case "$*" in *--scale=0.00015625*) result 3 30;; *) result 1 30;; esac')
        flags = ["--parts=baseline", f"--baseline={older}", "--workloads=lru,trie", "--threads=2,256"]
        text = re.sub(" +", " ", self.compare("peers", *flags, build=build))
        self.assertIn("| lru, 256 threads | 3 | 1.50 | 1.00 | 0.75 | 30 (40) | 0 (17) | 0 (0) | 20 (20) |", text)
        self.assertIn("| trie, 2 threads | 1 | – | – | – | 30 (–) |", text)
        self.assertRegex(text, r"met.* on 2 threads, time over the baseline's, in geometric mean: 0\.500")
        self.assertRegex(text, r"MISSED.* on 256 threads, time over the baseline's")

    def test_running_out_is_a_result_in_a_tight_heap_alone(self) -> None:
        build = self.fake_programs(tenure="echo out of memory >&2; exit 1", boehm="result 1 1")
        flags = ["--workloads=lru", "--threads=1", "--contenders=Tenure,Boehm"]
        text = self.compare("peers", "--parts=twice", *flags, build=build)
        self.assertIn("lru, Tenure failed: out of memory", text)
        self.assertRegex(text, r"MISSED.*time over Boehm's.*lru: failed")
        self.assertIn("out of memory", self.compare("peers", "--parts=defaults", *flags, build=build, status=1))

    def test_a_missing_peer_is_named(self) -> None:
        build = self.build_with_tenure_alone()
        text = self.compare("peers", "--workloads=trees", "--contenders=tenure,boehm", build=build)
        self.assertIn("Skipping Boehm", text)

    def test_a_peer_that_disagrees_fails(self) -> None:
        peer = self.build_with_tenure_alone() / "bin/tenure-bench-boehm"
        peer.write_text("#!/bin/sh\necho '{\"checksum\": 7}'\n")
        peer.chmod(0o755)
        text = self.compare("peers", "--workloads=trees", "--contenders=Tenure,Boehm", build=self.folder, status=1)
        self.assertIn("Boehm gave the checksum 7", text)

    @unittest.skipUnless(shutil.which("hyperfine"), "needs hyperfine")
    def test_tenuring_judges_the_default_in_both_heaps(self) -> None:
        text = self.compare("tenuring", "--workloads=swap", "--contenders=default,fixed-0")
        for where, limit in [("in fixed heaps", 0.5), ("at default options", 0.65)]:
            self.assertRegex(text, rf"{where}, swap, default over the best, fixed-0: \S+ \(target: at most {limit}\)")

    def test_features_judges_every_part(self) -> None:
        self.assertRegex(self.compare("features", "--workloads=trees"), r"Targets: \d+ of 13 met")

    def test_sweep_fails_with_a_point_that_fails(self) -> None:
        flags = ["--only=size", "--scale=0.02", "--options=max_heap=16M"]
        self.assertIn("out of memory", self.output(PROGRAM, "sweep", *flags, status=1))

    def test_runtimes_judges_fibers_ephemerons_and_pushes(self) -> None:
        self.assertEqual(self.output(PROGRAM, "runtimes", "--scale=0.004").count("(target:"), 4)

    def test_pauses_judges_three_cases_and_their_cycles(self) -> None:
        self.assertEqual(self.output(PROGRAM, "pauses", *SMALL).count("(target:"), 4)

    def test_operating_judges_shrinking_scrapes_and_profiles(self) -> None:
        self.assertEqual(self.output(PROGRAM, "operating", *SMALL).count("(target:"), 5)

    def test_pacing_judges_a_small_service_a_recursion_and_assists(self) -> None:
        self.assertEqual(self.output(PROGRAM, "pacing", *SMALL).count("(target:"), 4)

    def test_micro_covers_every_call(self) -> None:
        text = self.output(PROGRAM, "micro", "--scale=0.02", "--live=0.05")
        for row in ["marking", "memcpy", "tn_new", "tn_load", "tn_store", "tn_poll", "blocking pair"]:
            self.assertRegex(text, rf"\| {row} .*\d")


if __name__ == "__main__":
    unittest.main()
