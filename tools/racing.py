"""What the benchmarks share: taking turns, and saying which targets were met."""

import gc
import io
import platform
import statistics
import subprocess
import tarfile
import time
from pathlib import Path

from actorq.engines.run import cores

RELEASE, ROOT = "d130f6c", Path(__file__).parent.parent


def race(contestants, turns, clock=time.process_time):
    """Run each in turn, `turns` times over. Returns median seconds and last answers, by name."""
    times, answers = {name: [] for name in contestants}, {}
    for _ in range(turns):
        for name, contestant in contestants.items():
            gc.collect()
            began = clock()
            answers[name] = contestant()
            times[name].append(clock() - began)
    return {name: statistics.median(taken) for name, taken in times.items()}, answers


def unpack_release(folder):
    """Put the first release's source in a folder. This needs a clone."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def machine():
    print(f"Python {platform.python_version()}, {platform.machine()}, {cores()} cores\n")


def target(what, measured, *, least=None, most=None):
    met = measured >= least if most is None else measured <= most
    goal = f"at least {least}" if most is None else f"at most {most}"
    print(f"{what}: {measured:,.2f} (target {goal}: {'met' if met else 'MISSED'})", flush=True)
