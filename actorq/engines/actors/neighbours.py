"""No barrier: a link goes on as soon as it has heard from its neighbours.

Deadlines are absolute and longer than any delay, so one passes only for a message that is lost.
That is why the queues equal the barrier's, round for round.
"""

from actorq.engines.actors.actor import Actor
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.stage import Stage
from actorq.protocol.messages import STEPS, Phase
from actorq.record.state import State

LEAD = 64  # the most rounds that a link may be ahead of the observer, which bounds memory


class NeighbourClock(Clock):
    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self._round = self._horizon = 0
        self._at_horizon = set(stage.actors)
        self._waiting: dict[int, list[int]] = {}  # who, for whom
        self._overdue: set[int] = set()

    def turn(self, actor: Actor) -> None:
        stage = self.stage
        while True:
            if (missing := actor.missing()) and actor.id not in self._overdue:
                self._waiting[actor.id] = missing
                return
            self._waiting.pop(actor.id, None)
            self._overdue.discard(actor.id)
            step = self.after(actor.step)
            round, phase = divmod(step, STEPS)
            # A crashed link waits for nobody, and must not race through rounds ahead of time.
            if round > (self._round if actor.down else self._horizon):
                self._at_horizon.add(actor.id)
                return
            actor.speak(step, stage.agendas[round], actor.take())
            if phase == Phase.MEASURE:
                self.note_decisions([stage.links[actor.id]])
                stage.probe.read(round, [stage.links[actor.id]])

    async def play(self, round: int) -> State:
        stage, network = self.stage, self.network
        await self.gate.rest()
        if round > self._round:
            self._round, self._horizon = round, max(round, min(round + LEAD, stage.scenario.limit))
            resumed, self._at_horizon = self._at_horizon, set()
            self.gate.wake(resumed)
        while True:
            await self.gate.rest()
            network.dispatch()
            if stage.probe.has_all(round):
                break
            if receivers := network.deliver(self.is_down)[0]:
                self.gate.wake(receivers)
            elif network.intercepts.held:
                await network.intercepts.wait_for_release()
            elif (due := network.next_due) is not None:
                network.now = due
            else:
                self._pass_deadline()
        stage.agendas.discard_before(round)
        return self.state_after(round, network.count_sent(round))

    def _pass_deadline(self) -> None:
        """The network is empty, so the links that are furthest behind wait in vain."""
        actors = self.stage.actors
        waits = [(actors[id].step, id, whom) for id, all in self._waiting.items() for whom in all]
        earliest = min(waits, default=(0,))[0]
        if not self.stage.agendas.lossy or not waits:
            raise self.deadlock(waits)
        self._overdue = {id for step, id, _ in waits if step == earliest}
        self.network.now = max(self.network.now, (earliest + 1 - STEPS) * self.deadline)
        self.gate.wake(set(self._overdue))
