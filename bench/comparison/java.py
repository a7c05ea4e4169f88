"""Finding a JDK, and giving each of its collectors its fair settings."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from .session import ROOT, Failure, execute

OLDEST_JDK = 17
GENERATIONAL_SHENANDOAH_JDK = 25
FIXED_HEAP_SETTINGS = ["-XX:+UseTransparentHugePages", "-XX:+AlwaysPreTouch"]


@dataclass(frozen=True, order=True)
class Jdk:
    version: tuple[int, ...]
    home: Path

    def collector(self, peer: str) -> tuple[str, list[str]]:
        """The name to report a peer under, and its flags."""
        if peer != "GenShen":
            return peer, [{"ZGC": "-XX:+UseZGC", "G1": "-XX:+UseG1GC", "Parallel": "-XX:+UseParallelGC"}[peer]]
        if self.version[0] < GENERATIONAL_SHENANDOAH_JDK:
            return "Shenandoah", ["-XX:+UseShenandoahGC"]
        return peer, ["-XX:+UseShenandoahGC", "-XX:ShenandoahGCMode=generational"]

    def supports(self, flags: list[str]) -> bool:
        try:
            execute([self.home / "bin/java", *flags, "-version"])
        except Failure:
            return False
        return True

    def compile(self, classes: Path) -> None:
        execute([self.home / "bin/javac", "-d", classes, *sorted((ROOT / "bench/java").glob("*.java"))])

    def command(self, classes: Path, flags: list[str], heap_bytes: int) -> list[str]:
        """With no `heap_bytes`, the JVM sizes the heap."""
        heap = [f"-Xms{heap_bytes // 1024}k", f"-Xmx{heap_bytes // 1024}k", *FIXED_HEAP_SETTINGS] if heap_bytes else []
        return [str(self.home / "bin/java"), *flags, *heap, "-cp", str(classes), "Bench"]


def newest_jdk() -> Jdk | None:
    """Looks in JAVA_HOME, in /usr/lib/jvm and on the PATH."""
    homes = list(Path("/usr/lib/jvm").glob("*"))
    if java_home := os.environ.get("JAVA_HOME"):
        homes.append(Path(java_home))
    if compiler := shutil.which("javac"):
        homes.append(Path(compiler).resolve().parents[1])
    found = []
    for home in homes:
        if (home / "bin/javac").exists() and (home / "release").exists():
            for version in re.findall(r'JAVA_VERSION="(\d+(?:\.\d+)*)', (home / "release").read_text()):
                found.append(Jdk(tuple(map(int, version.split("."))), home))
    return max((jdk for jdk in found if jdk.version[0] >= OLDEST_JDK), default=None)
