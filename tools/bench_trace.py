"""What tracing costs, and how `why` scales: python -m tools.bench_trace"""

import tempfile
from functools import partial
from pathlib import Path

import actorq as aq
from tools.racing import machine, race, target


def record(scenario, path):
    return aq.run(scenario, trace=aq.Recording(path, overwrite=True), progress=False)


def ask(path, round):
    for _ in range(200):
        with aq.Trace(path) as trace:
            str(trace.why("r2c3E", round))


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


if __name__ == "__main__":
    main()
