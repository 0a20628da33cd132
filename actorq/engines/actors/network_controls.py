"""``sim.network``: what a test can do to messages."""

from typing import TypedDict, Unpack

from actorq.engines.actors.clock import Clock
from actorq.engines.actors.intercepts import Action, Intercept, Match
from actorq.scenario.script import MAX_DELAY
from actorq.support.errors import InputError, whole
from actorq.support.spans import SpanLike
from actorq.trace.selection import Choice


class Which(TypedDict, total=False):
    """Each is one name or several; `round` is a number or a span. Left out, it matches all."""

    sender: Choice
    receiver: Choice
    kind: Choice
    phase: Choice
    round: SpanLike


class NetworkControls:
    """Each method acts on messages sent from now on, until the `Intercept` is released."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def watch(self, **which: Unpack[Which]) -> Intercept:
        """Keep a list of the messages, and leave them alone."""
        return self._add("watch", which)

    def hold(self, **which: Unpack[Which]) -> Intercept:
        """Keep the messages back. Virtual time stands still while any is held."""
        if self._clock.is_inline:
            raise InputError("a stepper has no other task to release a message; use delay or drop")
        return self._add("hold", which)

    def drop(self, **which: Unpack[Which]) -> Intercept:
        """Lose the messages. From now on, links have deadlines."""
        intercept = self._add("drop", which)
        self._clock.agendas.test_loses = True
        return intercept

    def delay(self, ticks: int, **which: Unpack[Which]) -> Intercept:
        """Deliver the messages `ticks` later than they would have been."""
        return self._add("delay", which, whole("the delay", ticks, 0, MAX_DELAY))

    def _add(self, action: Action, which: Which, ticks: int = 0) -> Intercept:
        match = Match(self._clock.network.intercepts.names, **which)
        self._clock.network.routed = True
        return self._clock.network.intercepts.add(action, match, ticks)
