"""A central plan's talk, from both ends, and how the coordinator changes the control.

Each link reports its queue, and the coordinator answers each with a flow. If messages can be lost,
links hold a rule's talk too, so that one which hears no plan can fall back within the round.

Only the coordinator knows when a plan begins or ends. It says so to each link as a round begins,
and again in every later round until that link has answered. Until then the link goes on as before.
"""

from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from actorq.control.answers import RunningPlan
from actorq.control.controls import Plan
from actorq.control.plans import interpreted
from actorq.control.switches import Schedule, Switch
from actorq.model.dynamics import FLOWS, Flow
from actorq.model.maps import Ints, Map
from actorq.protocol import kinds
from actorq.protocol.fields import exactly, not_state, recorded
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import BEFORE_THE_START, Agenda, Basis, Mail, Message, Phase, Step
from actorq.protocol.talk import Talker
from actorq.scenario.faults import COORDINATOR

_COORDINATOR = (COORDINATOR,)


class PlanTalk(RuleTalk):
    """A link's side. Its `rule` is the fallback."""

    __slots__ = ()

    def hop(self, link: Talker, heard: Mail) -> Mail:
        link.awaited = ()
        outbox = super().hop(link, heard) if link.agenda.lossy else ()
        if link.step.phase is Phase.RELAY:
            link.awaited = (*link.awaited, COORDINATOR)
            return outbox
        queue = link.agenda.lies.get(link.id, link.crossing.queue)
        return (*outbox, Message(link.step, link.id, kinds.REPORT, _COORDINATOR, queue))

    def decide(self, link: Talker, heard: Mail) -> Flow:
        planned: list[Flow] = [message.body for message in heard if message.sender == COORDINATOR]
        if not planned:
            self.basis = Basis.FALLBACK
            return super().decide(link, heard)
        self.basis = Basis.PLAN
        if link.agenda.lossy:
            self.look(link, heard)  # to keep count of ages, in case the next plan is lost
        else:
            self.relayed = self.view = None
        self.note = 0
        return planned[0]


def _memory_of(plan: RunningPlan | None) -> Hashable:
    """That of a user's plan is for the walker to read."""
    return plan and (plan.is_own or exactly(plan.planner))


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class Coordinator:
    """An actor with the same methods as a `LinkNode`. It is silent under a rule."""

    id = COORDINATOR

    neighbours: range = not_state()
    _torus: Map = not_state()
    _schedule: Schedule = not_state()
    _seed: int = not_state()

    agenda: Agenda = not_state()
    step: Step = not_state()
    down: bool = not_state()
    awaited: Sequence[int] = not_state()
    plan: RunningPlan | None = recorded(key=_memory_of)
    _in_force: Switch | None = recorded(key=lambda switch: switch and switch.after)
    _queues: Ints = recorded(key=bytes)
    _reported_in: Ints = recorded(key=bytes)  # a round, or 0 for never
    _announcing: int = recorded()  # the round after which that switch was due
    _unaware: frozenset[int] = recorded()

    def __init__(self, torus: Map, schedule: Schedule, seed: int) -> None:
        self._torus, self._schedule, self._seed = torus, schedule, seed
        self.neighbours = range(torus.links)
        self.agenda, self.step, self.down = Agenda(0), BEFORE_THE_START, False
        self._forget()

    def _forget(self) -> None:
        self.awaited, self.plan, self._in_force = (), None, None
        self._queues = np.zeros(self._torus.links, np.int64)
        self._reported_in = np.zeros(self._torus.links, np.int64)
        self._announcing, self._unaware = 0, frozenset()

    def has_news(self, agenda: Agenda) -> bool:
        """Whether some link may not know of a switch, so that the round must begin with one."""
        due = self._schedule.last_switch_of_plan(agenda.round)
        return self.id not in agenda.down and (due != self._announcing or bool(self._unaware))

    def begin_round(self, agenda: Agenda) -> None:
        self.agenda, self.down = agenda, self.id in agenda.down
        if self.down:
            self._forget()
        elif (switch := self._schedule.switch_in(agenda.round)) is not self._in_force:
            self._in_force, self.plan = switch, None
            if isinstance(switch.control, Plan):
                self.plan = RunningPlan(switch.control, self._torus, self._seed, interpreted)

    def takes_part(self, step: Step, agenda: Agenda) -> bool:
        return True

    def react(self, step: Step, heard: Mail) -> Mail:
        self._unaware -= {message.sender for message in heard}
        return ()

    def prompt(self, step: Step) -> Mail:
        """Announce the control in force to each link that may not know of it."""
        if (due := self._schedule.last_switch_of_plan(step.round)) != self._announcing:
            self._announcing, self._unaware = due, frozenset(self.neighbours)
        return (Message(step, self.id, kinds.SWITCH, sorted(self._unaware), self._in_force),)

    def act(self, step: Step, heard: Mail) -> Mail:
        self.awaited = self.neighbours if self.plan and step.phase is Phase.QUEUE else ()
        if self.plan is None or step.phase is not Phase.RELAY:
            return ()
        reporters = [message.sender for message in heard]
        self._queues[reporters] = [message.body for message in heard]
        self._reported_in[reporters] = step.round
        flows = self.plan.flows(step.round, self._queues.copy(), step.round - self._reported_in)
        return [
            Message(step, self.id, kinds.PLAN, (link,), FLOWS[flow])
            for link, flow in enumerate(flows.tolist())
        ]
