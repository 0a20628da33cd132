"""The network, which carries every message. Faults, traces and tests all attach here.

With nothing to disturb it, a message goes straight into its receivers' inboxes. Otherwise it is
*routed*: put in envelopes, shown to faults and tests, and kept on a heap until its tick.

A protocol's messages, and a switch, also wait until every woken actor has had its turn. Then they
go out in one fixed order, since their receivers handle them in the order in which they land.

An inbox is bounded. When one is full, delivery pauses until its owner has read; nothing is dropped.
"""

import heapq
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NoReturn

import trio

from actorq.engines.actors.envelopes import Envelope, FaultDraws, ScriptedFaults
from actorq.engines.actors.intercepts import Intercepts
from actorq.engines.actors.journal import Journal
from actorq.protocol.messages import BEFORE_THE_START, MANY_HOPS, Kind, Message, Phase, Step
from actorq.record.fault_log import FaultLog
from actorq.scenario.faults import actor_name
from actorq.scenario.scenario import Scenario
from actorq.support.errors import ProtocolError, located
from actorq.trace.file.schema import Fate

_TALK = Phase.TALK
Ports = dict[int, Callable[[Message], None]]  # by receiver, its inbox's send_nowait


class Network:
    def __init__(self, scenario: Scenario, journal: Journal | None, order: random.Random | None):
        self._torus, self._journal, self._order = scenario.torus, journal, order
        self.fault_log = FaultLog()
        self._faults = FaultDraws(scenario, self.fault_log)
        self.script = ScriptedFaults(scenario, self.fault_log)
        self.intercepts = Intercepts(scenario, self.fault_log)
        self._talked: dict[tuple[int, Kind, int, int], int] = {}  # by round, kind and two ends
        self.inboxes: Ports = {}
        self.routed = bool(scenario.faults or order or scenario.timing.kind != "barrier")
        self.now = 0
        self.last_loss = BEFORE_THE_START  # the latest step that has lost a message
        self._sent_in: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by round and kind
        self._sent_direct: defaultdict[Kind, int] = defaultdict(int)
        self._last_hop = 0
        self._outgoing: list[Message] = []
        self._landed: set[int] = set()
        # Each entry is a tick, a rank and an envelope: not a tuple, which forks would share.
        self._heap: list[list[Any]] = []
        self._scheduled = self._delivered = 0

    def branch(self, scenario: Scenario, *, same_faults: bool) -> None:
        """Go on under another scenario. With other faults, a test's intercepts end too."""
        self._faults = FaultDraws(scenario, self.fault_log)
        self.script = ScriptedFaults(scenario, self.fault_log)
        self.routed |= bool(scenario.faults)
        intercepts = Intercepts(scenario, self.fault_log)
        if same_faults:
            self.intercepts.names = intercepts.names
        else:
            self.intercepts = intercepts

    def send(self, message: Message, ports: Ports) -> None:
        if self.routed or message.step.phase in MANY_HOPS:
            if not all(map(ports.__contains__, message.receivers)):
                self._refuse(message)
            self._outgoing.append(message)
            return
        receivers = message.receivers
        for receiver in receivers:
            ports[receiver](message)
        self._sent_direct[message.kind] += len(receivers)
        if self._journal is not None:
            self._journal.direct.append(message)

    def count_sent(self, through: int) -> Counter[str]:
        """By kind, the messages of rounds up to `through` that have not been counted before."""
        counts = Counter({kind.name: number for kind, number in self._sent_direct.items()})
        self._sent_direct.clear()
        for round in [round for round in self._sent_in if round <= through]:
            counts += self._sent_in.pop(round)
        if self._talked:
            self._talked = {key: n for key, n in self._talked.items() if key[0] > through}
        return counts

    def take_last_hop(self) -> int:
        """The highest hop of talk or of a switch since the last call, or 0 if none was sent."""
        hop, self._last_hop = self._last_hop, 0
        return hop

    def dispatch(self) -> None:
        """Put what actors have sent on its way, in an order that owes nothing to the tasks'."""
        outgoing, self._outgoing = self._outgoing, []
        outgoing.sort(key=attrgetter("step", "sender"))
        for message in outgoing:
            self._sent_in[message.step.round][message.kind.name] += len(message.receivers)
        if outgoing and outgoing[-1].step.phase in MANY_HOPS:
            self._last_hop = max(self._last_hop, outgoing[-1].step.hop)
        if not self.routed and self._journal is None:  # so nobody would look at an envelope
            for message in outgoing:
                self._landed.update(message.receivers)
                for receiver in message.receivers:
                    self.inboxes[receiver](message)
            return
        last = []
        for envelope in self._envelopes(outgoing):
            if self._journal is not None:
                self._journal.add(envelope)
            if self.intercepts.holds(envelope):
                continue
            if envelope.fate is not Fate.IN_FLIGHT:
                self.last_loss = max(self.last_loss, envelope.message.step)
            elif envelope.goes_last:
                last.append(envelope)
            else:
                self._schedule(envelope)
        for envelope in last:
            self._schedule(envelope)
        for envelope in self.intercepts.take_released():
            self._schedule(envelope)

    @property
    def next_due(self) -> int | None:
        return self._heap[0][0] if self._heap else None

    def deliver(self, is_down: Callable[[Envelope], bool]) -> tuple[set[int], int | None]:
        """Deliver what is due by now. Return the receivers, and one whose inbox is full, if any."""
        receivers, self._landed = self._landed, set()
        while self._heap and self._heap[0][0] <= self.now:
            envelope = self._heap[0][2]
            if is_down(envelope):
                envelope.fate = Fate.RECEIVER_DOWN
            else:
                receivers.add(envelope.receiver)
                try:
                    self.inboxes[envelope.receiver](envelope.message)
                except trio.WouldBlock:
                    return receivers, envelope.receiver
                envelope.fate, envelope.received = Fate.DELIVERED, self.now
                envelope.position = self._delivered = self._delivered + 1
            heapq.heappop(self._heap)
        return receivers, None

    def _envelopes(self, messages: list[Message]) -> Iterator[Envelope]:
        copies: dict[tuple[Step, int, int, int], int] = {}  # a user's Link may say a thing twice
        in_lockstep: dict[tuple[int, Kind, int, int], int] = {}
        for message in messages:
            step, sender = message.step, message.sender
            said = self._talked if step.phase is _TALK else in_lockstep
            is_scripted = step.round in self.script.by_round
            for receiver in message.receivers:
                key = (step, sender, receiver, message.serial)
                channel = (step.round, message.kind, sender, receiver)
                nth = said[channel] = said.get(channel, 0) + 1
                first = Envelope(message, receiver, self.now, nth, copies.get(key, 0))
                affected = self._faults.apply(first)
                if is_scripted:
                    self.script.apply(affected)
                copies[key] = first.copy + len(affected)
                yield from affected

    def _schedule(self, envelope: Envelope) -> None:
        self._scheduled += 1
        rank = self._scheduled if self._order is None else self._order.random() + envelope.goes_last
        heapq.heappush(self._heap, [max(self.now, envelope.sent + envelope.delay), rank, envelope])

    def _refuse(self, message: Message) -> NoReturn:
        opening = f"{message.step}: {actor_name(self._torus, message.sender)}"
        names = ", ".join(actor_name(self._torus, receiver) for receiver in message.receivers)
        error = ProtocolError(
            f"{opening} has channels to its conflict neighbours only, not to {names}"
        )
        raise located(error, message.step.round, actor_name(self._torus, message.sender))
