"""What the benchmarks share: contestants take turns, so that a busy machine slows them alike."""

import gc
import platform
import statistics
import time

from actorq.engines.run import cores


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


def machine():
    print(f"Python {platform.python_version()}, {platform.machine()}, {cores()} cores\n")
