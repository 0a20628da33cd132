"""Intercepts, by which a test watches, holds, drops or delays the messages that it chooses."""

from typing import Literal, Self

import trio

from actorq.engines.actors.deadlock import Wait, deadlock, nobody_can_act
from actorq.engines.actors.envelopes import Envelope
from actorq.protocol import kinds
from actorq.record.fault_log import FaultLog
from actorq.scenario.scenario import Scenario
from actorq.support.spans import SpanLike
from actorq.trace.file.records import MessageRecord, NameTable
from actorq.trace.file.schema import Fate
from actorq.trace.file.selection import Choice, Selection

Action = Literal["watch", "hold", "drop", "delay"]
_REORDERING = ("hold", "delay")


class Match:
    """Picks out envelopes. It takes a timer for one only if `kind` names timers."""

    def __init__(
        self,
        names: NameTable,
        *,
        sender: Choice = None,
        receiver: Choice = None,
        kind: Choice = None,
        phase: Choice = None,
        round: SpanLike | None = None,
    ) -> None:
        self._from = Selection.of(names, round, sender, kind, phase)
        self._to = Selection.of(names, links=receiver)
        self.last_round = self._from.rounds.last

    @classmethod
    def everything(cls, names: NameTable) -> Self:
        return cls(names, kind=names.kinds)

    @property
    def takes_timers(self) -> bool:
        return kinds.TIMER.name in (self._from.kinds or ())

    def __call__(self, envelope: Envelope) -> bool:
        message, kind, chosen = envelope.message, envelope.message.kind, self._from
        return (
            chosen.has_link(message.sender)
            and self._to.has_link(envelope.receiver)
            and chosen.rounds.covers(envelope.round)
            and (kind is not kinds.TIMER if chosen.kinds is None else kind.name in chosen.kinds)
            and (chosen.phases is None or message.step.phase in chosen.phases)
        )


class Intercept:
    """An order to watch, hold, drop or delay some messages, made by `NetworkControls`.

    It is in force until `release` is called, or until the end of its ``with`` block.
    """

    def __init__(self, owner: "Intercepts", action: Action, match: Match, ticks: int) -> None:
        self._owner, self._action, self._match, self._ticks = owner, action, match, ticks
        self._caught: list[Envelope] = []

    @property
    def messages(self) -> list[MessageRecord]:
        """A `MessageRecord` for each message that it has caught, with its fate so far."""
        return list(map(self._owner.record, self._caught))

    def release(self) -> None:
        """Stop intercepting, and let held messages go on."""
        self._owner.remove(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.release()


class Intercepts:
    def __init__(self, scenario: Scenario, fault_log: FaultLog) -> None:
        self._fault_log = fault_log
        self.names = NameTable(scenario.torus, kinds.names(scenario.controls))
        self.active: list[Intercept] = []
        self.held: dict[Envelope, set[Intercept]] = {}
        self._released: list[Envelope] = []
        self._last_reordered = 0  # a round
        self._waiting: trio.CancelScope | None = None

    def record(self, envelope: Envelope) -> MessageRecord:
        """A message as a trace would show it."""
        return self.names.message(envelope.row(self.names.kind_ids))

    def add(self, action: Action, match: Match, ticks: int = 0) -> Intercept:
        self.active.append(Intercept(self, action, match, ticks))
        return self.active[-1]

    def remove(self, intercept: Intercept) -> None:
        self.active = [other for other in self.active if other is not intercept]
        for envelope, holders in list(self.held.items()):
            holders.discard(intercept)
            if not holders:
                del self.held[envelope]
                self._released.append(envelope)
        self.wake()

    def holds(self, envelope: Envelope) -> bool:
        """Apply every intercept that matches, and say whether one now holds the envelope."""
        holders = set()
        for intercept in self.active:
            if intercept._match(envelope):
                intercept._caught.append(envelope)
                envelope.delay += intercept._ticks
                if envelope.fate is Fate.IN_FLIGHT and not envelope.is_duplicate:
                    self._note(intercept, envelope)
                if intercept._action in _REORDERING:
                    self._last_reordered = max(self._last_reordered, envelope.round)
                if intercept._action == "drop":
                    envelope.fate = Fate.DROPPED
                elif intercept._action == "hold":
                    holders.add(intercept)
        if holders and envelope.fate is Fate.IN_FLIGHT:
            self.held[envelope] = holders
        return envelope in self.held

    def _note(self, intercept: Intercept, envelope: Envelope) -> None:
        """A hold takes no time, so all that it changes is the order."""
        if intercept._action == "drop":
            self._fault_log.add(envelope.fault("drop", "test"))
        elif intercept._action == "hold" or intercept._ticks:
            self._fault_log.add(envelope.fault("delay", "test", intercept._ticks))

    def drops_from(self, round: int) -> bool:
        return any(i._action == "drop" and i._match.last_round >= round for i in self.active)

    def reorders_from(self, round: int) -> bool:
        due = (i._match.last_round for i in self.active if i._action in _REORDERING)
        return max([self._last_reordered, *due]) >= round

    def take_released(self) -> list[Envelope]:
        released, self._released = self._released, []
        return released

    def wake(self) -> None:
        if self._waiting is not None:
            self._waiting.cancel()

    async def wait_for_release(self) -> None:
        """Virtual time stands still meanwhile. If no task is left to release, it is a deadlock."""
        with trio.CancelScope() as self._waiting:
            await nobody_can_act()
            held = ((each.message, each.receiver) for each in self.held)
            waits = [Wait(m.step, receiver, m.sender, m.kind.name) for m, receiver in held]
            cause = "the test holds these, and no task can release them"
            raise deadlock(self.names.torus, waits, cause)
