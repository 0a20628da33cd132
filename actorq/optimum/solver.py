"""The ring bound, the cycle bound, the saturated optimum and the fewest rounds.

A run's observer, its trace, its plan and its row in a sweep all ask about the same start. So what
is solved for queues that cannot change, such as a scenario's, is kept for as long as they are.
"""

import weakref
from collections.abc import Sequence

import attrs
import numpy as np

from actorq.model.dynamics import SATURATED
from actorq.model.torus import Ints, Torus
from actorq.optimum.certificate import Certificate, Optimum, Step
from actorq.optimum.constraints import Constraints, Solution, chain, solve


@attrs.define
class _Known:
    """What has been worked out so far about one array of queues."""

    torus: Torus
    ring_bound: int
    fullest_ring: int
    cycles: Solution | None = None
    floored: Solution | None = None
    keeper: "weakref.ref[Ints] | None" = None  # forgets all this when the queues go


_known: dict[int, _Known] = {}  # by the id of the queues


def ring_bound(torus: Torus, queues: Ints) -> int:
    return _about(torus, queues).ring_bound


def cycle_bound(torus: Torus, queues: Ints) -> int:
    return _cycles(_about(torus, queues), queues).level


def saturated_target(torus: Torus, queues: Ints) -> tuple[int, Ints]:
    """A saturated start's optimum, and the least sums of shifts that reach it."""
    known = _about(torus, queues)
    solution = _floored(known, queues) if known.cycles else None
    solution = solution or _solve(torus, [queues], [known.ring_bound], floor=True)[0]
    return solution.level, solution.x.copy()


def critical_cycle(torus: Torus, queues: Ints) -> tuple[str, ...]:
    return _critical_cycle(_about(torus, queues), queues)


def cycle_length(torus: Torus, queues: Ints) -> int:
    """The number of links in the critical cycle."""
    known = _about(torus, queues)
    ring = torus.cols if known.fullest_ring < torus.rows else torus.rows
    return len(_cycles(known, queues).cycle) or ring


def fewest_rounds(torus: Torus, queues: Ints) -> int | None:
    return _rounds(_floored(_about(torus, queues), queues))


def optimum(torus: Torus, queues: Ints) -> Optimum:
    known = _about(torus, queues)
    cycles, floored = _cycles(known, queues), _floored(known, queues)
    critical = _critical_cycle(known, queues)
    path = forcing = None
    if floored:
        forcing = _steps(torus, floored.cycle) or tuple((name, 1) for name in critical)
        before = _before(torus, _links(torus, floor=True))
        path = _steps(torus, chain(before, floored.raised_by, int(floored.x.argmax())))
    return Optimum(
        ring_bound=known.ring_bound,
        cycle_bound=cycles.level,
        saturated_optimum=floored.level if floored else None,
        fewest_rounds=_rounds(floored),
        critical_cycle=critical,
        certificate=Certificate(
            ring=_ring_names(torus, known.fullest_ring),
            cycle_shifts=tuple(cycles.x.tolist()),
            saturated_shifts=tuple(floored.x.tolist()) if floored else None,
            saturated_cycle=forcing,
            rounds_path=path,
        ),
    )


def solve_together(torus: Torus, starts: Sequence[Ints]) -> None:
    """Answer ahead for many read-only starts, which on a small torus is far quicker."""
    stacked = np.stack(starts)
    all_known = list(map(_keep, starts, _from_rings(torus, stacked)))
    cycles = _solve(torus, stacked, [known.ring_bound for known in all_known], floor=False)
    for known, solution in zip(all_known, cycles, strict=True):
        known.cycles = solution
    if saturated := np.flatnonzero(stacked.min(axis=1) >= SATURATED).tolist():
        levels = [cycles[start].level for start in saturated]
        floored = _solve(torus, stacked[saturated], levels, floor=True)
        for start, solution in zip(saturated, floored, strict=True):
            all_known[start].floored = solution


def _about(torus: Torus, queues: Ints) -> _Known:
    known = _known.get(id(queues))
    if known and known.torus == torus and _cannot_change(queues):
        return known
    return _keep(queues, _from_rings(torus, queues[None])[0])


def _keep(queues: Ints, known: _Known) -> _Known:
    if _cannot_change(queues):
        key, forget = id(queues), _known.pop
        known.keeper = weakref.ref(queues, lambda _: forget(key, None))
        _known[key] = known
    return known


def _cannot_change(queues: Ints) -> bool:
    return queues.base is None and not queues.flags.writeable


def _from_rings(torus: Torus, starts: Ints) -> list[_Known]:
    grids = starts.reshape(-1, 2, torus.rows, torus.cols)
    across, down = grids[:, 0].sum(axis=2), grids[:, 1].sum(axis=1)
    means = -np.concatenate([-across // torus.cols, -down // torus.rows], axis=1)
    fullest = zip(means.max(axis=1).tolist(), means.argmax(axis=1).tolist(), strict=True)
    return [_Known(torus, bound, ring) for bound, ring in fullest]


def _cycles(known: _Known, queues: Ints) -> Solution:
    if known.cycles is None:
        (known.cycles,) = _solve(known.torus, [queues], [known.ring_bound], floor=False)
    return known.cycles


def _floored(known: _Known, queues: Ints) -> Solution | None:
    if known.floored is None and queues.min() >= SATURATED:
        (known.floored,) = _solve(known.torus, [queues], [_cycles(known, queues).level], floor=True)
    return known.floored


def _rounds(floored: Solution | None) -> int | None:
    return (int(floored.x.max()) + 1) // 2 if floored else None


def _critical_cycle(known: _Known, queues: Ints) -> tuple[str, ...]:
    names = tuple(name for name, _ in _steps(known.torus, _cycles(known, queues).cycle))
    return names or _ring_names(known.torus, known.fullest_ring)


def _ring_names(torus: Torus, number: int) -> tuple[str, ...]:
    ring = torus.ring(number)
    if ring[0] >= torus.junctions:
        ring.reverse()  # the shift graph runs against vertical links
    return tuple(map(torus.name, ring))


def _links(torus: Torus, floor: bool) -> Ints:
    """For each junction, its two arcs in; then, for the floor, its two arcs out."""
    leaving, entering = np.arange(torus.links).reshape(2, -1), torus.entering
    return np.array([entering[0], leaving[1], *((leaving[0], entering[1]) if floor else ())])


def _before(torus: Torus, links: Ints) -> Ints:
    tails, heads = links % torus.junctions, torus.head[links]
    return np.where(tails == np.arange(torus.junctions), heads, tails)


def _solve(
    torus: Torus, starts: Sequence[Ints] | Ints, levels: list[int], floor: bool
) -> list[Solution]:
    """No queue above the level and, with `floor`, none below saturation."""
    links = _links(torus, floor)
    gain = np.asarray(starts).take(links, axis=1).swapaxes(0, 1)
    gain[2:] = SATURATED - gain[2:]
    levelled = np.array([1, 1, 0, 0][: len(links)])
    return solve(Constraints(_before(torus, links), gain, levelled), levels)


def _steps(torus: Torus, walk: list[tuple[int, int]]) -> tuple[Step, ...]:
    links = _links(torus, floor=True)
    return tuple((torus.name(links[row, junction]), 1 if row < 2 else -1) for row, junction in walk)
