"""A central plan with memory: serve the longest queue, but never the same link twice running."""

import actorq as aq


@aq.central
class TakeTurns:
    """The coordinator makes a new one for each run, and its attributes are its memory."""

    def __init__(self) -> None:
        self.served = None

    def __call__(self, network: aq.NetworkView) -> dict[int, aq.Flow]:
        # Under faults a report may be old, so go by this round's alone.
        links = [link for link in range(network.torus.links) if network.ages[link] == 0]
        waiting = [link for link in links if link != self.served]
        self.served = max(waiting, key=lambda link: network.queues[link], default=None)
        return {} if self.served is None else {self.served: aq.Flow.FORWARD}


scenario = aq.Scenario(aq.Torus(4), aq.loads.uniform(20, 60), control=TakeTurns)

if __name__ == "__main__":
    print(aq.run(scenario))
