"""Checks the peak live data that each workload states against a count of what it has allocated and not freed, and
that the count takes objects to be as large as Tenure does.

Usage: live_bytes.py TENURE_BENCH TENURE_BENCH_COUNTING
"""

import json
import math
import subprocess
import sys

# Enough work for each workload to reach its peak.
LIVE = 0.01
SCALES = {"window": 0.002, "phases": 0.003, "queue": 0.002, "populations": 0.01, "swap": 0.01, "index": 0.1}
SCALES |= {"tables": 0.004, "buffers": 0.002, "relay": 0.002, "fifo": 0.002}
LIVES = {"documents": 0.1}  # they differ so much in size that a few hundred are not near their mean
LEAST_SCALE = 0.0002


def run(program: str, workload: str) -> dict[str, int]:
    flags = [f"--live={LIVES.get(workload, LIVE)}", f"--scale={SCALES.get(workload, LEAST_SCALE)}"]
    record = json.loads(subprocess.check_output([program, workload, "--json", "--threads=1", "--heap=default", *flags]))
    return {**record, **record["total"]}


def main() -> None:
    tenure, counting = sys.argv[1:]
    for line in subprocess.check_output([tenure, "list", f"--live={LIVE}"]).splitlines():
        listed = json.loads(line)
        workload = listed["workload"]
        counted, real = run(counting, workload), run(tenure, workload)
        stated = real["live_bytes"] if workload in LIVES else listed["live_bytes"]
        print(f"{workload}: {stated} stated, {counted['heap.peak_live']} counted")
        if real["live_bytes"] != stated or not math.isclose(stated, counted["heap.peak_live"], rel_tol=0.02):
            sys.exit(f"{workload} states the wrong live data")
        # Tenure counts by the buffer, so some of a thread's last one may be in or out.
        if not math.isclose(real["bytes.allocated"], counted["bytes.allocated"], rel_tol=0.02, abs_tol=2**18):
            sys.exit(f"{workload} allocates {real['bytes.allocated']} bytes, not {counted['bytes.allocated']}")


if __name__ == "__main__":
    main()
