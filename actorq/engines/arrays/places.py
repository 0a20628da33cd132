"""How compiled code visits the links, and finds their neighbours.

A `Single` link looks its neighbours up in a table, which suits any torus. A `Bundle` of them does
the same, and then does its arithmetic in vectors. On a wide torus, most links are visited in a
`Strip`: some neighbouring links of one row, whose values are read as one vector.

Along the row all of them go the same way, so their neighbours are a strip too. Across it each goes
its own way, so both strips are read, and a `Fork` picks between them lane by lane.
"""

import abc
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.engines.arrays.code import NARROW, WIDE, Code, Table, Value, least
from actorq.model.torus import PORTS, Torus

LANES, BUNDLED = 16, 8  # links in a strip, and in a bundle
MARGIN = 2  # columns at each side, from which a view wraps round the torus
TABLES = {"around": np.int32, "east": np.int8, "south": np.int8}
NUMBERS = ("rows", "cols", "first_row", "stop_row")


def tables_of(torus: Torus) -> dict[str, NDArray[np.signedinteger]]:
    around = (torus.succ, torus.pred, torus.orth, torus.borth)
    return {
        "around": np.stack(around, axis=1, dtype=np.int32, casting="unsafe"),
        "east": np.array([1 if each == "E" else -1 for each in torus.row_headings], np.int8),
        "south": np.array([1 if each == "S" else -1 for each in torus.col_headings], np.int8),
    }


class Place(abc.ABC):
    """One link in each lane."""

    @property
    @abc.abstractmethod
    def id(self) -> Value: ...

    @abc.abstractmethod
    def read(self, table: Table) -> Value: ...

    @abc.abstractmethod
    def beside(self, port: str) -> "Place": ...


class Visited(Place):
    """Links with consecutive ids, from `first`."""

    first: Value
    overlap: Value  # how many of them the visit before this one has covered
    lanes = 1

    @property
    def id(self) -> Value:
        first = self.first.to(NARROW)
        return first if self.lanes == 1 else first + first.code.counting(self.lanes)

    def read(self, table: Table) -> Value:
        return table.read(self.first, self.lanes)

    def write(self, table: Table, value: Value) -> None:
        table[self.first] = value.spread(self.lanes)

    def once(self, value: Value) -> Value:
        """A term for a sum, which is 0 for any link that has been visited already."""
        if self.lanes == 1:
            return value
        return (self.first.code.counting(self.lanes) < self.overlap.to(NARROW)).pick(0, value)


@attrs.frozen
class Single(Visited):
    first: Value

    def beside(self, port: str) -> Place:
        around = self.first.code.tables["around"]
        return Single(around[self.first * len(PORTS) + PORTS.index(port)].to(WIDE))


@attrs.frozen
class Bundle(Visited):
    first: Value
    overlap: Value
    lanes = BUNDLED

    def beside(self, port: str) -> Place:
        return Scattered([Single(self.first + at) for at in range(self.lanes)]).beside(port)


@attrs.frozen
class Scattered(Place):
    links: list[Place]

    @property
    def id(self) -> Value:
        ids = [link.id for link in self.links]
        return ids[0].code.packed(ids)

    def read(self, table: Table) -> Value:
        return table.start.code.packed([link.read(table) for link in self.links])

    def beside(self, port: str) -> Place:
        return Scattered([link.beside(port) for link in self.links])


@attrs.frozen
class Strip(Visited):
    axis: int
    row: Value
    col: Value
    overlap: Value
    first: Value = attrs.field(init=False)
    lanes = LANES

    @first.default
    def _first(self) -> Value:
        numbers = self.row.code.numbers
        return (numbers["rows"] * self.axis + self.row) * numbers["cols"] + self.col

    def beside(self, port: str) -> Place:
        code, way = self.row.code, 1 if port == "succ" else -1
        if port == "orth":
            return self.beside("succ").beside("borth").beside("pred")
        if port == "borth":
            return attrs.evolve(self, axis=1 - self.axis)
        if self.axis == 0:
            return attrs.evolve(self, col=self.col + code.tables["east"][self.row] * way)
        last = code.numbers["rows"] - 1
        below = attrs.evolve(self, row=self.row.equals(last).pick(0, self.row + 1))
        above = attrs.evolve(self, row=self.row.equals(0).pick(last, self.row - 1))
        southward = code.tables["south"].read(self.col, LANES) > 0
        return Fork(southward, below, above) if way == 1 else Fork(southward, above, below)


@attrs.frozen
class Fork(Place):
    test: Value
    one: Place
    other: Place

    @property
    def id(self) -> Value:
        return self.test.pick(self.one.id, self.other.id)

    def read(self, table: Table) -> Value:
        return self.test.pick(self.one.read(table), self.other.read(table))

    def beside(self, port: str) -> Place:
        return Fork(self.test, self.one.beside(port), self.other.beside(port))


def visit_all(code: Code, lanes: int, visit: Callable[[Visited], None]) -> None:
    """Write a pass over a share of the links, as large as that of the rows. It needs two rows.

    The last strip or bundle may overlap the one before, so a visit must not read what it writes.
    """
    first, stop, cols = (code.numbers[name] for name in ("first_row", "stop_row", "cols"))
    if lanes == LANES:
        with code.loop(0, 2) as axis, code.loop(first, stop) as row:
            visit_row(code, axis, row, lanes, lambda link, col: visit(link))
        return
    with code.loop(first * cols * 2, end := stop * cols * 2, lanes) as due:
        link = least(due, end - lanes)
        visit(Single(due) if lanes == 1 else Bundle(link, due - link))


def visit_row(
    code: Code, axis: Value, row: Value, lanes: int, visit: Callable[[Visited, Value], None]
) -> None:
    """Write a pass over the links of one axis in a row, each given with its column.

    Strips need `LANES + 2 * MARGIN` columns.
    """
    rows, cols, has_strips = code.numbers["rows"], code.numbers["cols"], lanes == LANES
    singles = code.constant(2 * MARGIN) if has_strips else cols
    with code.loop(0, singles) as count:
        col = (count < MARGIN).pick(count, count + cols - singles) if has_strips else count
        visit(Single((axis * rows + row) * cols + col), col)
    for known_axis in range(2 if has_strips else 0):
        with code.only_if(axis.equals(known_axis)), code.loop(MARGIN, cols - MARGIN, lanes) as due:
            col = least(due, cols - MARGIN - lanes)
            visit(Strip(known_axis, row, col, due - col), col)
