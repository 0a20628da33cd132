"""A whole sweep against the first release's, in a clone: python -m tools.bench_sweep [RUNS]

The two commands take turns, each on one process, and must write the same rows. The figure is CPU
time, from starting Python to its end. Today's first turn has an empty cache of compiled code, and
is given apart.
"""

import csv
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.racing import ROOT, machine, target, unpack_release

RUNS, TURNS = 10_000, 3
FLAGS = "sweep --size 8 --load scrambled:100:20 --jobs 1 --out rows.csv --seeds"


def sweep(source, runs, cache):
    """CPU seconds, and the rows."""
    command = [sys.executable, "-P", "-m", "actorq", *FLAGS.split(), str(runs)]
    environment = os.environ | {"PYTHONPATH": str(source), "ACTORQ_CACHE": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        rows = list(csv.DictReader(Path(folder, "rows.csv").read_text().splitlines()))
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, rows


def main(runs=RUNS, turns=TURNS):
    machine()
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as cache:
        unpack_release(release)
        print(f"{runs:,} runs, compiling included: {sweep(ROOT, runs, cache)[0]:.1f} s", flush=True)
        ratios = []
        for _ in range(turns):
            (now, rows), (then, expected) = sweep(ROOT, runs, cache), sweep(release, runs, cache)
            assert [{name: row[name] for name in expected[0]} for row in rows] == expected
            print(
                f"ms a run: {1000 * now / runs:.2f}, against {1000 * then / runs:.2f}", flush=True
            )
            ratios.append(then / now)
        target("times as fast as the release", statistics.median(ratios), least=10)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
