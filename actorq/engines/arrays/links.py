"""How compiled code visits the links of any map, and finds their neighbours in its tables.

It visits several links at once, one in each lane of a vector.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import attrs
import numpy as np

from actorq.engines.arrays.builder import NARROW, Array, Builder, Value, least, packed
from actorq.model.maps import ABSENT, PORTS, Map

TABLES = (*PORTS, "ring_start")  # the last gives the link with the least id on the same ring
LANES = 8
MARGIN = 16  # items before each array of a map with gaps, so that `ABSENT` needs no test


class LinkLanes(Protocol):
    """Stands for a link in each lane: the one that a loop has reached, or one near it."""

    @property
    def id(self) -> Value: ...

    def read(self, array: Array) -> Value: ...

    def beside(self, table: str) -> "LinkLanes":
        """The links that one of `TABLES` gives for these."""


@attrs.frozen
class Consecutive:
    """The links with ids from `first` onward, whose items are read or written as one vector."""

    first: Value
    lanes: int

    @property
    def id(self) -> Value:
        return self.first.to(NARROW) + self.first.code.lane_numbers(self.lanes)

    def read(self, array: Array) -> Value:
        return array.read(self.first, self.lanes)

    def write(self, array: Array, value: Value) -> None:
        array.write(self.first, value.spread(self.lanes))

    def beside(self, table: str) -> LinkLanes:
        return _Scattered([self.first + at for at in range(self.lanes)]).beside(table)


@attrs.frozen
class _Scattered:
    ids: list[Value]

    @property
    def id(self) -> Value:
        return packed(self.ids)

    def read(self, array: Array) -> Value:
        return packed([array.read(id) for id in self.ids])

    def beside(self, table: str) -> LinkLanes:
        return _Scattered([id.code.arrays[table].read(id) for id in self.ids])


def tables_of(torus: Map) -> dict[str, Any]:
    start = np.empty(torus.links, np.int32)
    for street in torus.by_street:
        start[street] = street.start
    tables = np.full((len(TABLES), MARGIN + torus.links), ABSENT, np.int32)[:, MARGIN:]
    tables[:] = torus.succ, torus.pred, torus.orth, torus.borth, start
    return dict(zip(TABLES, tables, strict=True))


def own_share(count: Value) -> tuple[Value, Value]:
    """The start and stop of this thread's part of ``range(count)``."""
    thread, threads = count.code.numbers["thread"], count.code.numbers["threads"]
    return count * thread // threads, count * (thread + 1) // threads


def visit_by_table(code: Builder, lanes: int) -> Iterator[tuple[Consecutive, Value]]:
    """Write a loop over this thread's links. What the caller writes at each item is its body.

    The last visit may overlap the one before, so each comes with the count of its first lanes that
    have been visited already.
    """
    first, stop = own_share(code.numbers["links"])
    with code.loop(first, stop, lanes) as due:
        start = least(due, stop - lanes)
        yield Consecutive(start, lanes), due - start
