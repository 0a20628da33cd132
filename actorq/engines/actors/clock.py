"""What the three clocks share: the parts of a run, and the steps of a round.

Everything that a clock knows is in its attributes, and each of its awaits may be repeated. So a
step that is cancelled can be taken up again.
"""

import abc
import bisect
import random
from collections.abc import Iterable, Mapping, Sequence

import attrs

from actorq.control.controls import Plan, ProtocolControl
from actorq.control.switches import Schedule
from actorq.engines.actors import tasks
from actorq.engines.actors.agendas import Agendas
from actorq.engines.actors.deadlock import Wait, deadlock
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.network import Network
from actorq.engines.actors.probe import Probe
from actorq.engines.actors.tasks import Actor, Barrier
from actorq.protocol.central import Coordinator
from actorq.protocol.link import LinkNode, crossing_steps, talk_steps
from actorq.protocol.messages import Step
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.errors import Deadlock

_MAY_RACE = "handles each message as it lands, and the order in which they land varies"


class Clock(abc.ABC):
    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        links: Sequence[LinkNode],
        journal: Journal | None,
        order: random.Random | None,
    ) -> None:
        self.scenario, self.schedule, self.links, self.journal = scenario, schedule, links, journal
        self.agendas = Agendas(scenario, schedule)
        self.probe = Probe(scenario, links)
        self.network = Network(scenario, journal, order)
        self.network.routed |= type(links[0]) is not LinkNode  # the direct path trusts its links

        self.coordinator = None
        if any(isinstance(control, Plan) for control in scenario.controls):
            self.coordinator = Coordinator(scenario.torus, schedule, scenario.seed)
        nodes: list[tasks.Node] = [*links, *filter(None, [self.coordinator])]
        busy = any(isinstance(control, ProtocolControl) for control in scenario.controls)
        self.actors = tasks.connect(nodes, self.network, journal, busy=busy)
        self.barrier = Barrier(len(nodes), order)

        self.deadline = scenario.faults.delay.last + 1  # ticks, for one phase
        self._is_shuffled = order is not None
        self.is_open = bool(scenario.traffic)
        self._steps: dict[int, list[Step]] = {}
        self.prepare()

    @abc.abstractmethod
    def prepare(self) -> None:
        """Set up the clock's own state."""

    @abc.abstractmethod
    def turn(self, actor: Actor) -> None:
        """What an actor does, in its own task, each time that it is woken."""

    @abc.abstractmethod
    async def play(self, round: int) -> State:
        """Run until `round` is over."""

    def steps_in(self, round: int) -> list[Step]:
        """A round's steps, when every link runs the scheduled control in lockstep."""
        if round not in self._steps:
            talk = talk_steps(self.schedule.control_in(round), round)
            self._steps[round] = talk + crossing_steps(round, is_open=self.is_open)
        return self._steps[round]

    def after(self, step: Step) -> Step:
        steps = self.steps_in(step.round)
        return (
            self.steps_in(step.round + 1)[0]
            if step == steps[-1]
            else steps[bisect.bisect(steps, step)]
        )

    def hops_in(self, round: int) -> int:
        return len(talk_steps(self.schedule.control_in(round), round))

    def forget_before(self, round: int) -> None:
        self.agendas.discard_before(round)
        self._steps = {later: steps for later, steps in self._steps.items() if later >= round}

    def is_down(self, envelope: Envelope) -> bool:
        return self.agendas.is_down(envelope.receiver, envelope.round)

    def note_round(self, link: LinkNode) -> None:
        """A link has just finished a round."""
        if self.journal is not None:
            self.journal.decided(link)
        if link.dice.output is not None:
            self.probe.note_output(link)

    def state_after(self, round: int, messages: Mapping[str, int], hops: int) -> State:
        network = self.network
        faulty = (
            round <= max(self.scenario.faults.last_loss, network.last_loss.round)
            or self.agendas.crashes_from(round)
            or network.intercepts.drops_from(round)
        )
        state = self.probe.state(
            round,
            slots=len(self.links),
            demand=self.agendas[round].demand,
            messages=messages,
            hops=hops,
            faulty=faulty,
        )
        if self._may_race(round):
            state = attrs.evolve(state, doubt=_MAY_RACE)
        self.forget_before(round)
        plan = self.coordinator and self.coordinator.plan
        return state.with_sighting(plan.sighting()) if plan else state

    def _may_race(self, round: int) -> bool:
        """Whether the same state could lead elsewhere, as messages land in another order."""
        control = self.schedule.control_in(round)
        if not (isinstance(control, ProtocolControl) and control.may_race):
            return False
        by_chance = self._is_shuffled or round <= self.scenario.faults.last_reordering
        return by_chance or self.network.intercepts.reorders_from(round)

    def deadlock(self, waits: Iterable[Wait]) -> Deadlock:
        cause = "nothing is on its way, and with no loss or crash there is no deadline"
        return deadlock(self.scenario.torus, waits, cause)
