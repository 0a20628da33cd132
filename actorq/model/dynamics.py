"""One round, for all links at once.

A junction has two green slots a round, one for each link into it unless someone asks. A forward
flow asks for both; a backward flow asks that ``pred`` get none. A junction that is asked both ways
does not shift. A link with no ``orth`` has one slot, two or none in the same way, and an exit
always has two.
"""

import enum
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import ABSENT, Ints, Map, Smalls, looked_up

SATURATED = 2  # a queue this long can fill both slots


class Flow(enum.IntEnum):
    """What a link asks for in one round.

    A junction has two green slots a round, and each lets one agent through. The two links into it
    get one each unless someone asks otherwise. If it is asked both ways, they still get one each.

    Attributes:
        FORWARD: Give this link both slots at the junction ahead.
        BACKWARD: Give the link behind it, ``pred``, no slot, so that nobody joins from there.
        HOLD: Ask for nothing.
    """

    BACKWARD = -1
    HOLD = 0
    FORWARD = 1


class _TwoFlows(enum.IntEnum):
    BOTH = 2


# Only a plan's shifts can call for this. At a junction on one street, nothing but the backward flow
# of the link ahead can hold a link up, and that one may have to flow forward as well.
BOTH = cast(Flow, _TwoFlows.BOTH)
FLOWS = {int(flow): flow for flow in (*Flow, BOTH)}  # ten times as fast as Flow(number)


def greens(torus: Map, flows: Smalls) -> Smalls:
    """Each link's green slots, given what every link asked for."""
    claims, backward = flows > 0, flows == -1
    if torus.has_gaps:
        backward |= flows == int(BOTH)
    if backward.any():
        yields = torus.beside("succ", backward)
        claims |= torus.beside("orth", yields)
        loses = yields | torus.beside("orth", claims)
    else:
        loses = torus.beside("orth", claims)
    if torus.is_open:
        claims |= torus.head == ABSENT  # an exit has no light
    green: Smalls = 1 + claims.view(np.int8) - loses.view(np.int8)
    return green


def slots_on_offer(torus: Map, shift: Smalls, passed: Smalls) -> int:
    """A round's green slots, used or not. An exit's count only if used, so none is wasted."""
    if not torus.has_gaps:
        return torus.links
    beyond_one = np.where(torus.head == ABSENT, passed - 1, shift)
    return torus.links + int(beyond_one[torus.orth == ABSENT].sum())


def passing(queues: Ints, green: Smalls) -> Smalls:
    """How many agents each link passes: its green, or all that it has."""
    return green if queues.min() >= SATURATED else np.minimum(green, queues).astype(np.int8)


def cross(torus: Map, queues: Ints, green: Smalls) -> tuple[Ints, Smalls]:
    """The queues once every link has used its green, and how many agents each passed."""
    passed = passing(queues, green)
    return queues + (torus.beside("pred", passed) - passed), passed


def flows_for(torus: Map, shifts: Smalls) -> Smalls:
    """The flows that shift each junction: +1 toward its horizontal link, -1 away from it."""
    gained = _slots_gained(torus, shifts)
    flows: Smalls = (gained > 0).view(np.int8)
    if torus.has_gaps:
        holds_up = torus.beside("pred", (gained < 0) & (torus.orth == ABSENT))
        flows[holds_up] = np.where(flows[holds_up], int(BOTH), int(Flow.BACKWARD))
    return flows


def change_by(torus: Map, shifts: Ints | Smalls) -> Ints:
    """What the junctions' shifts, or sums of shifts, add to each queue while all are saturated."""
    gained = _slots_gained(torus, shifts)
    return np.asarray(torus.beside("pred", gained) - gained, np.int64)


def _slots_gained(torus: Map, shifts: NDArray[Any]) -> NDArray[Any]:
    ahead = looked_up(shifts, torus.head) if torus.is_open else shifts.take(torus.head)
    return np.where(torus.horizontal, ahead, -ahead)


def favouring_moves(torus: Map) -> Ints:
    """By link id, the move that gives it both slots. It is negative for an exit.

    A *move* is one way to shift one junction: ``2 * junction`` for +1, and the next number for -1.
    So ``move ^ 1`` is its opposite, which gives the link no slot.
    """
    return 2 * torus.head + ~torus.horizontal
