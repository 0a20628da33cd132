"""The barrier clock: no actor begins a step until all have finished the one before.

A round is a series of wake-ups, which `_round` lists. In a step of lockstep every actor is woken,
reads the last step's messages and sends this one's, and the clock waits for the network to empty.

In a *conversation*, the clock wakes only the actors that have mail, as soon as any has landed, and
goes on until none is in flight. That is how a switch is announced, and how a protocol talks unless
it has declared its hops.

The last step, measure, sends nothing. So when nobody can tell (no test is stepping, no trace, no
switch, no user's protocol), it shares its wake-up with the next round's first, saving one in six.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from actorq.control.controls import Control, ProtocolControl
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.deadlock import Wait
from actorq.engines.actors.tasks import Actor
from actorq.protocol.link import crossing_steps, talk_steps
from actorq.protocol.messages import BEFORE_THE_START, MANY_HOPS, Agenda, Phase, Step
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


class BarrierClock(Clock):
    def prepare(self) -> None:
        self.step, self._agenda, self._conversing = BEFORE_THE_START, Agenda(0), False
        self.unwatched = False
        self._wake_ups: Iterator[_WakeUp] | None = None  # so that it copies, between rounds
        self._under_way = False
        self._shared: _WakeUp | None = None  # the next round's first, within this wake-up
        self._is_plain = False  # whether each inbox holds just what its actor awaits
        self._mixed = False  # whether links run different controls
        self._has_mail: set[int] = set()
        self._stalled: list[Wait] = []
        self._began = self._hops = 0
        self._totals: tuple[Mapping[str, int], int] = {}, 0  # the round's messages and hops

    def _next_wake_up(self) -> _WakeUp:
        self._wake_ups = self._wake_ups or self._round(self.step.round + 1)
        return next(self._wake_ups)

    def _round(self, round: int) -> Iterator[_WakeUp]:
        """A round's wake-ups. Each is worked out only when the one before is over."""
        agenda, self._hops = self.agendas[round], 0
        self.network.take_last_hop()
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
        hops = 0
        for stage in itertools.count():  # the start, and then each lull
            opening = Step(agenda.round, Phase.TALK, hops + 1)
            yield _WakeUp(opening, agenda, range(len(self.links)), conversing=True)
            yield from self._replies(opening, agenda)
            last_hop = self.network.take_last_hop()
            hops = max(hops, last_hop)
            if not has_lull or not (stage == 0 or last_hop or self._wants_another_stage()):
                break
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

    def turn(self, actor: Actor) -> None:
        step, heard = self.step, None
        if self._is_plain:
            heard = actor.mailbox.take_exactly(actor.step, actor.node.awaited)
        elif self._conversing:
            actor.converse(step, self._agenda)
            return
        elif self._mixed and not actor.node.takes_part(step, self._agenda):
            return
        if heard is None:
            missing = actor.mailbox.missing(actor.step, actor.node.awaited)
            if missing and not self.agendas.is_lossy(step.round):
                self._stalled += [Wait(actor.step, actor.id, sender) for sender in missing]
                return
            heard = actor.mailbox.take(actor.step)
        actor.act(step, self._agenda, heard)
        if step.phase is _MEASURE:
            if actor.id != COORDINATOR:
                link = self.links[actor.id]
                self.note_round(link)
                self.probe.read(step.round, link)
            if self._shared is not None:
                actor.act(self._shared.step, self._shared.agenda, ())

    async def play(self, round: int) -> State:
        while (state := await self.play_phase()) is None:
            pass
        return state

    async def play_phase(self) -> State | None:
        """Run one wake-up, or the rest of it. The last of a round returns the round's state."""
        if not self._under_way:
            await self.barrier.all_back()
            self._wake(self._next_wake_up())
        await self.barrier.all_back()
        if self._stalled:
            raise self.deadlock(self._stalled)
        if self.network.routed or self.step.phase in MANY_HOPS:
            await self.deliver()
        self._under_way = False
        if self.step.phase is not _MEASURE:
            return None
        state = self.state_after(self.step.round, *self._totals)
        if self._shared is not None:
            self.step, self._shared = self._shared.step, None
        return state

    def _wake(self, wake_up: _WakeUp) -> None:
        after_talk = self.step.phase in MANY_HOPS
        self.step, self._agenda, who, self._conversing = wake_up
        self._is_plain = not (self.network.routed or after_talk or self._conversing)
        self._began, self._has_mail, self._under_way = self.network.now, set(), True
        if self.step.phase is _MEASURE:
            self._totals = self.network.count_sent(self.step.round), self._hops
            self._wake_ups = None
            if self._may_share():
                self._shared = self._next_wake_up()
        self.barrier.wake(who)

    def _may_share(self) -> bool:
        scenario = self.scenario
        if not self.unwatched or self.network.routed or self.step.round >= self.limit:
            return False
        return not scenario.switches and not isinstance(scenario.control, ProtocolControl)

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
            elif network.next_due is None or (self._conversing and self._has_mail):
                break
            else:
                network.now = network.next_due
        # An actor that waits for a message which will never come, waits until the deadline.
        if not self._conversing and (self._agenda.down or network.last_loss == self.step):
            network.now = max(network.now, self._began + self.deadline_in(self.step.round))
