"""A message on its way to one receiver, with all that happens to it."""

from typing import Any

import attrs

from actorq.control.view import new_tuple
from actorq.protocol import kinds
from actorq.protocol.messages import Message, Step
from actorq.record.fault_log import ChosenBy, FaultRecord
from actorq.trace.file.schema import Fate


@attrs.define(eq=False)
class Envelope:
    message: Message
    receiver: int
    sent: int
    nth: int = 1  # of its kind in its round, between these two
    copy: int = 0
    is_duplicate: bool = False
    goes_last: bool = False  # of those that are sent with it
    rank: float = 0  # among those that are due with it, if their order is shuffled
    delay: int = 0
    fate: Fate = Fate.IN_FLIGHT
    received: int | None = None
    position: int | None = None  # in the order of delivery
    used: Step | None = None  # the step whose messages the receiver took it for

    @property
    def round(self) -> int:
        return self.message.step.round

    def fault(self, action: str, chosen_by: ChosenBy, ticks: int | None = None) -> FaultRecord:
        m = self.message
        fields = (
            m.step.round,
            action,
            chosen_by,
            m.sender,
            self.receiver,
            m.kind.name,
            self.nth,
            ticks,
        )
        record: FaultRecord = new_tuple(FaultRecord, fields)
        return record

    def duplicate(self, copy: int) -> "Envelope":
        return attrs.evolve(self, copy=self.copy + copy, is_duplicate=True)

    def row(self, kind_ids: dict[str, int]) -> tuple[Any, ...]:
        """In the order of `schema.MESSAGE`."""
        message, step = self.message, self.message.step
        try:
            body = message.kind.stored(message.body)
        except (TypeError, ValueError, LookupError, AttributeError):
            body = kinds.stored(message.body)  # a `Link` of a user's own may say anything
        return (
            *(step.round, int(step.phase), self.receiver, message.sender),
            *(kind_ids[message.kind.name], body),
            None if self.used is None else self.used.number - step.number,
            *(self.copy, int(self.fate), self.sent, self.received, self.position),
            *(step.hop, message.serial),
        )
