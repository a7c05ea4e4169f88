#!/usr/bin/env python3
"""Builds generated programs with Tenure's plugin, runs them, and fails if one loses data.

With --control it builds them unprotected, and fails unless every family loses data in some build.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import generate

HERE = Path(__file__).resolve().parent
BATCH = 500  # seeds, which make one file in each language
PROFILED = "-fprofile-use"
LEVELS = ["-O1", "-O2", "-O3 -march=native", "-Os", "-O2 -flto", "-O2 -flto=thin"]


def seed_list(text: str) -> list[int]:
    ranges = (part.split("-") for part in text.split(","))
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def run(program: Path, seeds: list[int]) -> dict[int, str]:
    """What each program that lost data lost it to. The harness goes on after a crash."""
    verdicts: list[str] = []
    while len(verdicts) < len(seeds):
        done = subprocess.run([program, str(len(verdicts))], capture_output=True, text=True, timeout=3600, check=False)
        if done.returncode > 0:
            sys.exit(f"the harness failed: {done.stdout[-200:]}{done.stderr}")
        verdicts += [line.split(" ", 1)[1] for line in done.stdout.splitlines()]
        if done.returncode < 0:
            verdicts.append("a crash")
    return {seed: verdict for seed, verdict in zip(seeds, verdicts) if verdict != "ok"}


@dataclass(frozen=True)
class Build:
    compiler: str
    level: str

    @property
    def is_clang(self) -> bool:
        return "clang" in Path(self.compiler).name

    def command(self, cpp: bool) -> list[str]:
        path = Path(self.compiler)
        driver = path.with_name(path.name.replace("gcc", "g++").replace("clang", "clang++")) if cpp else path
        return [str(driver), *(flag for flag in self.level.split() if flag != PROFILED), "-w", f"-I{HERE}"]

    def losses(self, seeds: list[int], flags: list[str]) -> dict[int, str]:
        cpp = generate.is_cpp(seeds[0])
        with tempfile.TemporaryDirectory() as folder:
            sources = [Path(folder, name + (".cpp" if cpp else ".c")) for name in ("programs", "callees")]
            for source, text in zip(sources, generate.files(seeds)):
                source.write_text(text)
            program, profile = Path(folder, "programs"), Path(folder, "profile")
            command = [*self.command(cpp), *map(str, sources), *flags, "-o", str(program)]
            lost = {}
            if PROFILED in self.level:
                subprocess.run([*command, f"-fprofile-generate={profile}"], check=True)
                lost = run(program, seeds)
                if self.is_clang:
                    merger = subprocess.check_output([self.compiler, "-print-prog-name=llvm-profdata"], text=True)
                    subprocess.run([merger.strip(), "merge", "-o", profile / "default.profdata", profile], check=True)
                command.append(f"{PROFILED}={profile}")
            subprocess.run(command, check=True)
            return lost | run(program, seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=HERE.parent.parent / "build", help="Tenure's build folder")
    parser.add_argument("--seeds", type=seed_list, default="0-4999", help="such as 0-1999,2512 (default: 0-4999)")
    parser.add_argument("--compiler", action="append", help="may be repeated (default: gcc and clang)")
    parser.add_argument("--level", action="append",
                        help=f"may be repeated, and may have {PROFILED} (default: {', '.join(LEVELS)})")
    parser.add_argument("--control", action="store_true", help="build without the plugin")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--show", action="store_true", help="print the programs instead, which must be of one language")
    options = parser.parse_args()
    if options.show:
        print("".join(generate.files(options.seeds)))
        return 0

    builds = [Build(compiler, level) for compiler in options.compiler or ["gcc", "clang"] for level in options.level or LEVELS]
    builds = [build for build in builds if build.is_clang or "=thin" not in build.level]
    library = options.build.resolve()
    include, plugin = f"-I{HERE.parent.parent}/include", f"-fplugin={library}/plugins/tenure.so"
    batches = [[seed for seed in options.seeds[i : i + BATCH] if generate.is_cpp(seed) == cpp]
               for i in range(0, len(options.seeds), BATCH) for cpp in (False, True)]
    losers: set[int] = set()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        harness = f"{folder}/harness.o"
        subprocess.run(["cc", "-O2", "-c", HERE / "harness.c", include, "-DTN_UNPROTECTED", "-o", harness], check=True)
        # Lazy binding would save every register on the stack, where a scan finds them.
        flags = [include, "-DTN_UNPROTECTED" if options.control else plugin, harness, f"{library}/libtenure.so",
                 f"-Wl,-rpath,{library}", "-Wl,-z,now,--allow-shlib-undefined"]
        for build in builds:
            jobs = [pool.submit(build.losses, batch, flags) for batch in batches if batch]
            lost = {seed: cause for job in jobs for seed, cause in job.result().items()}
            examples = "".join(f"; seed {seed} to {cause}" for seed, cause in sorted(lost.items())[:4])
            print(f"{build.compiler} {build.level}: {len(lost)} of {len(options.seeds)} lose data{examples}", flush=True)
            losers.update(lost)
    if options.control:
        families = {name: sorted(seed for seed in losers if generate.family(seed) == name) for name in generate.FAMILIES}
        for name, seeds in families.items():
            print(f"{name}: {len(seeds)} lose data {seeds[:4]}")
        return 0 if all(families.values()) else 1
    return 1 if losers else 0


if __name__ == "__main__":
    sys.exit(main())
