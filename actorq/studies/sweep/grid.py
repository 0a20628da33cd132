"""Expand a sweep's axes into cells, one for each combination of values, and list its seeds."""

import itertools
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import attrs

from actorq.control.controls import as_controls
from actorq.model.traffic import RATES
from actorq.protocol.kinds import shared_by
from actorq.scenario.scenario import MAX_SEED, Scenario
from actorq.support.errors import InputError, unknown, whole
from actorq.support.spans import span

MAX_RUNS, MAX_CELLS = 10**6, 10**4

# For each axis, the field of a scenario that it sets or lies within.
AXES = {
    "size": "torus",
    "load": "load",
    "arrive": "traffic",
    "turn": "traffic",
    "depart": "traffic",
    "drop": "faults",
    "duplicate": "faults",
    "drift": "timing",
    "jitter": "timing",
    "control": "control",  # last, so that cells which share their starts are neighbours
}
_FIELDS = tuple(attrs.fields_dict(Scenario))
_OWN_FIELD = ("size", "load", "control")
# Values that have no spelling, and so are told apart by their place on the axis.
_NAMELESS = ("given queues", "varies by link", "varies by round")


class GridCell(NamedTuple):
    scenario: Scenario
    place: dict[str, Any]  # what its rows say for each axis
    group: int  # the same for cells that differ only in their controls


def cells(base: Scenario, axes: Mapping[str, Any]) -> list[GridCell]:
    """A cell for every combination of values, checked now so that a mistake costs no work."""
    for name in axes:
        if name not in AXES:
            raise unknown("axis", name, AXES)
    values = {name: _listed(name, axes[name]) for name in AXES if axes.get(name) is not None}
    for name, listed in values.items():
        if not listed:
            raise InputError(f"the grid is empty: {name} has no values")
    if "control" in values:
        values["control"] = as_controls(values["control"])
        base = unchecked(base, faults=shared_by(base.faults, [*base.controls, *values["control"]]))

    group_size = len(values["control"]) if "control" in values else 1
    made: dict[tuple[object, ...], GridCell] = {}
    combinations = itertools.product(*map(enumerate, values.values()))
    for combination in itertools.islice(combinations, MAX_CELLS + 1):
        chosen = dict(zip(values, combination, strict=True))
        changes: dict[str, Any] = {}
        for name, (_, value) in chosen.items():
            field = AXES[name]
            if name not in _OWN_FIELD:
                value = attrs.evolve(changes.get(field, getattr(base, field)), **{name: value})
            changes[field] = value
        scenario = _varied(base, changes)
        cell = GridCell(scenario, _coordinates(scenario), group=len(made) // group_size)
        for name, (index, _) in chosen.items():
            if cell.place[name] in _NAMELESS and index > 0:
                cell.place[name] += f" #{index + 1}"
        if made.setdefault(tuple(cell.place.values()), cell) is not cell:
            raise InputError("an axis has two values that its rows could not tell apart")
    if len(made) > MAX_CELLS:
        raise InputError(f"the grid is past the limit of {MAX_CELLS:,} cells")
    return list(made.values())


def _varied(base: Scenario, changes: dict[str, Any]) -> Scenario:
    """As `Scenario.replace`, but it calls no rate function, which might have state to disturb."""
    traffic = changes.get("traffic", base.traffic)
    functions = {name: _any_rate for name in RATES if callable(getattr(traffic, name))}
    checked = base.replace(**changes | {"traffic": attrs.evolve(traffic, **functions)})
    return unchecked(checked, traffic=traffic) if functions else checked


def _any_rate(round: int) -> float:
    return 0.0


def unchecked(scenario: Scenario, **changes: Any) -> Scenario:
    """A copy with changes that are known to be good, made without calling the user's code.

    They may include `queues`, which the copy then need not work out.
    """
    made = object.__new__(Scenario)
    for name, value in ({name: getattr(scenario, name) for name in _FIELDS} | changes).items():
        object.__setattr__(made, name, value)
    return made


def _listed(axis: str, given: Any) -> list[Any]:
    """An axis's values. One value may stand alone, even if it is itself an array or a dict."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    if AXES[axis] in ("load", "traffic") and hasattr(given, "keys"):
        labels = list(given.keys())
        if isinstance(given, Mapping) or all(isinstance(label, str) for label in labels):
            return [given]
    values = list(given)
    if axis == "load" and values:
        is_flat = all(isinstance(value, Real) for value in values)
        if is_flat or getattr(given, "ndim", None) == 3:
            return [given if hasattr(given, "ndim") else values]
    return values


def seed_list(base: Scenario, seeds: int | str | Iterable[int], cells: int) -> list[int]:
    """The seeds, from a list, a span, or a count that starts from the scenario's seed."""
    if isinstance(seeds, str):
        first, last = span("the seeds", seeds, 0, MAX_SEED)
        seeds = range(first, last + 1) if ".." in seeds else first
    if not isinstance(seeds, Iterable):
        seeds = range(base.seed, base.seed + whole("the number of seeds", seeds, 0, MAX_SEED))
    listed = list(dict.fromkeys(itertools.islice(seeds, MAX_RUNS // cells + 1)))
    if not listed:
        raise InputError("the grid is empty: there are no seeds")
    if len(listed) * cells > MAX_RUNS:
        raise InputError(f"the sweep is past the limit of {MAX_RUNS:,} runs")
    return [whole("a seed", seed, 0, MAX_SEED) for seed in listed]


def _coordinates(scenario: Scenario) -> dict[str, Any]:
    """Where a scenario lies on each axis."""
    traffic = scenario.traffic.describe()
    return {
        "size": scenario.torus.size,
        "control": scenario.control.name,
        "load": str(scenario.load),
        **{name: traffic[name] for name in RATES},
        "drop": scenario.faults.drop,
        "duplicate": scenario.faults.duplicate,
        "drift": scenario.timing.drift,
        "jitter": scenario.timing.jitter,
    }
