"""Remake the figures and tables of the manual: python -m tools.figures [NAME...]"""

import random
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from tabulate import tabulate

import actorq as aq
from actorq.report.plots import finish, new_figure
from actorq.studies.sweep.results import mean_and_margin
from tests import oracles
from tests.support import random_torus

DOCS = Path(__file__).parent.parent / "docs"
LOADS = ["uniform:100..120", "scrambled:100:20"]
SEEKERS = ["paper-local", "paper-flooding", "balance", "flooding", "fastest"]
RULES = ["paper-local", "balance", "max-pressure", "longest-first", "fixed"]


def grouped(rows, *keys):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def publish(name, rows):
    """Put a table between its markers in the page."""
    page = DOCS / "paper.md"
    before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
    table = tabulate(rows, "keys", "github", disable_numparse=True)
    page.write_text(f"{before}{opening}{table}\n{rest[rest.index('<!-- end -->') :]}")


def reaching():
    controls = [*SEEKERS, "max-pressure", "longest-first", "fixed"]
    base = aq.Scenario(max_rounds=1000)
    rows = aq.sweep(base, size=[4, 8, 16], load=LOADS, control=controls, seeds=100).rows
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
    sizes, base = [4, 6, 8, 12, 16, 24, 32], aq.Scenario(8, max_rounds=2000)
    spreads = [f"uniform:1000..{1000 + spread}" for spread in (5, 10, 20, 40, 80, 160)]
    grids = {
        "junctions n, uniform": {"size": sizes, "load": spreads[2]},
        "junctions n, scrambled": {"size": sizes, "load": "scrambled:1000:20"},
        "spread σ, uniform": {"load": spreads},
    }
    figure, panels = new_figure(len(grids))
    table = defaultdict(dict)
    for axes, (title, grid) in zip(panels, grids.items(), strict=True):
        rows = aq.sweep(base, **grid, control=SEEKERS, seeds=40).rows
        for label, points in curves(rows, "n" if "size" in grid else "sigma").items():
            x, y = np.array(points).reshape(-1, 2).T
            axes.loglog(x, y, "--" if label[0] == "σ" else "o-", gid=label, markersize=4)
            slope = f"{np.polyfit(np.log(x), np.log(y), 1)[0]:.2f}" if len(x) > 3 else "too few"
            table[label] |= {"growth exponent in": label, title: slope}
        axes.set(xlabel=title, ylabel="mean rounds to the bound")
        axes.tick_params(which="minor", labelbottom=False)
    finish(figure, DOCS / "rounds.png")
    publish("rounds", list(table.values()))


def curves(rows, across):
    """For each control and yardstick, one point a cell. A point needs ten runs at the bound."""
    points = defaultdict(list)
    for (control, _, _), cell in grouped(rows, "control", "size", "load").items():
        for row in cell:
            row["n"] = int(row["size"]) ** 2
            row["σn"] = row["sigma"] * row["n"]
            row["σC²"] = row["sigma"] * row["cycle_length"] ** 2
        columns = {control: "rounds"}
        if control == "fastest":
            assert all(row["rounds"] == row["fewest_rounds"] for row in cell)
            columns = {"fewest possible": "fewest_rounds", "σn": "σn", "σC²": "σC²"}
        reached = [row for row in cell if row["at_bound"]]
        for label, column in columns.items():
            means = (statistics.fmean(row[key] for row in reached) for key in (across, column))
            points[label] += [tuple(means)] if len(reached) >= 10 else []
    return points


def omega():
    table = []
    for control, load in product(["paper-flooding", "flooding"], LOADS):
        changes = []
        for seed in range(200):
            start = aq.Scenario(8, load, control=control, seed=seed)
            result = aq.run(start, engine="arrays", history=True)
            assert result.first_dry is None
            changes.append(np.diff(np.abs(result.history.queues - result.cycle_bound).sum(axis=1)))
        every = np.concatenate(changes)
        counts = {"ω fell": every < 0, "stayed": every == 0, "rose": every > 0}
        table.append({"control": control, "load": load, **{k: v.sum() for k, v in counts.items()}})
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
    controls = [*RULES, "thrifty", "turn-pressure"]
    means = aq.sweep(base, arrive=rates, control=controls, seeds=5).means()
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
            f"{at:.2f}": f"{cell['mean_longest']:.1f} / {cell['mean_wait']:.1f}"
            for at, cell in zip(x, cells, strict=True)
            if at > 0.5
        }
        table.append({"control": control, **shown})
    finish(figure, DOCS / "demand.png")
    publish("demand", table)


def even():
    starts = [(8, "rings:320"), (32, "rings:1280"), (8, "uniform:20..60"), (9, "uniform:20..60")]
    table = []
    for size, load in [*starts, ("16x3", "uniform:20..60")]:
        start = aq.Scenario(size, load)
        row = {"start": f"{start.torus}, `{load}`"}
        for control in ("even", "even-local") if size in (8, 32) else ["even"]:
            runs = [start.replace(control=control, seed=seed) for seed in range(20)]
            results = [aq.run(each, engine="arrays") for each in runs]
            assert all(result.verdict == "optimal" for result in results)
            columns = {"cycle bound": "cycle_bound", "ring bound": "ring_bound"}
            columns |= {f"{control}: rounds": "rounds", f"{control}: peak": "peak"}
            for title, figure in columns.items():
                row[title] = f"{statistics.fmean(getattr(r, figure) for r in results):.1f}"
        table.append(row)
    publish("even", table)


def fewest():
    """`even` against a search of every schedule."""
    groups = defaultdict(list)
    for seed in range(300):
        start = aq.Scenario(random_torus(random.Random(seed), 2), "uniform:0..12", seed=seed)
        result = aq.run(start.replace(control="even"), engine="arrays")
        least, rounds = oracles.search_every_schedule(start.torus, start.queues.tolist())
        assert result.longest == least == result.ring_bound
        best = aq.find_optimum(start)
        way = "as `fastest`" if best.saturated_optimum == least else "park, spill, release"
        groups[way].append((result.rounds, rounds))
    table = []
    for way, pairs in sorted(groups.items()):
        taken, least = np.array(pairs).T
        table.append(
            {
                "schedule": way,
                "starts": len(pairs),
                "mean rounds": f"{taken.mean():.1f}",
                "mean fewest": f"{least.mean():.1f}",
                "took the fewest": (taken == least).sum(),
                "most extra": (taken - least).max(),
            }
        )
    publish("fewest", table)


def stages():
    """One ring of a 6 x 6 torus, as `even` parks, spills and releases."""
    start = aq.Scenario(6, "rings:120", control="even", seed=2)
    result = aq.run(start, history=True)
    history, bound, torus = result.history.queues, result.ring_bound, start.torus
    released = result.rounds - (bound + 1) // 2
    is_parked = history[released] > 0
    emptied = next(r for r, queues in enumerate(history) if queues[~is_parked].max() <= 2)
    ring = max(map(torus.ring, range(12)), key=lambda links: history[emptied, links].max())
    moments = {"start": 0, "parked": emptied, "spilled": released, "released": result.rounds}
    figure = Figure(figsize=(11, 3.1), dpi=110, layout="constrained")
    for axes, (title, round) in zip(
        figure.subplots(1, 4, sharey=True), moments.items(), strict=True
    ):
        colours = ["#0072b2" if is_parked[link] else "#e69f00" for link in ring]
        bars = axes.bar([torus.name(link) for link in ring], history[round, ring], color=colours)
        axes.bar_label(bars, fontsize=8)
        for level in (bound, 2 * bound):
            axes.axhline(level, color="black", linestyle=":", linewidth=0.8, zorder=0)
        axes.set(title=f"{title}: round {round}", yticks=[0, bound, 2 * bound])
        axes.set_yticklabels(["0", f"B = {bound}", f"2B = {2 * bound}"])
        axes.tick_params(axis="x", labelsize=7)
        axes.margins(y=0.1)
        axes.spines[["top", "right"]].set_visible(False)
    keys = [Patch(color="#0072b2", label="parked link"), Patch(color="#e69f00", label="open link")]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(DOCS / "even.png")


def animation():
    """The README's animation: `even` levels every queue of a 4 x 4 torus."""
    torus = aq.Torus(4)
    # Each ring holds 80 agents, so every queue can end at 20, and they start far from that.
    draw, queues = random.Random(3), np.zeros(torus.links, int)
    for ring in map(torus.ring, range(8)):
        far, near = draw.randint(10, 18), draw.randint(2, 9)
        queues[ring] = draw.sample([20 - far, 20 - near, 20 + near, 20 + far], 4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "even.db")
        result = aq.run(aq.Scenario(torus, queues, control="even"), trace=path)
        assert (result.queues == 20).all()
        with aq.Trace(path) as trace:
            assert len(trace.draw_animation(DOCS / "even.gif", fps=5).gif) < 500_000


def viewer():
    """A screenshot of the page that the manual's example writes. It needs Chromium."""
    from playwright.sync_api import sync_playwright

    scenario = aq.Scenario(4, control="wave-flooding", faults=aq.Faults(delay=(0, 3)), rounds=3)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path, html = Path(folder, "wave.db"), Path(folder, "wave.html")
        aq.run(scenario, trace=path)
        with aq.Trace(path) as trace:
            trace.view(html)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(f"{html.as_uri()}#round=1&moment=9&link=r1c1W&colour=state.longest")
        page.wait_for_selector("#diagram")
        page.screenshot(path=DOCS / "viewer.png")


if __name__ == "__main__":
    pictures = (stages, animation, viewer)
    for experiment in (reaching, rounds, omega, drift, demand, even, fewest, *pictures):
        if experiment.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(experiment.__name__, flush=True)
            experiment()
