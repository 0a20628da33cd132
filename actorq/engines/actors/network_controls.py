"""``sim.network``: what a test can do to messages."""

from typing import TypedDict, Unpack

from actorq.engines.actors.clock import Clock
from actorq.engines.actors.intercepts import Action, Intercept, Match
from actorq.scenario.script import MAX_DELAY
from actorq.support.errors import InputError, whole
from actorq.support.spans import SpanLike
from actorq.trace.file.selection import Choice


class Which(TypedDict, total=False):
    """Each is one name or several; `round` is a number or a span. Left out, it matches all."""

    sender: Choice
    receiver: Choice
    kind: Choice
    phase: Choice
    round: SpanLike


class NetworkControls:
    """What a test can do to messages. It is the ``network`` of a simulation or a stepper.

    Each method returns an `Intercept`, which acts on the messages that are sent from now until it
    is released. Keywords choose the messages, and one that is left out matches all.

    Example:
        >>> import actorq as aq
        >>> stepper = aq.Stepper(aq.Scenario(2))
        >>> with stepper.network.drop(kind="agree", sender="r0c0E") as lost:
        ...     stepper.step()
        >>> [message.fate for message in lost.messages]
        ['dropped']
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def watch(self, **which: Unpack[Which]) -> Intercept:
        """Keep a list of some messages, and leave them alone.

        Args:
            sender, receiver: A link's name or ``"coordinator"``, or a list of them.
            kind: A kind of message, such as ``"agree"``, or a list of them.
            phase: A phase's name, or a list of them.
            round: The round of sending, or a range such as ``(10, 30)``.

        Raises:
            InputError: If a link, kind or phase is unknown.
        """
        return self._add("watch", which)

    def hold(self, **which: Unpack[Which]) -> Intercept:
        """Keep some messages back until the release. Virtual time stands still while any is held.

        `sender`, `receiver`, `kind`, `phase` and `round` choose them, as for `watch`. A `Stepper`
        raises `InputError`, since it has no other task to release them.
        """
        if self._clock.is_inline:
            raise InputError("a stepper has no other task to release a message; use delay or drop")
        return self._add("hold", which)

    def drop(self, **which: Unpack[Which]) -> Intercept:
        """Lose some messages. From now on, links give up on a message that does not come.

        `sender`, `receiver`, `kind`, `phase` and `round` choose them, as for `watch`.
        """
        intercept = self._add("drop", which)
        self._clock.agendas.test_loses = True
        return intercept

    def delay(self, ticks: int, **which: Unpack[Which]) -> Intercept:
        """Make some messages land later than they would have, by up to 1,000,000 `ticks`.

        `sender`, `receiver`, `kind`, `phase` and `round` choose them, as for `watch`.
        """
        return self._add("delay", which, whole("the delay", ticks, 0, MAX_DELAY))

    def _add(self, action: Action, which: Which, ticks: int = 0) -> Intercept:
        match = Match(self._clock.network.intercepts.names, **which)
        if match.takes_timers and action != "watch":
            raise InputError(f"a test cannot {action} a timer; a script's Timeout makes one early")
        self._clock.network.route_all()
        return self._clock.network.intercepts.add(action, match, ticks)
