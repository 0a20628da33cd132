"""What every map is to the rest of actorq: links with ids, and tables of their neighbours.

A `Torus` works its tables out from rows and columns, and `Streets` from lists of junctions. Where a
link lacks a neighbour, as at a junction on one street or at the edge of the map, the table has
`ABSENT`.

Much of actorq calls its map ``torus``, whatever the kind, since the public attributes do.
"""

import abc
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.support.errors import InputError, whole

Ints = NDArray[np.int64]
Smalls = NDArray[np.int8]
ScalarT = TypeVar("ScalarT", bound=np.generic)

PORTS = ("succ", "pred", "orth", "borth")
ABSENT = -2  # and not -1, which among actors is the coordinator
NOBODY = (0,) * -ABSENT  # to put after a list by link id, so that it reads 0 at `ABSENT`


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def looked_up(values: NDArray[ScalarT], table: Ints, absent: int = 0) -> NDArray[ScalarT]:
    """As ``values[table]``, but with `absent` wherever the table has `ABSENT`."""
    return np.concatenate([values, np.full(-ABSENT, absent, values.dtype)]).take(table)


@attrs.frozen(repr=False)
class Map(abc.ABC):
    """What `Torus` and `Streets` have in common."""

    @property
    @abc.abstractmethod
    def links(self) -> int:
        """The number of links."""

    @property
    @abc.abstractmethod
    def junctions(self) -> int:
        """The number of junctions."""

    @property
    @abc.abstractmethod
    def succ(self) -> Ints:
        """An array that gives, by link id, the id of the next link along the same street."""

    @property
    @abc.abstractmethod
    def head(self) -> Ints:
        """An array that gives, by link id, the number of the junction at which it waits."""

    @property
    @abc.abstractmethod
    def horizontal(self) -> NDArray[np.bool_]:
        """Internal: by link id, whether a shift of +1 favours it. Two links that meet differ."""

    @property
    @abc.abstractmethod
    def by_street(self) -> Sequence[slice]:
        """Internal: for each street, the part of an array by link id that belongs to it."""

    @property
    @abc.abstractmethod
    def has_two_families(self) -> bool:
        """Whether its streets fall in two sets, like rows and columns, that never cross within."""

    @property
    @abc.abstractmethod
    def grid_shape(self) -> tuple[int, ...]:
        """Internal: the shape in which a user may lay out a value for each junction."""

    @property
    @abc.abstractmethod
    def size(self) -> str:
        """Internal: what a table's rows call it."""

    @property
    @abc.abstractmethod
    def in_words(self) -> str:
        """Internal: what a sentence calls it, after "a" or "the"."""

    @abc.abstractmethod
    def name(self, link: int) -> str:
        """Return a link's name."""

    @abc.abstractmethod
    def id(self, link: str | int) -> int:
        """Return a link's id, from its name or its id."""

    @abc.abstractmethod
    def junction_name(self, junction: int) -> str:
        """Return the name of a junction, from its number."""

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]:
        """Internal: its part of `Scenario.describe`."""

    # What follows from those.

    @cached_property
    def pred(self) -> Ints:
        """An array that gives, by link id, the id of the previous link along the same street."""
        pred = np.full(self.links - ABSENT, ABSENT)  # with a spare end, where `ABSENT` points
        pred[self.succ] = np.arange(self.links)
        return read_only(pred[: self.links])

    @cached_property
    def orth(self) -> Ints:
        """An array that gives, by link id, the id of the other link into the same junction."""
        across, down = (looked_up(row, self.head, ABSENT) for row in self.entering)
        return read_only(np.where(self.horizontal, down, across))

    @cached_property
    def borth(self) -> Ints:
        """An array that gives, by link id, the id of the other link out of the same junction."""
        return read_only(looked_up(self.succ, looked_up(self.orth, self.pred, ABSENT), ABSENT))

    @cached_property
    def entering(self) -> Ints:
        """Internal: the horizontal link into each junction, and the other, as two arrays."""
        entering, (links,) = np.full((2, self.junctions), ABSENT), (self.head != ABSENT).nonzero()
        entering[1 - self.horizontal[links], self.head[links]] = links
        return read_only(entering)

    @cached_property
    def crossings(self) -> Ints:
        """Internal: as `entering`, but only for the junctions that are on two streets."""
        return read_only(self.entering[:, self.entering.min(axis=0) != ABSENT])

    @cached_property
    def ring_lengths(self) -> Ints:
        """Internal: for each street, the number of its links."""
        return read_only(self.ring_sums(np.ones(self.links, np.int64)))

    @cached_property
    def has_gaps(self) -> bool:
        """Internal: whether some link lacks a neighbour."""
        return self.links != 2 * self.junctions or self.is_open

    @cached_property
    def is_open(self) -> bool:
        """Whether some street has ends, so that agents leave the map."""
        return bool(self.succ.min() == ABSENT)

    def beside(self, port: str, values: NDArray[ScalarT]) -> NDArray[ScalarT]:
        """Internal: by link id, the value of its neighbour at one of `PORTS`, or 0 for none."""
        table = getattr(self, port)
        return looked_up(values, table) if self.has_gaps else values.take(table)

    def around(self, link: int) -> tuple[int, ...]:
        """Internal: as `neighbours`, but with `ABSENT` for None, which has no neighbours itself."""
        if link == ABSENT:
            return (ABSENT,) * len(PORTS)
        return (
            self.succ.item(link),
            self.pred.item(link),
            self.orth.item(link),
            self.borth.item(link),
        )

    def neighbours(self, link: str | int) -> tuple[Any, Any, Any, Any]:
        """Return the ids of a link's `succ`, `pred`, `orth` and `borth`. An absent one is None."""
        around = self.around(self.id(link) if isinstance(link, str) else link)
        succ, pred, orth, borth = (None if each == ABSENT else each for each in around)
        return succ, pred, orth, borth

    def ring(self, ring: int) -> list[int]:
        """Return the ids of a closed street's links, in order of travel.

        `ring` is the street's number, from 0 and in their order. On a torus the rows come first.

        Raises:
            InputError: If there is no such street, or it is open.
        """
        links = [self.by_street[whole("a ring", ring, 0, len(self.by_street) - 1)].start]
        while (link := self.succ.item(links[-1])) != links[0]:
            if link == ABSENT:
                raise InputError(f"the street of {self.name(links[0])} is open, so it is no ring")
            links.append(link)
        return links

    @abc.abstractmethod
    def ring_sums(self, queues: Ints) -> Ints:
        """Add up an array of queues by link id, for each street."""

    def is_conflict_path(self, links: Sequence[str | int]) -> bool:
        """Say whether two or more links, given in order by name or id, form a conflict path.

        Such a path steps from a link to one of its conflict neighbours. Each link has two sides,
        ahead (`succ` and `orth`) and behind (`pred` and `borth`), and the path must leave it by the
        side that it did not come in by.

        Raises:
            InputError: If one is not a link of this map.
        """
        ids = [self.id(link) for link in links]
        return len(ids) > 1 and any(self._follow(ids, ahead) for ahead in (True, False))

    def is_conflict_cycle(self, links: Sequence[str | int]) -> bool:
        """Say whether some links form a conflict path that closes on itself, and goes round once.

        While no queue is below 2, no control can change the sum of the queues along such a cycle.
        Only on a map without two families can it pass a link twice, once each way.

        Raises:
            InputError: If one is not a link of this map.
        """
        ids = [self.id(link) for link in links]
        paths = (self._follow(ids + ids[:1], ahead) for ahead in (True, False))
        return len(ids) > 1 and any(
            path and path[0] == path[-1] and len(set(path)) == len(ids) for path in paths
        )

    def _follow(self, ids: list[int], ahead: bool) -> list[tuple[int, bool]]:
        """Follow links as a conflict path that leaves the first one `ahead`, or else behind.

        Returns each with whether the path leaves it ahead, or nothing if they are no such path.
        """
        path = [(ids[0], ahead)]
        for link, following in pairwise(ids):
            succ, pred, orth, borth = self.around(link)
            if following == (orth if ahead else borth):
                ahead = not ahead
            elif following != (succ if ahead else pred):
                return []
            path.append((following, ahead))
        return path
