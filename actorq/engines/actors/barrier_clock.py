"""The barrier clock: no actor begins a step until all have finished the one before.

A round is a series of wake-ups, which `_round` lists. In a step of lockstep every actor is woken,
reads the last step's messages and sends this one's, and the clock waits for the network to empty.

In a *conversation*, the clock wakes only the actors that have mail, as soon as any has landed, and
goes on until none is in flight and no timer is pending. That is how a switch is announced, and how
a protocol talks unless it has declared its hops.

The last step, measure, sends nothing. So when nobody can tell (no test is stepping, no trace, no
switch, no user's protocol or measure), it shares its wake-up with the next round's first, saving
one in six.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from actorq.control.controls import Control, ProtocolControl
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.deadlock import Wait
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.mailbox import missing
from actorq.engines.actors.tasks import Actor, Node, Turn
from actorq.protocol.link import ACTS, crossing_steps, talk_steps
from actorq.protocol.messages import BEFORE_THE_START, Agenda, Mail, Phase, Step
from actorq.protocol.talk import ProtocolHost
from actorq.record.state import State
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support.errors import ProtocolError, located

_MEASURE = Phase.MEASURE


class _WakeUp(NamedTuple):
    step: Step
    agenda: Agenda
    who: Collection[int] | None = None  # None for everybody
    conversing: bool = False


def _act_for(step: Step) -> Callable[[Node, Mail], Mail]:
    return lambda node, heard: node.act(step, heard)


class BarrierClock(Clock):
    def prepare(self) -> None:
        self.step, self._agenda, self._conversing = BEFORE_THE_START, Agenda(0), False
        self.unwatched = False
        self._wake_ups: Iterator[_WakeUp] | None = None  # so that it copies, between rounds
        self._upcoming: _WakeUp | None = None  # once somebody has asked for it
        self._under_way = False
        self._shared: _WakeUp | None = None  # the next round's first, within this wake-up
        self._is_plain = True  # whether each inbox holds just what its actor awaits
        self._mixed = False  # whether links run different controls
        self._has_mail: set[int] = set()
        self._stalled: list[Wait] = []
        self._began = self._hops = 0
        self._talk_ends, self._is_cut_short = math.inf, False  # a tick, and whether it has come
        self._totals: tuple[Mapping[str, int], int] = {}, 0  # the round's messages and hops

    def _next_wake_up(self) -> _WakeUp:
        self._wake_ups = self._wake_ups or self._round(self.step.round + 1)
        upcoming, self._upcoming = self._upcoming, None
        return upcoming or next(self._wake_ups)

    def peek(self) -> Step:
        """Between two wake-ups, the step of the next."""
        self._upcoming = self._next_wake_up()
        return self._upcoming.step

    def _round(self, round: int) -> Iterator[_WakeUp]:
        """A round's wake-ups. Each is worked out only when the one before is over."""
        agenda, self._hops = self.agendas[round], 0
        self.network.begin_round(round)
        if self.coordinator is not None and self.coordinator.has_news(agenda):
            opening = Step(round, Phase.SWITCH)
            yield _WakeUp(opening, agenda, [COORDINATOR], conversing=True)
            yield from self._replies(opening, agenda)
            self._hops += self.network.take_last_hop()
        controls = self._controls_under(agenda)
        if free := [c for c in controls if isinstance(c, ProtocolControl) and c.talks_freely]:
            yield from self._free_talk(agenda, any(control.has_lull for control in free))
        talk = sorted({step for control in controls for step in talk_steps(control, round)})
        self._hops += len(talk)
        self._mixed = len(controls) > 1
        for step in talk + crossing_steps(round, is_open=self.is_open):
            yield _WakeUp(step, agenda)

    def _free_talk(self, agenda: Agenda, has_lull: bool) -> Iterator[_WakeUp]:
        hops, network, ticks = 0, self.network, self.scenario.timing.talk
        self._talk_ends = math.inf if ticks is None else network.time.now + ticks
        for stage in itertools.count():  # the start, and then each lull
            opening = Step(agenda.round, Phase.TALK, hops + 1)
            yield _WakeUp(opening, agenda, range(len(self.links)), conversing=True)
            yield from self._replies(opening, agenda)
            last_hop = network.take_last_hop()
            hops, was_busy = max(hops, last_hop), stage == 0 or last_hop or network.timer_ran_out
            network.timer_ran_out = False
            if not has_lull or self._is_cut_short or not (was_busy or self._wants_another_stage()):
                break
        self._talk_ends, self._is_cut_short = math.inf, False
        self._hops += hops

    def _replies(self, step: Step, agenda: Agenda) -> Iterator[_WakeUp]:
        while self._has_mail:
            yield _WakeUp(step, agenda, self._has_mail, conversing=True)

    def _wants_another_stage(self) -> bool:
        talks = (link.talk for link in self.links)
        return any(isinstance(talk, ProtocolHost) and talk.wants_another_stage for talk in talks)

    def _controls_under(self, agenda: Agenda) -> list[Control]:
        """The scheduled control, and any that a link which has missed a switch still runs."""
        if not self.scenario.switches:
            return [self.scenario.control]
        controls = (link.control_under(agenda) for link in self.links)
        return list({id(control): control for control in controls}.values())

    async def play(self, one_phase: bool) -> State | None:
        barrier, network = self.barrier, self.network
        if not self._under_way:
            await barrier.all_back()
        while True:
            if not self._under_way:
                self._wake(self._next_wake_up())
            await barrier.all_back()
            if self._stalled:
                raise self.deadlock(self._stalled)
            self._is_plain = not (network.has_routed or self._agenda.down or self._conversing)
            if not self._is_plain:
                await self.deliver()
            self._under_way = False
            if self.step.phase is _MEASURE:
                break
            if one_phase:
                return None
        state = self.end_round(*self._totals)
        if self._shared is not None:
            self.step, self._shared = self._shared.step, None
        return state

    def _wake(self, wake_up: _WakeUp) -> None:
        self.step, self._agenda, who, self._conversing = wake_up
        self._began, self._has_mail, self._under_way = self.network.time.now, set(), True
        turn = self._turn_in(wake_up)
        if self.step.phase is _MEASURE:
            self._totals = self.network.count_sent(self.step.round), self._hops
            self._wake_ups = None
            if self.unwatched and self._may_share():
                self._shared = self._next_wake_up()
            turn = self._last_turn(turn)
        self.barrier.wake(turn, who)

    # What an actor does, in its own task, when it is woken.

    def _turn_in(self, wake_up: _WakeUp) -> Turn:
        step, agenda, _, conversing = wake_up
        if conversing:
            return lambda actor: actor.converse(step, agenda, actor.mailbox.drain())
        if self._is_plain and not agenda.down and self.network.is_clear_in(step):
            return self._plain_turn(step, agenda)
        return self._full_turn(step, agenda)

    def _full_turn(self, step: Step, agenda: Agenda) -> Turn:
        mixed, is_lossy = self._mixed, self.agendas.is_lossy(step.round)
        is_counted = self._is_plain and not self.network.routes_all

        def turn(actor: Actor) -> None:
            mailbox, awaited = actor.mailbox, actor.node.awaited
            if mixed and not actor.node.takes_part(step, agenda):
                return
            if not is_counted or (heard := mailbox.take_exactly(actor.step, len(awaited))) is None:
                heard = mailbox.take(actor.step)
                if not is_lossy and (unheard := missing(heard, awaited)):
                    self._stalled += [Wait(actor.step, actor.id, sender) for sender in unheard]
                    return
            actor.act(step, agenda, heard)

        return turn

    def _plain_turn(self, step: Step, agenda: Agenda) -> Turn:
        """A full turn, without all that is for faults, traces and tests. It takes half the time."""
        act: Any = ACTS[step.phase] if self.coordinator is None else _act_for(step)
        sent = self.network.sent_direct

        def turn(actor: Actor) -> None:
            node: Any = actor.node
            if node.agenda is not agenda:
                node.begin_round(agenda)
                heard: Mail | None = ()
            elif (heard := actor.mailbox.take_exactly(actor.step, len(node.awaited))) is None:
                return self._full_turn(step, agenda)(actor)
            actor.step = node.step = step
            for message in act(node, heard):
                ports, receivers = actor.ports, message.receivers
                for receiver in receivers:
                    ports[receiver](message)
                sent[message.kind] += len(receivers)

        return turn

    def _last_turn(self, turn: Turn) -> Turn:
        """After that turn, a link's round is read. It may then begin the next."""
        step, next_turn = self.step, self._shared and self._turn_in(self._shared)

        def last_turn(actor: Actor) -> None:
            turn(actor)
            if actor.step is step:  # and it has not stalled
                if actor.id != COORDINATOR:
                    self.note_round(link := self.links[actor.id])
                    self.probe.read(step.round, link)
                if next_turn:
                    next_turn(actor)

        return last_turn

    def _may_share(self) -> bool:
        scenario = self.scenario
        if (
            scenario.faults
            or scenario.switches
            or scenario.measures
            or self.step.round >= self.limit
        ):
            return False
        return not (self.network.routes_all or isinstance(scenario.control, ProtocolControl))

    def is_down(self, envelope: Envelope) -> bool:
        return envelope.receiver in self._agenda.down

    async def deliver(self) -> None:
        """Deliver all of a step's messages or, in a conversation, the next ones to land."""
        network = self.network
        while True:
            network.dispatch()
            receivers, full = network.deliver(self.is_down)
            self._has_mail |= receivers
            if full is not None:
                name = actor_name(self.scenario.torus, full)
                error = ProtocolError(f"{self.step}: {name} got more than its inbox holds")
                raise located(error, self.step.round, name)
            if network.intercepts.held:
                await network.intercepts.wait_for_release()
                await self.barrier.all_back()  # which raises if we were woken to close
            elif (self._conversing and self._has_mail) or (due := network.next_due) is None:
                break
            elif due > self._talk_ends:
                network.time.now, self._is_cut_short = int(self._talk_ends), True
                network.end_talk()
            else:
                network.time.now = due
        # An actor that waits for a message which will never come, waits until the deadline.
        if not self._conversing and (self._agenda.down or network.last_loss == self.step):
            network.time.now = max(
                network.time.now, self._began + self.deadline_in(self.step.round)
            )
