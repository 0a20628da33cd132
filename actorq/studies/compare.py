"""Several controls on one start, or forked from one round of a run."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterable
from html import escape
from typing import Any

import attrs
import numpy as np

from actorq.control.controls import BUILT_IN, Control, ControlLike, as_controls
from actorq.engines.actors.copying import UsersCode
from actorq.engines.actors.stepper import CannotFork, Stepper, fork_for, go_on_as
from actorq.engines.run import check_fits, run
from actorq.optimum import solver
from actorq.protocol.kinds import shared_by
from actorq.record.traffic_figures import TrafficFigures
from actorq.record.trend import Trend
from actorq.report.curves import curves_svg, plot_runs
from actorq.report.result import Result
from actorq.report.summary import figure, growing_in_words, trend_in_words
from actorq.scenario.branches import with_later_control
from actorq.scenario.scenario import Scenario, as_scenario, users_code
from actorq.scenario.script import Corrupt
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.tables import check_names, data_frame
from actorq.support.text import table
from actorq.usercode.snapshot import CannotCopy

_NESTED = ("agents", "traffic", "longest_by_round", "measures")


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """What `compare` found. Print it for a table; a notebook shows the curves too.

    The counts in the rows begin at the fork, while `results` are whole runs.

    Attributes:
        results: Each control's `Result`, by the control's name.
        rows: One dict for each control, as in the JSON. Its ``agents``, ``traffic``,
            ``longest_by_round`` and ``measures`` are nested, so use `flat_rows` for a table.
        fork: The round after which the controls took over, or 0.
        fewest_rounds: The fewest rounds in which any control could reach the best longest queue
            from there while keeping every queue at 2 or more, or None if that does not apply.
    """

    results: dict[str, Result]
    rows: list[dict[str, Any]]
    fork: int
    fewest_rounds: int | None

    @property
    def flat_rows(self) -> list[dict[str, Any]]:
        """One dict for each control, with one plain value a key, ready for ``pandas.DataFrame``.

        Every row has the same keys, and None where a figure does not apply. A column that a sweep
        also has goes by the same name. Each measure's last value is a column too.
        """
        return [self._flat(row, self.results[row["control"]]) for row in self.rows]

    def _flat(self, row: dict[str, Any], result: Result) -> dict[str, Any]:
        scenario, traffic = result.scenario, row["traffic"] or {}
        flat = {
            "control": row["control"],
            "size": scenario.torus.size,
            "load": str(scenario.load),
            "seed": scenario.seed,
            "fork": self.fork,
            **{key: value for key, value in row.items() if key not in _NESTED},
            "at_bound": None if result.cycle_bound is None else result.at_bound,
            "ring_bound": result.ring_bound,
            "fewest_rounds": self.fewest_rounds,
            **{f"agents_{key}": number for key, number in row["agents"].items()},
            **{key: traffic.get(key) for key in attrs.fields_dict(TrafficFigures)},
            "trend": str(traffic["trend"]) if traffic else None,
        }
        check_names(result.measures, flat)
        return flat | {name: values[-1].item() for name, values in result.measures.items()}

    def to_pandas(self) -> Any:
        """Return `flat_rows` as a ``pandas.DataFrame``.

        Raises:
            InputError: If pandas is not installed, or a measure has the name of another column.
        """
        return data_frame(self.flat_rows)

    def to_json(self) -> dict[str, Any]:
        """Give the comparison as ``actorq compare --json`` prints it.

        Its keys are ``fork``, ``seed``, ``ring_bound``, ``fewest_rounds``, and ``controls`` for
        `rows`.
        """
        first = next(iter(self.results.values()))
        return {
            "fork": self.fork,
            "seed": first.scenario.seed,
            "ring_bound": first.ring_bound,
            "fewest_rounds": self.fewest_rounds,
            "controls": self.rows,
        }

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw each control's longest queue, round by round, against the bound.

        It returns the Matplotlib figure, which a notebook shows, and saves it if `path` is a
        ``.png``, ``.svg`` or ``.pdf`` file.

        Raises:
            InputError: If the file cannot be written, or the extra ``plot`` is not installed.
        """
        return plot_runs(self.results, path)

    def __str__(self) -> str:
        notes = [textwrap.fill(note, 96, break_on_hyphens=False) for note in self._notes()]
        return "\n\n".join([self._heading(), self._table(), *notes])

    def _repr_html_(self) -> str:
        drawing, rows = curves_svg(self.results), self._table(html=True)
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
        facts = [f"{first.scenario.torus.in_words}, seed {first.scenario.seed}"]
        facts += [f"forked after round {self.fork}"] * (self.fork > 0)
        facts += [f"longest queue {start:,}"]
        bounds = {result.cycle_bound for result in self.results.values()}
        if len(bounds) == 1 and None not in bounds:
            facts += [f"cycle bound {first.cycle_bound:,}"]
        if first.ring_bound is not None:
            facts += [f"ring bound {first.ring_bound:,}"]
        if self.fewest_rounds is not None:
            proviso = "keeping every queue at 2 or more"
            facts += [f"fewest possible rounds {self.fewest_rounds:,} ({proviso})"]
        return ", ".join(facts)

    def _table(self, html: bool = False) -> str:
        return table([self._show(row) for row in self.rows], html=html)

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
            fewest = "" if self.fewest_rounds is None else f" / {self.fewest_rounds}"
            shown |= {
                "peak": row["peak"],
                "above bound": row["above_bound"],
                "verdict": row["verdict"],
                "rounds": row["rounds"],
                f"to bound{' / fewest' * bool(fewest)}": f"{taken}{fewest}",
            }
        if not traffic and self.results[row["control"]].scenario.events:
            # What an event leaves, and so the bound, depends on where each control had got to.
            shown |= {"its bound": row["cycle_bound"], "recovered in": row["recovered_in"]}
        shown |= {
            "hops": row["hops"],
            "messages": row["messages"],
            "wasted green": row["wasted_green"],
        }
        for name, values in self.results[row["control"]].measures.items():
            shown[f"your {name}" if name in shown else name] = figure(values[-1])
        return shown


def compare(
    scenario: Scenario,
    controls: Iterable[ControlLike] | None = None,
    *,
    fork: int = 0,
    engine: str = "actors",
) -> Comparison:
    """Run several controls, each in place of the scenario's own, and return their `Comparison`.

    Args:
        scenario: The start, with its traffic, faults and limits.
        controls: Names of built-in controls, or rules, plans and protocols of your own. By default
            they are all the built-in ones that can run this scenario.
        fork: Run the scenario as it stands for this many rounds first, and let each control take
            over from there.
        engine: ``"actors"`` or ``"arrays"``.

    Raises:
        InputError: If a control is unknown or cannot run this scenario on this engine, or `fork`
            is not before the scenario's last round.
        RuleError: If a control of your own raises, or returns nonsense.

    Example:
        >>> import actorq as aq
        >>> comparison = aq.compare(aq.Scenario(4), ["paper-local", "balance"])
        >>> list(comparison.results)
        ['paper-local', 'balance']
    """
    if controls is not None and as_scenario(scenario).faults.kinds:
        controls = as_controls(controls)
        scenario = scenario.replace(
            faults=shared_by(scenario.faults, [*scenario.controls, *controls])
        )
    check_fits(scenario, engine)
    fork = whole("the round to fork from", fork, 0, max(scenario.limit - 1, 0))
    # What each control must fit. A corruption before the fork was for the control that ran then.
    script = [f for f in scenario.faults.script if not (isinstance(f, Corrupt) and f.round <= fork)]
    to_come = scenario.replace(faults=attrs.evolve(scenario.faults, script=script))
    if controls is None:
        if to_come.faults.scripted(Corrupt):
            raise InputError("a Corrupt fits only some controls, so name the ones to compare")
        controls = [each for each in BUILT_IN.values() if _applies(each, to_come, engine)]
    chosen = as_controls(controls)
    for control in chosen:
        check_fits(to_come.replace(control=control, switches=()), engine)

    unmeasured = attrs.evolve(scenario.traffic, warm_up=None)
    so_far = scenario.replace(
        rounds=fork, traffic=unmeasured, measures=scenario.measures if fork else {}
    )
    can_step = fork and engine == "actors" and scenario.timing.kind != "free"
    start = _saved_code(scenario, chosen) if fork or scenario.measures else None
    stepper = Stepper(so_far) if can_step else None
    with warnings.catch_warnings():
        # These are only the first rounds. Each whole run warns of the faults that it never met.
        warnings.filterwarnings("ignore", ".* matched no (message|link)")
        stem = stepper.run() if stepper else run(so_far, engine=engine)

    def from_the_fork(control: Control) -> Result:
        if stepper is not None:
            with contextlib.suppress(CannotFork):
                return _fork(scenario, stepper, stem, control)
        # Runs repeat exactly, so a fork is also the same run from round 0 with one more switch.
        if start is None or not (stem.rounds or scenario.measures):
            return run(_branch(scenario, stem, control), engine=engine)
        if isinstance(start, CannotCopy):
            warnings.warn(f"your code {start}; each control goes on from the last", stacklevel=4)
            return run(_branch(scenario, stem, control), engine=engine)
        fresh, values, variables = start.copy()
        with variables.in_place():
            return run(_branch(fresh, stem, values[f"the control {control.name}"]), engine=engine)

    results = {control.name: from_the_fork(control) for control in chosen}
    fewest = None
    if stem.cycle_bound is not None:
        fewest = solver.fewest_rounds(scenario.torus, stem.queues)
    rows = [_row(name, result, stem) for name, result in results.items()]
    return Comparison(results, rows, fork, fewest)


def _saved_code(scenario: Scenario, controls: list[Control]) -> UsersCode | CannotCopy | None:
    """The user's code as it is before any round, for runs that must play the first rounds again."""
    if not users_code(scenario):
        return None
    try:
        return UsersCode.of(scenario, {f"the control {each.name}": each for each in controls})
    except CannotCopy as error:
        return error


def _applies(control: Control, scenario: Scenario, engine: str) -> bool:
    try:
        check_fits(scenario.replace(control=control, switches=()), engine)
    except InputError:
        return False
    return True


def _fork(scenario: Scenario, stepper: Stepper, stem: Result, control: Control) -> Result:
    twin, control = fork_for(stepper, control)
    traffic = attrs.evolve(twin.scenario.traffic, warm_up=scenario.traffic.warm_up)
    full_length = twin.scenario.replace(rounds=scenario.rounds, traffic=traffic)
    go_on_as(twin, _branch(full_length, stem, control), same_controls=False)
    return twin.run()


def _branch(scenario: Scenario, stem: Result, control: Control) -> Scenario:
    """The scenario in which `control` takes over from `stem`, the run up to the fork."""
    made = (after for after, _ in stem.controls)
    branch = with_later_control(scenario, made, stem.rounds, control)
    if not (stem.rounds and branch.is_open):
        return branch
    warm_up = branch.traffic.warm_up
    if warm_up is None:
        warm_up = stem.rounds + (branch.limit - stem.rounds) // 4
    return branch.replace(traffic=attrs.evolve(branch.traffic, warm_up=max(warm_up, stem.rounds)))


def _rounds_to_bound(result: Result, fork: int) -> int | None:
    """The rounds until the longest queue came down for good, which may be long before the end."""
    if result.cycle_bound is None or not result.at_bound:
        return None
    above = result.longest_by_round[fork:] > max(result.cycle_bound, result.worst)
    return int(np.flatnonzero(above)[-1]) + 1 if above.any() else 0


def _row(name: str, result: Result, stem: Result) -> dict[str, Any]:
    bound, whole_run = result.cycle_bound, result.to_json()
    is_its_own = any(event.rounds.last >= stem.rounds for event in result.scenario.events)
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
        "recovered_in": result.recovered_in if is_its_own else None,
        **{key: whole_run[key] for key in ("first_reached", *_NESTED)},
    }
