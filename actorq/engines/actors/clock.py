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
from actorq.engines.actors.inline import InlineBarrier, tray_inbox
from actorq.engines.actors.network import Network
from actorq.engines.actors.probe import Probe
from actorq.engines.actors.tasks import Barrier
from actorq.protocol.central import Coordinator
from actorq.protocol.link import LinkNode, Setup, crossing_steps, talk_steps
from actorq.protocol.messages import Step
from actorq.protocol.talk import ProtocolHost
from actorq.record.state import State
from actorq.scenario.scenario import Scenario, fallback_of
from actorq.support.errors import Deadlock
from actorq.support.spans import ALWAYS, MAX_ROUNDS

_MAY_RACE = "handles each message as it lands, and the order in which they land varies"
OVERRULED = "was overruled"


def setup_for(scenario: Scenario, schedule: Schedule) -> Setup:
    return Setup(schedule.switch_in(1), fallback_of(scenario, 1), scenario.timing.kind, {})


class Clock(abc.ABC):
    """`order` shuffles turns and messages. With `inline` there are no tasks, and no await waits."""

    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        links: Sequence[LinkNode],
        order: random.Random | None,
        inline: bool,
    ) -> None:
        self.scenario, self.schedule, self.links, self.is_inline = scenario, schedule, links, inline
        self.round = 0  # the last that is over
        self.probe = Probe(scenario.torus)
        self.network = Network(scenario, order, trusts_links=type(links[0]) is LinkNode)
        for link in links:
            link.clock = self.network.time
        self.agendas = Agendas(scenario, schedule, self.network.fault_log)

        self.coordinator: Coordinator | None = None
        self._connect(order)

        self._is_shuffled = order is not None
        self.limit = scenario.limit
        self.is_open = scenario.is_open
        self._steps: dict[int, list[Step]] = {}
        self.prepare()

    def _connect(self, order: random.Random | None) -> None:
        scenario = self.scenario
        if any(isinstance(control, Plan) for control in scenario.controls):
            self.coordinator = Coordinator(scenario.torus, self.schedule, scenario.seed)
        nodes: list[tasks.Node] = [*self.links, *filter(None, [self.coordinator])]
        # A protocol's own limit on messages is what bounds its inboxes.
        is_bounded = not any(isinstance(control, ProtocolControl) for control in scenario.controls)
        if self.is_inline:
            is_bounded &= type(nodes[0]) is not LinkNode  # only a subclass could fill one
            self.actors = tasks.connect(nodes, self.network, tray_inbox, is_bounded)
            self.barrier: Barrier = InlineBarrier(self.actors)
        else:
            self.actors = tasks.connect(nodes, self.network, tasks.channel_inbox, is_bounded)
            self.barrier = Barrier(len(nodes), order)

    @abc.abstractmethod
    def prepare(self) -> None:
        """Set up the clock's own state."""

    @abc.abstractmethod
    async def play(self, one_phase: bool) -> State | None:
        """Run until the next round is over, and return its state. See `World.play`."""

    def go_on_as(self, scenario: Scenario) -> None:
        """Between two rounds, go on as a scenario that is the same so far."""
        round, same_faults = self.round, scenario.faults is self.scenario.faults
        self.scenario = self.agendas.scenario = scenario
        self.limit = scenario.limit
        self.network.go_on_as(scenario, same_faults=same_faults)
        self._steps = {past: steps for past, steps in self._steps.items() if past <= round}
        if same_faults:
            self.agendas.discard_before(MAX_ROUNDS + 1)
        else:
            self.agendas = Agendas(scenario, self.schedule, self.network.fault_log, round)
        if self.coordinator is None and scenario.timing.kind == "barrier":
            self._connect(None)  # in case a plan needs a coordinator; the inboxes are empty now
        if not round:
            setup = setup_for(scenario, self.schedule)
            for link in self.links:
                link.set_up(setup)

    def deadline_in(self, round: int) -> int:
        """The ticks for which an actor waits, in one phase, for a message that may be lost."""
        return self.scenario.faults.at(round).longest_delay + 1

    def steps_in(self, round: int) -> list[Step]:
        """A round's steps, when every link runs the scheduled control in lockstep."""
        if round not in self._steps:
            talk = self.talk_in(round)
            self._steps[round] = talk + crossing_steps(round, is_open=self.is_open)
        return self._steps[round]

    def after(self, step: Step) -> Step:
        steps = self.steps_in(step.round)
        return (
            self.steps_in(step.round + 1)[0]
            if step == steps[-1]
            else steps[bisect.bisect(steps, step)]
        )

    def talk_in(self, round: int) -> list[Step]:
        return talk_steps(self.schedule.control_in(round), round)

    def forget_before(self, round: int) -> None:
        self.agendas.discard_before(round)
        self.network.forget_before(round)
        self._steps = {later: steps for later, steps in self._steps.items() if later >= round}

    def is_down(self, envelope: Envelope) -> bool:
        return envelope.receiver in self.agendas.down_in(envelope.round)

    def note_round(self, link: LinkNode) -> None:
        """A link has just finished a round."""
        if self.network.journal is not None:
            self.network.journal.decided(link)
        if link.dice.output is not None:
            self.probe.note_output(link)
        if type(link.talk) is ProtocolHost and link.talk.read_its_clock:
            self.network.fault_log.is_timed = True

    def end_round(self, messages: Mapping[str, int], hops: int) -> State:
        """Every link has finished the next round."""
        network, round = self.network, self.round + 1
        self.round = round
        faulty = (
            round <= network.last_loss.round
            or self.agendas.is_upset_from(round)
            or network.intercepts.drops_from(round)
        )
        agenda = self.agendas[round]
        state = self.probe.state(
            round, None, agenda.demand, messages=messages, hops=hops, faulty=faulty
        )
        if self._may_race(round):
            state = attrs.evolve(state, doubt=_MAY_RACE)
        if agenda.overrides:
            state = attrs.evolve(state, doubt=OVERRULED, strayed=True)
        self.forget_before(round)
        plan = self.coordinator and self.coordinator.plan
        return state.with_own_state(plan.own_state()) if plan else state

    def _may_race(self, round: int) -> bool:
        """Whether the same state could lead elsewhere, as messages land in another order."""
        control = self.schedule.control_in(round)
        if not (isinstance(control, ProtocolControl) and control.may_race):
            return False
        faults = self.scenario.faults.at(round)
        last = faults.last_reordering
        if self.network.has_had_timers or self.scenario.timing.talk:
            # Even a delay that is the same for all matters then, if it is to begin or to end.
            last = max(
                last, faults.rounds.last if faults.delay.last and faults.rounds != ALWAYS else 0
            )
        return self._is_shuffled or round <= last or self.network.intercepts.reorders_from(round)

    def deadlock(self, waits: Iterable[Wait]) -> Deadlock:
        cause = "nothing is on its way, and with no loss or crash there is no deadline"
        return deadlock(self.scenario.torus, waits, cause)
