"""Remake the figures and tables of docs/experiments.md: python -m tools.figures"""

import statistics
from collections import defaultdict
from pathlib import Path

import numpy as np
from tabulate import tabulate

import actorq as aq
from actorq.report.plots import finish, new_figure
from actorq.studies.sweep.means import mean_and_margin

DOCS = Path(__file__).parent.parent / "docs"
SEEKERS = ["paper-local", "paper-flooding", "balance", "flooding", "fastest"]
RULES = ["paper-local", "balance", "max-pressure", "longest-first", "fixed"]


def grouped(rows, *keys):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def publish(name, rows):
    """Put a table between its markers in the page."""
    page = DOCS / "experiments.md"
    before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
    table = tabulate(rows, "keys", "github", disable_numparse=True)
    page.write_text(f"{before}{opening}{table}\n{rest[rest.index('<!-- end -->') :]}")


def reaching():
    controls = [*SEEKERS, "max-pressure", "longest-first", "fixed"]
    loads = ["uniform:100..120", "scrambled:100:20"]
    base = aq.Scenario(max_rounds=1000)
    rows = aq.sweep(base, size=[4, 8, 16], load=loads, control=controls, seeds=100).rows
    table = []
    for (control,), its in grouped(rows, "control").items():
        cells = {
            f"{load.partition(':')[0]} {size}": sum(row["at_bound"] for row in cell)
            for (load, size), cell in sorted(
                grouped(its, "load", "size").items(), key=lambda item: item[0][0], reverse=True
            )
        }
        dry = sum(not row["saturated"] for row in its)
        undecided = sum(row["verdict"] == "undecided" for row in its)
        table.append({"control": control, **cells, "ran dry": dry, "undecided": undecided})
    publish("reaching", table)


def rounds():
    sizes, spreads = [4, 6, 8, 12, 16, 24, 32], [5, 10, 20, 40, 80, 160]
    loads = [f"uniform:1000..{1000 + spread}" for spread in spreads]
    base = aq.Scenario(8, loads[2], max_rounds=2000)
    sweeps = {
        "size": aq.sweep(base, size=sizes, control=SEEKERS, seeds=40).rows,
        "load": aq.sweep(base, load=loads, control=SEEKERS, seeds=40).rows,
    }
    figure, panels = new_figure(2)
    table = {}
    for axes, (axis, rows) in zip(panels, sweeps.items(), strict=True):
        for row in rows:
            row["n"] = int(row["size"]) ** 2
            row["σn"], row["σC²"] = row["sigma"] * row["n"], row["sigma"] * row["cycle_length"] ** 2
        curves = {
            c: ("rounds", [r for r in rows if r["control"] == c and r["at_bound"]])
            for c in SEEKERS[:-1]
        }
        starts = [row for row in rows if row["control"] == "fastest"]
        assert all(row["rounds"] == row["fewest_rounds"] for row in starts)
        curves["fewest possible (fastest)"] = ("fewest_rounds", starts)
        curves |= {"σn": ("σn", starts), "σC²": ("σC²", starts)}
        across = "n" if axis == "size" else "sigma"
        for label, (column, its) in curves.items():
            cells = grouped(its, axis).values()
            x, y = (
                [statistics.fmean(r[key] for r in c) for c in cells] for key in (across, column)
            )
            axes.loglog(x, y, "--" if label[0] == "σ" else "o-", gid=label, markersize=4)
            slope = np.polyfit(np.log(x), np.log(y), 1)[0]
            table.setdefault(label, {"": label})[
                f"exponent of {'n' if axis == 'size' else 'σ'}"
            ] = f"{slope:.2f}"
            if axis == "size":
                table[label] |= {"4 × 4": f"{y[0]:,.1f}", "32 × 32": f"{y[-1]:,.1f}"}
        axes.set(ylabel="mean rounds to the bound")
    panels[0].set(xlabel="junctions n (σ about 6)")
    panels[1].set(xlabel="spread σ (8 × 8)")
    finish(figure, DOCS / "rounds.png")
    publish("rounds", list(table.values()))


def omega():
    table = []
    for control in ("paper-flooding", "flooding"):
        changes = []
        for seed in range(200):
            start = aq.Scenario(8, "uniform:100..120", control=control, seed=seed)
            result = aq.run(start, engine="arrays", history=True)
            assert result.first_dry is None
            changes.append(np.diff(np.abs(result.history.queues - result.cycle_bound).sum(axis=1)))
        every = np.concatenate(changes)
        counts = {"ω fell": every < 0, "stayed": every == 0, "rose": every > 0}
        table.append({"control": control, **{name: hits.sum() for name, hits in counts.items()}})
    publish("omega", table)


def drift():
    base = aq.Scenario(4, "uniform:100..130", timing=aq.Timing("free", jitter=0.1), rounds=100)
    rows = aq.sweep(base, drift=[0, 0.01, 0.03, 0.1], control=RULES, seeds=10).rows
    table = []
    for (control,), its in grouped(rows, "control").items():
        table.append({"rule": control})
        for (amount,), cell in grouped(its, "drift").items():
            mean, margin = mean_and_margin([row["longest"] - row["ring_bound"] for row in cell])
            table[-1][f"drift {amount:g}"] = f"{mean:.1f} ± {margin:.1f}"
    publish("drift", table)


def demand():
    streets = aq.Scenario.from_queue_file(DOCS.parent / "scenarios/queues/manhattan-16x3.csv")
    base = aq.Scenario(
        streets.torus, "uniform:0", traffic=aq.Traffic(turn=0.2, depart=0.2), rounds=2000
    )
    rates = [0.04, 0.08, 0.12, 0.16, 0.18, 0.19, 0.2, 0.21]
    means = aq.sweep(base, arrive=rates, control=RULES, seeds=5).means()
    figure, panels = new_figure(2)
    table = []
    for (control,), cells in grouped(means, "control").items():
        x = [cell["arrive"] / 0.2 for cell in cells]
        for axes, name in zip(panels, ("mean_longest", "mean_wait"), strict=True):
            y, margins = ([cell[key] for cell in cells] for key in (name, f"{name}_margin"))
            (line,) = axes.semilogy(x, y, "o-", gid=control, markersize=4)
            axes.errorbar(x, y, margins, fmt="none", ecolor=line.get_color())
            axes.set(xlabel="demand: arrive / depart", ylabel=name.replace("_", " "))
        shown = {
            f"{at:.2f}": f"{cell['mean_longest']:.1f}" for at, cell in zip(x, cells, strict=True)
        }
        table.append({"control": control, **shown})
    finish(figure, DOCS / "demand.png")
    publish("demand", table)


if __name__ == "__main__":
    for experiment in (reaching, rounds, omega, drift, demand):
        print(experiment.__name__, flush=True)
        experiment()
