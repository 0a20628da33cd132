"""The network, which carries every message. Faults, traces and tests all attach here.

A message that nothing can disturb goes straight into its receivers' inboxes. Any other is *routed*:
put in envelopes, shown to faults and tests, and kept until the tick at which it is due.

A protocol's messages, and a switch, also wait until every woken actor has had its turn. Then they
go out in one fixed order, since their receivers handle them in the order in which they land.

An inbox is bounded. When one is full, delivery pauses until its owner has read; nothing is dropped.
"""

import heapq
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from operator import attrgetter
from typing import NoReturn

import trio

from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.intercepts import Intercepts
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.message_faults import ChannelOrder, FaultDraws, ScriptedFaults
from actorq.protocol import kinds
from actorq.protocol.messages import BEFORE_THE_START, MANY_HOPS, Kind, Message, Phase, Step
from actorq.record.fault_log import FaultLog
from actorq.scenario.faults import actor_name
from actorq.scenario.scenario import Scenario
from actorq.support.errors import ProtocolError, located
from actorq.trace.file.schema import Fate

_TALK, _IN_FLIGHT, _DELIVERED = Phase.TALK, Fate.IN_FLIGHT, Fate.DELIVERED
_IN_ORDER = attrgetter("step", "sender")
Port = Callable[[Message], None]  # the sending end of an inbox
Ports = dict[int, Port]  # by receiver


def _needs_routing(scenario: Scenario) -> bool:
    """Whether an inbox may hold what is not awaited, as when a link has missed a switch."""
    return scenario.timing.kind != "barrier" or bool(scenario.faults and scenario.switches)


class Network:
    """Unless it `trusts_links`, it checks every message, as it must those of a `Link` subclass."""

    def __init__(self, scenario: Scenario, order: random.Random | None, *, trusts_links: bool):
        self._torus, self._order, self._trusts_links = scenario.torus, order, trusts_links
        self.journal: Journal | None = None
        self.fault_log = FaultLog()
        self._set_faults(scenario)
        self._channel_order = ChannelOrder()
        self.intercepts = Intercepts(scenario, self.fault_log)
        self._talked: dict[tuple[int, Kind, int, int], int] = {}  # by round, kind and two ends
        self.inboxes: Ports = {}
        self.routes_all = False  # in this round
        self._always_routes = False
        # The kinds and senders that a script picks out in this round.
        self._exposed: Collection[tuple[str | None, int | None]] = ()
        if order or not trusts_links or _needs_routing(scenario):
            self.route_all()
        self.now = 0
        self.last_loss = BEFORE_THE_START  # the latest step that has lost a message
        self._sent_in: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by round and kind
        self.sent_direct: defaultdict[Kind, int] = defaultdict(int)
        self._last_hop = 0
        self._outgoing: list[Message] = []
        self._landed: set[int] = set()
        self._due: dict[int, list[Envelope]] = {}  # by tick
        self._ticks: list[int] = []  # those, as a heap
        self._delivered = 0

    def go_on_as(self, scenario: Scenario, *, same_faults: bool) -> None:
        """Go on under another scenario. With other faults, a test's intercepts end too."""
        self._set_faults(scenario)
        if _needs_routing(scenario):
            self.route_all()
        intercepts = Intercepts(scenario, self.fault_log)
        if same_faults:
            self.intercepts.names = intercepts.names
        else:
            self.intercepts = intercepts

    def _set_faults(self, scenario: Scenario) -> None:
        self._faults = FaultDraws(scenario, self.fault_log)
        self.script = ScriptedFaults(scenario, self.fault_log)
        faults = scenario.faults
        self._ordering = faults if any(each.keeps_order for each in faults.so_far) else None

    def route_all(self) -> None:
        """From now on, since somebody may look at any message, or meddle with it."""
        self.routes_all = self._always_routes = True

    def begin_round(self, round: int) -> None:
        """Under the barrier, work out which of a round's messages must be routed."""
        entries, self._last_hop = self.script.entries_in(round), 0
        self._exposed = {(kind, sender) for kind, sender, _ in entries}
        is_vague = any(None in ends for ends in entries)
        anywhere = self._faults.strike_in(round) or is_vague or self.intercepts.active
        self.routes_all = self._always_routes or bool(anywhere)

    def is_clear_in(self, step: Step) -> bool:
        """Whether `send` would do no more with a step's messages than deliver and count them."""
        if self.routes_all or self.journal is not None or step.phase in MANY_HOPS:
            return False
        exposed = (kinds.BUILT_IN.get(kind or "") for kind, _ in self._exposed)
        return not self._exposed or all(not kind or kind.phase != step.phase for kind in exposed)

    @property
    def has_routed(self) -> bool:
        """Whether there may be anything to dispatch or to deliver."""
        return self.routes_all or bool(self._outgoing)

    def send(self, message: Message, ports: Ports) -> None:
        if (
            self.routes_all
            or message.step.phase in MANY_HOPS
            or (self._exposed and (message.kind.name, message.sender) in self._exposed)
        ):
            if not (self._trusts_links or all(map(ports.__contains__, message.receivers))):
                self._refuse(message)
            self._outgoing.append(message)
            return
        receivers = message.receivers
        for receiver in receivers:
            ports[receiver](message)
        self.sent_direct[message.kind] += len(receivers)
        if self.journal is not None:
            self.journal.direct.append(message)

    def count_sent(self, through: int) -> Counter[str]:
        """By kind, the messages of rounds up to `through` that have not been counted before."""
        counts = Counter({kind.name: number for kind, number in self.sent_direct.items()})
        self.sent_direct.clear()
        for round in [round for round in self._sent_in if round <= through]:
            counts += self._sent_in.pop(round)
        return counts

    def forget_before(self, round: int) -> None:
        """No actor will send in an earlier round again."""
        self.script.forget_before(round)
        if self._talked:
            self._talked = {key: n for key, n in self._talked.items() if key[0] >= round}

    def take_last_hop(self) -> int:
        """The highest hop of talk or of a switch since the last call, or 0 if none was sent."""
        hop, self._last_hop = self._last_hop, 0
        return hop

    def dispatch(self) -> None:
        """Put what actors have sent on its way, in an order that owes nothing to the tasks'."""
        outgoing, self._outgoing = self._outgoing, []
        outgoing.sort(key=_IN_ORDER)
        for message in outgoing:
            self._sent_in[message.step.round][message.kind.name] += len(message.receivers)
        if outgoing and outgoing[-1].step.phase in MANY_HOPS:
            self._last_hop = max(self._last_hop, outgoing[-1].step.hop)
        journal, intercepts, last = self.journal, self.intercepts, list[Envelope]()
        if not (self.routes_all or self._exposed or journal):  # nobody would look at an envelope
            for message in outgoing:
                self._landed.update(message.receivers)
                for receiver in message.receivers:
                    self.inboxes[receiver](message)
            return
        for envelope in self._envelopes(outgoing):
            if journal is not None:
                journal.add(envelope)
            if intercepts.active and intercepts.holds(envelope):
                continue
            if envelope.fate is not _IN_FLIGHT:
                self.last_loss = max(self.last_loss, envelope.message.step)
            elif envelope.goes_last or (last and self._is_behind(envelope, last)):
                last.append(envelope)
            else:
                self._schedule(envelope)
        for envelope in (*last, *intercepts.take_released()):
            self._schedule(envelope)

    @property
    def next_due(self) -> int | None:
        return self._ticks[0] if self._ticks else None

    def deliver(self, is_down: Callable[[Envelope], bool]) -> tuple[set[int], int | None]:
        """Deliver what is due by now. Return the receivers, and one whose inbox is full, if any."""
        receivers, self._landed, now = self._landed, set(), self.now
        while self._ticks and self._ticks[0] <= now:
            due = self._due[self._ticks[0]]
            if self._order is not None:
                due.sort(key=attrgetter("rank"))
            for envelope in due:
                if is_down(envelope):
                    envelope.fate = Fate.RECEIVER_DOWN
                    continue
                receivers.add(envelope.receiver)
                try:
                    self.inboxes[envelope.receiver](envelope.message)
                except trio.WouldBlock:
                    del due[: due.index(envelope)]
                    return receivers, envelope.receiver
                envelope.fate, envelope.received = _DELIVERED, now
                envelope.position = self._delivered = self._delivered + 1
            del self._due[heapq.heappop(self._ticks)]
        return receivers, None

    def _envelopes(self, messages: list[Message]) -> Iterator[Envelope]:
        copies: dict[tuple[Step, int, int, int], int] = {}
        in_lockstep: dict[tuple[int, Kind, int, int], int] = {}
        for message in messages:
            step, sender = message.step, message.sender
            is_scripted = bool(self.script.entries_in(step.round))
            # Only a protocol or a subclass of `Link` may send one receiver a kind twice in a round.
            may_repeat = step.phase is _TALK or not self._trusts_links
            said = self._talked if step.phase is _TALK else in_lockstep
            for receiver in message.receivers:
                first = Envelope(message, receiver, self.now)
                if may_repeat:
                    key = (step, sender, receiver, message.serial)
                    channel = (step.round, message.kind, sender, receiver)
                    first.nth = said[channel] = said.get(channel, 0) + 1
                    first.copy = copies.get(key, 0)
                affected = self._faults.apply(first)
                if is_scripted:
                    self.script.apply(affected)
                if may_repeat:
                    copies[key] = first.copy + len(affected)
                yield from affected

    def _schedule(self, envelope: Envelope) -> None:
        if self._order is not None:
            envelope.rank = self._order.random() + envelope.goes_last
        if self._ordering is not None and self._ordering.at(envelope.round).keeps_order:
            self._channel_order.keep(envelope)
        if (tick := envelope.sent + envelope.delay) < self.now:  # it has been held
            tick = self.now
        if tick in self._due:
            self._due[tick].append(envelope)
        else:
            self._due[tick] = [envelope]
            heapq.heappush(self._ticks, tick)

    def _is_behind(self, envelope: Envelope, others: list[Envelope]) -> bool:
        """Whether it must stay behind one of some others, on a channel that keeps its order."""
        if self._ordering is None or not self._ordering.at(envelope.round).keeps_order:
            return False
        channel = envelope.message.sender, envelope.receiver
        return any((each.message.sender, each.receiver) == channel for each in others)

    def _refuse(self, message: Message) -> NoReturn:
        opening = f"{message.step}: {actor_name(self._torus, message.sender)}"
        names = ", ".join(actor_name(self._torus, receiver) for receiver in message.receivers)
        error = ProtocolError(
            f"{opening} has channels to its conflict neighbours only, not to {names}"
        )
        raise located(error, message.step.round, actor_name(self._torus, message.sender))
