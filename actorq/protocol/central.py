"""A central plan's talk, from both ends, and how the coordinator changes the control.

Each link reports its queue, and the coordinator answers each with a flow. If messages can be lost,
links hold a rule's talk too, so that one which hears no plan can fall back within the round.

Only the coordinator knows when a plan begins or ends. It says so to each link as a round begins,
and again in every later round until that link has answered. Until then the link goes on as before.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from actorq.control.answers import RunningPlan
from actorq.control.controls import Plan
from actorq.control.plans import interpreted
from actorq.control.switches import Schedule, Switch
from actorq.model.dynamics import FLOWS, Flow
from actorq.model.torus import Torus
from actorq.protocol import kinds
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import Agenda, Basis, Message, Phase, Step
from actorq.scenario.faults import COORDINATOR

if TYPE_CHECKING:
    from actorq.protocol.link import LinkNode

_COORDINATOR = (COORDINATOR,)


class PlanTalk(RuleTalk):
    """A link's side. Its `rule` is the fallback."""

    __slots__ = ()

    def start(self, link: "LinkNode") -> None:
        if link.agenda.lossy:
            super().start(link)
        link.send(_COORDINATOR, kinds.REPORT, link.crossing.queue)

    def lull(self, link: "LinkNode") -> None:
        if link.agenda.lossy:
            super().lull(link)
        link.awaited = (*link.awaited, COORDINATOR)

    def decide(self, link: "LinkNode") -> Flow:
        if COORDINATOR not in self.heard:
            self.basis = Basis.FALLBACK
            return super().decide(link)
        self.basis = Basis.PLAN
        if link.agenda.lossy:
            self.look(link)  # to keep count of ages, in case the next plan is lost
        else:
            self.relayed = self.view = None
        self.note = 0
        planned: Flow = self.heard[COORDINATOR]
        return planned


class Coordinator:
    """An actor with the same methods as a `LinkNode`. It is silent under a rule."""

    id = COORDINATOR

    def __init__(self, torus: Torus, schedule: Schedule, seed: int) -> None:
        self._torus, self._schedule, self._seed = torus, schedule, seed
        self.neighbours = range(torus.links)
        self.agenda, self.down = Agenda(0), False
        self._forget()

    def _forget(self) -> None:
        self.awaited: Sequence[int] = ()
        self.plan: RunningPlan | None = None
        self._in_force: Switch | None = None
        self._queues = np.zeros(self._torus.links, np.int64)
        self._reported_in = np.zeros(self._torus.links, np.int64)  # a round, or 0 for never
        self._announcing = 0  # the round after which that switch was due
        self._unaware: set[int] = set()

    def state(self) -> Hashable:
        """All that it keeps from round to round, but for its plan's own memory."""
        reports = self._queues.tobytes(), self._reported_in.tobytes()
        in_force = self._in_force and self._in_force.after
        return *reports, in_force, self._announcing, frozenset(self._unaware)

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

    def react(self, step: Step, heard: Sequence[Message]) -> Sequence[Message]:
        self._unaware -= {message.sender for message in heard}
        return ()

    def prompt(self, step: Step) -> Sequence[Message]:
        """Announce the control in force to each link that may not know of it."""
        if (due := self._schedule.last_switch_of_plan(step.round)) != self._announcing:
            self._announcing, self._unaware = due, set(self.neighbours)
        return (Message(step, self.id, kinds.SWITCH, sorted(self._unaware), self._in_force),)

    def act(self, step: Step, heard: Sequence[Message]) -> Sequence[Message]:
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
