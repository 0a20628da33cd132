"""The `State` after a round, which an engine hands the observer, and what must hold of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.control.own_state import OwnState
from actorq.model.maps import ABSENT, Ints, Map, Smalls
from actorq.support.errors import InvariantError, located
from actorq.usercode.snapshot import Snapshot


@attrs.frozen(kw_only=True, eq=False)
class State:
    """Arrays are by link id. One that is None would be all zeros."""

    round: int
    queues: Ints
    green: Smalls
    passed: Smalls
    shift: Smalls
    in_transit: Ints | None = None  # by the link that they are bound for
    arrived: Ints | None = None
    departed: NDArray[Any] | None = None
    added: Ints | None = None  # by events, and negative for agents taken off
    wasted: int = 0
    messages: Mapping[str, int] = attrs.Factory(dict)  # by kind
    hops: int = 0  # of talk
    outputs: Mapping[int, Any] = attrs.Factory(dict)  # what links announced, by id
    private: int = 0  # a digest of what the control keeps in actorq, such as memories and notes
    instances: Sequence[Snapshot] = ()  # of protocols and plans, whose digests are part of that
    drew: bool = False
    doubt: str | None = None  # why this round need not repeat, as in `Repeats.doubt`
    strayed: bool = False  # a link of a user's own did not do as its control said
    faulty: bool = False  # green may be lost to a fault, in this round or a later one

    @property
    def holdings(self) -> Ints:
        """Each queue, with the agents on their way to it."""
        return self.queues if self.in_transit is None else self.queues + self.in_transit

    def with_own_state(self, found: OwnState) -> "State":
        """The same state, with what was found in a protocol's or a plan's objects."""
        if found == OwnState():
            return self
        return attrs.evolve(
            self,
            private=self.private ^ found.digest,
            drew=self.drew or found.drew,
            doubt=self.doubt or found.doubt,
            instances=(*self.instances, *found.instances),
        )


class Stretch(NamedTuple):
    """Some rounds under one rule, which an engine has measured and has found to be sound.

    Each list is by round. In these rounds no message was sent, and none of the user's code ran.
    """

    longest: list[int]
    longest_link: list[int]
    shortest: list[int]
    arrived: list[int]
    departed: list[int]
    wasted: list[int]
    digest: list[int]  # as from `repeats.digest`
    private: list[int]
    drew: list[bool]
    state: Callable[[int], State]  # by its place in the lists


def rounds_that_hold(shortest: Ints, crossed: Ints, gain: Ints, net: Ints) -> int:
    """How many rounds of a stretch come before the first that has `violations`.

    It is the same check, made on totals, for rounds with nobody in transit. Each argument is by
    round: the shortest queue, the most agents through one junction, what the queues gained, and the
    arrivals less the departures. In closed traffic the gain has a random weight for each ring.
    """
    broken = (shortest < 0) | (crossed > 2) | (gain != net)
    return int(broken.argmax()) if broken.any() else len(broken)


def violations(torus: Map, before: State, after: State) -> Iterator[InvariantError]:
    """Each broken invariant, naming the round and a link."""

    def at(link: int | np.integer, what: str) -> InvariantError:
        name = torus.name(int(link))
        return located(InvariantError(f"round {after.round}: {name} {what}"), after.round, name)

    # On a small map, `argmin` and `argmax` take a tenth of the time of `min` and `max`.
    if after.queues[link := after.queues.argmin()] < 0:
        yield at(link, f"has a queue of {after.queues[link]}")
    crossed = after.passed + torus.beside(
        "orth", after.passed
    )  # at the junction that each link enters
    if crossed[link := crossed.argmax()] > 2:
        orth = torus.orth.item(link)
        yield at(
            link,
            ("" if orth == ABSENT else f"and {torus.name(orth)} ")
            + f"passed {crossed[link]} at one junction",
        )
    if (transit := after.in_transit) is not None:
        if transit[link := transit.argmin()] < 0:
            yield at(link, "counted agents that nobody sent")
        elif not after.faulty and transit.any():
            yield at(transit.argmax(), "did not count agents that reached it")

    held = before.holdings if after.added is None else before.holdings + after.added
    if after.arrived is not None and after.departed is not None:
        due = int(held.sum() + after.arrived.sum() - after.departed.sum())
        if due != (present := int(after.holdings.sum())):
            what = f"round {after.round}: the ledger says {due} agents, and {present} are present"
            yield located(InvariantError(what), after.round)
        return
    gain = after.holdings - held
    for ring in torus.ring_sums(gain).nonzero()[0].tolist():
        links = np.array(torus.ring(ring))
        odd = gain + after.passed - after.passed[torus.pred]
        had, has = held[links].sum(), after.holdings[links].sum()
        yield at(links[np.abs(odd[links]).argmax()], f"took its ring from {had} agents to {has}")
