"""The torus and its conflict graph.

A link is named by the junction that it leaves and its heading, as in ``r2c3E``. Its id is
``axis * junctions + row * cols + col``, with axis 0 horizontal and 1 vertical. Each link conflicts
with four others: ``succ`` and ``pred`` in its ring, ``orth`` into the same junction and ``borth``
out of the same junction.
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
    """``rows`` × ``cols`` junctions; ``Torus(8)`` is square.

    `row_headings` has one of ``E`` or ``W`` for each row, and `col_headings` one of ``S`` or ``N``
    for each column. By default they alternate, from east and south.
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
        return self.rows * self.cols

    @property
    def links(self) -> int:
        return 2 * self.rows * self.cols

    @cached_property
    def succ(self) -> Ints:
        """The next link of each link's ring."""
        row, col = np.divmod(np.arange(self.junctions), self.cols)
        east = np.array([1 if heading == "E" else -1 for heading in self.row_headings])
        south = np.array([1 if heading == "S" else -1 for heading in self.col_headings])
        across = row * self.cols + (col + east[row]) % self.cols
        down = (row + south[col]) % self.rows * self.cols + col
        return read_only(np.concatenate([across, self.junctions + down]))

    @cached_property
    def pred(self) -> Ints:
        """The previous link of each link's ring."""
        pred = np.empty_like(self.succ)
        pred[self.succ] = np.arange(self.links)
        return read_only(pred)

    @cached_property
    def orth(self) -> Ints:
        """The other link into the same junction."""
        return read_only(self.pred[self.borth[self.succ]])

    @cached_property
    def borth(self) -> Ints:
        """The other link out of the same junction."""
        return read_only(self.crosswise(np.arange(self.links)))

    @cached_property
    def head(self) -> Ints:
        """The junction that each link enters, as ``row * cols + col``."""
        return read_only(self.succ % self.junctions)

    def crosswise(self, values: NDArray[ScalarT]) -> NDArray[ScalarT]:
        """For each link, its ``borth``'s value."""
        return np.concatenate([values[self.junctions :], values[: self.junctions]])

    def neighbours(self, link: int) -> tuple[int, int, int, int]:
        """A link's ``succ``, ``pred``, ``orth`` and ``borth``."""
        succ, pred, orth, borth = self.succ, self.pred, self.orth, self.borth
        return succ.item(link), pred.item(link), orth.item(link), borth.item(link)

    def place(self, link: int) -> tuple[int, int, str]:
        """The row and column that a link leaves, and its heading's letter."""
        row, col = divmod(int(link) % self.junctions, self.cols)
        return row, col, self.row_headings[row] if link < self.junctions else self.col_headings[col]

    def name(self, link: int) -> str:
        return "r{}c{}{}".format(*self.place(link))

    def id(self, link: str | int) -> int:
        """The id of a link given by name or id."""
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
        """A ring's links in order of travel. The rows come first, then the columns."""
        ring = whole("a ring", ring, 0, self.rows + self.cols - 1)
        links = [ring * self.cols if ring < self.rows else self.junctions + ring - self.rows]
        while (link := self.succ.item(links[-1])) != links[0]:
            links.append(link)
        return links

    def ring_sums(self, queues: Ints) -> Ints:
        """The agents in each ring, in the order of `ring`."""
        across, down = queues.reshape(2, self.rows, self.cols)
        return np.concatenate([across.sum(axis=1), down.sum(axis=0)])

    def is_conflict_path(self, links: Sequence[str | int]) -> bool:
        """Whether each link conflicts with the next, and the path leaves each by its far side."""
        ids = [self.id(link) for link in links]
        return len(ids) > 1 and any(self._follow(ids, ahead) is not None for ahead in (True, False))

    def is_conflict_cycle(self, links: Sequence[str | int]) -> bool:
        """Whether the links, each given once, close into a conflict path."""
        ids = [self.id(link) for link in links]
        return len(set(ids)) == len(ids) > 1 and any(
            self._follow([*ids, ids[0]], ahead) is ahead for ahead in (True, False)
        )

    def _follow(self, ids: list[int], ahead: bool) -> bool | None:
        """The side by which a path would leave its last link, or None if it breaks."""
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
