"""What tracing costs, and how quickly a trace is read: python -m tools.bench_trace

`trace check` and `trace export` are timed as whole commands, on the Manhattan scenario.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import actorq as aq
from tools.racing import machine, race

ROOT = Path(__file__).parent.parent


def record(scenario, path):
    return aq.run(scenario, trace=aq.Recording(path, overwrite=True), progress=False)


def ask(path, round):
    for _ in range(200):
        with aq.Trace(path) as trace:
            str(trace.why("r2c3E", round))


def command(folder, *arguments):
    usual = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    subprocess.run(
        [sys.executable, "-P", "-m", "actorq", *arguments],
        cwd=folder,
        env=usual | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        check=True,
    )


def time_of_children():
    times = os.times()
    return times.children_user + times.children_system


def whole_commands(folder):
    command(folder, "run", ROOT / "scenarios/manhattan.py", "--trace", "run.db")
    jobs = {
        job: partial(command, folder, "trace", *job.split(), "run.db")
        for job in ("check", "export --to jsonl -o out.jsonl")
    }
    times, _ = race(jobs, 3, time_of_children)
    for job, seconds in times.items():
        print(f"trace {job}: {seconds:.2f} s")


def main():
    machine()
    with tempfile.TemporaryDirectory() as folder:
        tiny, large = Path(folder, "tiny.db"), Path(folder, "large.db")
        for size, rounds in ((8, 200), (32, 20)):
            scenario = aq.Scenario(size, rounds=rounds)
            plain = partial(aq.run, scenario, progress=False)
            times, _ = race({"plain": plain, "traced": partial(record, scenario, large)}, 9)
            ratio = times["traced"] / times["plain"]
            print(f"traced against untraced, {size}x{size}: {ratio:.2f}")
        record(aq.Scenario(4, rounds=3), tiny)
        messages = record(aq.Scenario(32, rounds=230), large).messages
        print(f"bytes a message, of {messages:,}: {large.stat().st_size / messages:.0f}")
        times, _ = race({"tiny": partial(ask, tiny, 2), "large": partial(ask, large, 120)}, 5)
        print(f"opening and why, large against tiny: {times['large'] / times['tiny']:.2f}")
        print(f"opening and why, large: {times['large'] * 5:.1f} ms")
        whole_commands(folder)


if __name__ == "__main__":
    main()
