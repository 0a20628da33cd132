"""The actors of one run, wired together."""

import random

import trio

from actorq.control.controls import Plan
from actorq.control.switches import Schedule
from actorq.engines.actors.actor import Actor
from actorq.engines.actors.agendas import Agendas
from actorq.engines.actors.gate import Gate
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.network import Network
from actorq.engines.actors.probe import Probe
from actorq.protocol.coordinator import Coordinator
from actorq.protocol.link import Link
from actorq.protocol.messages import Message
from actorq.scenario.faults import COORDINATOR
from actorq.scenario.scenario import Scenario

# Two phases of five messages, each doubled, fit three times over.
INBOX = 64


class Stage:
    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        journal: Journal | None,
        links: list[Link],
        order: random.Random | None,
    ) -> None:
        torus = scenario.torus
        self.scenario, self.journal = scenario, journal
        self.agendas = Agendas(scenario, schedule)
        self.links, link_class = links, type(links[0])
        self.probe = Probe(torus, link_class)
        self.network = network = Network(scenario, journal, order)
        network.routed |= link_class is not Link  # the direct path trusts its links

        nodes: list[Link | Coordinator] = [*self.links]
        if any(isinstance(control, Plan) for control in scenario.controls):
            nodes.append(Coordinator(torus))

        inboxes = {}
        for node in nodes:
            size = INBOX + 4 * torus.links if node.id == COORDINATOR else INBOX
            sender, inboxes[node.id] = trio.open_memory_channel[Message](size)
            network.inboxes[node.id] = sender.send_nowait
        self.actors: dict[int, Actor] = {}
        central = [COORDINATOR] if COORDINATOR in inboxes else []
        for node in nodes:
            ports = {other: network.inboxes[other] for other in (*node.neighbours, *central)}
            self.actors[node.id] = Actor(node, inboxes[node.id], ports, network, journal)
        self.gate = Gate(len(nodes), order)
