"""What must hold after every round of every run."""

from collections.abc import Iterator

import numpy as np

from actorq.model.torus import Ints, Torus
from actorq.record.state import State
from actorq.support.errors import InvariantError, located


def rounds_that_hold(shortest: Ints, crossed: Ints, gain: Ints, net: Ints) -> int:
    """How many rounds of a stretch come before the first that has `violations`.

    It is the same check, made on totals, for rounds with nobody in transit. Each argument is by
    round: the shortest queue, the most agents through one junction, what the queues gained, and the
    arrivals less the departures. In closed traffic the gain has a random weight for each ring.
    """
    broken = (shortest < 0) | (crossed > 2) | (gain != net)
    return int(broken.argmax()) if broken.any() else len(broken)


def violations(torus: Torus, before: State, after: State) -> Iterator[InvariantError]:
    """Each broken invariant, naming the round and a link."""

    def at(link: int | np.integer, what: str) -> InvariantError:
        name = torus.name(int(link))
        return located(InvariantError(f"round {after.round}: {name} {what}"), after.round, name)

    if after.queues.min() < 0:
        yield at(after.queues.argmin(), f"has a queue of {after.queues.min()}")
    crossed = after.passed + after.passed.take(torus.orth)  # at the junction that each link enters
    if crossed.max() > 2:
        link = int(crossed.argmax())
        orth = torus.name(torus.orth[link])
        yield at(link, f"and {orth} passed {crossed[link]} at one junction")
    if (transit := after.in_transit) is not None:
        if transit.min() < 0:
            yield at(transit.argmin(), "counted agents that nobody sent")
        elif transit.any() and not after.faulty:
            yield at(transit.argmax(), "did not count agents that reached it")

    if after.arrived is not None and after.departed is not None:
        due = int(before.holdings.sum() + after.arrived.sum() - after.departed.sum())
        if due != (present := int(after.holdings.sum())):
            what = f"round {after.round}: the ledger says {due} agents, and {present} are present"
            yield located(InvariantError(what), after.round)
        return
    had, has = torus.ring_sums(before.holdings), torus.ring_sums(after.holdings)
    for ring in (had != has).nonzero()[0].tolist():
        links = np.array(torus.ring(ring))
        odd = after.holdings - before.holdings + after.passed - after.passed[torus.pred]
        culprit = links[np.abs(odd[links]).argmax()]
        yield at(culprit, f"took its ring from {had[ring]} agents to {has[ring]}")
