"""Verify an `Optimum` or a schedule in plain integers.

This file imports nothing from the solver or the model, and works the geometry out again from the
headings, so that a mistake there cannot hide here.
"""

from collections.abc import Iterator, Sequence

from actorq.optimum.certificate import GreenSchedule, Optimum, Step

Arcs = dict[str, tuple[int, int, int]]  # link name -> source, target, queue


def flaws(
    row_headings: str, col_headings: str, queues: Sequence[int], claim: Optimum
) -> Iterator[str]:
    """Each way in which the certificate fails to prove the figures."""
    arcs, rings = _shift_graph(row_headings, col_headings, queues)
    proof = claim.certificate

    def excess(ring: Sequence[str], level: int) -> int:
        return sum(arcs[name][2] - level for name in ring)

    if any(excess(ring, claim.ring_bound) > 0 for ring in rings):
        yield "a ring's mean is above the ring bound"
    if (
        sorted(proof.ring) not in map(sorted, rings)
        or excess(proof.ring, claim.ring_bound - 1) <= 0
    ):
        yield "the ring does not force the ring bound"

    if not _fits(arcs, proof.cycle_shifts, None, claim.cycle_bound):
        yield "the shifts do not reach the cycle bound"
    cycle = [(name, 1) for name in claim.critical_cycle]
    if _gain(arcs, cycle, claim.cycle_bound - 1, closed=True) <= 0:
        yield "the critical cycle does not force the cycle bound"

    level, rounds, shifts = claim.saturated_optimum, claim.fewest_rounds, proof.saturated_shifts
    if min(queues) < 2:
        if level is not None or rounds is not None:
            yield "an unsaturated start has no saturated optimum"
        return
    if level is None or rounds is None or not shifts:
        yield "a saturated start has a saturated optimum"
        return
    if not _fits(arcs, shifts, 2, level):
        yield "the shifts do not reach the saturated optimum"
    if _gain(arcs, proof.saturated_cycle or (), level - 1, closed=True) <= 0:
        yield "the closed walk does not force the saturated optimum"
    # Two junctions' sums of shifts part by at most 2 a round.
    if max(shifts) - min(shifts) > 2 * rounds:
        yield "the shifts need more than the fewest rounds"
    if _gain(arcs, proof.rounds_path or (), level, closed=False) <= 2 * (rounds - 1):
        yield "the path does not force the fewest rounds"


def schedule_flaws(claim: GreenSchedule) -> Iterator[str]:
    """Replay a schedule. Each way in which it fails to reach the ring bound of its start."""
    arcs, rings = _shift_graph(claim.row_headings, claim.col_headings, claim.queues)
    means = (-(-sum(arcs[name][2] for name in ring) // len(ring)) for ring in rings)
    if (bound := max(means)) != claim.ring_bound:
        yield f"the ring bound is {bound}, not {claim.ring_bound}"

    junctions = len(arcs) // 2
    moves = []  # a link, the junction that it enters, the next link, and its slots by shift
    for name, (source, target, _) in arcs.items():
        if name[-1] in "EW":
            moves.append((source, target, target, {"+": 2, "0": 1, "-": 0}))
        else:
            moves.append((junctions + target, source, junctions + source, {"+": 0, "0": 1, "-": 2}))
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


def _shift_graph(
    row_headings: str, col_headings: str, queues: Sequence[int]
) -> tuple[Arcs, list[list[str]]]:
    rows, cols = len(row_headings), len(col_headings)
    arcs: Arcs = {}
    rings: list[list[str]] = [[] for _ in range(rows + cols)]
    for row, across in enumerate(row_headings):
        for col, down in enumerate(col_headings):
            here = row * cols + col
            beside = row * cols + (col + (1 if across == "E" else -1)) % cols
            below = (row + (1 if down == "S" else -1)) % rows * cols + col
            arcs[f"r{row}c{col}{across}"] = (here, beside, queues[here])
            arcs[f"r{row}c{col}{down}"] = (below, here, queues[rows * cols + here])
            rings[row].append(f"r{row}c{col}{across}")
            rings[rows + col].append(f"r{row}c{col}{down}")
    return arcs, rings


def _fits(arcs: Arcs, x: Sequence[int], low: int | None, high: int) -> bool:
    if 2 * len(x) != len(arcs) or any(type(shift) is not int for shift in x):
        return False
    shifted = [queue + x[source] - x[target] for source, target, queue in arcs.values()]
    return max(shifted) <= high and (low is None or min(shifted) >= low)


def _gain(arcs: Arcs, walk: Sequence[Step], level: int, closed: bool) -> int:
    """How much further a walk's end must shift than its start, for its queues to be in range.

    Anything that is no walk gains 0, which proves nothing.
    """
    gain, starts, ends = 0, [], []
    for name, sign in walk:
        if name not in arcs:
            return 0
        source, target, queue = arcs[name]
        gain += queue - level if sign > 0 else 2 - queue
        starts.append(source if sign > 0 else target)
        ends.append(target if sign > 0 else source)
    joined = starts[1:] == ends[:-1] and (not closed or starts[:1] == ends[-1:])
    return gain if joined else 0
