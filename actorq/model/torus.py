"""The torus and its conflict graph.

A link's id is ``axis * junctions + row * cols + col``, by the junction that it leaves, with axis 0
horizontal and 1 vertical. Seeded draws depend on ids, so they must never change.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import Ints, Map, ScalarT, read_only
from actorq.support.errors import InputError, whole

MAX_JUNCTIONS = 2048 * 2048
HEADINGS = {"E": "east", "W": "west", "S": "south", "N": "north"}


@attrs.frozen(init=False, repr=False)
class Torus(Map):
    """A map that is a grid of junctions and one-way streets, and wraps round at its edges.

    Each row and each column is a *ring* of links. A link is named by the junction that it leaves
    and its heading, as in ``"r2c3E"``. It also has an id, which orders every array: the horizontal
    links come first, row by row, and then the vertical ones. Its four *conflict neighbours* are
    `succ`, `pred`, `orth` and `borth`.

    Args:
        rows: The number of rows, 2 or more.
        cols: The number of columns, by default the same.
        row_headings: ``E`` or ``W`` for each row. By default they alternate, from east.
        col_headings: ``S`` or ``N`` for each column. By default they alternate, from south.

    Attributes:
        succ, pred: Arrays that give, by link id, the next and the previous link in the same ring.
        orth, borth: Likewise, the other link into the same junction, and out of the same junction.
        head: Likewise, the junction that each link enters, as ``row * cols + col``.

    Raises:
        InputError: If a side is below 2, there are over 2048 × 2048 junctions, or the headings do
            not fit.

    Example:
        >>> import actorq as aq
        >>> torus = aq.Torus(4)
        >>> [torus.name(link) for link in torus.neighbours(torus.id("r0c0E"))]
        ['r0c1E', 'r0c3E', 'r1c1N', 'r0c0S']
    """

    rows: int
    cols: int
    row_headings: str
    col_headings: str

    def __init__(
        self,
        rows: int,
        cols: int | None = None,
        *,
        row_headings: Iterable[str] | None = None,
        col_headings: Iterable[str] | None = None,
    ) -> None:
        cols = rows if cols is None else cols
        rows = whole("the number of rows", rows, 2, MAX_JUNCTIONS // 2)
        cols = whole("the number of columns", cols, 2, MAX_JUNCTIONS // 2)
        if rows * cols > MAX_JUNCTIONS:
            raise InputError(f"size {rows}x{cols} is past the limit of {MAX_JUNCTIONS:,} junctions")
        self.__attrs_init__(
            rows,
            cols,
            headings_of("row_headings", row_headings, rows, "EW"),
            headings_of("col_headings", col_headings, cols, "SN"),
        )

    def __repr__(self) -> str:
        if self == Torus(self.rows, self.cols):
            return f"Torus({self.rows}, {self.cols})"
        return (
            f"Torus({self.rows}, {self.cols}, "
            f"row_headings={self.row_headings!r}, col_headings={self.col_headings!r})"
        )

    def __str__(self) -> str:
        return f"{self.rows}x{self.cols}"

    @property
    def junctions(self) -> int:
        """The number of junctions."""
        return self.rows * self.cols

    @property
    def links(self) -> int:
        """The number of links, which is two for each junction."""
        return 2 * self.rows * self.cols

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """Internal: the shape in which a user may lay out a value for each junction."""
        return self.rows, self.cols

    @property
    def size(self) -> str:
        """Internal: the size as a table's rows and ``--size`` spell it: ``"8"`` or ``"16x3"``."""
        return str(self.rows if self.rows == self.cols else self)

    @property
    def in_words(self) -> str:
        """Internal: what a sentence calls it, after "a" or "the"."""
        return f"{self} torus"

    @property
    def has_two_families(self) -> bool:
        """Always true: its streets are rows and columns, and only unlike ones cross."""
        return True

    @cached_property
    def is_open(self) -> bool:
        """Always false: its streets have no ends."""
        return False

    @cached_property
    def succ(self) -> Ints:
        """An array that gives, by link id, the id of the next link in the same ring."""
        row, col = np.divmod(np.arange(self.junctions), self.cols)
        east = np.array([1 if heading == "E" else -1 for heading in self.row_headings])
        south = np.array([1 if heading == "S" else -1 for heading in self.col_headings])
        across = row * self.cols + (col + east[row]) % self.cols
        down = (row + south[col]) % self.rows * self.cols + col
        return read_only(np.concatenate([across, self.junctions + down]))

    @cached_property
    def orth(self) -> Ints:
        """An array that gives, by link id, the id of the other link into the same junction."""
        return read_only(self.pred[self.borth[self.succ]])

    @cached_property
    def borth(self) -> Ints:
        """An array that gives, by link id, the id of the other link out of the same junction."""
        return read_only(self.beside("borth", np.arange(self.links)))

    @cached_property
    def head(self) -> Ints:
        """An array that gives, by link id, the junction that it enters, as ``row * cols + col``."""
        return read_only(self.succ % self.junctions)

    @cached_property
    def horizontal(self) -> NDArray[np.bool_]:
        """Internal: an array that says, by link id, whether the link runs along a row."""
        return read_only(np.arange(self.links) < self.junctions)

    @cached_property
    def entering(self) -> Ints:
        """Internal: the horizontal and the vertical link into each junction, as two arrays."""
        return self.pred.reshape(2, -1)

    @cached_property
    def by_street(self) -> Sequence[slice]:
        """Internal: for each ring, the part of an array by link id that belongs to it."""
        rows = (slice(first, first + self.cols) for first in range(0, self.junctions, self.cols))
        return (*rows, *(slice(self.junctions + col, None, self.cols) for col in range(self.cols)))

    def beside(self, port: str, values: NDArray[ScalarT]) -> NDArray[ScalarT]:
        """Internal: by link id, the value of its neighbour at one of the four ports."""
        if port == "borth":  # which needs no table
            return np.concatenate([values[self.junctions :], values[: self.junctions]])
        table: Ints = getattr(self, port)
        return values.take(table)

    def describe(self) -> dict[str, Any]:
        """Internal: its part of `Scenario.describe`."""
        return attrs.asdict(self)

    def junction_name(self, junction: int) -> str:
        """Return the name of a junction, such as ``"r2c3"``, from its number in `head`."""
        return "r{}c{}".format(*divmod(junction, self.cols))

    def place(self, link: int) -> tuple[int, int, str]:
        """Return the row and column of the junction that a link leaves, and its heading letter."""
        row, col = divmod(int(link) % self.junctions, self.cols)
        return row, col, self.row_headings[row] if link < self.junctions else self.col_headings[col]

    def name(self, link: int) -> str:
        """Return a link's name, such as ``"r2c3E"``."""
        return "r{}c{}{}".format(*self.place(link))

    def id(self, link: str | int) -> int:
        """Return a link's id, its place in every array, from its name in any letter case or its id.

        Raises:
            InputError: If this torus has no such link.
        """
        if not isinstance(link, str):
            return whole("a link's id", link, 0, self.links - 1)
        if (place := place_named(link)) is None:
            raise InputError(f"{link!r} is no link name; they look like {self.name(0)}")
        row, col, heading = place
        if row >= self.rows or col >= self.cols:
            raise InputError(f"there is no link {link} on a {self} torus; counting starts at 0")
        number = (heading in "SN") * self.junctions + row * self.cols + col
        if self.place(number)[2] != heading:
            raise InputError(f"there is no link {link}; did you mean {self.name(number)}?")
        return number

    def ring_sums(self, queues: Ints) -> Ints:
        """Add up an array of queues by link id, for each ring: the rows, then the columns."""
        across, down = queues.reshape(2, self.rows, self.cols)
        return np.concatenate([across.sum(axis=1), down.sum(axis=0)])


def place_named(name: str) -> tuple[int, int, str] | None:
    """The row, column and heading's letter in a name such as ``r2c3E``; None for anything else."""
    found = re.fullmatch(r"R(\d{1,9})C(\d{1,9})([EWSN])", name.strip().upper())
    return (int(found[1]), int(found[2]), found[3]) if found else None


def headings_of(what: str, given: Iterable[str] | None, count: int, letters: str) -> str:
    if given is None:
        return (letters * count)[:count]
    spelled = "".join(heading_letter(str(heading)) or "?" for heading in given)
    if len(spelled) != count or set(spelled) - set(letters):
        raise InputError(f"{what} needs {count} of {letters[0]} or {letters[1]}, not {given!r}")
    return spelled


def heading_letter(text: str) -> str | None:
    """``E`` for ``e``, ``East``, ``EB`` or ``eastbound``, and so on; None for anything else."""
    return _SPELLINGS.get(text.strip().lower())


_SPELLINGS = {
    spelling: letter
    for letter, word in HEADINGS.items()
    for spelling in (word, word[0], f"{word[0]}b", f"{word}bound")
}


def sides_of(size: object) -> tuple[int, int]:
    """Read ``8`` or ``"16x3"``."""
    found = re.fullmatch(r"\s*(\d{1,30})\s*(?:[xX×]\s*(\d{1,30}))?\s*", str(size))
    if not found:
        raise InputError(f"a size looks like 8 or 16x3, not {size!r}")
    return int(found[1]), int(found[2] or found[1])
