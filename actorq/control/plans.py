"""Central plans: what the coordinator sees, and the built-in planners."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from actorq.control import floods
from actorq.control.view import Dice
from actorq.model.dynamics import SATURATED, Flow, change_by
from actorq.model.maps import Ints, Map, Smalls
from actorq.optimum.solver import saturated_target
from actorq.support.values import KeepsReadOnly


@attrs.frozen(eq=False)
class NetworkView(KeepsReadOnly):
    """What the coordinator knows when it asks a `central` plan for this round's flows.

    Attributes:
        torus: The map.
        queues: By link id, the queue that each link last reported.
        ages: How many rounds old each report is: 0, unless messages are lost.
        heard: False for a link that has never reported. Its queue is then 0, which means nothing.
    """

    torus: Map
    queues: Ints
    ages: Ints = attrs.field(kw_only=True)
    heard: NDArray[np.bool] = attrs.field(kw_only=True)
    _dice: Dice = attrs.field(kw_only=True, factory=lambda: Dice(round=1), repr=False)

    @ages.default
    def _all_fresh(self) -> Ints:
        return np.broadcast_to(np.int64(0), len(self.queues))

    @heard.default
    def _all_heard(self) -> NDArray[np.bool]:
        return np.broadcast_to(True, len(self.queues))

    @property
    def round(self) -> int:
        """The number of this round, from 1. While a plan reads it, no loop can be proved."""
        return self._dice.round

    def random(self) -> float:
        """Draw a number in [0, 1), fixed by the seed, the round and the draws before it."""
        return self._dice.roll()


Planner = Callable[[NetworkView], Mapping[Any, Flow] | ArrayLike]


class FloodRunner(Protocol):
    """Runs a function of `floods`, compiled or in Python. Returns the shifts that it filled in."""

    def __call__(self, loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls: ...


def interpreted(loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls:
    filled = shifts.tolist()
    loop(filled, *(table.tolist() for table in tables))
    return np.array(filled, np.int8)


def flooder(
    loop: Callable[..., None], torus: Map, run: FloodRunner
) -> Callable[[NetworkView], Smalls]:
    far, around = floods.tables(torus)

    def plan(network: NetworkView) -> Smalls:
        roots = floods.longest_first(network.queues)
        queues = np.append(network.queues, floods.NO_QUEUE)
        # A flood stops at a shifted junction. So that is how it is kept from the spare one, and
        # from changing a queue that nobody knows.
        shifts = np.zeros(torus.junctions + 1, np.int8)
        closed = [torus.junctions, *(far[:-2].reshape(-1, 2)[~network.heard] // 2).flat]
        shifts[closed] = 1
        shifts = run(loop, shifts, roots, queues, far, around)
        shifts[closed] = 0
        return shifts[:-1]

    return plan


def flood_of(start: object) -> Callable[..., None] | None:
    """The function of `floods` that a plan's `start` runs, or None for another kind of plan."""
    is_flooder = isinstance(start, functools.partial) and start.func is flooder
    return start.args[0] if is_flooder else None  # type: ignore[attr-defined]


class Fastest:
    """Shift each junction toward its share of the least shifts that reach the saturated optimum.

    Every queue then stays between its start and its target. There is no such target once a queue
    is below 2, so from then on it floods. It floods too while some link has yet to report, and
    on a map with an open street, which has no optimum.
    """

    def __init__(self, torus: Map, run: FloodRunner) -> None:
        self._flood = flooder(floods.flooding, torus, run)
        self._dry = False
        self._expected = self._remaining = np.zeros(0, np.int64)

    def __call__(self, network: NetworkView) -> Smalls:
        queues = network.queues
        self._dry |= bool(((queues < SATURATED) & network.heard).any())
        if self._dry or network.torus.is_open or not network.heard.all():
            return self._flood(network)
        if not np.array_equal(queues, self._expected):  # the first round, or a fault
            _, self._remaining = saturated_target(network.torus, queues)
        shifts = np.sign(self._remaining)
        self._remaining -= shifts
        self._expected = queues + change_by(network.torus, shifts)
        return shifts.astype(np.int8)
