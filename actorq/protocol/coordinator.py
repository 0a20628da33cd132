"""The coordinator: it hears every link's queue, and answers each with a flow."""

from collections.abc import Sequence

import numpy as np

from actorq.control.answers import planned_flows
from actorq.control.plans import NetworkView, Planner, interpreted
from actorq.model.dynamics import FLOWS
from actorq.model.torus import Torus, read_only
from actorq.protocol.messages import Agenda, Heard, Outbox
from actorq.scenario.faults import COORDINATOR


class Coordinator:
    """It has a link's shape, and is silent unless the agenda names a plan."""

    id = COORDINATOR
    agenda: Agenda
    awaited: Sequence[int]
    _reported: dict[int, int]
    _planner: Planner | None

    def __init__(self, torus: Torus) -> None:
        self.torus = torus
        self.neighbours = range(torus.links)
        self.while_down(False)

    def on_queue(self, heard: Heard) -> Outbox:
        if self.agenda.fresh:
            self._planner = None
        self.awaited = self.neighbours if self.agenda.plan else ()
        return ()

    def on_relay(self, heard: Heard) -> Outbox:
        self.awaited = ()
        if (plan := self.agenda.plan) is None:
            return ()
        self._reported.update((link, message.body) for link, message in heard.items())
        queues = np.array([self._reported.get(link, 0) for link in self.neighbours], np.int64)
        self._planner = self._planner or plan.start(self.torus, interpreted)
        known = np.array([link in self._reported for link in self.neighbours])
        network = NetworkView(self.torus, read_only(queues), heard=read_only(known))
        flows = planned_flows(plan.name, self._planner, network, self.agenda.round)
        return [("plan", (link,), FLOWS[flow]) for link, flow in enumerate(flows.tolist())]

    def _listen(self, heard: Heard) -> Outbox:
        return ()

    on_request = on_agree = on_transfer = on_turn = on_measure = _listen

    def while_down(self, last_phase: bool) -> None:
        self.awaited, self._reported, self._planner = (), {}, None
