"""Expand a sweep's axes into cells, one for each combination of values, and list its seeds."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import attrs
import numpy as np

from actorq.control.controls import as_controls, name_in_code, shown
from actorq.model.traffic import RATES
from actorq.protocol.kinds import shared_by
from actorq.scenario.parameters import Maker, made_by
from actorq.scenario.scenario import MAX_SEED, Scenario, users_code
from actorq.studies.sweep.rows import COLUMNS
from actorq.support.errors import InputError, unknown, whole
from actorq.support.signatures import signature
from actorq.support.spans import span
from actorq.support.tables import check_names
from actorq.usercode.walker import take_apart

MAX_RUNS, MAX_CELLS = 10**6, 10**4
_LONGEST_LABEL = 60  # characters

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
    parameters: Mapping[str, Any] = {}  # the part of `place` that went to the user's function


def cells(source: Scenario | Maker, axes: Mapping[str, Any]) -> list[GridCell]:
    """A cell for every combination of values, checked now so that a mistake costs no work.

    A function's parameters vary more slowly than the built-in axes.
    """
    if isinstance(source, Scenario):
        for name in axes:
            if name not in AXES:
                raise unknown("axis", name, AXES)
        return _cells_of(source, axes)
    takes = signature(source).parameters
    own = {name: _listed(name, axes[name]) for name in axes if name in takes or name not in AXES}
    check_names(own, COLUMNS)
    # Listed once, since each value of a parameter would use up an iterator.
    axes = {name: _listed(name, axes[name]) for name in AXES if axes.get(name) is not None}
    labelled = {name: _labelled(name, values) for name, values in own.items()}
    if "seed" in takes:
        name = name_in_code(source)
        warnings.warn(
            f"{name} is not given the seeds; they go to the scenario that it made", stacklevel=3
        )
    made: list[GridCell] = []
    as_made: list[tuple[Scenario, dict[str, str]]] = []
    for combination in itertools.product(*labelled.values()):
        labels = {name: label for name, (label, _) in zip(own, combination, strict=True)}
        values = {name: value for name, (_, value) in zip(own, combination, strict=True)}
        groups = made[-1].group + 1 if made else 0
        as_made.append((base := made_by(source, values), _digests(base)))
        for scenario, place, group, _ in _cells_of(base, axes):
            made.append(GridCell(scenario, place | labels, groups + group, labels))
        _check_count(len(made))
    for base, digests in as_made:
        for name, _ in sorted(_digests(base).items() - digests.items()):
            raise InputError(
                f"a later call of {name_in_code(source)} changed {name}, which an earlier scenario "
                "uses; give each its own value, by a closure or functools.partial"
            )
    return made


def _digests(scenario: Scenario) -> dict[str, str]:
    return take_apart(users_code(scenario)).digests()


def _labelled(parameter: str, values: list[Any]) -> list[tuple[Any, Any]]:
    """Each value, after what its rows say for it: itself if JSON can keep it, or else words."""
    if not values:
        raise InputError(f"the grid is empty: {parameter} has no values")
    found: dict[Any, Any] = {}
    for place, given in enumerate(values, start=1):
        label = value = given.item() if isinstance(given, np.generic) else given
        is_plain = value is None or type(value) in (bool, int, float, str)
        if not is_plain or (type(value) is float and not math.isfinite(value)):
            label = name_in_code(value) if callable(value) else shown(value)[:_LONGEST_LABEL]
            label += f" #{place}" * (label in found)
        if label in found:
            raise InputError(f"{parameter} has two values that its rows could not tell apart")
        found[label] = value
    return list(found.items())


def _check_count(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the grid is past the limit of {MAX_CELLS:,} cells")


def _cells_of(base: Scenario, axes: Mapping[str, Any]) -> list[GridCell]:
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
            alike = ", ".join(f"{name} {cell.place[name]}" for name in chosen)
            raise InputError(f"an axis has two values that its rows could not tell apart: {alike}")
    _check_count(len(made))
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
    if AXES.get(axis, "load") in ("load", "traffic") and hasattr(given, "keys"):
        labels = list(given.keys())
        if isinstance(given, Mapping) or all(isinstance(label, str) for label in labels):
            return [given]
    values = list(given if axis in AXES else itertools.islice(given, MAX_CELLS + 1))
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
