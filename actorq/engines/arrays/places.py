"""How compiled code visits the links, and finds their neighbours.

A `Single` link looks its neighbours up in a table, which suits any torus. On a wide one, most links
are visited in a `Strip`: some neighbouring links of one row, whose values are read as one vector.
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

LANES = 16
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
    col: Value
    lanes = 1

    def read(self, table: Table) -> Value:
        return table.read(self.first, self.lanes)

    def write(self, table: Table, value: Value) -> None:
        table[self.first] = value.spread(self.lanes)

    def once(self, value: Value) -> Value:
        """A term for a sum, which is 0 for any link that has been visited already."""
        return value


@attrs.frozen
class Single(Visited):
    first: Value
    col: Value  # of the link that is being visited

    @property
    def id(self) -> Value:
        return self.first.to(NARROW)

    def beside(self, port: str) -> Place:
        around = self.first.code.tables["around"]
        return Single(around[self.first * len(PORTS) + PORTS.index(port)].to(WIDE), self.col)


@attrs.frozen
class Strip(Visited):
    axis: int
    row: Value
    col: Value
    overlap: Value  # how many lanes the strip before it has covered
    first: Value = attrs.field(init=False)
    lanes = LANES

    @first.default
    def _first(self) -> Value:
        numbers = self.row.code.numbers
        return (numbers["rows"] * self.axis + self.row) * numbers["cols"] + self.col

    @property
    def id(self) -> Value:
        return self.row.code.counting(LANES) + self.first.to(NARROW)

    def once(self, value: Value) -> Value:
        return (self.row.code.counting(LANES) < self.overlap.to(NARROW)).pick(0, value)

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


def visit_row(
    code: Code, axis: Value, row: Value, lanes: int, visit: Callable[[Visited], None]
) -> None:
    """Write a pass over the links of one axis in a row. Strips need `LANES + 2 * MARGIN` of them.

    The last strip may overlap the one before, so a visit must not read what it writes.
    """
    rows, cols = code.numbers["rows"], code.numbers["cols"]
    singles = cols if lanes == 1 else code.constant(2 * MARGIN)
    with code.loop(0, singles) as count:
        col = count if lanes == 1 else (count < MARGIN).pick(count, count + cols - singles)
        visit(Single((axis * rows + row) * cols + col, col))
    for known_axis in range(2 if lanes > 1 else 0):
        with code.only_if(axis.equals(known_axis)), code.loop(MARGIN, cols - MARGIN, lanes) as due:
            col = least(due, cols - MARGIN - lanes)
            visit(Strip(known_axis, row, col, due - col))
