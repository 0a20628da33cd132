"""How compiled code visits the links of any map, and finds their neighbours in its tables.

It visits several links at once, one in each lane of a vector.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import attrs
import numpy as np

from actorq.engines.arrays.builder import NARROW, Array, Builder, Value, least, packed
from actorq.model.maps import ABSENT, PORTS, Map, looked_up

# A table for each path of two steps spares a second jump in memory. The last table gives the link
# with the least id on the same ring.
TABLES = (*PORTS, *(f"{port}_{onward}" for port in PORTS for onward in PORTS), "ring_start")
LANES = 8
MARGIN = 16  # items before each array of a map with gaps, so that `ABSENT` needs no test


class LinkLanes(Protocol):
    """Stands for a link in each lane: the one that a loop has reached, or one near it."""

    @property
    def id(self) -> Value: ...

    def read(self, array: Array) -> Value: ...

    def beside(self, table: str) -> "LinkLanes":
        """The neighbours of these links at one port, or their ``"ring_start"``."""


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
        return _Scattered(self, table)


@attrs.frozen
class _Scattered:
    """The links that one of `TABLES` gives for some consecutive ones."""

    origin: Consecutive
    table: str

    @property
    def id(self) -> Value:
        return self.origin.read(self.origin.first.code.arrays[self.table])

    def read(self, array: Array) -> Value:
        first, table = self.origin.first, self.origin.first.code.arrays[self.table]
        return packed([array.read(table.read(first + at)) for at in range(self.origin.lanes)])

    def beside(self, table: str) -> LinkLanes:
        return _Scattered(self.origin, f"{self.table}_{table}")


def tables_of(torus: Map) -> dict[str, Any]:
    tables = dict(zip(TABLES, np.empty((len(TABLES), torus.links), np.int32), strict=True))
    for port in PORTS:
        tables[port][:] = near = getattr(torus, port)
        for onward in PORTS:
            tables[f"{port}_{onward}"][:] = looked_up(getattr(torus, onward), near, ABSENT)
    for street in torus.by_street:
        tables["ring_start"][street] = street.start
    return tables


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
