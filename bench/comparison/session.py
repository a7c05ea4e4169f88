"""A command's flags, its programs, and its way of failing."""

import argparse
import json
import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
NO_MEMORY = re.compile("out ?of ?memory|too small", re.IGNORECASE)


class Failure(Exception):
    """Ends the command with a message and exit code 1."""


class LackOfRoom(Failure):
    """A command ran out of memory, or of time."""


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def execute(command: Sequence[str | Path], stdin: str = "", timeout: float | None = None) -> str:
    """Returns the command's standard output. Only a command with a timeout can raise LackOfRoom."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, input=stdin, capture_output=True, text=True, check=False, timeout=timeout)
    except subprocess.TimeoutExpired as error:
        raise LackOfRoom(f"not done in {timeout:g} s") from error
    except OSError as error:
        raise Failure(f"cannot run {words[0]}: {error.strerror}") from error
    if done.returncode != 0 and timeout and NO_MEMORY.search(done.stdout + done.stderr):
        raise LackOfRoom("out of memory")
    if done.returncode != 0:
        raise Failure(f"{shlex.join(words)} ended with status {done.returncode}:\n{done.stderr.strip()}")
    return done.stdout


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def positive_number(text: str) -> float:
        value = kind(text)
        if not 0 < value < math.inf:
            raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
        return value

    return positive_number


def add_subset(
    parser: argparse.ArgumentParser,
    flag: str,
    choices: Sequence[str],
    default: Sequence[str] = (),
    otherwise: str = "",
    sets: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Adds a flag that takes some of `choices`, separated by commas. They come out in the order of `choices`.
    If `otherwise` explains what happens without the flag, its value is then empty. Each of `sets` is a name for
    several choices."""
    names = {"all": choices, **(sets or {})}

    def subset(text: str) -> list[str]:
        words = [word.strip().lower() for word in text.split(",")]
        wanted = {choice.lower() for word in words for choice in names.get(word, [word])}
        unknown = wanted - {choice.lower() for choice in choices}
        if unknown:
            raise argparse.ArgumentTypeError(f"'{min(unknown)}' is not one of {', '.join(choices)}")
        return [choice for choice in choices if choice.lower() in wanted]

    explanation = f"some of {', '.join([*names, *choices])} (default: {otherwise or ', '.join(default) or 'all'})"
    unless_given = [] if otherwise else list(default or choices)
    parser.add_argument(flag, type=subset, default=unless_given, metavar="A,B", help=explanation)


def new_parser(documentation: str | None) -> argparse.ArgumentParser:
    """`documentation` is a description, and then "Examples:"."""
    description, _, examples = (documentation or "").partition("Examples:")
    parser = argparse.ArgumentParser(
        description=description, epilog="Examples:" + examples, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    version = re.findall(r'#define TN_VERSION "(.*)"', (ROOT / "include/tenure.h").read_text())[0]
    add = parser.add_argument
    add("--version", action="version", version=f"Tenure {version}")
    add("--runs", type=positive(int), default=5, metavar="N", help="runs of each case (default: 5)")
    add("--scale", type=positive(float), default=1.0, metavar="X", help="multiply the work by X")
    add("--live", type=positive(float), default=1.0, metavar="X", help="multiply the live data and the heap by X")
    add("--options", default="", metavar="TEXT", help="more options for every run of Tenure")
    add("--build", type=Path, metavar="DIR", help="use this release build as it is, and install nothing")
    add("--output", type=Path, metavar="DIR", help=f"where results go (default: results/{parser.prog} in the build)")
    return parser


class Session:
    """Unless given a build, installs `packages` and builds `targets`."""

    def __init__(self, parser: argparse.ArgumentParser, packages: Sequence[str], targets: Sequence[str]) -> None:
        self.flags = parser.parse_args()
        self.build: Path = (self.flags.build or Path(os.environ.get("TENURE_BUILD") or ROOT / "build")).resolve()
        if not self.flags.build:
            script = f'source "$0" && install_packages {shlex.join(packages)} && build_release {shlex.join(targets)}'
            if subprocess.run(["bash", "-c", script, ROOT / "scripts/lib.sh"], check=False).returncode != 0:
                raise Failure("could not set up; use --build to skip that")
        if not self.program("tenure-bench").exists():
            raise Failure(f"{self.program('tenure-bench')} is not built")
        self.output: Path = self.flags.output or self.build / "results" / parser.prog
        self.output.mkdir(parents=True, exist_ok=True)
        if os.environ.pop("TENURE_OPTIONS", None):
            say("Ignoring TENURE_OPTIONS, which would override each case; use --options")

    def program(self, name: str) -> Path:
        return self.build / "bin" / name

    def catalogue(self, heap: str = "", live: float = 1) -> dict[str, dict[str, Any]]:
        """What `tenure-bench list` says of each workload."""
        flags = [f"--live={live * self.flags.live}", *([f"--heap={heap}"] if heap else [])]
        lines = execute([self.program("tenure-bench"), "list", *flags]).splitlines()
        return {entry["workload"]: entry for entry in map(json.loads, lines)}

    def bench(self, workload: str, options: str = "", program: str = "tenure-bench", **flags: Any) -> list[str]:
        """The command line of one run. `scale` and `live` multiply the session's own."""
        flags["scale"] = flags.get("scale", 1) * self.flags.scale
        flags["live"] = flags.get("live", 1) * self.flags.live
        if program == "tenure-bench":
            flags["options"] = ",".join(filter(None, [self.flags.options, options]))
        words = [f"--{name}={value}" for name, value in flags.items() if value != ""]
        return [str(self.program(program)), workload, "--json", *words]


def run_main(main: Callable[[], None]) -> None:
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"{Path(sys.argv[0]).name}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
