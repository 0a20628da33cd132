"""No barrier: a link goes on as soon as it has heard from its neighbours.

Deadlines are absolute and longer than any delay, so one passes only for a message that is lost.
That is why the queues equal the barrier's, round for round.
"""

from actorq.engines.actors.clock import Clock
from actorq.engines.actors.deadlock import Wait
from actorq.engines.actors.mailbox import missing
from actorq.engines.actors.tasks import Actor
from actorq.protocol.messages import PHASES_A_ROUND, Phase
from actorq.record.state import State

LEAD = 64  # the most rounds that a link may be ahead of the observer, which bounds memory


class NeighbourClock(Clock):
    def prepare(self) -> None:
        self._begun = self._horizon = 0
        self._at_horizon = set(self.actors)
        self._waiting: dict[int, list[int]] = {}  # who, for whom
        self._overdue: set[int] = set()

    def _turn(self, actor: Actor) -> None:
        link = self.links[actor.id]
        while True:
            heard = actor.mailbox.take(actor.step)
            if actor.id not in self._overdue and (unheard := missing(heard, link.awaited)):
                self._waiting[actor.id] = unheard
                break
            self._waiting.pop(actor.id, None)
            self._overdue.discard(actor.id)
            step = self.after(actor.step)
            # A crashed link waits for nobody, and must not race through rounds ahead of time.
            if step.round > (self._begun if link.down else self._horizon):
                self._at_horizon.add(actor.id)
                break
            actor.act(step, self.agendas[step.round], heard)
            if step.phase is Phase.MEASURE:
                self.note_round(link)
                self.probe.read(step.round, link)
        actor.mailbox.put_back(heard)

    async def play(self, one_phase: bool) -> State:
        network, round = self.network, self.round + 1
        await self.barrier.all_back()
        if round > self._begun:
            lead = 0 if self.is_inline else LEAD  # a stepper's next round may yet be changed
            self._begun, self._horizon = round, max(round, min(round + lead, self.limit))
            resumed, self._at_horizon = self._at_horizon, set()
            self.barrier.wake(self._turn, resumed)
        while True:
            await self.barrier.all_back()
            network.dispatch()
            if self.probe.has_all(round):
                break
            if receivers := network.deliver(self.is_down)[0]:
                self.barrier.wake(self._turn, receivers)
            elif network.intercepts.held:
                await network.intercepts.wait_for_release()
            elif (due := network.next_due) is not None:
                network.time.now = due
            else:
                self._pass_deadline()
        return self.end_round(network.count_sent(round), len(self.talk_in(round)))

    def _pass_deadline(self) -> None:
        """The network is empty, so the links that are furthest behind wait in vain."""
        waits = [
            Wait(self.actors[id].step, id, sender)
            for id, senders in self._waiting.items()
            for sender in senders
        ]
        if not waits or not self.agendas.is_lossy(min(waits).step.round):
            raise self.deadlock(waits)
        earliest = min(wait.step for wait in waits)
        self._overdue = {wait.waiter for wait in waits if wait.step == earliest}
        due = (earliest.number + 1 - PHASES_A_ROUND) * self.deadline_in(earliest.round)
        self.network.time.now = max(self.network.time.now, due)
        self.barrier.wake(self._turn, set(self._overdue))
