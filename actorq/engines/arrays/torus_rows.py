"""The fast path for a torus, and the only part of this engine that knows of rows and columns.

On a torus a neighbour's id can be worked out, with no table. Consecutive links of one row have
neighbours that are consecutive too, but for two things: each column goes its own way, and a row
wraps round at its end. There, both candidates are read, and each lane picks its own.

A candidate that is dropped may lie just outside its array, so each array needs room to spare.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from actorq.engines.arrays.builder import NARROW, Array, Builder, Value, least
from actorq.engines.arrays.links import Consecutive, LinkLanes, own_share
from actorq.model.torus import Torus

ARRAYS = {"east": np.int8, "south": np.int8}  # 1 or -1, by row and by column
NUMBERS = ("rows", "cols")
_REACH = 2  # columns, from a link to the farthest that it sees


def lanes_for(torus: Torus) -> int | None:
    """How many links of a row to visit at once. None if the rows are too short for that."""
    return next((lanes for lanes in (16, 8) if lanes <= torus.cols), None)


def arguments(torus: Torus) -> dict[str, Any]:
    """The values of `ARRAYS` and `NUMBERS`."""
    east = [1 if each == "E" else -1 for each in torus.row_headings]
    south = [0] * _REACH + [1 if each == "S" else -1 for each in torus.col_headings] + [0] * _REACH
    headings = {"east": np.array(east, np.int8), "south": np.array(south, np.int8)[_REACH:]}
    return headings | {"rows": torus.rows, "cols": torus.cols}


def visit_by_row(code: Builder, lanes: int) -> Iterator[tuple[Consecutive, Value]]:
    """As `links.visit_by_table`, but with a loop for each axis."""
    cols = code.numbers["cols"]
    with code.loop(*own_share(code.numbers["rows"])) as row:
        for axis in range(2):
            with code.loop(code.constant(0), cols, lanes) as due:
                col = least(due, cols - lanes)
                yield _InRow.at(axis, row, col, lanes), due - col


@attrs.frozen
class _InRow(Consecutive):
    """The horizontal (axis 0) or vertical links that leave some junctions, from `col` onward."""

    axis: int
    row: Value
    col: Value

    @classmethod
    def at(cls, axis: int, row: Value, col: Value, lanes: int) -> "_InRow":
        rows, cols = row.code.numbers["rows"], row.code.numbers["cols"]
        return cls((rows * axis + row) * cols + col, lanes, axis, row, col)

    def beside(self, table: str) -> LinkLanes:
        code, axis, row, col, lanes = self.row.code, self.axis, self.row, self.col, self.lanes
        zero, last_row, last_col = code.constant(0), *(code.numbers[n] - 1 for n in NUMBERS)
        if table == "ring_start":
            return self.at(1, zero, col, lanes) if axis else self.at(0, row, zero, 1)
        if table == "orth":
            return self.beside("succ").beside("borth").beside("pred")
        if table == "borth":
            return self.at(1 - axis, row, col, lanes)
        way = 1 if table == "succ" else -1
        if axis == 0:
            east = code.arrays["east"].read(row) * way
            end, far_side = (east > 0).pick(last_col, 0), (east > 0).pick(0, last_col)
            wraps = (end - col).to(NARROW).equals(code.lane_numbers(lanes))
            return _OneOfTwo(
                wraps, self.at(0, row, far_side, 1), self.at(0, row, col + east, lanes)
            )
        below = self.at(1, row.equals(last_row).pick(0, row + 1), col, lanes)
        above = self.at(1, row.equals(0).pick(last_row, row - 1), col, lanes)
        south = code.arrays["south"].read(col, lanes) > 0
        return _OneOfTwo(south, below, above) if way == 1 else _OneOfTwo(south, above, below)


@attrs.frozen
class _OneOfTwo:
    test: Value
    one: LinkLanes
    other: LinkLanes

    @property
    def id(self) -> Value:
        return self.test.pick(self.one.id, self.other.id)

    def read(self, array: Array) -> Value:
        return self.test.pick(self.one.read(array), self.other.read(array))

    def beside(self, table: str) -> LinkLanes:
        return _OneOfTwo(self.test, self.one.beside(table), self.other.beside(table))
