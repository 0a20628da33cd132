"""What the benchmarks share: taking turns, and saying which targets were met."""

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


def target(what, measured, *, least=None, most=None):
    met = measured >= least if most is None else measured <= most
    goal = f"at least {least}" if most is None else f"at most {most}"
    print(f"{what}: {measured:,.2f} (target {goal}: {'met' if met else 'MISSED'})", flush=True)
