"""The two flooding plans, as loops over flat tables that run on lists or compile on arrays.

A flood shifts a set of junctions all one way: way 0 is +1 and way 1 is -1. Shifting a junction
shortens two links and lengthens two:

- ``far[2 * link + way]`` is the junction whose shift shortens the link, and the entry beside it,
  at ``^ 1``, the junction whose shift lengthens it;
- ``around[4 * junction + 2 * way]`` and the next entry are the links that the shift lengthens,
  and the pair at ``^ 2`` those that it shortens.
"""

from typing import Any

import numpy as np

from actorq.model.dynamics import shift_graph
from actorq.model.maps import Ints
from actorq.model.torus import Torus

Table = Any  # a list of ints, or a NumPy array under Numba

_UNKNOWN, _FREE, _BLOCKED = 0, 1, 2


def tables(torus: Torus) -> tuple[Ints, Ints]:
    source, target = shift_graph(torus)
    leaving, entering = torus.succ[torus.entering], torus.entering
    around = np.stack([leaving[0], entering[1], entering[0], leaving[1]], axis=1)
    return np.stack([target, source], axis=1).ravel(), around.ravel()


def longest_first(queues: Ints) -> Ints:
    """The order of the roots: longest first, then larger id first."""
    spread = queues - queues.min()
    keys = spread.astype(np.uint16) if spread.max() < 2**16 else spread  # radix sort, if it can
    return np.argsort(keys, kind="stable")[::-1].copy()


def paper_flooding(shifts: Table, roots: Table, queues: Table, far: Table, around: Table) -> None:
    """Algorithms 1 and 2. Every test is made on the queues as the round began."""
    colour = [-1] * len(queues)  # the last search that met each link
    stack = [0]

    def is_free(root: int, way: int) -> bool:
        stack.clear()
        stack.append(root)
        while stack:
            at = 4 * far[2 * stack.pop() + way] + 2 * way
            for link in (around[at], around[at + 1]):
                if queues[link] >= queues[root] or colour[link] == 2 * root + way:
                    return False
                if queues[link] == queues[root] - 1:
                    colour[link] = 2 * root + way
                    stack.append(link)
        return True

    for root in roots:
        way = 0 if 2 * root < len(queues) else 1  # forward
        if not is_free(root, way):
            way = 1 - way
            if not is_free(root, way):
                continue
        stack.append(root)
        while stack:
            link = stack.pop()
            junction = far[2 * link + way]
            one, other = around[4 * junction + 2 * way], around[4 * junction + 2 * way + 1]
            if shifts[junction] == 0 and queues[link] >= max(queues[one], queues[other]):
                shifts[junction] = 1 - 2 * way
                stack.append(one)
                stack.append(other)


def flooding(shifts: Table, roots: Table, queues: Table, far: Table, around: Table) -> None:
    """As `paper_flooding`, but revisits do not block, and `queues` follows each flood planned.

    ``state[2 * link + way]`` remembers whether a flood that passes through the link is blocked
    further on. It only moves from unknown to free to blocked, which makes the round linear.
    """
    state = [_UNKNOWN] * len(far)
    stack, doubtful, flood = [0], [0], [0]
    stack.clear()
    doubtful.clear()

    def is_blocked(junction: int, way: int, level: int) -> bool:
        if shifts[junction] != 0:
            return True
        for at in range(4 * junction + 2 * way, 4 * junction + 2 * way + 2):
            link = around[at]
            if queues[link] + (state[2 * link + way] == _BLOCKED) >= level:
                return True
        return False

    def recheck(way: int) -> None:
        """Pass bad news back from each doubtful junction to the free links that lead there."""
        while doubtful:
            junction = doubtful.pop()
            first = (4 * junction + 2 * way) ^ 2
            for link in (around[first], around[first + 1]):
                if state[2 * link + way] == _FREE and is_blocked(junction, way, queues[link] + 1):
                    state[2 * link + way] = _BLOCKED
                    doubtful.append(far[(2 * link + way) ^ 1])

    def is_free(start: int, way: int, level: int) -> bool:
        if is_blocked(start, way, level):
            return False
        stack.append(start)
        while stack:
            junction = stack.pop()
            if is_blocked(junction, way, level):
                doubtful.append(junction)
                continue
            first = 4 * junction + 2 * way
            for link in (around[first], around[first + 1]):
                if queues[link] == level - 1 and state[2 * link + way] == _UNKNOWN:
                    state[2 * link + way] = _FREE
                    stack.append(far[2 * link + way])
        recheck(way)
        return not is_blocked(start, way, level)

    def shift(start: int, way: int, level: int) -> None:
        flood.clear()
        stack.append(start)
        while stack:
            junction = stack.pop()
            if shifts[junction] == 0:
                shifts[junction] = 1 - 2 * way
                flood.append(junction)
                first = 4 * junction + 2 * way
                for link in (around[first], around[first + 1]):
                    if queues[link] == level - 1:
                        stack.append(far[2 * link + way])
        for junction in flood:
            for side in range(4):
                queues[around[4 * junction + side]] += 1 if side // 2 == way else -1
        for later_way in range(2):  # no later flood may enter these junctions
            for junction in flood:
                first = (4 * junction + 2 * later_way) ^ 2
                for link in (around[first], around[first + 1]):
                    state[2 * link + later_way] = _BLOCKED
                    doubtful.append(far[(2 * link + later_way) ^ 1])
            recheck(later_way)

    for root in roots:
        forward = 0 if 2 * root < len(queues) else 1
        for way in (forward, 1 - forward):
            if is_free(far[2 * root + way], way, queues[root]):
                shift(far[2 * root + way], way, queues[root])
                break
