"""Verify an `Optimum` or a schedule in plain integers.

This file imports nothing from the solver or the model, and works the geometry out again from the
headings or the streets, so that a mistake there cannot hide here.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from actorq.optimum.certificate import GreenSchedule, Optimum, Step

# While it is saturated, a link holds ``queue + fed * x[tail] - served * x[head]``.
Link = tuple[int, int, int, int, int]  # queue, fed, tail, served, head


class Start(NamedTuple):
    links: dict[str, Link]
    rings: list[list[str]]
    junctions: int


def on_torus(row_headings: str, col_headings: str, queues: Sequence[int]) -> Start:
    rows, cols = len(row_headings), len(col_headings)
    links: dict[str, Link] = {}
    rings: list[list[str]] = [[] for _ in range(rows + cols)]
    for row, across in enumerate(row_headings):
        for col, down in enumerate(col_headings):
            here = row * cols + col
            beside = row * cols + (col + (1 if across == "E" else -1)) % cols
            below = (row + (1 if down == "S" else -1)) % rows * cols + col
            links[f"r{row}c{col}{across}"] = (queues[here], 1, here, 1, beside)
            links[f"r{row}c{col}{down}"] = (queues[rows * cols + here], -1, here, -1, below)
            rings[row].append(f"r{row}c{col}{across}")
            rings[rows + col].append(f"r{row}c{col}{down}")
    return Start(links, rings, rows * cols)


def on_streets(streets: Mapping[str, Sequence[str]], queues: Sequence[int]) -> Start:
    """Each street ends where it began, and `queues` follows the streets and their junctions."""
    links: dict[str, Link] = {}
    rings = []
    numbers: dict[str, int] = {}
    for street, junctions in streets.items():
        stops = []
        for junction in junctions[:-1]:
            sign = -1 if junction in numbers else 1
            stops.append((sign, numbers.setdefault(junction, len(numbers))))
        rings.append([f"{street}@{junction}" for junction in junctions[:-1]])
        for place, name in enumerate(rings[-1]):
            links[name] = (queues[len(links)], *stops[place - 1], *stops[place])
    return Start(links, rings, len(numbers))


def flaws(start: Start, claim: Optimum) -> Iterator[str]:
    """Each way in which the certificate fails to prove the figures."""
    links, rings, _ = start
    proof = claim.certificate

    def excess(ring: Sequence[str], level: int) -> int:
        return sum(links[name][0] - level for name in ring)

    if any(excess(ring, claim.ring_bound) > 0 for ring in rings):
        yield "a ring's mean is above the ring bound"
    if (
        sorted(proof.ring) not in map(sorted, rings)
        or excess(proof.ring, claim.ring_bound - 1) <= 0
    ):
        yield "the ring does not force the ring bound"

    if not _fits(start, proof.cycle_shifts, None, claim.cycle_bound):
        yield "the shifts do not reach the cycle bound"
    cycle = [(name, 1) for name in claim.critical_cycle]
    if not _rules_out(links, cycle, claim.cycle_bound - 1):
        yield "the critical cycle does not force the cycle bound"

    level, rounds, shifts = claim.saturated_optimum, claim.fewest_rounds, proof.saturated_shifts
    if min(link[0] for link in links.values()) < 2:
        if level is not None or rounds is not None:
            yield "an unsaturated start has no saturated optimum"
        return
    if level is None or rounds is None or not shifts:
        yield "a saturated start has a saturated optimum"
        return
    if not _fits(start, shifts, 2, level):
        yield "the shifts do not reach the saturated optimum"
    if not _rules_out(links, proof.saturated_cycle or (), level - 1):
        yield "the closed walk does not force the saturated optimum"
    # A sum of shifts moves by at most 1 a round. A torus states them from 0 up, and not about 0.
    if max(map(abs, shifts)) > rounds:
        lowered = [shift - rounds for shift in shifts]
        if max(map(abs, lowered)) > rounds or not _fits(start, lowered, 2, level):
            yield "the shifts need more than the fewest rounds"
    factors, gain, _ = _add_up(links, proof.rounds_path or (), level)
    if rounds < 0 or (rounds > 0 and gain <= (rounds - 1) * sum(map(abs, factors))):
        yield "the path does not force the fewest rounds"


def schedule_flaws(claim: GreenSchedule) -> Iterator[str]:
    """Replay a schedule. Each way in which it fails to reach the ring bound of its start."""
    links, rings, junctions = on_torus(claim.row_headings, claim.col_headings, claim.queues)
    means = (-(-sum(links[name][0] for name in ring) // len(ring)) for ring in rings)
    if (bound := max(means)) != claim.ring_bound:
        yield f"the ring bound is {bound}, not {claim.ring_bound}"

    moves = []  # a link, the junction that it enters, the next link, and its slots by shift
    for _, _, tail, served, head in links.values():
        first = 0 if served > 0 else junctions
        moves.append((first + tail, head, first + head, {"+": 1 + served, "0": 1, "-": 1 - served}))
    queues = list(claim.queues)
    for rounds, shifts in claim.steps:
        greens = [(link, onward, slots[shifts[head]]) for link, head, onward, slots in moves]
        for _ in range(rounds):
            before = queues.copy()
            for link, onward, green in greens:
                passed = min(green, before[link])
                queues[link] -= passed
                queues[onward] += passed
    if max(queues) > bound:
        yield f"after round {claim.rounds} the longest queue is {max(queues)}, above {bound}"


def _fits(start: Start, x: Sequence[int], low: int | None, high: int) -> bool:
    if len(x) != start.junctions or any(type(shift) is not int for shift in x):
        return False
    shifted = [
        queue + fed * x[tail] - served * x[head]
        for queue, fed, tail, served, head in start.links.values()
    ]
    return max(shifted) <= high and (low is None or min(shifted) >= low)


def _rules_out(links: dict[str, Link], walk: Sequence[Step], level: int) -> bool:
    """Whether no whole shifts keep all the queues of a closed walk in range.

    If its limits add up to ``0 >= 0``, then each must be met exactly, and so must any sum of them.
    """
    factors, gain, needs_a_half = _add_up(links, walk, level)
    return not any(factors) and (gain > 0 or (gain == 0 and needs_a_half))


def _add_up(
    links: dict[str, Link], walk: Sequence[Step], level: int
) -> tuple[list[int], int, bool]:
    """Add up the limits on a walk's queues, to ``sum(factors * x) >= gain``.

    Also says whether, on the way, every factor was even while the gain was odd: no whole shifts
    meet such a sum exactly. A walk with an unknown link adds up to nothing, and proves nothing.
    """
    factors: Counter[int] = Counter()
    odd: set[int] = set()
    gain, needs_a_half = 0, False
    for name, sign in walk:
        if name not in links or sign not in (1, -1):
            return [], 0, False
        queue, fed, tail, served, head = links[name]
        gain += queue - level if sign > 0 else 2 - queue
        factors[tail] -= sign * fed
        factors[head] += sign * served
        odd ^= {tail, head}
        needs_a_half |= not odd and gain % 2 == 1
    return list(factors.values()), gain, needs_a_half
