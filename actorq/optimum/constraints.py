"""The least level at which a system of difference constraints can be met, in exact integers.

Each constraint reads ``x[v] >= x[before] + gain - level``, or the same without the level. They can
all be met unless some cycle of them gains. So: relax them, wave by wave, remembering which
constraint last raised each junction. A cycle among those is one that gains; raise the level just
enough to cancel the best of them, and go on. When nothing is left to relax, ``x`` proves that the
level is enough and the last cycle proves that one less is not. (On some maps a junction has
two unknowns, and counts here as two junctions: see `halves`.)

Waves are slow in two cases. On a small torus NumPy's calls cost more than their work, so many
systems are solved side by side, each just as it would be alone. On a long one, a chain of
constraints that gain has all its junctions raised in every wave, for as many waves as it is long.
So a system that drags on takes short cuts, which add up whole chains at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import Ints, Smalls

_NONE = -1
_WAVE = 200  # a wave's fixed cost, as a number of junctions

# Short cuts change no level and no x. But of several cycles that would do they may find another,
# and sweeps and traces have stored the one that plain waves find. So they wait until, at one level,
# junctions have been raised this often each, and this often in all. Random loads stay far below.
_DRAGGING, _DRAGGING_IN_ALL = 200, 10**7

Walk = list[tuple[int, int]]  # constraints in order, each as (row, junction)


class Constraints(NamedTuple):
    """Row ``k`` gives every junction one constraint, and ``before[k]`` is a permutation."""

    before: Ints
    gain: Ints  # by row, system and junction
    levelled: Ints  # for each row, 1 if the level is taken from its gain


class Solution(NamedTuple):
    level: int
    x: Ints
    cycle: Walk  # empty if the level never rose
    raised_by: Smalls


def solve(constraints: Constraints, levels: list[int]) -> list[Solution]:
    """For each system, the least workable level from the one given, and the least ``x`` >= 0."""
    _, systems, count = constraints.gain.shape
    waves = _Waves(constraints, levels)
    cycles: list[Walk] = [[] for _ in levels]
    # Looking for cycles costs several full waves, so each system looks ever more rarely.
    patience = np.full(systems, 4 * count)
    allowance = max(_DRAGGING * count, _DRAGGING_IN_ALL)
    until_look, until_short_cuts = patience.copy(), np.full(systems, allowance)
    while len(waves.wave):
        sizes = waves.sizes()
        until_look -= sizes + _WAVE
        until_short_cuts -= sizes
        waves.relax()
        if until_look.min() > 0:
            continue
        due = until_look <= 0
        dragging = until_short_cuts <= 0
        patience[due] = np.minimum(patience[due] * 3 // 2, 64 * count)
        patience[dragging] = 8 * count
        until_look[due] = patience[due]
        due &= waves.sizes() > 0
        if not due.any():
            continue
        found = waves.best_cycles(due)
        for system, (level, last) in found.items():
            cycles[system] = chain(constraints.before, waves.raised_by[waves.part(system)], last)
            waves.start_again(system, level)
            due[system] = False
            if not dragging[system]:
                until_short_cuts[system] = allowance
        for system in np.flatnonzero(due & dragging).tolist():
            waves.cut_short(system)
        waves.gather()
    x, raised_by = waves.x.reshape(systems, count), waves.raised_by.reshape(systems, count)
    return list(map(Solution, waves.levels, x, cycles, raised_by))


def chain(before: Ints, raised_by: Smalls, last: int) -> Walk:
    """The constraints that raised `last`, in order, back to a junction at 0 or to itself."""
    steps, junction = [], last
    while (row := raised_by.item(junction)) != _NONE:
        steps.append((row, junction))
        junction = before.item(row, junction)
        if junction == last:
            break
    return steps[::-1]


class _Waves:
    """The systems laid end to end, as one. `wave` has the junctions whose rise is still news."""

    def __init__(self, constraints: Constraints, levels: list[int]) -> None:
        before, gain, self._levelled = constraints
        rows, systems, self._count = gain.shape
        self.levels = list(levels)
        firsts = self._count * np.arange(systems)
        self._before = (before[:, None] + firsts[:, None]).reshape(rows, -1)
        self._net = (gain - np.outer(self._levelled, levels)[..., None]).reshape(rows, -1)
        self.wave = np.arange(systems * self._count)
        self._after = np.empty_like(self._before)
        for after, net, row in zip(self._after, self._net, self._before, strict=True):
            after[row] = self.wave
            net[:] = net.take(after)  # by the junction before, so that a wave reads it in order
        self._rows = list(enumerate(zip(self._after, self._net, strict=True)))
        self.x = np.zeros(len(self.wave), np.int64)
        self.raised_by = np.full(len(self.wave), _NONE, np.int8)
        self._marked = np.zeros(len(self.wave), bool)  # to join the wave

    def part(self, system: int) -> slice:
        return slice(system * self._count, (system + 1) * self._count)

    def sizes(self) -> Ints | int:
        """How much of the wave is in each system."""
        if len(self.levels) == 1:
            return len(self.wave)
        return np.bincount(self.wave // self._count, minlength=len(self.levels))

    def relax(self) -> None:
        wave, x, marked, raised = self.wave, self.x, self._marked, []
        for row, (after, net) in self._rows:
            targets = after.take(wave)
            offers = x.take(wave) + net.take(wave)
            (better,) = (offers > x.take(targets)).nonzero()
            if len(better):
                targets = targets[better]
                x[targets] = offers[better]
                self.raised_by[targets] = row
                raised.append(targets[~marked[targets]])
                marked[targets] = True
        self.wave = np.concatenate(raised) if raised else wave[:0]
        if 16 * len(self.wave) > len(x):
            (self.wave,) = marked.nonzero()  # in order, which is kinder to the cache
        marked[self.wave] = False

    def gather(self) -> None:
        """Add to the wave the junctions that `start_again` and `cut_short` have changed."""
        self._marked[self.wave] = True
        (self.wave,) = self._marked.nonzero()
        self._marked[:] = False

    def start_again(self, system: int, level: int) -> None:
        part = self.part(system)
        self._net[:, part] -= self._levelled[:, None] * (level - self.levels[system])
        self.levels[system] = level
        self.x[part], self.raised_by[part], self._marked[part] = 0, _NONE, True

    def cut_short(self, system: int) -> None:
        """Raise each junction to the sum of its whole chain. There must be no cycle."""
        part = self.part(system)
        rows, total = self.raised_by[part], np.zeros(self._count, np.int64)
        (members,) = (rows != _NONE).nonzero()
        jump = np.arange(self._count)
        jump[members] = self._before[:, part][rows[members], members] - part.start
        total[members] = self._net[:, part][rows[members], jump[members]]
        while len(members := members[rows[jump[members]] != _NONE]):
            targets = jump[members]
            total[members] += total[targets]
            jump[members] = jump[targets]
        self._marked[part] = total > self.x[part]
        self.x[part] = total

    def best_cycles(self, chosen: NDArray[np.bool_]) -> dict[int, tuple[int, int]]:
        """By chosen system, the highest level that a cycle needs, and a junction on that cycle."""
        raised_by, end = self.raised_by, len(self.x)
        (members,) = ((raised_by != _NONE) & chosen.repeat(self._count)).nonzero()
        parent = np.full(end + 1, end)  # one more junction, where every open chain ends
        parent[members] = self._before[raised_by[members], members]

        # Jump twice as far each time, and keep the junctions landed on: in the end, the cycles.
        jump, landed = parent.copy(), np.zeros(end + 1, bool)
        while True:
            targets = jump[members]
            landed[targets] = True
            (kept,) = (landed[members] & (targets != end)).nonzero()
            landed[targets] = False
            if len(kept) == len(members):
                break
            members = members[kept]
            jump[members] = jump[targets[kept]]
        if not len(members):
            return {}

        # Name each cycle after its first member.
        name, hop = np.arange(len(members)), np.searchsorted(members, parent[members])
        while not np.array_equal(name, lower := np.minimum(name, name[hop])):
            name, hop = lower, hop[hop]
        rows = raised_by[members]
        gains = np.zeros(len(members), np.int64)
        np.add.at(gains, name, self._net[rows, parent[members]])
        lengths = np.bincount(name, self._levelled[rows], len(members)).astype(np.int64)
        (names,) = lengths.nonzero()
        rises = -(-gains[names] // lengths[names])

        order = np.argsort(-rises, kind="stable")
        systems, firsts = np.divmod(members[names[order]], self._count)
        _, best = np.unique(systems, return_index=True)
        found = np.stack([systems, rises[order], firsts])[:, best].T.tolist()
        return {system: (self.levels[system] + rise, first) for system, rise, first in found}
