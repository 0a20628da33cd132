"""The two flooding plans, as loops over flat tables that run on lists or compile on arrays.

A flood is a set of moves, numbered as in `dynamics.favouring_moves`. A move shortens up to two
links and lengthens up to two. A link has two *ends*: ``2 * link`` is its head, and the next number
its tail.

- ``far[end]`` is the move that shortens the link at that end. Its opposite lengthens it there.
- ``around[2 * move]`` and the next entry are the far ends of the links that the move lengthens:
  first the link that it feeds, then the one that it holds up.

A spare link stands for any that is absent, and holds `NO_QUEUE`, so it never matters. A spare
junction stands for the edge of the map, and counts as shifted already, so no flood shifts it. Each
comes after all the real ones.
"""

from typing import Any

import numpy as np

from actorq.model.dynamics import favouring_moves
from actorq.model.maps import ABSENT, Ints, Map

Table = Any  # a list of ints, or a NumPy array under Numba

NO_QUEUE = -(2**30)
_UNKNOWN, _FREE, _BLOCKED = 0, 1, 2


def tables(torus: Map) -> tuple[Ints, Ints]:
    """`far` and `around`."""
    at_head, (fed,) = favouring_moves(torus), (torus.pred != ABSENT).nonzero()
    (waiting,) = (torus.head != ABSENT).nonzero()
    far = np.full((torus.links + 1, 2), 2 * torus.junctions)
    far[waiting, 0] = at_head[waiting]
    far[fed, 1] = at_head[torus.pred[fed]] ^ 1
    around = np.full((2 * torus.junctions + 2, 2), 2 * torus.links)
    around[far[fed, 1] ^ 1, 0] = 2 * fed
    around[far[waiting, 0] ^ 1, 1] = 2 * waiting + 1
    return far.ravel(), around.ravel()


def longest_first(queues: Ints) -> Ints:
    """The order of the roots: longest first, then larger id first."""
    spread = queues - queues.min()
    keys = spread.astype(np.uint16) if spread.max() < 2**16 else spread  # radix sort, if it can
    return np.argsort(keys, kind="stable")[::-1].copy()


def paper_flooding(shifts: Table, roots: Table, queues: Table, far: Table, around: Table) -> None:
    """Algorithms 1 and 2. Every test is made on the queues as the round began."""
    colour = [-1] * len(queues)  # the last search that met each link
    stack = [0]

    def is_free(start: int, level: int) -> bool:
        stack.clear()
        stack.append(start)
        while stack:
            at = 2 * far[stack.pop()]
            for end in (around[at], around[at + 1]):
                link = end >> 1
                if queues[link] >= level or colour[link] == start:
                    return False
                if queues[link] == level - 1:
                    colour[link] = start
                    stack.append(end)
        return True

    for root in roots:
        start = 2 * root  # forward
        if not is_free(start, queues[root]):
            start += 1
            if not is_free(start, queues[root]):
                continue
        stack.append(start)
        while stack:
            end = stack.pop()
            move = far[end]
            if shifts[move >> 1] == 0:
                one, other = around[2 * move], around[2 * move + 1]
                if queues[end >> 1] >= max(queues[one >> 1], queues[other >> 1]):
                    shifts[move >> 1] = 1 - 2 * (move & 1)
                    stack.append(one)
                    stack.append(other)


def flooding(shifts: Table, roots: Table, queues: Table, far: Table, around: Table) -> None:
    """As `paper_flooding`, but revisits do not block, and `queues` follows each flood planned.

    ``state[end]`` remembers whether a flood that leaves a link by that end is blocked further on.
    It only moves from unknown to free to blocked, which makes the round linear, but for the floods
    that are dropped. With two families of streets there are none.
    """
    state = [_UNKNOWN] * len(far)
    stack, doubtful, flood = [0], [0], [0]
    stack.clear()
    doubtful.clear()

    def is_blocked(move: int, level: int) -> bool:
        if shifts[move >> 1] != 0:
            return True
        for at in range(2 * move, 2 * move + 2):
            end = around[at]
            if queues[end >> 1] + (state[end] == _BLOCKED) >= level:
                return True
        return False

    def recheck() -> None:
        """Pass bad news back from each doubtful move to the free ends that lead there."""
        while doubtful:
            move = doubtful.pop()
            first = 2 * (move ^ 1)
            for end in (around[first] ^ 1, around[first + 1] ^ 1):
                if state[end] == _FREE and is_blocked(move, queues[end >> 1] + 1):
                    state[end] = _BLOCKED
                    doubtful.append(far[end ^ 1] ^ 1)

    def is_free(start: int, level: int) -> bool:
        if is_blocked(start, level):
            return False
        stack.append(start)
        while stack:
            move = stack.pop()
            if is_blocked(move, level):
                doubtful.append(move)
                continue
            for end in (around[2 * move], around[2 * move + 1]):
                if queues[end >> 1] == level - 1 and state[end] == _UNKNOWN:
                    state[end] = _FREE
                    stack.append(far[end])
        recheck()
        return not is_blocked(start, level)

    def add_flood(times: int) -> None:
        for move in flood:
            for at in range(2 * move, 2 * move + 2):
                queues[around[at] >> 1] += times
                queues[around[at ^ 2] >> 1] -= times

    def drop(start: int, level: int) -> None:
        """Undo the flood, and block any other that would take it in, as that must fail too."""
        add_flood(-1)
        for move in flood:
            shifts[move >> 1] = 0
        first = 2 * (start ^ 1)
        for end in (around[first] ^ 1, around[first + 1] ^ 1):
            if queues[end >> 1] == level - 1:
                state[end] = _BLOCKED
                doubtful.append(far[end ^ 1] ^ 1)
        recheck()

    def shift(start: int, level: int) -> bool:
        """Plan a flood that is free, unless it runs into itself."""
        flood.clear()
        stack.append(start)
        while stack:
            move = stack.pop()
            if shifts[move >> 1] == 0:
                shifts[move >> 1] = 1 - 2 * (move & 1)
                flood.append(move)
                for end in (around[2 * move], around[2 * move + 1]):
                    if queues[end >> 1] == level - 1:
                        stack.append(far[end])
        add_flood(1)
        # Without two families, a flood may lengthen a link at both ends. That also happens if it
        # needs a junction to shift both ways, since the first way has been taken.
        for move in flood:
            if max(queues[around[2 * move] >> 1], queues[around[2 * move + 1] >> 1]) >= level:
                drop(start, level)
                return False
        for move in flood:  # no later flood may enter these junctions
            for at in range(4 * (move >> 1), 4 * (move >> 1) + 4):
                state[around[at] ^ 1] = _BLOCKED
                doubtful.append(far[around[at]] ^ 1)
        recheck()
        return True

    for root in roots:
        level = queues[root]
        for move in (far[2 * root], far[2 * root + 1]):  # forward, then backward
            if is_free(move, level) and shift(move, level):
                break
