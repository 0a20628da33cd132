"""A link's own clock, and the timers that a protocol sets by it.

A timer travels as a message that a link sends to itself. So traces, forks and the search handle it
as they do any other, though no fault strikes it and it is not counted among the messages.
"""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import attrs


class Timer(NamedTuple):
    """The body of such a message. With no `ticks`, it only cancels."""

    name: Hashable
    replaces: bool  # one of the same name that has yet to run out
    ticks: int | None = None  # of the link's own clock
    due: int = 0  # the tick of simulated time at which those are over


class OwnClock(Protocol):
    @property
    def now(self) -> int: ...

    def after(self, ticks: int) -> int:
        """The tick of simulated time at which this clock will have gone on by so many."""


@attrs.define(eq=False)
class Time:
    """Simulated time, in ticks. Unless timing is free, it is also every link's own clock."""

    now: int = 0

    def after(self, ticks: int) -> int:
        return self.now + ticks
