"""The ring bound, the cycle bound, the saturated optimum and the fewest rounds.

A run's observer, its trace, its plan and its row in a sweep all ask about the same start. So what
is solved for queues that cannot change, such as a scenario's, is kept for as long as they are.
"""

import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from actorq.model.dynamics import SATURATED
from actorq.model.maps import Ints
from actorq.model.torus import Torus
from actorq.optimum.certificate import Certificate, Optimum, Step
from actorq.optimum.constraints import Constraints, Solution, chain, solve


class _Bounds:
    """The bounds of one array of queues, each solved when it is first asked for.

    It refers to the queues weakly, so that keeping it does not keep them alive.
    """

    def __init__(self, torus: Torus, queues: Ints, ring_bound: int, fullest_ring: int) -> None:
        self.torus, self.ring_bound, self.fullest_ring = torus, ring_bound, fullest_ring
        key, forget = id(queues), _known.pop
        self._queues: Any = weakref.ref(queues, lambda _: forget(key, None))
        if _cannot_change(queues):
            _known[key] = self

    @cached_property
    def cycles(self) -> Solution:
        """The solution whose level is the cycle bound."""
        return _solve(self.torus, [self._queues()], [self.ring_bound], floor=False)[0]

    @cached_property
    def floored(self) -> Solution | None:
        """The solution whose level is the saturated optimum, or None for an unsaturated start."""
        if (queues := self._queues()).min() < SATURATED:
            return None
        return _solve(self.torus, [queues], [self.cycles.level], floor=True)[0]

    @property
    def fewest_rounds(self) -> int | None:
        return (int(self.floored.x.max()) + 1) // 2 if self.floored else None

    @property
    def ring(self) -> tuple[str, ...]:
        """The fullest ring, as a cycle of the shift graph, which runs against vertical links."""
        ring = self.torus.ring(self.fullest_ring)
        return tuple(map(self.torus.name, ring if self.torus.horizontal[ring[0]] else ring[::-1]))

    @property
    def critical_cycle(self) -> tuple[str, ...]:
        return tuple(name for name, _ in _steps(self.torus, self.cycles.cycle)) or self.ring


_known: dict[int, _Bounds] = {}  # by the id of the queues


def ring_bound(torus: Torus, queues: Ints) -> int:
    return _bounds(torus, queues).ring_bound


def cycle_bound(torus: Torus, queues: Ints) -> int:
    return _bounds(torus, queues).cycles.level


def saturated_target(torus: Torus, queues: Ints) -> tuple[int, Ints]:
    """A saturated start's optimum, and the least sums of shifts that reach it."""
    bounds = _bounds(torus, queues)
    # Solving for the cycle bound first would be wasted, unless that has been done already.
    solution = bounds.floored if "cycles" in vars(bounds) else None
    solution = solution or _solve(torus, [queues], [bounds.ring_bound], floor=True)[0]
    return solution.level, solution.x.copy()


def critical_cycle(torus: Torus, queues: Ints) -> tuple[str, ...]:
    return _bounds(torus, queues).critical_cycle


def cycle_length(torus: Torus, queues: Ints) -> int:
    """The number of links in the critical cycle."""
    bounds = _bounds(torus, queues)
    return len(bounds.cycles.cycle or torus.ring(bounds.fullest_ring))


def fewest_rounds(torus: Torus, queues: Ints) -> int | None:
    return _bounds(torus, queues).fewest_rounds


def optimum(torus: Torus, queues: Ints) -> Optimum:
    bounds = _bounds(torus, queues)
    cycles, floored, critical = bounds.cycles, bounds.floored, bounds.critical_cycle
    path = forcing = None
    if floored:
        forcing = _steps(torus, floored.cycle) or tuple((name, 1) for name in critical)
        before = _before(torus, _links(torus, floor=True))
        path = _steps(torus, chain(before, floored.raised_by, int(floored.x.argmax())))
    return Optimum(
        ring_bound=bounds.ring_bound,
        cycle_bound=cycles.level,
        saturated_optimum=floored.level if floored else None,
        fewest_rounds=bounds.fewest_rounds,
        critical_cycle=critical,
        certificate=Certificate(
            ring=bounds.ring,
            cycle_shifts=tuple(cycles.x.tolist()),
            saturated_shifts=tuple(floored.x.tolist()) if floored else None,
            saturated_cycle=forcing,
            rounds_path=path,
        ),
    )


def solve_together(torus: Torus, starts: Sequence[Ints]) -> None:
    """Solve many read-only starts before they are asked about. On a small torus that is faster."""
    stacked = np.stack(starts)
    rings = zip(starts, _fullest_rings(torus, stacked), strict=True)
    every = [_Bounds(torus, start, *ring) for start, ring in rings]
    cycles = _solve(torus, stacked, [bounds.ring_bound for bounds in every], floor=False)
    for bounds, solution in zip(every, cycles, strict=True):
        bounds.cycles = solution
    if saturated := np.flatnonzero(stacked.min(axis=1) >= SATURATED).tolist():
        levels = [cycles[start].level for start in saturated]
        floored = _solve(torus, stacked[saturated], levels, floor=True)
        for start, solution in zip(saturated, floored, strict=True):
            every[start].floored = solution


def _bounds(torus: Torus, queues: Ints) -> _Bounds:
    known = _known.get(id(queues))
    if known and known.torus == torus and _cannot_change(queues):
        return known
    return _Bounds(torus, queues, *_fullest_rings(torus, queues)[0])


def _cannot_change(queues: Ints) -> bool:
    return queues.base is None and not queues.flags.writeable


def _fullest_rings(torus: Torus, starts: Ints) -> list[tuple[int, int]]:
    """For each start, its ring bound and the number of a ring that sets it."""
    grids = starts.reshape(-1, 2, torus.rows, torus.cols)
    across, down = grids[:, 0].sum(axis=2), grids[:, 1].sum(axis=1)
    means = -np.concatenate([-across // torus.cols, -down // torus.rows], axis=1)
    return list(zip(means.max(axis=1).tolist(), means.argmax(axis=1).tolist(), strict=True))


def _links(torus: Torus, floor: bool) -> Ints:
    """The link behind each constraint: a junction's two arcs in and, with `floor`, its two out."""
    leaving, entering = torus.succ[torus.entering], torus.entering
    return np.array([entering[0], leaving[1], *((leaving[0], entering[1]) if floor else ())])


def _before(torus: Torus, links: Ints) -> Ints:
    """For each constraint, the junction at the other end of its link."""
    tails, heads = torus.head[torus.pred[links]], torus.head[links]
    return np.where(tails == np.arange(torus.junctions), heads, tails)


def _solve(
    torus: Torus, starts: Sequence[Ints] | Ints, levels: list[int], floor: bool
) -> list[Solution]:
    """The least level that shifts can keep every queue to, and with `floor` keep it saturated."""
    links = _links(torus, floor)
    gain = np.asarray(starts).take(links, axis=1).swapaxes(0, 1)
    gain[2:] = SATURATED - gain[2:]
    levelled = np.array([1, 1, 0, 0][: len(links)])
    return solve(Constraints(_before(torus, links), gain, levelled), levels)


def _steps(torus: Torus, walk: list[tuple[int, int]]) -> tuple[Step, ...]:
    links = _links(torus, floor=True)
    return tuple((torus.name(links[row, junction]), 1 if row < 2 else -1) for row, junction in walk)
