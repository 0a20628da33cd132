"""What a scenario's faults do to each message: by chance, by a partition, or by a script."""

import itertools
from typing import NamedTuple

from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.scripted_order import ScriptedOrder
from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.protocol.messages import MANY_HOPS, Message
from actorq.record.fault_log import FaultLog
from actorq.scenario.branches import stretches
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import (
    Delay,
    Deliver,
    Drop,
    Duplicate,
    MessageFault,
    Partition,
    RoundFault,
    Timeout,
)
from actorq.support.spans import SpanIndex
from actorq.trace.file.schema import Fate


def _word_for(message: Message) -> int:
    step, when = message.step, message.step.number
    if step.phase in MANY_HOPS:  # where one step has many messages between two actors
        when = draws.fold(draws.fold(step.round, -step.phase), step.hop << 32 | message.serial)
    return draws.fold(when, (message.sender + 1) << 40)


class _Cut(NamedTuple):
    """A partition, by the ids on its one side."""

    side: frozenset[int]
    one_way: str | None

    def loses(self, sender: int, receiver: int) -> bool:
        goes_out = sender in self.side
        spared = "in" if goes_out else "out"
        return goes_out != (receiver in self.side) and self.one_way != spared


def _cut(scenario: Scenario, partition: Partition) -> _Cut:
    side = frozenset(actor_id(scenario.torus, actor) for actor in partition.actors)
    return _Cut(side, partition.one_way)


class FaultDraws:
    """Draws are keyed by the message's step, sender, receiver and serial, never by task order."""

    def __init__(self, scenario: Scenario, fault_log: FaultLog) -> None:
        self._faults, self._fault_log = scenario.faults, fault_log
        purposes = (Purpose.DELAY, Purpose.DROP, Purpose.DUPLICATE)
        self._delay, self._drop, self._duplicate = (draws.key(scenario.seed, p) for p in purposes)
        self._last_message: Message | None = None
        self._word = 0
        self._partitions = SpanIndex(
            (partition.rounds.within(during), _cut(scenario, partition))
            for faults, during in stretches(scenario.faults)
            for partition in faults.all_partitions
        )
        self._round, self._in_force, self._by_chance = 0, scenario.faults, False
        self._cuts: tuple[_Cut, ...] = ()

    def strike_in(self, round: int) -> bool:
        """Whether a partition or a chance may affect any message of a round."""
        if round != self._round:
            self._round, self._in_force = round, self._faults.at(round)
            self._cuts = tuple(self._partitions.at(round))
            faults = self._in_force
            by_chance = faults.drop or faults.delay.last or faults.duplicate
            self._by_chance = bool(by_chance) and faults.rounds.covers(round)
        return self._by_chance or bool(self._cuts)

    def apply(self, envelope: Envelope) -> list[Envelope]:
        """The envelope, perhaps lost or late, and its duplicate if it has one."""
        message = envelope.message
        if message.step.round != self._round:
            self.strike_in(message.step.round)
        faults = self._in_force
        for cut in self._cuts:
            if cut.loses(message.sender, envelope.receiver):
                envelope.fate = Fate.PARTITIONED
                self._fault_log.add(envelope.fault("drop", "scenario"))
                return [envelope]
        copies = [envelope]
        if not self._by_chance or not (faults.kinds is None or message.kind.name in faults.kinds):
            return copies
        if message is not self._last_message:
            self._last_message, self._word = message, _word_for(message)
        word = self._word ^ (envelope.receiver + 1)
        if faults.drop and draws.unit(draws.fold(self._drop, word)) < faults.drop:
            envelope.fate = Fate.DROPPED
            self._fault_log.add(envelope.fault("drop", "scenario"))
            return copies
        if faults.duplicate and draws.unit(draws.fold(self._duplicate, word)) < faults.duplicate:
            copies.append(envelope.duplicate(1))
        least, most = faults.delay
        for each in copies if most else ():
            drawn = draws.fold(self._delay ^ (each.copy << 32), word)
            each.delay = least + drawn % (most - least + 1)
        if envelope.delay:
            self._fault_log.add(envelope.fault("delay", "scenario", envelope.delay))
        for copy in copies[1:]:
            self._fault_log.add(
                envelope.fault("duplicate", "scenario", copy.delay - envelope.delay)
            )
        return copies


_Ends = tuple[str | None, int | None, int | None]  # a kind, a sender and a receiver


class ScriptedFaults:
    """Looks each message up among the entries for its round."""

    def __init__(self, scenario: Scenario, fault_log: FaultLog) -> None:
        self._torus, self._fault_log = scenario.torus, fault_log
        self._entries = SpanIndex(
            (fault.rounds.within(during), (place, fault))
            for faults, during in stretches(scenario.faults)
            for place, fault in enumerate(faults.scripted(RoundFault))
        )
        self._by_round: dict[int, dict[_Ends, tuple[MessageFault, ...]]] = {}
        self._is_vague = False  # whether some entry has left something out
        self.order = ScriptedOrder(scenario.torus, fault_log)

    def entries_in(self, round: int) -> dict[_Ends, tuple[MessageFault, ...]]:
        if round not in self._by_round:
            self._by_round[round] = {}
            for _, fault in sorted(self._entries.at(round)):
                self.add(round, fault)
        return self._by_round[round]

    def add(self, round: int, fault: RoundFault) -> None:
        if isinstance(fault, Deliver | Timeout):
            return self.order.add(round, fault)
        assert isinstance(fault, MessageFault)
        names = (fault.sender, fault.receiver)
        sender, receiver = (None if n is None else actor_id(self._torus, n) for n in names)
        ends, listed = (fault.kind, sender, receiver), self.entries_in(round)
        listed[ends] = (*listed.get(ends, ()), fault)
        self._is_vague |= None in ends

    def forget_before(self, round: int) -> None:
        self._by_round = {later: each for later, each in self._by_round.items() if later >= round}
        if self.order.lines:
            self.order.forget_before(round)

    def apply(self, copies: list[Envelope]) -> None:
        """Change one message's envelopes, in a round that has entries."""
        first = copies[0]
        message = first.message
        listed = self._by_round[message.step.round]
        ends = (message.kind.name, message.sender, first.receiver)
        if not self._is_vague and ends not in listed:
            return
        for key in itertools.product(*zip(ends, itertools.repeat(None))):
            for fault in listed.get(key, ()):  # type: ignore[arg-type]
                if fault.nth in (None, first.nth):
                    self._fault_log.matched.add(fault)
                    if first.fate is Fate.IN_FLIGHT:
                        apply_fault(copies, fault)
                        ticks = getattr(fault, "ticks", None)
                        self._fault_log.add(first.fault(fault.action, "scenario", ticks))


def apply_fault(copies: list[Envelope], fault: MessageFault) -> None:
    """Do to one message's envelopes what an entry of a script says."""
    if isinstance(fault, Duplicate):
        copies.append(copies[0].duplicate(len(copies)))
        copies[-1].delay += fault.ticks
    for envelope in copies:
        if isinstance(fault, Drop):
            envelope.fate = Fate.DROPPED
        elif isinstance(fault, Delay):
            envelope.delay += fault.ticks
            envelope.goes_last |= not fault.ticks


class ChannelOrder:
    """Keeps the messages from one actor to another in order, where `Faults.in_order` asks that."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, int], tuple[int, float]] = {}  # a tick and a rank, by channel

    def keep(self, envelope: Envelope) -> None:
        """Hold an envelope back, if it would land ahead of the one before it."""
        channel = envelope.message.sender, envelope.receiver
        due = envelope.sent + envelope.delay, envelope.rank
        tick, envelope.rank = self._last[channel] = max(due, self._last.get(channel, due))
        envelope.delay = tick - envelope.sent
