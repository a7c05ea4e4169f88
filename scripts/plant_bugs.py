#!/usr/bin/env python3
"""Plants bugs in a copy of the collector, one at a time, and lists those that no test catches.

Each bug meets the tests that its entry names, then the library's other tests, and last the stress program, until one
fails. At the end, each test that failed must pass without a bug. The copy is kept under the build folder.

Examples:
  scripts/plant_bugs.py
  scripts/plant_bugs.py 'weak.*' compaction.padding_hides_obstacle
  scripts/plant_bugs.py --tests 'stress_*' 'barriers.*'

Exit status: 0 if every bug was caught, 1 if one was not, 2 if the command could not tell.
"""

import argparse
import contextlib
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SKIPPED = 77


class Trouble(Exception):
    """Something that keeps the command from reaching a verdict."""


@dataclass(frozen=True)
class Bug:
    name: str
    file: str
    old: str
    new: str
    tests: list[str]

    def apply(self, tree: Path) -> str:
        """Returns the file's text with the bug in it. White space may differ, so that reformatting breaks no entry."""
        path = tree / self.file
        if not path.is_file():
            raise Trouble(f"{self.name}: there is no file {self.file}")
        pattern = r"\s+".join(map(re.escape, self.old.split()))
        text, places = re.subn(pattern, lambda _: self.new, path.read_text())
        if places != 1:
            raise Trouble(f"{self.name}: its old text must occur once in {self.file}, and occurs {places} times")
        if self.old.split() == self.new.split():
            raise Trouble(f"{self.name}: it changes nothing")
        return text


@dataclass(frozen=True)
class Test:
    name: str
    command: list[str]
    environment: dict[str, str]
    folder: str


def read_catalogue(path: Path) -> list[Bug]:
    try:
        areas = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return [Bug(f"{area}.{name}", **entry) for area, bugs in areas.items() for name, entry in bugs.items()]
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise Trouble(f"{path}: {error}") from error


def check_entries(bugs: list[Bug]) -> None:
    stale = []
    for bug in bugs:
        try:
            bug.apply(ROOT)
        except Trouble as trouble:
            stale.append(str(trouble))
    if stale:
        raise Trouble("\n  ".join(["these entries no longer apply:", *stale]))


def output_of(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Trouble(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Copy:
    """The working tree's files in another folder, with a build of their own."""

    def __init__(self, folder: Path, timeout: float) -> None:
        self.tree, self.build, self.logs = folder / "tree", folder / "build", folder / "logs"
        self.timeout = timeout
        self.logs.mkdir(parents=True, exist_ok=True)
        self.synchronise()
        # A planted bug may leave a variable unused, and debugging information would slow every link.
        options = ["-DCMAKE_BUILD_TYPE=Planted", "-DCMAKE_C_FLAGS=-O2 -w"]
        if shutil.which("ccache"):
            options += ["-DCMAKE_C_COMPILER_LAUNCHER=ccache", "-DCMAKE_CXX_COMPILER_LAUNCHER=ccache"]
        output_of("cmake", "-S", self.tree, "-B", self.build, "-G", "Ninja", *options)

    def synchronise(self) -> None:
        """Writes only the files that differ, so that a second run rebuilds little."""
        listed = output_of("git", "-C", ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
        wanted = {self.tree / name: ROOT / name for name in listed.split("\0") if (ROOT / name).is_file()}
        for path in list(self.tree.rglob("*")):
            if path.is_file() and path not in wanted:
                path.unlink()
        for path, source in wanted.items():
            if not path.exists() or path.read_bytes() != source.read_bytes():
                path.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, path)

    def library_tests(self, names: set[str] | None) -> list[Test]:
        """CTest gives a test's command only once its program exists. Most programs have the name of their test."""
        targets = re.findall(r"^(\S+):", output_of("ninja", "-C", self.build, "-t", "targets", "all"), re.MULTILINE)
        output_of("ninja", "-C", self.build, *(names if names and names.issubset(targets) else ["library_tests"]))
        listing = output_of("ctest", "--test-dir", self.build, "-L", "library", "--show-only=json-v1")
        tests = []
        for test in json.loads(listing)["tests"]:
            if names is not None and test["name"] not in names:
                continue
            properties = {each["name"]: each["value"] for each in test["properties"]}
            environment = dict(setting.split("=", 1) for setting in properties["ENVIRONMENT"])
            tests.append(Test(test["name"], test["command"], environment, properties["WORKING_DIRECTORY"]))
        return sorted(tests, key=lambda test: (test.name.startswith("stress_"), test.name))

    @contextlib.contextmanager
    def planted(self, bug: Bug) -> Iterator[None]:
        path = self.tree / bug.file
        sound = path.read_text()
        path.write_text(bug.apply(self.tree))
        try:
            yield
        finally:
            path.write_text(sound)

    def failure_of(self, test: Test, log_name: str) -> str | None:
        """Links this test alone, and runs it up to its first failure."""
        output_of("ninja", "-C", self.build, Path(test.command[0]).name)
        environment = os.environ | test.environment | {"CMOCKA_TEST_ABORT": "1"}
        with (self.logs / f"{log_name}.txt").open("w") as log:
            process = subprocess.Popen(test.command, cwd=test.folder, env=environment, stdin=subprocess.DEVNULL,
                                       stdout=log, stderr=log, start_new_session=True)
        try:
            return None if process.wait(self.timeout) in (0, SKIPPED) else "fails"
        except subprocess.TimeoutExpired:
            return "hangs"
        finally:
            with contextlib.suppress(ProcessLookupError):  # its forked children may outlive it
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def likeliest_first(bug: Bug, tests: list[Test]) -> list[Test]:
    return sorted(tests, key=lambda test: bug.tests.index(test.name) if test.name in bug.tests else len(bug.tests))


def find_catcher(copy: Copy, bug: Bug, tests: list[Test]) -> Test | None:
    with copy.planted(bug):
        for test in likeliest_first(bug, tests):
            if failure := copy.failure_of(test, bug.name):
                print(f"caught  {bug.name}: {test.name} {failure}", flush=True)
                return test
    print(f"MISSED  {bug.name}", flush=True)
    return None


def plant_all(copy: Copy, bugs: list[Bug], pattern: str, quick: bool) -> bool:
    known = copy.library_tests({name for bug in bugs for name in bug.tests} if quick else None)
    for bug in bugs:
        for name in set(bug.tests) - {test.name for test in known}:
            raise Trouble(f"{bug.name}: the library has no test named {name}")
    tests = [test for test in known if fnmatchcase(test.name, pattern)]
    if not tests:
        raise Trouble(f"no test of the library matches '{pattern}'")
    catchers = {
        bug.name: find_catcher(copy, bug, [test for test in tests if not quick or test.name in bug.tests])
        for bug in bugs
    }
    for test in tests:
        if test in catchers.values() and (failure := copy.failure_of(test, test.name)):
            raise Trouble(f"{test.name} {failure} with no bug planted, so it proves nothing; see {copy.logs}")
    missed = [name for name, catcher in catchers.items() if not catcher]
    print(f"{len(bugs) - len(missed)} of {len(bugs)} caught; the tests' output is in {copy.logs}")
    for name in missed:
        print(f"No test catches {name}")
    return not missed


def choose(bugs: list[Bug], patterns: list[str]) -> list[Bug]:
    for pattern in patterns:
        if not any(fnmatchcase(bug.name, pattern) for bug in bugs):
            raise Trouble(f"no bug matches '{pattern}'; --list names them")
    return [bug for bug in bugs if not patterns or any(fnmatchcase(bug.name, pattern) for pattern in patterns)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bugs", nargs="*", metavar="BUG", help="a name or a pattern; by default, every bug")
    parser.add_argument("--list", action="store_true", help="check that the entries apply, name them, and stop")
    parser.add_argument("--tests", default="*", metavar="PATTERN", help="run only these tests")
    parser.add_argument("--quick", action="store_true", help="run only the tests that each entry names")
    parser.add_argument("--timeout", type=float, default=60, metavar="SECONDS", help="a longer test hangs (60)")
    parser.add_argument("--catalogue", type=Path, default=ROOT / "tests/planted/catalogue.toml", metavar="FILE")
    arguments = parser.parse_args()
    try:
        bugs = choose(read_catalogue(arguments.catalogue), arguments.bugs)
        check_entries(bugs)
        if arguments.list:
            print("\n".join(bug.name for bug in bugs))
            return 0
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        folder = Path(os.environ.get("TENURE_BUILD", ROOT / "build")).resolve() / "planted"
        return 0 if plant_all(Copy(folder, arguments.timeout), bugs, arguments.tests, arguments.quick) else 1
    except (Trouble, OSError) as trouble:
        print(f"{parser.prog}: {trouble}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
