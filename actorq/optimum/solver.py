"""The ring bound, the cycle bound, the saturated optimum and the fewest rounds."""

import numpy as np

from actorq.model.dynamics import SATURATED
from actorq.model.torus import Ints, Torus
from actorq.optimum.certificate import Certificate, Optimum, Step
from actorq.optimum.constraints import Constraints, Solution, chain, solve


def ring_bound(torus: Torus, queues: Ints) -> int:
    return int(_ring_means(torus, queues).max())


def cycle_bound(torus: Torus, queues: Ints) -> int:
    return solve(_constraints(torus, queues, floor=False), ring_bound(torus, queues)).level


def saturated_target(torus: Torus, queues: Ints) -> tuple[int, Ints]:
    """A saturated start's optimum, and the least sums of shifts that reach it."""
    solution = solve(_constraints(torus, queues, floor=True), ring_bound(torus, queues))
    return solution.level, solution.x


def critical_cycle(torus: Torus, queues: Ints) -> tuple[str, ...]:
    return _cycles(torus, queues)[1]


def optimum(torus: Torus, queues: Ints) -> Optimum:
    cycles, critical = _cycles(torus, queues)
    floored: Solution | None = None
    path = forcing = None
    if queues.min() >= SATURATED:
        constraints = _constraints(torus, queues, floor=True)
        floored = solve(constraints, cycles.level)
        forcing = _steps(torus, floored.cycle) or tuple((name, 1) for name in critical)
        path = _steps(torus, chain(constraints, floored.raised_by, int(floored.x.argmax())))
    return Optimum(
        ring_bound=ring_bound(torus, queues),
        cycle_bound=cycles.level,
        saturated_optimum=floored.level if floored else None,
        fewest_rounds=(int(floored.x.max()) + 1) // 2 if floored else None,
        critical_cycle=critical,
        certificate=Certificate(
            ring=_fullest_ring(torus, queues),
            cycle_shifts=tuple(cycles.x.tolist()),
            saturated_shifts=tuple(floored.x.tolist()) if floored else None,
            saturated_cycle=forcing,
            rounds_path=path,
        ),
    )


def _cycles(torus: Torus, queues: Ints) -> tuple[Solution, tuple[str, ...]]:
    solution = solve(_constraints(torus, queues, floor=False), ring_bound(torus, queues))
    names = tuple(name for name, _ in _steps(torus, solution.cycle))
    return solution, names or _fullest_ring(torus, queues)


def _fullest_ring(torus: Torus, queues: Ints) -> tuple[str, ...]:
    ring = torus.ring(int(_ring_means(torus, queues).argmax()))
    if ring[0] >= torus.junctions:
        ring.reverse()  # the shift graph runs against vertical links
    return tuple(map(torus.name, ring))


def _ring_means(torus: Torus, queues: Ints) -> Ints:
    lengths = np.repeat([torus.cols, torus.rows], [torus.rows, torus.cols])
    means: Ints = -(-torus.ring_sums(queues) // lengths)
    return means


def _links(torus: Torus, floor: bool) -> Ints:
    """For each junction, its two arcs in; then, for the floor, its two arcs out."""
    entering = torus.pred.reshape(2, -1)
    leaving = np.arange(torus.links).reshape(2, -1)
    return np.stack([entering[0], leaving[1], *((leaving[0], entering[1]) if floor else ())])


def _constraints(torus: Torus, queues: Ints, floor: bool) -> Constraints:
    """No queue above the level and, with `floor`, none below saturation."""
    links = _links(torus, floor)
    tails, heads = links % torus.junctions, torus.head[links]
    before = np.where(tails == np.arange(torus.junctions), heads, tails)
    gain = queues[links]
    gain[2:] = SATURATED - gain[2:]
    return Constraints(before, gain, np.array([1, 1, 0, 0][: len(links)]))


def _steps(torus: Torus, walk: list[tuple[int, int]]) -> tuple[Step, ...]:
    links = _links(torus, floor=True)
    return tuple((torus.name(links[row, junction]), 1 if row < 2 else -1) for row, junction in walk)
