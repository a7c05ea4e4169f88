"""Tenure and its peers: which of them can run here, and the command line of each for a given run."""

import os
import re
import shutil
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

from .java import OLDEST_JDK, Jdk, newest_jdk
from .report import Report
from .session import ROOT, Failure, Session, execute

JAVA = ["GenShen", "ZGC", "G1", "Parallel"]
ALLOCATORS = ["jemalloc", "mimalloc"]
PROGRAMS = {"Tenure": "tenure-bench", **{name: f"tenure-bench-{name.lower()}" for name in ["Boehm", *ALLOCATORS]}}
NAMES = ["Tenure", *JAVA, "Go", "Boehm", *ALLOCATORS]

# The workloads that run flat out, and have twins in Java and Go. The uniform ones make objects of a few small sizes.
KINDS = {
    "uniform": ["trees", "window", "serve", "phases", "persistent", "lru", "deep"],
    "mixed": ["documents", "tables", "trie", "buffers", "relay", "fifo"],
}
PORTED = [*KINDS["uniform"], *KINDS["mixed"], "latency", "pool"]


@dataclass(frozen=True)
class Load:
    """One run's work. `heap` is as for tenure-bench, or empty for the workload's usual one. `scale` and `live`
    multiply the session's own."""

    workload: str
    threads: int
    heap: str = ""
    scale: float = 1
    live: float = 1


@dataclass(frozen=True)
class Contender:
    name: str
    command: Callable[[Load], list[str]]
    workloads: Collection[str]


def c_command(session: Session, program: str, load: Load) -> list[str]:
    flags = {"threads": load.threads, "heap": load.heap, "scale": load.scale, "live": load.live}
    return session.bench(load.workload, "", program, **flags)


def baseline_command(session: Session, load: Load) -> list[str]:
    return [str(session.flags.baseline / "bin/tenure-bench"), *c_command(session, "tenure-bench", load)[1:]]


def heap_bytes(session: Session, load: Load) -> int:
    """0 for the runtime's own choice."""
    return int(session.catalogue(load.heap, load.live)[load.workload]["heap_bytes"]) * load.threads


def port_arguments(session: Session, load: Load) -> list[str]:
    return [load.workload, *map(str, [load.threads, load.scale * session.flags.scale, load.live * session.flags.live])]


def java_command(session: Session, jdk: Jdk, flags: list[str], load: Load) -> list[str]:
    return [*jdk.command(session.build / "java", flags, heap_bytes(session, load)), *port_arguments(session, load)]


def go_command(session: Session, load: Load) -> list[str]:
    limit = heap_bytes(session, load)
    settings = ["GOGC=off", f"GOMEMLIMIT={limit}"] if limit else ["GOGC=100", "GOMEMLIMIT=off"]
    return ["env", *settings, str(session.program("tenure-bench-go")), *port_arguments(session, load)]


def find_java(session: Session, report: Report, peers: Sequence[str]) -> list[Contender]:
    jdk = newest_jdk()
    if not jdk:
        report.text(f"Skipping {', '.join(peers)}: there is no JDK {OLDEST_JDK} or later in JAVA_HOME or /usr/lib/jvm.")
        return []
    jdk.compile(session.build / "java")
    report.text(f"Java is JDK {'.'.join(map(str, jdk.version))}.")
    found = []
    for peer in peers:
        name, flags = jdk.collector(peer)
        if not jdk.supports(flags):
            report.text(f"Skipping {peer}: this JDK was built without it.")
            continue
        found.append(Contender(name, partial(java_command, session, jdk, flags), PORTED))
        if name != peer:
            report.text(f"{peer} needs JDK 25 or later, so {name}, with one generation, runs in its place.")
    return found


def find_go(session: Session, report: Report) -> list[Contender]:
    go = shutil.which(session.flags.go)
    if not go:
        report.text(f"Skipping Go: there is no program `{session.flags.go}`.")
        return []
    build = [os.path.abspath(go), "build", "-buildvcs=false", "-o", str(session.program("tenure-bench-go"))]
    execute(["env", f"--chdir={ROOT / 'bench/go'}", f"GOCACHE={session.build / 'go'}", *build])
    report.text(f"Go is {execute([go, 'env', 'GOVERSION']).strip()}.")
    return [Contender("Go", partial(go_command, session), [*PORTED, "unequal"])]


def find_baseline(session: Session) -> Contender:
    listing = execute([session.flags.baseline / "bin/tenure-bench", "--help"])
    workloads = re.findall(r"^ +(\S+) +\d+M ", listing, re.MULTILINE)
    return Contender("Baseline", partial(baseline_command, session), workloads)


def find_contenders(session: Session, report: Report, wanted: Collection[str]) -> list[Contender]:
    """Names in the report those that are missing."""
    found = []
    for name in [name for name in PROGRAMS if name in wanted]:
        if session.program(PROGRAMS[name]).exists():
            found.append(Contender(name, partial(c_command, session, PROGRAMS[name]), session.catalogue()))
        else:
            report.text(f"Skipping {name}: {PROGRAMS[name]} is not built, for want of its library.")
    if java_peers := [name for name in JAVA if name in wanted]:
        found += find_java(session, report, java_peers)
    if "Go" in wanted:
        found += find_go(session, report)
    if not found:
        raise Failure("none of the contenders can run")
    return sorted(found, key=lambda contender: NAMES.index(listed_as(contender.name)))


def listed_as(name: str) -> str:
    """The name in NAMES of a contender, which may be standing in for another."""
    return "GenShen" if name == "Shenandoah" else name
