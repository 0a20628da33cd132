"""How often `growing` and `trend` are wrong, on seeded runs whose truth is known from theory.

    python -m tools.growth [--tuning]

The thresholds were chosen on the tuning seeds, and docs/traffic.md reports the others.
"""

import argparse
import itertools
import math

import attrs
import numpy as np
from tabulate import tabulate

import actorq as aq
from actorq.record.traffic_figures import traffic_figures

SIZES = (4, 16)
STARTS = ("uniform:0", "uniform:20..60")
LENGTHS = (20, 100, 500, 2000)
TUNING, REPORTING = range(2), range(2, 5)


@attrs.frozen
class Demand:
    """`load` is the work that reaches the busiest place, over what can be served there.

    Under `fixed` each link is a server of its own, with one slot a round. Under `longest-first`
    with everyone departing, each junction is, with two. Either is stable just when `load` < 1.
    """

    kind: str
    control: str
    load: float

    def traffic(self, torus):
        if self.kind == "one link":
            rates = np.full(torus.links, 0.5)
            rates[0] = self.load if self.control == "fixed" else 2 * self.load - 0.5
            return aq.Traffic(arrive=rates, depart=1)
        depart = 0.2 if self.control == "fixed" else 1
        rate = self.load * depart

        def waves(round):
            return rate * (1 + 0.5 * math.sin(2 * math.pi * round / 100))

        return aq.Traffic(arrive=waves if self.kind == "waves" else rate, depart=depart, turn=0.2)


DEMANDS = [
    *(Demand("even", "fixed", load) for load in (0.5, 0.8, 0.95, 1.05, 1.2)),
    *(Demand("even", "longest-first", load) for load in (0.9, 1.1)),
    *(Demand("one link", "fixed", load) for load in (0.9, 1.05, 1.15)),
    *(Demand("one link", "longest-first", load) for load in (0.85, 1.1)),
    *(Demand("waves", "fixed", load) for load in (0.8, 1.1)),
]


def cases(replicates):
    """Each with a seed of its own, so that no two runs share their luck."""
    grid = list(itertools.product(DEMANDS, SIZES, STARTS))
    for replicate in replicates:
        for number, (demand, size, start) in enumerate(grid):
            traffic, seed = demand.traffic(aq.Torus(size)), 1000 * replicate + number
            settings = {"control": demand.control, "traffic": traffic, "seed": seed}
            yield demand, aq.Scenario(size, start, rounds=max(LENGTHS), **settings)


def simulate(scenario):
    """By round from 0: the longest queue, arrivals, departures and wasted slots."""
    result = aq.run(scenario, engine="arrays", history=True, progress=False)
    queues, green = result.history.queues, result.history.green
    arrivals = aq.Traffic(arrive=scenario.traffic.arrive)
    arrived = [
        arrivals.demand(scenario.torus, scenario.seed, round).arrivals.sum()
        for round in range(1, len(queues))
    ]
    departed = arrived - np.diff(queues.sum(axis=1))
    wasted = scenario.torus.links - np.minimum(green[1:], queues[:-1]).sum(axis=1)
    return np.stack([result.longest_by_round, *([0, *row] for row in (arrived, departed, wasted))])


def figures_of(scenario, series, rounds, *, hide_rates):
    """The figures of the run's first rounds. Rates that are functions prove nothing."""
    if hide_rates:
        rate = scenario.traffic.arrive
        hidden = rate if callable(rate) else lambda round: rate
        scenario = scenario.replace(traffic=attrs.evolve(scenario.traffic, arrive=hidden))
    start = int(scenario.queues.sum())
    longest, arrived, departed, wasted = series[:, : rounds + 1]
    present = start + (arrived - departed).cumsum()
    return traffic_figures(rounds // 4, scenario, present, longest, arrived, departed, wasted)


def answers(runs):
    for hide_rates, rounds in itertools.product((False, True), LENGTHS):
        said = {True: [], False: []}
        for demand, scenario, series in runs:
            figures = figures_of(scenario, series, rounds, hide_rates=hide_rates)
            said[demand.load > 1].append(figures.growing)
        row = {"arrivals given": "as a function" if hide_rates else "plainly", "rounds": rounds}
        for grows, name in ((False, "stable"), (True, "unstable")):
            row[f"{name}: wrong"] = f"{said[grows].count(not grows)} of {len(said[grows])}"
            row[f"{name}: cannot tell"] = f"{said[grows].count(None) / len(said[grows]):.0%}"
        yield row


def errors_in_the_mean(runs):
    """By trend, how far `mean_queue` is from the steady figure, where theory gives that."""
    errors = {}
    for (demand, scenario, series), rounds in itertools.product(runs, LENGTHS):
        if (demand.kind, demand.control) == ("one link", "fixed") and demand.load < 1:
            rates = np.array(scenario.traffic.arrive)
            steady = np.mean(rates * (2 - rates) / (2 * (1 - rates)))
            figures = figures_of(scenario, series, rounds, hide_rates=False)
            errors.setdefault(figures.trend, []).append(abs(figures.mean_queue / steady - 1))
    for trend, found in sorted(errors.items()):
        median, worst = f"{np.median(found):.0%}", f"{max(found):.0%}"
        yield {"trend": trend, "runs": len(found), "median error": median, "worst": worst}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    seeds = TUNING if parser.parse_args().tuning else REPORTING
    runs = [(demand, scenario, simulate(scenario)) for demand, scenario in cases(seeds)]
    for rows in (answers(runs), errors_in_the_mean(runs)):
        print(tabulate(list(rows), "keys", "github"), end="\n\n")


if __name__ == "__main__":
    main()
