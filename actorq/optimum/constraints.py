"""The least level at which a system of difference constraints can be met, in exact integers.

Each constraint reads ``x[v] >= x[before] + gain - level``, or the same without the level. They can
all be met unless some cycle of them gains. So: relax them, wave by wave, remembering which
constraint last raised each junction. A cycle among those is one that gains; raise the level just
enough to cancel the best of them, and go on. When nothing is left to relax, ``x`` proves that the
level is enough and the last cycle proves that one less is not.
"""

from typing import NamedTuple

import numpy as np

from actorq.model.torus import Ints, Smalls

_NONE = -1


class Constraints(NamedTuple):
    """Row ``k`` gives every junction one constraint, and ``before[k]`` is a permutation."""

    before: Ints
    gain: Ints
    levelled: Ints  # for each row, 1 if the level is taken from its gain


class Solution(NamedTuple):
    level: int
    x: Ints
    cycle: list[tuple[int, int]]  # (row, junction) in order; empty if the level never rose
    raised_by: Smalls


def solve(constraints: Constraints, level: int) -> Solution:
    """The least workable level from `level` up. If that is `level`, ``x`` is the least >= 0."""
    before, gain, levelled = constraints
    count = before.shape[1]
    everyone = np.arange(count)
    after = np.empty_like(before)
    np.put_along_axis(after, before, everyone[None], axis=1)

    x = np.zeros(count, np.int64)
    raised_by = np.full(count, _NONE, np.int8)
    cycle: list[tuple[int, int]] = []
    wave, work, patience = everyone, 0, 4 * count
    marked = np.zeros(count, bool)
    while len(wave):
        raised = []
        for row, cost in enumerate(levelled * level):
            targets = after[row][wave]
            offers = x[wave] + gain[row][targets] - cost
            better = np.flatnonzero(offers > x[targets])
            targets = targets[better]
            x[targets] = offers[better]
            raised_by[targets] = row
            raised.append(targets[~marked[targets]])
            marked[targets] = True
        work += len(wave) + 200  # a wave has a fixed cost too, however small it is
        wave = np.concatenate(raised)
        if 16 * len(wave) > count:
            wave = np.flatnonzero(marked)  # in order, which is kinder to the cache
        marked[wave] = False

        # Looking for cycles costs several full waves, so look ever more rarely.
        if work >= patience and len(wave):
            work, patience = 0, min(patience + patience // 2, 64 * count)
            if found := _best_cycle(constraints, raised_by):
                level, cycle = found
                x[:] = 0
                raised_by[:] = _NONE
                wave = everyone
    return Solution(level, x, cycle, raised_by)


def chain(constraints: Constraints, raised_by: Smalls, last: int) -> list[tuple[int, int]]:
    """The constraints that raised `last`, in order, back to a junction at 0 or to itself."""
    steps, junction = [], last
    while (row := raised_by.item(junction)) != _NONE:
        steps.append((row, junction))
        junction = constraints.before.item(row, junction)
        if junction == last:
            break
    return steps[::-1]


def _best_cycle(
    constraints: Constraints, raised_by: Smalls
) -> tuple[int, list[tuple[int, int]]] | None:
    """Of the cycles in `raised_by`, the one that needs the highest level, and that level."""
    before, gain, levelled = constraints
    count = len(raised_by)
    members = np.flatnonzero(raised_by != _NONE)
    parent = np.full(count + 1, count)  # one more junction, where every open chain ends
    parent[members] = before[raised_by[members], members]

    # Jump twice as far each time, and keep the junctions landed on: in the end, the cycles.
    jump, landed = parent.copy(), np.zeros(count + 1, bool)
    while True:
        targets = jump[members]
        landed[targets] = True
        kept = np.flatnonzero(landed[members] & (targets != count))
        landed[targets] = False
        if len(kept) == len(members):
            break
        members = members[kept]
        jump[members] = jump[targets[kept]]
    if not len(members):
        return None

    # Name each cycle after its first member.
    name, hop = np.arange(len(members)), np.searchsorted(members, parent[members])
    while not np.array_equal(name, lower := np.minimum(name, name[hop])):
        name, hop = lower, hop[hop]
    rows = raised_by[members]
    gains = np.zeros(len(members), np.int64)
    np.add.at(gains, name, gain[rows, members])
    lengths = np.bincount(name, levelled[rows], len(members)).astype(np.int64)
    needs = np.where(lengths > 0, -(-gains // np.maximum(lengths, 1)), -1)
    best = int(needs.argmax())
    return int(needs[best]), chain(constraints, raised_by, int(members[best]))
