"""Sweep a parameter of your own rule against a measure of your own."""

import actorq as aq


def spread(run):
    """How far the queues are from being equal."""
    return run.queues.std()


def scenario(margin=3):
    def drain(link):
        lead = link.queue - max(link.succ.queue, link.orth.queue)
        return aq.Flow.FORWARD if lead > margin else aq.Flow.HOLD

    return aq.Scenario(4, control=drain, rounds=40, measures={"spread": spread})


if __name__ == "__main__":
    print(aq.sweep(scenario, margin=[0, 3, 10, 30], seeds=10))
