"""The network, which carries every message. Faults, traces and tests all attach here.

A message that nothing can disturb goes straight into its receivers' inboxes. Any other is *routed*:
put in envelopes, shown to faults and tests, and kept until the tick at which it is due.

A protocol's messages, and a switch, also wait until every woken actor has had its turn. Then they
go out in one fixed order, since their receivers handle them in the order in which they land.

A timer runs out once its tick has come and nothing else is left to land in that tick.

An inbox is bounded. When one is full, delivery pauses until its owner has read; nothing is dropped.
"""

import itertools
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from operator import attrgetter
from typing import NoReturn

import trio

from actorq.engines.actors.calendar import Calendar
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.intercepts import Intercepts
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.message_faults import ChannelOrder, FaultDraws, ScriptedFaults
from actorq.protocol import kinds
from actorq.protocol.messages import BEFORE_THE_START, MANY_HOPS, Kind, Message, Phase, Step
from actorq.protocol.timers import Time
from actorq.record.fault_log import FaultLog
from actorq.scenario.faults import actor_name
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import Timeout
from actorq.support.errors import ProtocolError, located
from actorq.trace.file.schema import Fate

_TALK, _IN_FLIGHT, _DELIVERED = Phase.TALK, Fate.IN_FLIGHT, Fate.DELIVERED
_TIMER = kinds.TIMER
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
        self._talked: dict[tuple[int, Kind, int, Hashable], int] = {}  # by round, kind and ends
        self.inboxes: Ports = {}
        self.routes_all = False  # in this round
        self._always_routes = False
        # The kinds and senders that a script picks out in this round.
        self._exposed: Collection[tuple[str | None, int | None]] = ()
        if order or not trusts_links or _needs_routing(scenario):
            self.route_all()
        self.time = Time()
        self.last_loss = BEFORE_THE_START  # the latest step that has lost a message
        self._sent_in: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by round and kind
        self.sent_direct: defaultdict[Kind, int] = defaultdict(int)
        self._last_hop = 0
        self._outgoing: list[Message] = []
        self._landed: set[int] = set()
        self._messages, self._timers = Calendar(), Calendar()
        self._timer_named: dict[tuple[int, Hashable], Envelope] = {}  # each link's latest
        self.has_had_timers = self.timer_ran_out = False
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
        meddled = is_vague or self.script.order.lines or self.intercepts.active
        self.routes_all = self._faults.strike_in(round) or self._always_routes or bool(meddled)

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
            latest = self._timer_named.items()
            self._timer_named = {key: each for key, each in latest if each.fate is _IN_FLIGHT}

    def take_last_hop(self) -> int:
        """The highest hop of talk or of a switch since the last call, or 0 if none was sent."""
        hop, self._last_hop = self._last_hop, 0
        return hop

    def dispatch(self) -> None:
        """Put what actors have sent on its way, in an order that owes nothing to the tasks'."""
        outgoing, self._outgoing = self._outgoing, []
        if timers := [message for message in outgoing if message.kind is _TIMER]:
            outgoing = [message for message in outgoing if message.kind is not _TIMER]
            for timer in sorted(timers, key=attrgetter("sender")):
                self._set_timer(timer)
        outgoing.sort(key=_IN_ORDER)
        for message in outgoing:
            self._sent_in[message.step.round][message.kind.name] += len(message.receivers)
            if message.step.phase in MANY_HOPS and message.step.hop > self._last_hop:
                self._last_hop = message.step.hop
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

    def _set_timer(self, message: Message) -> None:
        timer, link, round = message.body, message.sender, message.step.round
        if timer.replaces:  # which may have landed, behind the mail that made the link say this
            self._withdraw(self._timer_named[link, timer.name], Fate.CANCELLED)
        if timer.ticks is None:
            return
        envelope = self._timer_named[link, timer.name] = Envelope(message, link, self.time.now)
        key, self.has_had_timers = (round, message.kind, link, timer.name), True
        envelope.nth = self._talked[key] = self._talked.get(key, 0) + 1
        if self.journal is not None:
            self.journal.add(envelope)
        if self.intercepts.active:
            self.intercepts.holds(envelope)  # which only watches
        self.script.entries_in(round)
        early = self.script.order.entry_for(envelope)
        due = (
            min(timer.due, self.time.now + early.after) if isinstance(early, Timeout) else timer.due
        )
        (self._messages if due == self.time.now else self._timers).add(due, envelope)

    def _withdraw(self, envelope: Envelope, fate: Fate) -> None:
        envelope.fate, envelope.received, envelope.position = fate, None, None
        if self.journal is not None:
            self.journal.ended(envelope)

    def cancel_timers(self, link: int) -> None:
        for (owner, _), envelope in self._timer_named.items():
            if owner == link and envelope.fate is _IN_FLIGHT:
                self._withdraw(envelope, Fate.CANCELLED)

    def end_talk(self) -> None:
        """At a deadline, give up on all that has not landed."""
        calendars = (self._messages, self._timers)
        due = [envelopes for each in calendars for _, envelopes in each.take_due_by(math.inf)]
        for envelope in itertools.chain(*due, *self.script.order.waiting.values()):
            if envelope.fate is _IN_FLIGHT:
                is_timer = envelope.message.kind is _TIMER
                self._withdraw(envelope, Fate.CANCELLED if is_timer else Fate.LATE)
        self.script.order.waiting.clear()
        self._channel_order = ChannelOrder()  # what has been given up holds nothing back

    @property
    def next_due(self) -> int | None:
        """The tick of the next message or timer."""
        message, timer = self._messages.next_due, self._timers.next_due
        return message if timer is None or (message is not None and message < timer) else timer

    def deliver(self, is_down: Callable[[Envelope], bool]) -> tuple[set[int], int | None]:
        """Deliver what is due by now. Return the receivers, and one whose inbox is full, if any."""
        receivers, self._landed, now, order = self._landed, set(), self.time.now, self.script.order
        if self.journal is not None:
            self.journal.beat += 1
        for tick, due in self._messages.take_due_by(now):
            if self._order is not None:
                due.sort(key=attrgetter("rank"))
            if rest := self._land(due, is_down, receivers):
                for envelope in rest:
                    self._messages.add(tick, envelope)
                return receivers, rest[0].receiver
        if self.has_had_timers and not (receivers or self.intercepts.held):
            for _, due in self._timers.take_due_by(now):
                self._land(due, is_down, receivers)  # a protocol's inbox is never full
            self.timer_ran_out |= bool(receivers)
        if order.waiting:
            is_idle = not (receivers or self.intercepts.held) and self._messages.next_due is None
            released = order.release(is_idle)
            self._land(released, is_down, receivers, in_turn=True)
            self.timer_ran_out |= any(each.message.kind is _TIMER for each in released)
        return receivers, None

    def _land(
        self,
        envelopes: list[Envelope],
        is_down: Callable[[Envelope], bool],
        receivers: set[int],
        in_turn: bool = False,
    ) -> list[Envelope]:
        """Put each in its inbox, and note its receiver. Return those left over if one is full."""
        order, now = self.script.order, self.time.now
        must_wait = order.lines and not in_turn
        for envelope in envelopes:
            if envelope.fate is not _IN_FLIGHT or (must_wait and order.holds(envelope)):
                continue
            if self.journal is not None:
                self.journal.ended(envelope)
            if is_down(envelope):
                envelope.fate = Fate.RECEIVER_DOWN
                continue
            receivers.add(envelope.receiver)
            try:
                self.inboxes[envelope.receiver](envelope.message)
            except trio.WouldBlock:
                return envelopes[envelopes.index(envelope) :]
            envelope.fate, envelope.received = _DELIVERED, now
            envelope.position = self._delivered = self._delivered + 1
        return []

    def _envelopes(self, messages: list[Message]) -> Iterator[Envelope]:
        copies: dict[tuple[Step, int, int, int], int] = {}
        in_lockstep: dict[tuple[int, Kind, int, Hashable], int] = {}
        now, round, is_scripted = self.time.now, 0, False
        for message in messages:
            step, sender = message.step, message.sender
            if step.round != round:
                is_scripted = bool(self.script.entries_in(round := step.round))
            # Only a protocol or a subclass of `Link` may send one receiver a kind twice in a round.
            may_repeat = step.phase is _TALK or not self._trusts_links
            said = self._talked if step.phase is _TALK else in_lockstep
            for receiver in message.receivers:
                first = Envelope(message, receiver, now)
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
        due, now = envelope.sent + envelope.delay, self.time.now
        self._messages.add(due if due > now else now, envelope)  # one that was held is overdue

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
