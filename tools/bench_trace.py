"""What tracing costs, and how `why` scales: python -m tools.bench_trace

In a clone, it also times whole commands against the first release's, each on its own trace of the
Manhattan scenario. They take turns, both with their bytecode cached, and the figure is CPU time.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import actorq as aq
from tools.racing import ROOT, machine, race, target, unpack_release


def record(scenario, path):
    return aq.run(scenario, trace=aq.Recording(path, overwrite=True), progress=False)


def ask(path, round):
    for _ in range(200):
        with aq.Trace(path) as trace:
            str(trace.why("r2c3E", round))


def command(source, folder, *arguments):
    usual = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    subprocess.run(
        [sys.executable, "-P", "-m", "actorq", *arguments],
        cwd=folder,
        env=usual | {"PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(folder / "bytecode")},
        capture_output=True,
        check=True,
    )


def time_of_children():
    times = os.times()
    return times.children_user + times.children_system


def against_the_release(folder, turns=3):
    unpack_release(folder / "release")
    sources = {"today": ROOT, "release": folder / "release"}
    for name, source in sources.items():
        command(source, folder, "run", source / "scenarios/manhattan.py", "--trace", f"{name}.db")
    for job, least in ((["export", "--to", "jsonl", "-o", "out.jsonl"], 5), (["check"], 3)):
        contestants = {
            name: partial(command, source, folder, "trace", *job, f"{name}.db")
            for name, source in sources.items()
        }
        times, _ = race(contestants, turns, time_of_children)
        print(
            f"trace {job[0]}: {times['today']:.2f} s, and {times['release']:.2f} s in the release"
        )
        target("times as fast as the release", times["release"] / times["today"], least=least)


def main():
    machine()
    with tempfile.TemporaryDirectory() as folder:
        tiny, large = Path(folder, "tiny.db"), Path(folder, "large.db")
        for size, rounds in ((8, 200), (32, 20)):
            scenario = aq.Scenario(size, rounds=rounds)
            plain = partial(aq.run, scenario, progress=False)
            times, _ = race({"plain": plain, "traced": partial(record, scenario, large)}, 9)
            target(
                f"traced against untraced, {size}x{size}", times["traced"] / times["plain"], most=2
            )
        record(aq.Scenario(4, rounds=3), tiny)
        messages = record(aq.Scenario(32, rounds=230), large).messages
        target(f"bytes a message, of {messages:,}", large.stat().st_size / messages, most=60)
        times, _ = race({"tiny": partial(ask, tiny, 2), "large": partial(ask, large, 120)}, 5)
        target("opening and why, large against tiny", times["large"] / times["tiny"], most=2)
        print(f"opening and why, large: {times['large'] * 5:.1f} ms")
        against_the_release(Path(folder))


if __name__ == "__main__":
    main()
