"""A failure detector under drifting clocks: how often does it suspect a link that is alive?"""

from functools import partial

import actorq as aq

BEAT = 20  # ticks, on the sender's clock


class Detector(aq.Protocol):
    """Suspects a neighbour that has been silent for `patience` ticks of this link's own clock.

    Each heartbeat has its sender's *life*, which is stored, and grows by one with each restart. So
    a suspect's next heartbeat tells whether it really had crashed.
    """

    def __init__(self, patience=25):
        self.patience = patience
        self.lives = None  # by neighbour, as last heard
        self.suspects = set()

    def start(self, link):
        if self.lives is None:
            self.lives = {}
            link.stored["life"] = link.stored.get("life", 0) + 1
            self.timeout(link, "beat")

    def timeout(self, link, name):
        if name == "beat":
            link.send(link.neighbours, "heartbeat", link.stored["life"])
            link.set_timer("beat", BEAT)
        else:
            self.suspects.add(name)

    def on_heartbeat(self, link, sender, life):
        if sender in self.suspects:
            self.suspects.remove(sender)
            verdict = "false" if life == self.lives[sender] else "true"
            link.stored[verdict] = link.stored.get(verdict, 0) + 1
        self.lives[sender] = life
        link.set_timer(sender, self.patience)

    def decide(self, link):
        link.announce((link.stored.get("true", 0), link.stored.get("false", 0)))
        return aq.Flow.HOLD


def suspicions(result):
    """How many were true and how many false, of those that a later heartbeat has settled."""
    counts = [output.value for output in result.outputs.values()]
    return sum(true for true, _ in counts), sum(false for _, false in counts)


scenario = aq.Scenario(
    aq.Torus(3),
    control=Detector,
    timing=aq.Timing("free", drift=0.2, jitter=0, talk=20),
    faults=aq.Faults(delay=(0, 2), kinds=["heartbeat"], crashes=[aq.Crash("r1c1W", (5, 8))]),
    rounds=15,
)

if __name__ == "__main__":
    print(aq.run(scenario), end="\n\n")
    print("drift  patience  true  false")
    for drift in (0, 0.1, 0.2):
        for patience in (23, 27, 35):
            timing = aq.Timing("free", drift=drift, jitter=0, talk=20)
            run = scenario.replace(control=partial(Detector, patience), timing=timing)
            true, false = suspicions(aq.run(run))
            print(f"{drift:5}  {patience:8}  {true:4}  {false:5}")
