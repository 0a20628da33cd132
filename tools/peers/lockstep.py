"""Peers with no tasks: Mesa agents, and the rule vectorised by hand."""

import mesa
import numpy as np

from tools.peers.protocol import phases


class LinkAgent(mesa.Agent):
    def __init__(self, model, scenario, link):
        super().__init__(model)
        self.link, self.steps = link, phases(scenario, link, model.finals)
        self.mail = [None, {}]  # last phase's and this one's, by turns

    def speak(self, parity):
        got, self.mail[parity] = self.mail[parity], {}
        receivers, body = self.steps.send(got)
        links, link = self.model.links, self.link
        for receiver in receivers or ():
            links[receiver].mail[1 - parity][link] = body


def mesa_agents(scenario):
    model = mesa.Model()
    model.finals = scenario.queues.tolist()
    model.links = [LinkAgent(model, scenario, link) for link in range(scenario.torus.links)]
    for phase in range(5 * scenario.rounds + 1):
        model.agents.do("speak", phase % 2)
    return model.finals


def numpy_by_hand(scenario):
    torus = scenario.torus
    succ, pred, orth, borth = torus.succ, torus.pred, torus.orth, torus.borth
    queues, ids = scenario.queues.copy(), np.arange(torus.links)
    shift = np.zeros(torus.links, np.int8)
    bits = torus.links.bit_length()

    def flows(gap, keeps_direction, wins):
        return (gap > 2) | (wins & ((gap == 2) | ((gap == 1) & keeps_direction)))

    for _ in range(scenario.rounds):
        rank = queues << bits | ids  # one comparison settles length and tie-break
        ahead = np.maximum(rank[succ], rank[orth])
        behind = np.maximum(rank[pred], rank[borth])
        wins_ahead = rank >= np.maximum(ahead[succ], behind[orth])
        wins_behind = rank >= np.maximum(behind[pred], ahead[borth])
        forward = flows(queues - (ahead >> bits), shift[pred] >= 0, wins_ahead)
        backward = ~forward & flows(queues - (behind >> bits), shift <= 0, wins_behind)
        claims = (forward | backward[succ][orth]).view(np.int8)
        shift = claims - claims[orth]
        passed = np.minimum(shift + 1, queues)
        queues += passed[pred] - passed
    return queues.tolist()
