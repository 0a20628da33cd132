"""A rule with a parameter, a memory, a note for its neighbours and random draws."""

from functools import partial

import actorq as aq


def impatient(link: aq.LinkView, boldness: float) -> aq.Decision:
    """Flow when it is safe. With a lead of one, gamble: the longer the wait, the likelier."""
    lead = link.queue - max(link.succ.queue, link.orth.queue)
    waited = link.memory
    # A note of 1 says "I flowed last round". If succ did, let its queue settle first.
    gambles = lead == 1 and not link.succ.note and link.random() < boldness * waited
    if lead > 1 or gambles:
        return aq.Decision(aq.Flow.FORWARD, memory=0, note=1)
    return aq.Decision(aq.Flow.HOLD, memory=min(waited + 1, 5), note=0)


# A rule that draws never repeats for certain, so give the run a length.
scenario = aq.Scenario(
    aq.Torus(6), aq.loads.scrambled(40), control=partial(impatient, boldness=0.1), rounds=80
)

if __name__ == "__main__":
    print(aq.run(scenario))
