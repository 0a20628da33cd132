"""The torus and its conflict graph.

A link's id is ``axis * junctions + row * cols + col``, by the junction that it leaves, with axis 0
horizontal and 1 vertical. Seeded draws depend on ids, so they must never change.
"""

import re
from collections.abc import Iterable, Sequence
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

MAX_JUNCTIONS = 2048 * 2048
HEADINGS = {"E": "east", "W": "west", "S": "south", "N": "north"}
PORTS = ("succ", "pred", "orth", "borth")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@attrs.frozen(init=False, repr=False)
class Torus:
    """The map: a grid of junctions and one-way streets that wraps round at its edges.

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
            _headings("row_headings", row_headings, rows, "EW"),
            _headings("col_headings", col_headings, cols, "SN"),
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
    def size(self) -> str:
        """Internal: the size as a table's rows and ``--size`` spell it: ``"8"`` or ``"16x3"``."""
        return str(self.rows if self.rows == self.cols else self)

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
    def pred(self) -> Ints:
        """An array that gives, by link id, the id of the previous link in the same ring."""
        pred = np.empty_like(self.succ)
        pred[self.succ] = np.arange(self.links)
        return read_only(pred)

    @cached_property
    def orth(self) -> Ints:
        """An array that gives, by link id, the id of the other link into the same junction."""
        return read_only(self.pred[self.borth[self.succ]])

    @cached_property
    def borth(self) -> Ints:
        """An array that gives, by link id, the id of the other link out of the same junction."""
        return read_only(self.crosswise(np.arange(self.links)))

    @cached_property
    def head(self) -> Ints:
        """An array that gives, by link id, the junction that it enters, as ``row * cols + col``."""
        return read_only(self.succ % self.junctions)

    @cached_property
    def horizontal(self) -> NDArray[np.bool_]:
        """Internal: an array that says, by link id, whether the link runs along a row."""
        return read_only(np.arange(self.links) < self.junctions)

    @property
    def entering(self) -> Ints:
        """Internal: the horizontal and the vertical link into each junction, as two arrays."""
        return self.pred.reshape(2, -1)

    def crosswise(self, values: NDArray[ScalarT]) -> NDArray[ScalarT]:
        """Internal: the same as ``values[self.borth]``, but faster."""
        return np.concatenate([values[self.junctions :], values[: self.junctions]])

    def neighbours(self, link: int) -> tuple[int, int, int, int]:
        """Return the ids of a link's `succ`, `pred`, `orth` and `borth`, in that order."""
        succ, pred, orth, borth = self.succ, self.pred, self.orth, self.borth
        return succ.item(link), pred.item(link), orth.item(link), borth.item(link)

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

    def ring(self, ring: int) -> list[int]:
        """Return the ids of a ring's links, in order of travel.

        Rings are numbered from 0: the rows first, then the columns.

        Raises:
            InputError: If there is no such ring.
        """
        ring = whole("a ring", ring, 0, self.rows + self.cols - 1)
        links = [ring * self.cols if ring < self.rows else self.junctions + ring - self.rows]
        while (link := self.succ.item(links[-1])) != links[0]:
            links.append(link)
        return links

    def ring_sums(self, queues: Ints) -> Ints:
        """Add up an array of queues by link id, for each ring: the rows, then the columns."""
        across, down = queues.reshape(2, self.rows, self.cols)
        return np.concatenate([across.sum(axis=1), down.sum(axis=0)])

    def is_conflict_path(self, links: Sequence[str | int]) -> bool:
        """Say whether two or more links, given in order by name or id, form a conflict path.

        Such a path steps from a link to one of its conflict neighbours. Each link has two sides,
        ahead (`succ` and `orth`) and behind (`pred` and `borth`), and the path must leave it by the
        side that it did not come in by.

        Raises:
            InputError: If one is not a link of this torus.
        """
        ids = [self.id(link) for link in links]
        return len(ids) > 1 and any(self._follow(ids, ahead) is not None for ahead in (True, False))

    def is_conflict_cycle(self, links: Sequence[str | int]) -> bool:
        """Say whether some links, each given once, form a conflict path that closes on itself.

        While no queue is below 2, no control can change the number of agents on such a cycle.

        Raises:
            InputError: If one is not a link of this torus.
        """
        ids = [self.id(link) for link in links]
        return len(set(ids)) == len(ids) > 1 and any(
            self._follow([*ids, ids[0]], ahead) is ahead for ahead in (True, False)
        )

    def _follow(self, ids: list[int], ahead: bool) -> bool | None:
        """Follow links as a conflict path that leaves the first one `ahead`, or else behind.

        Returns whether it would leave the last one ahead, or None if they are no such path.
        """
        for link, following in pairwise(ids):
            succ, pred, orth, borth = self.neighbours(link)
            if following == (orth if ahead else borth):
                ahead = not ahead
            elif following != (succ if ahead else pred):
                return None
        return ahead


def place_named(name: str) -> tuple[int, int, str] | None:
    """The row, column and heading's letter in a name such as ``r2c3E``; None for anything else."""
    found = re.fullmatch(r"R(\d{1,9})C(\d{1,9})([EWSN])", name.strip().upper())
    return (int(found[1]), int(found[2]), found[3]) if found else None


def _headings(what: str, given: Iterable[str] | None, count: int, letters: str) -> str:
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


def as_torus(size: Torus | int | tuple[int, int] | str) -> Torus:
    """Read ``8``, ``(16, 3)`` or ``"16x3"``."""
    if isinstance(size, Torus):
        return size
    if isinstance(size, tuple) and len(size) == 2:
        return Torus(*size)
    found = re.fullmatch(r"\s*(\d{1,30})\s*(?:[xX×]\s*(\d{1,30}))?\s*", str(size))
    if not found:
        raise InputError(f"a size looks like 8 or 16x3, not {size!r}")
    return Torus(int(found[1]), int(found[2] or found[1]))
