"""The cells of a sweep and its seeds."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from actorq.control.controls import as_controls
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
    "control": "control",
}
_OWN_FIELD = ("size", "load", "control")


def cells(base: Scenario, axes: Mapping[str, Any]) -> list[Scenario]:
    """Every combination, checked now so that a mistake costs no work."""
    for name in axes:
        if name not in AXES:
            raise unknown("axis", name, AXES)
    values = {name: _listed(axes[name]) for name in AXES if axes.get(name) is not None}
    for name, listed in values.items():
        if not listed:
            raise InputError(f"the grid is empty: {name} has no values")
    if "control" in values:
        values["control"] = as_controls(values["control"])

    made: dict[tuple[object, ...], Scenario] = {}
    for combination in itertools.islice(itertools.product(*values.values()), MAX_CELLS + 1):
        changes: dict[str, Any] = {}
        for name, value in zip(values, combination, strict=True):
            field = AXES[name]
            if name not in _OWN_FIELD:
                value = attrs.evolve(changes.get(field, getattr(base, field)), **{name: value})
            changes[field] = value
        cell = base.replace(**changes)
        if made.setdefault(tuple(coordinates(cell).values()), cell) is not cell:
            raise InputError("an axis has two values that its rows could not tell apart")
    if len(made) > MAX_CELLS:
        raise InputError(f"the grid is past the limit of {MAX_CELLS:,} cells")
    return list(made.values())


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def seed_list(base: Scenario, seeds: int | str | Iterable[int], cells: int) -> list[int]:
    """A count starts from the scenario's seed."""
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


def coordinates(scenario: Scenario) -> dict[str, Any]:
    """Where a scenario lies on each axis."""
    torus, traffic = scenario.torus, scenario.traffic.describe()
    return {
        "size": str(torus.rows if torus.rows == torus.cols else torus),
        "control": scenario.control.name,
        "load": str(scenario.load),
        **{name: traffic[name] for name in ("arrive", "turn", "depart")},
        "drop": scenario.faults.drop,
        "duplicate": scenario.faults.duplicate,
        "drift": float(scenario.timing.drift),
        "jitter": float(scenario.timing.jitter),
    }
