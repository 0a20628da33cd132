"""`even`: a central plan that brings every queue down to the ring bound, B, from any start.

No run that stays saturated can beat the cycle bound. This plan beats it by wasting green: a
junction with one empty link can pass 0, 1 or 2 agents from its other link, at will. Each schedule
below is a series of stages, and each stage ends with every queue at or below a *cap*. Fewer agents
never make a later queue longer, so it is enough that each stage works when every link is at its
cap. docs/paper.md has the proofs.

Arrays here are indexed ``[axis, junction]``, for the link of that axis into that junction.
"""

import typing
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.control.plans import FloodRunner, NetworkView
from actorq.model import dynamics
from actorq.model.dynamics import SATURATED
from actorq.model.maps import Ints, Map, Smalls
from actorq.model.torus import Torus
from actorq.optimum import solver

Mask = NDArray[np.bool]
Shifts = NDArray[Any]  # one for each junction

_HORIZONTAL, _VERTICAL = 0, 1


class Even:
    """The planner. It makes a new schedule whenever the queues are not as it expected."""

    def __init__(self, torus: Map, run: FloodRunner | None = None) -> None:
        assert isinstance(torus, Torus)  # a scenario refuses any other map
        self._torus = torus
        self._expected = np.zeros(0, np.int64)
        self._bound = 0
        self._stages: list[_Stage] = []
        self.progress = 0  # rounds into its schedule, which is state that a loop would repeat

    def __call__(self, network: NetworkView) -> Smalls:
        torus, queues = self._torus, network.queues
        shifts = np.zeros(torus.junctions, np.int8)
        if not network.heard.all():
            return shifts
        if not np.array_equal(queues, self._expected):  # the first round, or a fault
            self._bound = solver.ring_bound(torus, queues)
            self._stages = _schedule(torus, queues, self._bound)
        if queues.max() > self._bound:  # or else one slot each keeps it so
            while (planned := self._stages[0].shifts(torus, queues[torus.entering])) is None:
                del self._stages[0]
            shifts, self.progress = planned.astype(np.int8), self.progress + 1
        green = dynamics.greens(torus, dynamics.flows_for(torus, shifts))
        self._expected, _ = dynamics.cross(torus, queues, green)
        return shifts


class _Stage(typing.Protocol):
    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        """This round's shifts, given the queues into each junction, or None once it is over."""


def _schedule(torus: Torus, queues: Ints, bound: int) -> list[_Stage]:
    if queues.min() >= SATURATED:
        level, x = solver.saturated_target(torus, queues)
        if level == bound:  # so do as `fastest` does, and waste nothing
            return [_Shift(x)]
    if torus.rows % 2 == torus.cols % 2 == 0:
        return _park_spill_release(torus, queues[torus.entering], bound)
    return _level_by_stripes(torus, bound)


def _park_spill_release(torus: Torus, waiting: Ints, bound: int) -> list[_Stage]:
    """Like the squares of a chessboard, each junction has one open link and one parked."""
    row, col = np.divmod(np.arange(torus.junctions), torus.cols)
    black = (row + col) % 2 == 1
    colourings = [np.stack([black, ~black]), np.stack([~black, black])]
    debts = [_owed(torus, waiting - 2 * bound * parked) for parked in colourings]
    easier = int(np.argmin([owed.sum(axis=0).max() for owed in debts]))
    parked = colourings[easier]
    spill = _Spill(parked, 2 * bound * parked, (debts[easier] * parked).sum(axis=0))
    return [spill, *_release(_giving(spill.axis, 2), bound)]


def _level_by_stripes(torus: Torus, bound: int) -> list[_Stage]:
    """Level the columns, and then the rows, a set of separate rows at a time.

    If only the number of columns is even, the two swap roles.
    """
    row, col = np.divmod(np.arange(torus.junctions), torus.cols)
    down, across, rows = _VERTICAL, _HORIZONTAL, torus.rows
    if torus.rows % 2 and not torus.cols % 2:
        down, across, row, rows = across, down, col, torus.cols
    last = (row == rows - 1) & (rows % 2 == 1)  # which is next to row 0
    sets = [(row % 2 == 0) & ~last, row % 2 == 1, last]

    # The rows do not matter yet, so the columns go straight to their drained shape.
    leaves_set = sets[0][torus.head[torus.pred[torus.entering[down]]]]
    caps = bound * (1 - sets[0].astype(np.int64) + leaves_set)
    stages: list[_Stage] = [_Level(down, np.ones(torus.junctions, bool), caps)]
    for chosen in sets:
        draining = _giving(down, 2 * chosen)
        steps: list[_Stage] = [_Drain(down, chosen, draining), _Level(across, chosen, bound)]
        steps.append(_Refill(down, bound, -draining, is_odd=bound % 2 == 1))
        stages += steps if chosen is sets[0] else [_UnlessLevel(across, chosen, bound, steps)]
    return stages


def _release(shifts: Shifts, bound: int) -> list[_Stage]:
    """Pass B agents from each link with 2B to the empty one after it."""
    return [_Repeat(np.zeros_like(shifts), bound % 2), _Repeat(shifts, bound // 2)]


@attrs.define
class _Shift:
    remaining: Ints

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        shifts = np.sign(self.remaining)
        self.remaining = self.remaining - shifts
        return shifts if shifts.any() else None


@attrs.define
class _Repeat:
    same: Shifts
    rounds: int

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        self.rounds -= 1
        return self.same if self.rounds >= 0 else None


@attrs.define
class _Spill:
    """Open links pass all that they can, and parked links what they owe in the slots left."""

    parked: Mask
    caps: Ints
    owed: Ints  # by each junction's parked link

    @property
    def axis(self) -> Ints:
        return np.where(self.parked[_HORIZONTAL], _HORIZONTAL, _VERTICAL)

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        if (waiting <= self.caps).all():
            return None
        in_parked = (waiting * self.parked).sum(axis=0)
        in_open = (waiting * ~self.parked).sum(axis=0)
        green = np.minimum(np.minimum(self.owed, in_parked), 2 - np.minimum(in_open, 2))
        self.owed = self.owed - green
        return _giving(self.axis, green)


@attrs.define
class _Level:
    """Links of one axis into the chosen junctions pass what they owe. Others get both slots."""

    axis: int
    chosen: Mask
    caps: Ints | int
    owed: Ints | None = None  # until the stage begins

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        if (waiting[self.axis] <= self.caps)[self.chosen].all():
            return None
        owed = _owed(torus, waiting - self.caps)[self.axis] if self.owed is None else self.owed
        green = np.minimum(np.minimum(owed, waiting[self.axis]), 2)
        self.owed = owed - green
        return _giving(self.axis, np.where(self.chosen, green, 2))


@attrs.define
class _Drain:
    axis: int
    chosen: Mask
    same: Shifts

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        return self.same if waiting[self.axis][self.chosen].any() else None


@attrs.define
class _Refill:
    """A release along one axis, which stops as soon as none of its links is above B."""

    axis: int
    bound: int
    same: Shifts
    is_odd: bool  # so a round of one slot each is yet to come

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        if waiting[self.axis].max() <= self.bound:
            return None
        was_odd, self.is_odd = self.is_odd, False
        return np.zeros_like(self.same) if was_odd else self.same


@attrs.define
class _UnlessLevel:
    """Some stages, which are skipped if the chosen rings are level when their turn comes."""

    axis: int
    chosen: Mask
    bound: int
    stages: list[_Stage]
    has_begun: bool = False

    def shifts(self, torus: Torus, waiting: Ints) -> Shifts | None:
        self.has_begun |= bool((waiting[self.axis][self.chosen] > self.bound).any())
        while self.has_begun and self.stages:
            if (shifts := self.stages[0].shifts(torus, waiting)) is not None:
                return shifts
            del self.stages[0]
        return None


def _owed(torus: Torus, excess: Ints) -> Ints:
    """The fewest agents that each link must pass on, for no link of its ring to have an excess."""
    across, down = excess.reshape(2, torus.rows, torus.cols)
    west = np.array([heading == "W" for heading in torus.row_headings])
    north = np.array([heading == "N" for heading in torus.col_headings])
    return np.stack([_carried(across, west).ravel(), _carried(down.T, north).T.ravel()])


def _carried(excess: Ints, reversed: Mask) -> Ints:
    """Along each ring, carry the excess forward until there is room for it. Two laps settle it."""
    in_order = np.where(reversed[:, None], excess[:, ::-1], excess)
    running = np.tile(in_order, 2).cumsum(axis=1)
    both_laps = running - np.minimum.accumulate(np.minimum(running, 0), axis=1)
    carried = both_laps[:, excess.shape[1] :]
    return np.asarray(np.where(reversed[:, None], carried[:, ::-1], carried))


def _giving(axis: Any, green: Any) -> NDArray[Any]:
    """The shifts that give a junction's link of some axis that much green."""
    return np.asarray(np.where(axis == _HORIZONTAL, green - 1, 1 - green))


def fewest_rounds_at_least(torus: Map, queues: Ints) -> int:
    """Rounds that any schedule needs to reach the ring bound, since a queue falls by 2 at most."""
    bound = solver.ring_bound(torus, queues)
    fall = int(queues.max()) - bound
    if queues.min() >= SATURATED and solver.saturated_target(torus, queues)[0] > bound:
        fall = max(fall, int(queues.min()) - 1)  # some queue must run dry
    return -(-fall // 2)
