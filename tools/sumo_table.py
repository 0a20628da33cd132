"""The built-in controls on SUMO and in actorq's own model: python -m tools.sumo_table"""

import tempfile
from collections import defaultdict
from pathlib import Path

import actorq as aq
from actorq.control.controls import BUILT_IN, Promise
from actorq.studies.sweep.results import mean_and_margin

GRID, SEEDS, SECONDS = aq.Streets.grid(4), range(1, 6), 1800
CONTROLS = [name for name, each in BUILT_IN.items() if each.promise is not Promise.EVENS_OUT]
DEMANDS = {"light": 2.4, "heavy": 4.8}  # cars a round into each row; a column gets half
CARS_A_SLOT = 4.5  # in 10 s on one lane, where actorq's own model passes one


def scenario(rate, seed, **settings):
    arrive = {name: rate if name.startswith("row") else rate / 2 for name in GRID.entries}
    traffic = aq.Traffic(arrive=arrive, turn=0.1)
    return aq.Scenario(GRID, "uniform:0", traffic=traffic, seed=seed, **settings)


def measure(rate, folder):
    """By control: each seed's row from SUMO, and its figures in the model under the same load."""
    on_sumo, in_model = defaultdict(list), defaultdict(list)
    for seed in SEEDS:
        files = aq.sumo.write(scenario(rate, seed), Path(folder, f"{rate}-{seed}"), seconds=SECONDS)
        for row in aq.sumo.compare(*files, ["program", *CONTROLS], seconds=SECONDS, seed=seed).rows:
            on_sumo[row["control"]].append(row)
        for control in CONTROLS:
            start = scenario(rate / CARS_A_SLOT, seed, control=control, rounds=400)
            engine = "actors" if control == "wave-flooding" else "arrays"
            in_model[control].append(aq.run(start, engine=engine).traffic)
    return on_sumo, in_model


def ranked(values):
    """By control, its mean with an interval, and its place."""
    means = {control: mean_and_margin(each) for control, each in values.items()}
    return {
        control: f"{mean:.1f} ± {margin:.1f} ({1 + sum(m < mean for m, _ in means.values())})"
        for control, (mean, margin) in means.items()
    }


def main():
    columns, troubles = [], []
    with tempfile.TemporaryDirectory() as folder:
        for demand, rate in DEMANDS.items():
            on_sumo, in_model = measure(rate, folder)
            columns.append(ranked({c: [r["mean_delay"] for r in rs] for c, rs in on_sumo.items()}))
            columns.append(ranked({c: [f.mean_wait for f in fs] for c, fs in in_model.items()}))
            for control, rows in on_sumo.items():
                locked, lifted = (
                    sum(bool(r[key]) for r in rows) for key in ("gridlock", "teleports")
                )
                if locked or lifted:
                    troubles.append(
                        f"{demand}, {control}: gridlock in {locked}, teleports in {lifted}"
                    )
    for control in columns[0]:
        print(f"| `{control}` |", *(f"{column.get(control, '')} |" for column in columns))
    print(*troubles, sep="\n")


if __name__ == "__main__":
    main()
