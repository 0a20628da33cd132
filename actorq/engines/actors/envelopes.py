"""A message on its way to one receiver, and what a scenario's faults do to it."""

from typing import Any

import attrs

from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.protocol import kinds
from actorq.protocol.messages import MANY_HOPS, Message, Step
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.trace.schema import Fate


@attrs.define(eq=False)
class Envelope:
    message: Message
    receiver: int
    sent: int
    copy: int = 0
    delay: int = 0
    fate: Fate = Fate.IN_FLIGHT
    received: int | None = None
    position: int | None = None  # in the order of delivery
    used: Step | None = None  # the step whose messages the receiver took it for

    @property
    def round(self) -> int:
        return self.message.step.round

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


def _word_for(message: Message) -> int:
    step, when = message.step, message.step.number
    if step.phase in MANY_HOPS:  # where one step has many messages between two actors
        when = draws.fold(draws.fold(step.round, -step.phase), step.hop << 32 | message.serial)
    return draws.fold(when, (message.sender + 1) << 40)


class FaultDraws:
    """Draws are keyed by the message's step, sender, receiver and serial, never by task order."""

    def __init__(self, scenario: Scenario) -> None:
        self._faults = scenario.faults
        purposes = (Purpose.DELAY, Purpose.DROP, Purpose.DUPLICATE)
        self._delay, self._drop, self._duplicate = (draws.key(scenario.seed, p) for p in purposes)
        self._last_message: Message | None = None
        self._word = 0
        self._sides = {  # by `Faults.since`
            faults.since: [
                frozenset(actor_id(scenario.torus, actor) for actor in partition.actors)
                for partition in faults.partitions
            ]
            for faults in reversed(scenario.faults.so_far)
        }

    def apply(self, envelope: Envelope) -> list[Envelope]:
        """The envelope, perhaps lost or late, and its duplicate if it has one."""
        message, faults = envelope.message, self._faults
        round = message.step.round
        if faults.earlier:
            faults = faults.at(round)
        if faults.partitions:
            for partition, side in zip(faults.partitions, self._sides[faults.since], strict=True):
                parts_them = (message.sender in side) != (envelope.receiver in side)
                if parts_them and partition.rounds.covers(round):
                    envelope.fate = Fate.PARTITIONED
                    return [envelope]
        copies = [envelope]
        by_chance = faults.drop or faults.delay.last or faults.duplicate
        if not by_chance or not faults.rounds.covers(round):
            return copies
        if message is not self._last_message:
            self._last_message, self._word = message, _word_for(message)
        word = self._word ^ (envelope.receiver + 1)
        if faults.drop and draws.unit(draws.fold(self._drop, word)) < faults.drop:
            envelope.fate = Fate.DROPPED
            return copies
        if faults.duplicate and draws.unit(draws.fold(self._duplicate, word)) < faults.duplicate:
            copies.append(attrs.evolve(envelope, copy=envelope.copy + 1))
        least, most = faults.delay
        for each in copies if most else ():
            each.delay = least + draws.fold(self._delay ^ each.copy << 32, word) % (
                most - least + 1
            )
        return copies
