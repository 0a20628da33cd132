"""A protocol of your own: each link speaks only when its queue has changed."""

import actorq as aq


class Quiet(aq.Protocol):
    """Take both slots when well ahead of succ and orth, going by what they last said."""

    hops = 1  # in lockstep, so it runs under `neighbours` timing too

    def __init__(self) -> None:
        self.said = None
        self.known = {}  # by sender

    def start(self, link: aq.LinkHandle) -> None:
        if link.queue != self.said:
            self.said = link.queue
            link.send([link.pred, link.orth], "queue", link.queue)

    def on_queue(self, link: aq.LinkHandle, sender: int, queue: int) -> None:
        self.known[sender] = queue

    def decide(self, link: aq.LinkHandle) -> aq.Flow:
        lead = link.queue - max(self.known.get(link.succ, 0), self.known.get(link.orth, 0))
        link.explain(f"it leads succ and orth by {lead}, and asks from 3")
        return aq.Flow.FORWARD if lead > 2 else aq.Flow.HOLD


def drain(link: aq.LinkView) -> aq.Flow:
    """The same decision as a rule, whose links speak in every round."""
    lead = link.queue - max(link.succ.queue, link.orth.queue)
    return aq.Flow.FORWARD if lead > 2 else aq.Flow.HOLD


scenario = aq.Scenario(aq.Torus(8), aq.loads.uniform(20, 60), control=Quiet, rounds=30)

if __name__ == "__main__":
    print(aq.compare(scenario, [Quiet, drain]))
