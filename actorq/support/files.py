"""Reading tables as people save them, and writing files whole or not at all."""

import codecs
import contextlib
import csv
import io
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from actorq.support.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 2**29
_HEADER_WITHIN = 100  # lines
_FIELD_LIMIT_LOCK = threading.Lock()


class Table(NamedTuple):
    columns: list[str]
    separator: str
    rows: Iterator[tuple[int, list[str]]]  # each with its line number


def read_text(path: PathLike) -> str:
    """A file's text, in whichever encoding it was saved."""
    try:
        with open(path, "rb") as file:
            too_big = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = b"" if too_big else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_big or len(data) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; save the table as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def read_table(
    path: PathLike, text: str, needed: Collection[str], aliases: Mapping[str, str]
) -> Table:
    """Find the header that has the `needed` columns, whatever the separator or the title above."""
    lines = io.StringIO(text, newline=None)
    nearest = (0, list(needed))
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), start=1):
        for separator in ",;\t| ":
            cells = next(_split([line[:10_000]], separator), [])
            names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
            columns = [
                name if aliases.get(name) in names else aliases.get(name, name) for name in names
            ]
            missing = [name for name in needed if name not in columns]
            if len(missing) < len(nearest[1]):
                nearest = (number, missing)
            if missing:
                continue
            for name in needed:
                if columns.count(name) > 1:
                    raise InputError(f"{path}, line {number}: two columns are called {name!r}")
            return Table(columns, separator, _rows(path, lines, separator, number, cells))
    if 2 * len(nearest[1]) <= len(needed):
        raise InputError(f"{path}, line {nearest[0]}: the header has no column {nearest[1][0]!r}")
    raise InputError(f"{path}: found no header line with the columns {','.join(needed)}")


def _split(lines: Collection[str] | Iterator[str], separator: str) -> Iterator[list[str]]:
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
        yield [cell.strip() for cell in cells]


def _rows(
    path: PathLike, lines: Iterator[str], separator: str, number: int, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    def counted() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if not re.match("#(?![A-Z])", line):  # a comment, but not a spreadsheet's #N/A
                yield line

    try:
        for cells in _split(counted(), separator):
            if any(cell.strip("-:") for cell in cells) and cells != header:
                if any(cells[len(header) :]):
                    raise InputError(f"{path}, line {number}: more cells than the header has")
                yield number, cells + [""] * (len(header) - len(cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def as_text(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def check_writable(path: PathLike, *, regular: bool = False, database: bool = False) -> None:
    """Fail now, and not after the work, if `path` cannot be written or plainly should not be."""
    target = Path(path)
    with blaming(path):
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a directory")
        if regular and _is_stream(target):
            raise InputError(f"cannot write {path}: it must be a regular file")
        if target.is_file() and (target.suffix == ".py" or (not database and is_sqlite(target))):
            raise InputError(f"cannot write {path}: that would destroy a script or a trace")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_stream(target):
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` only if the block succeeds."""
    check_writable(path)
    with blaming(path):
        if _is_stream(Path(path)):
            yield Path(path)
            return
        target = Path(path).resolve()
        with tempfile.TemporaryDirectory(prefix=".actorq-", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


def is_sqlite(path: PathLike) -> bool:
    with open(path, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def _is_stream(path: Path) -> bool:
    """Pipes and devices are written in place: renaming over one would destroy it."""
    return path.exists() and not path.is_file()


@contextlib.contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
