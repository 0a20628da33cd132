"""Queue files: one line a link, as ``row,col,heading,queue`` or ``link,queue``.

A torus's file fixes its size and its directions. A file for a map that is already known names its
links, and may have rates of traffic too.
"""

import csv
import difflib
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from actorq.model.loads import MAX_QUEUE
from actorq.model.maps import Ints, Map
from actorq.model.torus import HEADINGS, MAX_JUNCTIONS, Torus, heading_letter, place_named
from actorq.model.traffic import RATES, checked_rate
from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_text
from actorq.support.tables import as_text, from_text, is_comment, read_table
from actorq.support.writing import replacing

_COLUMNS = ("row", "col", "heading", "queue")
_OTHER_FORMS = [("row", "col", "heading", "count"), ("link", "queue"), ("link", "count")]
_ALIASES = {"column": "col", "direction": "heading", "queue_length": "queue", "queues": "queue"}
_RINGS = ("row", "column")
_LAST_RING = MAX_JUNCTIONS // 2 - 1


def read_queues(path: PathLike) -> tuple[Torus, Ints]:
    """The torus that a queue file describes, and its queues by link id."""
    links: dict[tuple[int, int, int], tuple[int, int]] = {}  # axis, row, col -> queue, line
    headings: tuple[dict[int, tuple[str, int]], ...] = ({}, {})  # for each axis: ring -> first seen
    for line, row, col, heading, queue in _lines(path):
        axis = int(heading in "SN")
        ring = (row, col)[axis]
        first, first_line = headings[axis].setdefault(ring, (heading, line))
        if first != heading:
            raise InputError(
                f"{path}, line {line}: {_RINGS[axis]} {ring} heads {HEADINGS[heading]} here "
                f"but {HEADINGS[first]} on line {first_line}; a ring has one heading, so for a "
                f"two-way street keep one direction, or give each a {_RINGS[axis]} of its own"
            )
        _, first_line = links.setdefault((axis, row, col), (queue, line))
        if first_line != line:
            raise InputError(
                f"{path}, line {line}: link r{row}c{col}{heading} is already on line {first_line}; "
                "give each link once, as it was in one round"
            )
    if not links:
        raise InputError(f"{path}: there are no links below the header")

    rows, cols = (1 + max(place[side] for place in links) for side in (1, 2))
    for axis, row, col in product(range(2), range(rows), range(cols)):
        if (axis, row, col) not in links:
            known = headings[axis].get((row, col)[axis])
            name = f"r{row}c{col}{known[0] if known else ('E or W', 'S or N')[axis]}"
            widest = max(links[max(links, key=lambda place: place[side])][1] for side in (1, 2))
            raise InputError(
                f"{path}: link {name} is missing; rows and columns count from 0, "
                f"and by line {widest} the torus is {rows}x{cols}"
            )
    try:
        torus = Torus(
            rows,
            cols,
            row_headings=[headings[0][row][0] for row in range(rows)],
            col_headings=[headings[1][col][0] for col in range(cols)],
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    places = product(range(2), range(rows), range(cols))
    return torus, np.array([links[place][0] for place in places], np.int64)


def read_queues_on(torus: Map, path: PathLike) -> tuple[Ints, dict[str, list[float]]]:
    """The queues on a known map, by link id, and likewise each rate that has a column."""
    names = tuple(name for name in map(torus.name, range(torus.links)) if is_comment(name))
    forms = [*_OTHER_FORMS[::-1], _COLUMNS]
    text = read_text(path)
    table = read_table(path, text, ("link", "queue"), _ALIASES, or_else=forms, data=names)
    for column in table.columns:
        for meant in set(difflib.get_close_matches(column, RATES, n=1)) - set(table.columns):
            warnings.warn(f"{path}: {column!r} is not read; did you mean {meant!r}?", stacklevel=2)
    queue = "queue" if "queue" in table.columns else "count"
    queues, lines = np.zeros(torus.links, np.int64), dict[int, int]()
    rates = {name: [0.0] * torus.links for name in RATES if name in table.columns}
    for line, cells in table.rows:
        named = dict(zip(table.columns, cells, strict=False))
        try:
            name = (
                named["link"]
                if "link" in named
                else "r{}c{}{}".format(*_spelled(named, table.separator))
            )
            link = torus.id(from_text(name))
            if lines.setdefault(link, line) != line:
                raise InputError(f"link {name} is already on line {lines[link]}")
            queues[link] = _count(queue, named[queue], MAX_QUEUE, table.separator)
            for rate, by_link in rates.items():
                by_link[link] = _rate(rate, named[rate])
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    for link in (link for link in range(torus.links) if link not in lines):
        raise InputError(f"{path}: link {torus.name(link)} is missing; give 0 for an empty one")
    return queues, rates


def write_queues(path: PathLike, torus: Map, queues: ArrayLike) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        lengths = enumerate(np.ravel(queues).tolist())
        if isinstance(torus, Torus):
            file.write(",".join(_COLUMNS) + "\n")
            for link, queue in lengths:
                row, col, heading = torus.place(link)
                file.write(f"{row},{col},{HEADINGS[heading]},{queue}\n")
        else:  # in quotes, so that no name is taken for a comment
            file.write("link,queue\n")
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
            writer.writerows((as_text(torus.name(link)), queue) for link, queue in lengths)


def _lines(path: PathLike) -> Iterator[tuple[int, int, int, str, int]]:
    table = read_table(path, read_text(path), _COLUMNS, _ALIASES, or_else=_OTHER_FORMS)
    queue = "queue" if "queue" in table.columns else "count"
    by_name = not {"row", "col", "heading"} <= set(table.columns)
    for line, cells in table.rows:
        named = dict(zip(table.columns, cells, strict=False))
        try:
            place = _named(named["link"]) if by_name else _spelled(named, table.separator)
            yield line, *place, _count(queue, named[queue], MAX_QUEUE, table.separator)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None


def _named(link: str) -> tuple[int, int, str]:
    if (place := place_named(link)) is None:
        hint = "give its map too, as with --map" if "@" in link else "they look like r2c3E"
        raise InputError(f"{link[:40]!r} is no link name on a torus; {hint}")
    if max(place[:2]) > _LAST_RING:
        raise InputError(f"link {link} is past the limit of {_LAST_RING:,} for a row or column")
    return place


def _spelled(cells: dict[str, str], separator: str) -> tuple[int, int, str]:
    if (letter := heading_letter(cells["heading"])) is None:
        raise InputError(f"heading {cells['heading'][:40]!r} is not east, west, south or north")
    row, col = (_count(name, cells[name], _LAST_RING, separator) for name in ("row", "col"))
    return row, col, letter


def _rate(column: str, cell: str) -> float:
    try:
        number = float(cell.replace(",", ".") or 0)
    except ValueError:
        raise InputError(f"{column} {cell[:40]!r} is not a number") from None
    return checked_rate(column, number)


def _count(column: str, cell: str, limit: int, separator: str) -> int:
    """Read a whole number as a spreadsheet may write it: ``1,234``, ``12.00`` or ``1.2E+03``."""
    if len(cell) < 10 and cell.isdecimal() and int(cell) <= limit:
        return int(cell)
    text = cell.lstrip("'=").strip('"').replace("−", "-")
    if grouped := re.fullmatch(r"([1-9]\d{0,2}(\D)\d{3}(?:\2\d{3})*)((?!\2)[.,]0+)?", text):
        mark = grouped[2]
        # A lone point may be decimal, and so may a lone comma unless commas separate the cells.
        if mark in (".", ",") and mark != separator and text.count(mark) == 1 and not grouped[3]:
            raise InputError(
                f"{column} {cell!r} may be a fraction or thousands; write a plain whole number"
            )
        if mark in ".,'\u2019_" or mark.isspace():
            text = grouped[1].replace(mark, "")
    if not re.fullmatch(r"[+-]?\d{1,30}([.,]\d{0,30})?([eE][+-]?\d{1,2})?", text):
        raise InputError(
            f"{column} {cell[:40]!r} is not a number" if cell else f"{column} is empty"
        )
    number = Decimal(text.replace(",", "."))
    if number < 0:
        raise InputError(f"{column} {cell} is negative")
    if number != int(number):
        raise InputError(f"{column} {cell} is not a whole number")
    if number > limit:
        raise InputError(f"{column} {cell} is past the limit of {limit:,}")
    return int(number)
