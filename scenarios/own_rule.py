"""A rule of your own is a plain function of what one link can see."""

import actorq as aq


def drain(link: aq.LinkView, margin: int = 2) -> aq.Flow:
    """Take both green slots when well ahead of the two queues that would pay for it."""
    if link.queue > max(link.succ.queue, link.orth.queue) + margin:
        return aq.Flow.FORWARD
    return aq.Flow.HOLD


scenario = aq.Scenario(aq.Torus(8), aq.loads.uniform(20, 60), control=drain, seed=1)

if __name__ == "__main__":
    # A rule needs no simulation to be tested.
    assert drain(aq.LinkView.build(9, succ=4, orth=6)) is aq.Flow.FORWARD
    print(aq.compare(scenario, [drain, "paper-local", "balance"]))
