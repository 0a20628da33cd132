"""A sweep against a plain loop over the same runs: python -m tools.bench_sweep"""

import tempfile
from pathlib import Path

import actorq as aq
from tools.racing import machine, race

RUNS = 1000
BASE = aq.Scenario(8, "scrambled:100:20")


def sweep():
    with tempfile.TemporaryDirectory() as folder:
        rows = aq.sweep(BASE, seeds=RUNS, jobs=1, out=Path(folder, "rows.csv")).rows
    return [(row["rounds"], row["longest"], row["fewest_rounds"]) for row in rows]


def loop():
    rows = []
    for seed in range(1, RUNS + 1):
        start = BASE.replace(seed=seed)
        result = aq.run(start, engine="arrays", progress=False)
        rows.append((result.rounds, result.longest, aq.find_optimum(start).fewest_rounds))
    return rows


def main():
    machine()
    sweep()  # so that the rule is compiled before either is timed
    times, rows = race({"sweep": sweep, "loop": loop}, 3)
    assert rows["sweep"] == rows["loop"]
    for name, seconds in times.items():
        print(f"{name}: {1000 * seconds / RUNS:.2f} ms a run")


if __name__ == "__main__":
    main()
