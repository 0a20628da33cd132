"""Several controls on one start, or forked from one round of a run."""

import contextlib
import textwrap
from collections.abc import Iterable
from html import escape
from typing import Any

import attrs
import numpy as np

from actorq.control.controls import BUILT_IN, Control, ControlLike, as_controls
from actorq.engines.actors.copying import CannotFork
from actorq.engines.actors.stepper import Stepper, fork_for, go_on_as
from actorq.engines.run import check_fits, run
from actorq.optimum import solver
from actorq.record.result import Result
from actorq.record.trend import Trend
from actorq.report.notebook import curves_svg
from actorq.report.plots import plot_runs
from actorq.report.summary import growing_in_words, trend_in_words
from actorq.scenario.branches import with_later_control
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.text import table


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """`results` are whole runs, while the counts in `rows` begin at the fork."""

    results: dict[str, Result]
    rows: list[dict[str, Any]]
    fork: int
    fewest_rounds: int | None

    def to_json(self) -> dict[str, Any]:
        first = next(iter(self.results.values()))
        return {
            "fork": self.fork,
            "seed": first.scenario.seed,
            "ring_bound": first.ring_bound,
            "fewest_rounds": self.fewest_rounds,
            "controls": self.rows,
        }

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the curves with the bound, and return the Matplotlib figure."""
        return plot_runs(self.results, path)

    def __str__(self) -> str:
        notes = [textwrap.fill(note, 96, break_on_hyphens=False) for note in self._notes()]
        return "\n\n".join([self._heading(), table(self._shown()), *notes])

    def _repr_html_(self) -> str:
        drawing, rows = curves_svg(self.results), table(self._shown(), html=True)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<div><p>{self._heading()}</p>{drawing}{rows}{notes}</div>"

    def _notes(self) -> list[str]:
        """Why some runs have not settled, and what to do, said once for all that are alike."""
        alike: dict[str, list[str]] = {}
        for name, result in self.results.items():
            if (figures := result.traffic) and figures.trend is not Trend.STEADY:
                note = f"{trend_in_words(figures)} Try {figures.advice}"
                alike.setdefault(note, []).append(name)
        return [f"* {', '.join(names)}: {note}" for note, names in alike.items()]

    def _heading(self) -> str:
        first = next(iter(self.results.values()))
        start = first.longest_by_round[self.fork]
        facts = [f"{first.scenario.torus} torus, seed {first.scenario.seed}"]
        facts += [f"forked after round {self.fork}"] * (self.fork > 0)
        facts += [f"longest queue {start:,}"]
        if (
            len(bounds := {r.cycle_bound for r in self.results.values()}) == 1
            and None not in bounds
        ):
            facts += [f"cycle bound {first.cycle_bound:,}"]
        if first.ring_bound is not None:
            facts += [f"ring bound {first.ring_bound:,}"]
        if self.fewest_rounds is not None:
            facts += [
                f"fewest possible rounds {self.fewest_rounds:,} (keeping every queue at 2 or more)"
            ]
        return ", ".join(facts)

    def _shown(self) -> list[dict[str, Any]]:
        return [self._show(row) for row in self.rows]

    def _show(self, row: dict[str, Any]) -> dict[str, Any]:
        shown = {"control": row["control"], "longest": row["longest"]}
        if traffic := row["traffic"]:
            mark = "" if traffic["trend"] == Trend.STEADY else "*"
            shown |= {
                "mean longest": f"{traffic['mean_longest']:.1f}{mark}",
                "p95": f"{traffic['p95_longest']:.1f}{mark}",
                "throughput": f"{traffic['throughput']:.2f}{mark}",
                "mean wait": traffic["mean_wait"] and f"{traffic['mean_wait']:.1f}{mark}",
                "trend": str(traffic["trend"]),
                "growing": growing_in_words(traffic["growing"]),
            }
        else:
            taken = "-" if row["rounds_to_bound"] is None else row["rounds_to_bound"]
            fewest = f" / {self.fewest_rounds}" * (self.fewest_rounds is not None)
            shown |= {
                "peak": row["peak"],
                "above bound": row["above_bound"],
                "verdict": row["verdict"],
                "rounds": row["rounds"],
                f"to bound{' / fewest' * bool(fewest)}": f"{taken}{fewest}",
            }
        return shown | {
            "hops": row["hops"],
            "messages": row["messages"],
            "wasted green": row["wasted_green"],
        }


def compare(
    scenario: Scenario,
    controls: Iterable[ControlLike] | None = None,
    *,
    fork: int = 0,
    engine: str = "actors",
) -> Comparison:
    """Run each control, by default each built-in one that applies, in place of the scenario's own.

    With `fork`, the scenario runs as it stands for that many rounds, and then each takes over.
    """
    check_fits(scenario, engine)
    if controls is None:
        controls = [each for each in BUILT_IN.values() if _applies(each, scenario, engine)]
    chosen = as_controls(controls)
    fork = whole("the round to fork from", fork, 0, max(scenario.limit - 1, 0))
    for control in chosen:
        check_fits(scenario.replace(control=control, switches=()), engine)

    unmeasured = attrs.evolve(scenario.traffic, warm_up=None)
    so_far = scenario.replace(rounds=fork, traffic=unmeasured)
    can_step = fork and engine == "actors" and scenario.timing.kind != "free"
    stepper = Stepper(so_far) if can_step else None
    stem = stepper.run() if stepper else run(so_far, engine=engine)

    def from_the_fork(control: Control) -> Result:
        if stepper is not None:
            with contextlib.suppress(CannotFork):
                return _fork(scenario, stepper, stem, control)
        # Runs repeat exactly, so a fork is also the same run from round 0 with one more switch.
        return run(_branch(scenario, stem, control), engine=engine)

    results = {control.name: from_the_fork(control) for control in chosen}
    fewest = None
    if stem.cycle_bound is not None:
        fewest = solver.optimum(scenario.torus, stem.queues).fewest_rounds
    rows = [_row(name, result, stem) for name, result in results.items()]
    return Comparison(results, rows, fork, fewest)


def _applies(control: Control, scenario: Scenario, engine: str) -> bool:
    try:
        check_fits(scenario.replace(control=control, switches=()), engine)
    except InputError:
        return False
    return True


def _fork(scenario: Scenario, stepper: Stepper, stem: Result, control: Control) -> Result:
    twin, control = fork_for(stepper, control)
    traffic = attrs.evolve(twin.scenario.traffic, warm_up=scenario.traffic.warm_up)
    whole = twin.scenario.replace(rounds=scenario.rounds, traffic=traffic)
    go_on_as(twin, _branch(whole, stem, control), same_controls=False)
    return twin.run()


def _branch(scenario: Scenario, stem: Result, control: Control) -> Scenario:
    made = (after for after, _ in stem.controls)
    branch = with_later_control(scenario, made, stem.rounds, control)
    if not (stem.rounds and branch.traffic):
        return branch
    warm_up = branch.traffic.warm_up
    if warm_up is None:
        warm_up = stem.rounds + (branch.limit - stem.rounds) // 4
    return branch.replace(traffic=attrs.evolve(branch.traffic, warm_up=max(warm_up, stem.rounds)))


def _rounds_to_bound(result: Result, fork: int) -> int | None:
    """Until the longest queue came down for good, which may be long before the run ended."""
    if result.cycle_bound is None or not result.at_bound:
        return None
    above = result.longest_by_round[fork:] > max(result.cycle_bound, result.worst)
    return int(np.flatnonzero(above)[-1]) + 1 if above.any() else 0


def _row(name: str, result: Result, stem: Result) -> dict[str, Any]:
    bound, whole_run = result.cycle_bound, result.to_json()
    return {
        "control": name,
        "longest": result.longest,
        "peak": int(result.longest_by_round[stem.rounds :].max()),
        "cycle_bound": bound,
        "above_bound": None if bound is None else result.worst - bound,
        "verdict": str(result.verdict),
        "rounds": result.rounds - stem.rounds,
        "rounds_to_bound": _rounds_to_bound(result, stem.rounds),
        "messages": result.messages and result.messages - (stem.messages or 0),
        "hops": result.hops and result.hops - (stem.hops or 0),
        "wasted_green": result.wasted_green - stem.wasted_green,
        **{
            key: whole_run[key]
            for key in ("first_reached", "agents", "traffic", "longest_by_round")
        },
    }
