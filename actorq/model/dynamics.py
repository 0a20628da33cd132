"""One round, for all links at once.

A junction has two green slots a round, one for each link into it unless someone asks. A forward
flow asks for both; a backward flow asks that ``pred`` get none. A junction that is asked both ways
does not shift.
"""

import enum

import numpy as np

from actorq.model.torus import Ints, Smalls, Torus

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


FLOWS = {int(flow): flow for flow in Flow}  # ten times as fast as Flow(number)


def greens(torus: Torus, flows: Smalls) -> Smalls:
    """Each link's green slots, given what every link asked for."""
    claims = flows == 1
    if (backward := flows == -1).any():
        # A backward flow hands the green to pred's orth, which is borth's pred.
        claims |= torus.crosswise(backward)[torus.succ]
    green: Smalls = 1 + claims.view(np.int8) - claims[torus.orth].view(np.int8)
    return green


def passing(queues: Ints, green: Smalls) -> Smalls:
    """How many agents each link passes: its green, or all that it has."""
    return green if queues.min() >= SATURATED else np.minimum(green, queues).astype(np.int8)


def cross(torus: Torus, queues: Ints, green: Smalls) -> tuple[Ints, Smalls]:
    """The queues once every link has used its green, and how many agents each passed."""
    passed = passing(queues, green)
    return queues + (passed[torus.pred] - passed), passed


def flows_for(torus: Torus, shifts: Smalls) -> Smalls:
    """The flows that shift each junction: +1 toward its horizontal link, -1 its vertical."""
    toward = shifts[torus.head]
    flows: Smalls = ((toward != 0) & ((toward > 0) == torus.horizontal)).view(np.int8)
    return flows


def shift_graph(torus: Torus) -> tuple[Ints, Ints]:
    """Each link as an arc ``source -> target`` between junctions, vertical links reversed.

    Its directed cycles are the conflict cycles. While the torus is saturated, and ``x`` sums each
    junction's shifts, an arc holds ``start + x[source] - x[target]``.
    """
    tail, head, horizontal = torus.head[torus.pred], torus.head, torus.horizontal
    return np.where(horizontal, tail, head), np.where(horizontal, head, tail)
