"""The CSV file of a sweep. Format 1 is `COLUMNS`, in that order."""

import contextlib
import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from actorq.studies.sweep.rows import COLUMNS, Row
from actorq.support.errors import InputError
from actorq.support.files import (
    PathLike,
    as_text,
    blaming,
    check_writable,
    read_table,
    read_text,
    replacing,
)


def read_rows(path: PathLike, sweep: str | None = None) -> list[Row]:
    """The rows of a results file, less a last one that a kill cut short."""
    text = read_text(path)
    if not text.strip():
        return []
    other = f"{path} is not from this sweep; choose another file, or delete it to start again"
    try:
        table = read_table(path, text, COLUMNS, {})
    except InputError:
        if sweep is None:
            raise
        raise InputError(other) from None
    lines, rows = list(table.rows), {}
    for line, cells in lines:
        named = dict(zip(table.columns, cells, strict=True))
        if line == lines[-1][0] and len(named["sweep"]) < len("sweep-123456789abc"):
            break
        try:
            row = {
                name: kind(named[name]) if named[name] else None for name, kind in COLUMNS.items()
            }
        except (ValueError, KeyError) as error:
            raise InputError(f"{path}, line {line}: cannot read a value: {error}") from None
        if sweep not in (None, row["sweep"]):
            raise InputError(other)
        rows[row["run"]] = row
    return list(rows.values())


@contextlib.contextmanager
def resuming(path: PathLike, sweep: str) -> Iterator[dict[int, Row]]:
    """Have the file to ourselves, and yield the rows that it already holds, by run."""
    from filelock import FileLock, Timeout

    check_writable(path, regular=True)
    lock = Path(f"{Path(path).resolve()}.lock")
    try:
        held = FileLock(lock).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{path} is in use by another sweep") from None
    with held:
        try:
            yield {row["run"]: row for row in read_rows(path, sweep)} if Path(path).exists() else {}
        finally:
            with contextlib.suppress(OSError):
                lock.unlink()


def write_rows(path: PathLike, rows: Iterable[Row]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for row in rows:
            _write(file, row)


def append_row(path: PathLike, row: Row) -> None:
    with blaming(path), open(path, "a", encoding="utf-8", newline="") as file:
        _write(file, row)


def _write(file: TextIO, row: Row) -> None:
    csv.writer(file, lineterminator="\n").writerow(as_text(row[name]) for name in COLUMNS)
