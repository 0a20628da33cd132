"""A peer with no tasks: Mesa agents."""

import mesa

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
