#!/usr/bin/env python3
"""Builds generated programs against an installed Tenure, as the manual says, and runs them.

It fails if one loses data. With --flags=control it builds them unprotected, and fails if none does.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import generate

HERE = Path(__file__).resolve().parent
BATCH = 250  # programs in one file
LEVELS = ["-O1", "-O2", "-O3", "-Os", "-O2 -flto"]


def seed_list(text: str) -> list[int]:
    ranges = (part.split("-") for part in text.split(","))
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def pkg_config(*question: str) -> list[str]:
    return shlex.split(subprocess.check_output(["pkg-config", *question, "tenure"], text=True))


def flags_for(kind: str) -> list[str]:
    bare = pkg_config("--cflags-only-I", "--libs-only-L", "--libs-only-l")
    flags = {"manual": pkg_config("--cflags", "--libs"), "none": bare, "control": ["-DTN_UNPROTECTED", *bare]}[kind]
    # Lazy binding would save every register on the stack, where a scan finds them.
    return [*flags, f"-Wl,-rpath,{pkg_config('--variable=libdir')[0]}", "-Wl,-z,now"]


def run(program: Path, seeds: list[int]) -> dict[int, str]:
    """What each program that lost data lost it to. The harness goes on after a crash."""
    verdicts: list[str] = []
    while len(verdicts) < len(seeds):
        done = subprocess.run([program, str(len(verdicts))], capture_output=True, text=True, timeout=600, check=False)
        if done.returncode > 0:
            sys.exit(f"the harness failed: {done.stdout[-200:]}{done.stderr}")
        verdicts += [line.split(" ", 1)[1] for line in done.stdout.splitlines()]
        if done.returncode < 0:
            verdicts.append("a crash")
    return {seed: verdict for seed, verdict in zip(seeds, verdicts) if verdict != "ok"}


def build_and_run(seeds: list[int], compiler: str, level: str, flags: list[str], harness: Path) -> dict[int, str]:
    cpp = generate.is_cpp(seeds[0])
    driver = compiler.replace("gcc", "g++").replace("clang", "clang++") if cpp else compiler
    with tempfile.TemporaryDirectory() as folder:
        sources = [Path(folder, name + (".cpp" if cpp else ".c")) for name in ("programs", "callees")]
        for source, text in zip(sources, generate.files(seeds)):
            source.write_text(text)
        program = Path(folder, "programs")
        subprocess.run([driver, *level.split(), "-w", f"-I{HERE}", *sources, harness, *flags, "-o", program], check=True)
        return run(program, seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=seed_list, default="0-1999", help="such as 0-1999,2512 (default: 0-1999)")
    parser.add_argument("--compiler", action="append", help="may be repeated (default: gcc and clang)")
    parser.add_argument("--level", action="append", help=f"may be repeated (default: {', '.join(LEVELS)})")
    parser.add_argument("--flags", choices=["manual", "none", "control"], default="manual",
                        help="pkg-config's; only the paths; or those and TN_UNPROTECTED")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--show", action="store_true", help="print the programs instead, which must be of one language")
    options = parser.parse_args()
    if options.show:
        print("".join(generate.files(options.seeds)))
        return 0

    flags, failures = flags_for(options.flags), 0
    languages = [[seed for seed in options.seeds if generate.is_cpp(seed) == cpp] for cpp in (False, True)]
    batches = [seeds[i : i + BATCH] for seeds in languages for i in range(0, len(seeds), BATCH)]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        harness = Path(folder, "harness.o")
        subprocess.run(["cc", "-O2", "-c", HERE / "harness.c", *pkg_config("--cflags"), "-o", harness], check=True)
        for compiler in options.compiler or ["gcc", "clang"]:
            for level in options.level or LEVELS:
                jobs = [pool.submit(build_and_run, batch, compiler, level, flags, harness) for batch in batches]
                lost = {seed: cause for job in jobs for seed, cause in job.result().items()}
                examples = "".join(f"; seed {seed} to {cause}" for seed, cause in sorted(lost.items())[:8])
                print(f"{compiler} {level}: {len(lost)} of {len(options.seeds)} lose data{examples}", flush=True)
                failures += bool(lost) != (options.flags == "control")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
