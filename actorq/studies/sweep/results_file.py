"""The CSV file of a sweep. Format 2 is `COLUMNS`, in that order, with any `OwnColumns` before
the last, and with whatever its user adds.

Format 1 is told by having no column `sweep_format`, since its user may have added any of the others
that are new. It is brought up to format 2 as it is read.
"""

import contextlib
import csv
import hashlib
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import attrs

from actorq.studies.sweep.grid import AXES
from actorq.studies.sweep.inputs import digest_file
from actorq.studies.sweep.rows import COLUMNS, FORMAT, NEW_IN_FORMAT_2, OwnColumns, Row
from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_text
from actorq.support.tables import as_text, column_name, is_comment, read_table, split_cells
from actorq.support.writing import blaming, check_writable, replacing

Cells = list[str]

_FORMAT_1 = [name for name in COLUMNS if name not in NEW_IN_FORMAT_2]


@attrs.define
class ResultsFile:
    """A file's rows by run, and the columns and lines that its user has added."""

    path: PathLike
    rows: dict[int, Row] = attrs.Factory(dict)
    repeated: list[int] = attrs.Factory(list)  # lines that give some run a second time
    others: list[Cells] = attrs.Factory(list)  # lines below the header that are not whole rows
    _above: list[Cells] = attrs.Factory(list)
    _header: Cells = attrs.Factory(lambda: list(COLUMNS))
    _columns: list[str] = attrs.Factory(lambda: list(COLUMNS))  # the header, in our spelling
    _cells: dict[int, Cells] = attrs.Factory(dict)
    _renamed: dict[str, str] = attrs.Factory(dict)  # the user's columns that had a name of ours
    _written: Any = attrs.Factory(hashlib.sha256)  # a running digest of what we have put in it

    @classmethod
    def read(cls, path: PathLike) -> "ResultsFile":
        file, text = cls(path), read_text(path)
        if not text.strip():
            return file
        table = read_table(path, text, _FORMAT_1, {})
        if is_current := "sweep_format" in table.columns:
            table = read_table(path, text, COLUMNS, {})
        file._columns = table.columns
        # The table's own rows would not do: they leave out comments, and trim what is kept.
        lines = split_cells(io.StringIO(text, newline=None), table.separator)
        for _, cells in lines:
            if set(map(column_name, cells)).issuperset(_FORMAT_1):
                file._header = cells
                break
            file._above.append(cells)
        header, gap = list(file._header), file._columns.index("sweep")
        if not is_current:
            file._add_new_columns(gap)
        for line, cells in lines:
            if any(cells) and cells != header:
                if not is_current and len(cells) > gap:
                    cells[gap:gap] = [""] * len(NEW_IN_FORMAT_2)
                try:
                    file._take(line, cells, table.separator)
                except (ValueError, KeyError) as error:
                    raise InputError(f"{path}, line {line}: cannot read a value: {error}") from None
        file._check_none_is_unexplained()
        return file

    def _check_none_is_unexplained(self) -> None:
        """Without its ``scenario``, a row that had a parameter would pass for another cell's."""
        rows = self.rows.values()
        if blank := [row["run"] for row in rows if not (row["scenario"] or "").endswith("}")]:
            places = {tuple(row[name] for name in (*AXES, "seed")) for row in rows}
            if len(places) < len(rows) or any(len(row) > len(COLUMNS) for row in rows):
                raise InputError(
                    f"{self.path}: run {blank[0]} has lost its scenario, which lists its columns"
                )

    def named(self, cells: Cells) -> dict[str, str]:
        """Our own cells of a line. Those that it is too short for are empty."""
        given = dict(zip(self._columns, cells, strict=False))
        return {name: given.get(name, "").strip() for name in COLUMNS}

    def add_columns(self, names: Iterable[str]) -> None:
        """Make sure of some of a sweep's own. In a new file ``sweep`` stays the last column."""
        new = [name for name in names if column_name(name) not in self._columns]
        at = len(self._columns) if self._cells or self.others else self._columns.index("sweep")
        self._columns[at:at] = map(column_name, new)
        self._header[at:at] = (str(as_text(name)) for name in new)

    def write(self, rows: Iterable[Row]) -> None:
        for old, new in self._renamed.items():
            why = "since sweeps now have a column of that name"
            warnings.warn(f"your column {old} in {self.path} is now {new}, {why}", stacklevel=2)
        self._renamed, self._written = {}, hashlib.sha256()
        with replacing(self.path) as draft, draft.open("wb") as file:
            self._put(file, [*self._above, self._header])
            self._put(file, map(self._line, rows))
            self._put(file, self.others)

    def append(self, row: Row) -> None:
        # Opened each time, since an editor may have saved a new file in its place.
        with blaming(self.path), open(self.path, "ab") as file:
            self._put(file, [self._line(row)])

    def is_as_written(self) -> bool:
        """Whether nobody else has changed it since `write`."""
        return Path(self.path).is_file() and self._written.hexdigest() == digest_file(self.path)

    def _put(self, file: BinaryIO, lines: Iterable[Iterable[object]]) -> None:
        def write(text: str) -> None:
            self._written.update(data := text.encode())
            file.write(data)

        csv.writer(SimpleNamespace(write=write), lineterminator="\n").writerows(lines)

    def _add_new_columns(self, at: int) -> None:
        for index, name in enumerate(self._columns):
            if name in NEW_IN_FORMAT_2:
                old = new = self._header[index]
                while name in self._columns:
                    name, new = f"your_{name}", f"your_{new}"
                self._columns[index], self._header[index], self._renamed[old] = name, new, new
        self._columns[at:at] = self._header[at:at] = NEW_IN_FORMAT_2

    def _take(self, line: int, cells: Cells, separator: str) -> None:
        named = self.named(cells)
        if not re.fullmatch(r"sweep-\w{12}", named["sweep"]) or is_comment(cells[0]):
            self.others.append(cells)
            return
        row = {name: kind(named[name]) if named[name] else None for name, kind in COLUMNS.items()}
        if row["run"] is None:
            self.others.append(cells)
            return
        if (row["sweep_format"] or 1) > FORMAT:
            raise ValueError(f"it is in format {row['sweep_format']}, which needs a newer actorq")
        row |= OwnColumns.listed_in(row["scenario"]).read(self._columns, cells, separator)
        if self.rows.get(row["run"], {}).get("sweep") == row["sweep"]:
            self.repeated.append(line)
        self.rows[row["run"]], self._cells[row["run"]] = row, cells

    def _line(self, row: Row) -> list[object]:
        cells: list[object] = [*self._cells.get(row["run"], ())]
        cells += [""] * (len(self._columns) - len(cells))
        own = {column_name(name): row[name] for name in row.keys() - COLUMNS.keys()}
        for index, name in enumerate(self._columns):
            if name in COLUMNS:
                cells[index] = as_text(row[name])
            elif name in own:
                cells[index] = (
                    json.dumps(own[name]) if type(own[name]) is list else as_text(own[name])
                )
        return cells


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep other sweeps from the file. The lock file stays, or two could each lock a new one."""
    from filelock import FileLock, Timeout

    check_writable(path, regular=True)
    with blaming(lock := f"{Path(path).resolve()}.lock"):
        try:
            held = FileLock(lock).acquire(timeout=0)
        except Timeout:
            raise InputError(f"{path} is in use by another sweep") from None
    with held:
        yield
