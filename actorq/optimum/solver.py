"""The ring bound, the cycle bound, the saturated optimum and the fewest rounds.

While a map of closed streets is saturated, a link holds its start, plus the total of the move that
lengthens it at one end, less that of the move that shortens it at the other. So a limit on its
queue is a difference constraint between two moves. With two families of streets the moves of +1
meet only each other, and are all that need be solved for. Otherwise see `halves`.

A run's observer, its trace, its plan and its row in a sweep all ask about the same start. So what
is solved for queues that cannot change, such as a scenario's, is kept for as long as they are.
"""

import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from actorq.model.dynamics import SATURATED, favouring_moves
from actorq.model.maps import ABSENT, Ints, Map
from actorq.model.torus import Torus
from actorq.optimum.certificate import Certificate, Optimum, Step
from actorq.optimum.constraints import Constraints, Solution, Walk, chain, solve
from actorq.optimum.halves import solve_whole


class _Bounds:
    """The bounds of one array of queues, each solved when it is first asked for.

    It refers to the queues weakly, so that keeping it does not keep them alive.
    """

    def __init__(self, torus: Map, queues: Ints, ring_bound: int, fullest_ring: int) -> None:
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
        return int(abs(_centred(self.torus, self.floored)).max()) if self.floored else None

    @property
    def ring(self) -> tuple[str, ...]:
        """The fullest ring, as a cycle of the shift graph, which runs against vertical links."""
        ring = self.torus.ring(self.fullest_ring)
        return tuple(map(self.torus.name, ring if self.torus.horizontal[ring[0]] else ring[::-1]))

    @property
    def critical_cycle(self) -> tuple[str, ...]:
        return tuple(name for name, _ in _steps(self.torus, self.cycles.cycle)) or self.ring


_known: dict[int, _Bounds] = {}  # by the id of the queues


def ring_bound(torus: Map, queues: Ints) -> int:
    return _bounds(torus, queues).ring_bound


def cycle_bound(torus: Map, queues: Ints) -> int:
    return _bounds(torus, queues).cycles.level


def saturated_target(torus: Map, queues: Ints) -> tuple[int, Ints]:
    """A saturated start's optimum, and sums of shifts that reach it in the fewest rounds."""
    bounds = _bounds(torus, queues)
    # Solving for the cycle bound first would be wasted, unless that has been done already.
    solution = bounds.floored if "cycles" in vars(bounds) else None
    solution = solution or _solve(torus, [queues], [bounds.ring_bound], floor=True)[0]
    return solution.level, _centred(torus, solution)


def critical_cycle(torus: Map, queues: Ints) -> tuple[str, ...]:
    return _bounds(torus, queues).critical_cycle


def cycle_length(torus: Map, queues: Ints) -> int:
    """The number of links in the critical cycle."""
    bounds = _bounds(torus, queues)
    return len(bounds.cycles.cycle or torus.ring(bounds.fullest_ring))


def fewest_rounds(torus: Map, queues: Ints) -> int | None:
    return _bounds(torus, queues).fewest_rounds


def optimum(torus: Map, queues: Ints) -> Optimum:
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
            cycle_shifts=_stated(torus, cycles),
            saturated_shifts=_stated(torus, floored) if floored else None,
            saturated_cycle=forcing,
            rounds_path=path,
        ),
    )


def solve_together(torus: Map, starts: Sequence[Ints]) -> None:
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


def _bounds(torus: Map, queues: Ints) -> _Bounds:
    known = _known.get(id(queues))
    if known and known.torus == torus and _cannot_change(queues):
        return known
    return _Bounds(torus, queues, *_fullest_rings(torus, queues)[0])


def _cannot_change(queues: Ints) -> bool:
    return queues.base is None and not queues.flags.writeable


def _fullest_rings(torus: Map, starts: Ints) -> list[tuple[int, int]]:
    """For each start, its ring bound and the number of a ring that sets it."""
    sums = np.array([torus.ring_sums(start) for start in starts.reshape(-1, torus.links)])
    means = -(-sums // torus.ring_lengths)
    return list(zip(means.max(axis=1).tolist(), means.argmax(axis=1).tolist(), strict=True))


def _links(torus: Map, floor: bool) -> Ints:
    """The link behind each constraint: the two that a move shortens, then two that it lengthens.

    The last two rows come only with `floor`. At a junction on one street, half are `ABSENT`.
    """
    favoured, held = torus.entering
    if not torus.has_two_families:
        favoured, held = torus.entering.T.ravel(), torus.entering[::-1].T.ravel()
    succ = np.append(torus.succ, [ABSENT] * -ABSENT) if torus.has_gaps else torus.succ
    return np.array([favoured, succ[held], *((succ[favoured], held) if floor else ())])


def _before(torus: Map, links: Ints) -> Ints:
    """For each constraint, the move at the other end of its link. With no link, the move itself."""
    if torus.has_two_families:
        favours = holds = torus.head
    else:
        favours = favouring_moves(torus)
        holds = favours ^ 1
    rows = [favours[torus.pred[links[0]]], holds[links[1]]]
    if len(links) > 2:
        rows += [favours[links[2]], holds[torus.pred[links[3]]]]
    if torus.has_gaps:
        return np.where(links == ABSENT, np.arange(links.shape[1]), rows)
    return np.array(rows)


def _solve(
    torus: Map, starts: Sequence[Ints] | Ints, levels: list[int], floor: bool
) -> list[Solution]:
    """The least level that shifts can keep every queue to, and with `floor` keep it saturated."""
    links = _links(torus, floor)
    gain = np.asarray(starts).take(links, axis=1).swapaxes(0, 1)
    gain[2:] = SATURATED - gain[2:]
    if torus.has_gaps:
        gain = np.where(links[:, None] == ABSENT, 0, gain)  # which asks nothing
    constraints = Constraints(_before(torus, links), gain, np.array([1, 1, 0, 0][: len(links)]))
    return (solve if torus.has_two_families else solve_whole)(constraints, levels)


def _centred(torus: Map, solution: Solution) -> Ints:
    """Each junction's sum of shifts. With two families, all can move alike to be nearer to 0."""
    x = solution.x
    return x - x.max() // 2 if torus.has_two_families else x[::2].copy()


def _stated(torus: Map, solution: Solution) -> tuple[int, ...]:
    """Sums of shifts as a `Certificate` has them, where +1 favours a junction's first street."""
    if isinstance(torus, Torus):
        return tuple(solution.x.tolist())
    across, down = np.where(torus.entering == ABSENT, torus.links, torus.entering)
    return tuple((np.where(across < down, 1, -1) * _centred(torus, solution)).tolist())


def _steps(torus: Map, walk: Walk) -> tuple[Step, ...]:
    links = _links(torus, floor=True)
    return tuple((torus.name(links.item(row, move)), 1 if row < 2 else -1) for row, move in walk)
