"""The torus as it stands after a round: what an engine hands the observer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
from numpy.typing import NDArray

from actorq.control.own_state import OwnState
from actorq.model.torus import Ints, Smalls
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
