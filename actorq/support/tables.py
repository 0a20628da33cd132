"""Read a table as people save it: with any separator, and with titles, comments and blank rows."""

import csv
import io
import re
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from actorq.support.errors import InputError, import_extra
from actorq.support.files import MAX_BYTES, PathLike

_HEADER_WITHIN = 100  # lines
_FIELD_LIMIT_LOCK = threading.Lock()


class CsvTable(NamedTuple):
    columns: list[str]
    separator: str
    rows: Iterator[tuple[int, list[str]]]  # each with its line number


class _Header(NamedTuple):
    """One way to read one line as the header."""

    line: int
    separator: str
    cells: list[str]
    columns: list[str]

    def lacks(self, needed: Collection[str]) -> list[str]:
        return [name for name in needed if name not in self.columns]


def read_table(
    path: PathLike,
    text: str,
    needed: Collection[str],
    aliases: Mapping[str, str],
    *,
    or_else: Sequence[Collection[str]] = (),
    data: tuple[str, ...] = (),
) -> CsvTable:
    """Find the header that has the `needed` columns, whatever the separator or the title above.

    `aliases` maps other names for a column to its own. If no line has the needed columns, the first
    of the sets of columns in `or_else` that some line has will do. A line that starts with one of
    `data` is a row, though it may look like a comment.
    """
    lines, forms = io.StringIO(text, newline=None), [needed, *or_else]
    top = list(islice(lines, _HEADER_WITHIN))
    misses: list[tuple[float, _Header, Collection[str]]] = []
    for separators in (",;\t|", " "):  # spaces last, since a title's words may be column names
        for form in forms:
            for header in _headers(top, separators, aliases):
                if missing := header.lacks(form):
                    misses.append((len(missing) / len(form), header, form))
                    continue
                for name in form:
                    if header.columns.count(name) > 1:
                        where = f"{path}, line {header.line}"
                        raise InputError(f"{where}: two columns are called {name!r}")
                rows = _rows(path, chain(top[header.line :], lines), header, data)
                return CsvTable(header.columns, header.separator, rows)

    choices = " or ".join(",".join(form) for form in forms)
    if near := [miss for miss in misses if miss[0] <= 0.5]:
        _, header, form = min(near, key=lambda miss: miss[0])
        problem = f"{path}, line {header.line}: the header has no column {header.lacks(form)[0]!r}"
        raise InputError(f"{problem}; it needs {choices}" if or_else else problem)
    raise InputError(f"{path}: found no header line with the columns {choices}")


def _headers(lines: list[str], separators: str, aliases: Mapping[str, str]) -> Iterator[_Header]:
    for number, line in enumerate(lines, start=1):
        for separator in separators:
            _, cells = next(split_cells([line[:10_000]], separator))
            names = list(map(column_name, cells))
            columns = [
                name if aliases.get(name) in names else aliases.get(name, name) for name in names
            ]
            yield _Header(number, separator, [cell.strip() for cell in cells], columns)


def _rows(
    path: PathLike, lines: Iterable[str], header: _Header, data: tuple[str, ...]
) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header, less comments, blank rows, rules and repeats of the header."""
    width = len(header.cells)
    uncommented = ("" if is_comment(line) and not line.startswith(data) else line for line in lines)
    for number, cells in split_cells(uncommented, header.separator):
        line, cells = header.line + number, [cell.strip() for cell in cells]
        if any(cell.strip("-:") for cell in cells) and cells != header.cells:
            if any(cells[width:]):
                raise InputError(f"{path}, line {line}: more cells than the header has")
            yield line, cells + [""] * (width - len(cells))


def split_cells(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line number and its cells, however long they are."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        # The limit on a cell's length belongs to the whole process, so lift it for one row only.
        with _FIELD_LIMIT_LOCK:
            usual = csv.field_size_limit(MAX_BYTES)
            try:
                cells = next(reader, None)
            finally:
                csv.field_size_limit(usual)
        if cells is None:
            return
        yield reader.line_num, cells


def column_name(cell: str) -> str:
    """``queue_length`` for a heading such as ``Queue length``."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def is_comment(line: str) -> bool:
    return bool(re.match("#(?![A-Z])", line))  # not a spreadsheet's #N/A


def as_text(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def from_text(cell: str) -> str:
    """The reverse of `as_text`."""
    return cell[1:] if as_text(cell[1:]) == cell else cell


def check_names(names: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a user's name for a column that could be mistaken for another."""
    known = {column_name(name): name for name in taken}
    for name in names:
        if not (heading := column_name(name)):
            raise InputError(f"{name!r} cannot name a column: it needs a letter or a digit")
        if heading in known:
            raise InputError(f"{name!r} clashes with the column {known[heading]!r}; rename it")
        known[heading] = name


def data_frame(data: Any) -> Any:
    return import_extra("pandas", "pandas", "to_pandas").DataFrame(data)
