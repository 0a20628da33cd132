"""The barrier clock: no actor begins a phase until all have finished the one before.

A phase is one wake-up. Each actor reads the last phase's messages and sends this one's, and the
barrier opens again when all have parked and the network is empty.

The last phase, measure, sends nothing. So when nobody can tell (no test is stepping, no trace, no
switch), it shares its wake-up with the next round's first phase, which saves one in six.
"""

from actorq.engines.actors.actor import Actor
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.stage import Stage
from actorq.protocol.messages import STEPS, Agenda, Phase, when
from actorq.record.state import State
from actorq.scenario.faults import actor_name
from actorq.support.errors import ProtocolError


class BarrierClock(Clock):
    _agenda: Agenda

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self.step = int(Phase.MEASURE)  # of round 0
        self.under_way = False
        self.unwatched = False
        self._next_agenda: Agenda | None = None  # set while two phases share a wake-up
        self._began = self._messages = 0
        self._stalled: list[tuple[int, int, int]] = []

    def turn(self, actor: Actor) -> None:
        heard = None if self.network.routed else actor.take_exactly()
        if heard is None:
            if (missing := actor.missing()) and not self.stage.agendas.lossy:
                self._stalled += [(actor.step, actor.id, sender) for sender in missing]
                return
            heard = actor.take()
        actor.speak(self.step, self._agenda, heard)
        if (agenda := self._next_agenda) is not None:
            actor.speak(agenda.round * STEPS, agenda, {})

    async def play(self, round: int) -> State:
        while (state := await self.play_phase()) is None:
            pass
        return state

    async def play_phase(self) -> State | None:
        """Run one phase, or the rest of it. The last phase of a round returns its state."""
        if not self.under_way:
            await self.gate.rest()
            self._agenda = self.stage.agendas[self.after(self.step) // STEPS]
            self.step, self._began = self.after(self.step), self.network.now
            if self.step % STEPS == Phase.MEASURE:
                self._end_sending(self.step // STEPS)
            self.under_way = True
            self.gate.wake()
        await self.gate.rest()
        if self._stalled:
            raise self.deadlock(self._stalled)
        if self.network.routed:
            await self.settle()
        self.under_way = False

        round, phase = divmod(self.step, STEPS)
        if phase != Phase.MEASURE:
            return None
        self.note_decisions(self.stage.links)
        self.stage.probe.read(round, self.stage.links)
        self.stage.agendas.discard_before(round)
        state = self.state_after(round, self._messages)
        if self._next_agenda is not None:
            self.step, self._next_agenda = self.after(self.step), None
        return state

    def _end_sending(self, round: int) -> None:
        self._messages = self.network.count_sent(round)
        scenario = self.stage.scenario
        if self.unwatched and not (
            self.network.routed or scenario.switches or round >= scenario.limit
        ):
            self._next_agenda = self.stage.agendas[round + 1]

    async def settle(self) -> None:
        """Deliver the phase's messages, and wait out its deadline if any will never come."""
        network = self.network
        while True:
            network.dispatch()
            _, full = network.deliver(self.is_down)
            if full is not None:
                name = actor_name(self.stage.scenario.torus, full)
                raise ProtocolError(f"{when(self.step)}: {name} got more than its inbox holds")
            if network.intercepts.held:
                await network.intercepts.wait_for_release()
                await self.gate.rest()  # which raises if we were woken to close
            elif (due := network.next_due) is not None:
                network.now = due
            else:
                break
        if self._agenda.down or network.last_loss == self.step:
            network.now = max(network.now, self._began + self.deadline)
