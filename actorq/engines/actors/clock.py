"""What the three clocks share.

A clock has no task of its own: it runs in whichever task steps the simulation. Everything that it
knows is in its attributes and each await may be repeated, so a cancelled step can resume.
"""

import abc
from collections.abc import Iterable

from actorq.engines.actors.actor import Actor
from actorq.engines.actors.deadlock import deadlock
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.stage import Stage
from actorq.protocol.link import Link
from actorq.protocol.messages import STEPS, phases
from actorq.record.state import State
from actorq.support.errors import Deadlock


class Clock(abc.ABC):
    def __init__(self, stage: Stage) -> None:
        self.stage, self.gate, self.network = stage, stage.gate, stage.network
        self.deadline = stage.scenario.faults.delay.last + 1  # ticks, for one phase
        self.phases = order = phases(turning=bool(stage.scenario.traffic))
        self._onward = dict(zip(order, (*order[1:], STEPS), strict=True))

    @abc.abstractmethod
    def turn(self, actor: Actor) -> None:
        """What an actor does, in its own task, each time that it is woken."""

    @abc.abstractmethod
    async def play(self, round: int) -> State:
        """Run until `round` is over."""

    def after(self, step: int) -> int:
        return step - step % STEPS + self._onward[step % STEPS]

    def is_down(self, envelope: Envelope) -> bool:
        return self.stage.agendas.is_down(envelope.receiver, envelope.round)

    def note_decisions(self, links: Iterable[Link]) -> None:
        if (journal := self.stage.journal) is not None:
            for link in links:
                journal.decided(link)

    def state_after(self, round: int, messages: int) -> State:
        stage, network = self.stage, self.network
        faulty = (
            round <= max(stage.scenario.faults.last_loss, network.last_loss // STEPS)
            or stage.agendas.crashes_from(round)
            or network.intercepts.drops_from(round)
        )
        return stage.probe.state(
            round,
            slots=len(stage.links),
            demand=stage.agendas[round].demand,
            messages=messages,
            faulty=faulty,
        )

    def deadlock(self, waits: Iterable[tuple[int, int, int]]) -> Deadlock:
        cause = "nothing is on its way, and with no loss or crash there is no deadline"
        return deadlock(self.stage.scenario.torus, waits, cause)
