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
BUILD = Path(sys.argv.pop(1))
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

    def test_demo_shows_the_census_and_writes_its_log(self) -> None:
        log = self.folder / "demo.jsonl"
        text = self.output(PROGRAM, "demo", "--scale=0.015", "--live=0.01", "--log", log)
        self.assertRegex(text, r"mortality\n +0 +\d")
        self.assertEqual(len(re.findall(r"^(adaptive|fixed age \d+) +\d", text, re.MULTILINE)), 7)
        self.assertRegex(text, r"The default took \d\.\d\d of the collector CPU of fixed age")
        self.assertEqual(json.loads(log.read_text().splitlines()[0])["options"]["policy"], "adaptive")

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

    def test_peers_agree(self) -> None:
        text = self.compare("peers", "--threads=2", "--contenders=Tenure,G1,jemalloc")
        self.assertIn("All checksums agree", text)
        self.assertEqual(text, (self.folder / "report.md").read_text())
        self.assertIn("<svg", (self.folder / "latency.svg").read_text())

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
    def test_tenuring_judges_adaptive(self) -> None:
        text = self.compare("tenuring", "--workloads=queue", "--contenders=adaptive,fixed-1")
        self.assertRegex(text, r"queue, adaptive over the best, fixed-1: \d")

    def test_features_judges_every_part(self) -> None:
        self.assertRegex(self.compare("features", "--workloads=trees"), r"Targets: \d+ of 13 met")

    def test_pauses_judges_three_cases(self) -> None:
        self.assertEqual(self.output(PROGRAM, "pauses", *SMALL).count("(target:"), 3)

    def test_micro_covers_every_call(self) -> None:
        text = self.output(PROGRAM, "micro", "--scale=0.02", "--live=0.05")
        for row in ["marking", "memcpy", "tn_new", "tn_load", "tn_store", "tn_poll", "blocking pair"]:
            self.assertRegex(text, rf"\| {row} .*\d")


if __name__ == "__main__":
    unittest.main()
