"""Reading tables and JSON as people save them, and writing files whole or not at all."""

import codecs
import contextlib
import csv
import io
import json
import os
import re
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from actorq.support.database import is_database
from actorq.support.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 2**29
_HEADER_WITHIN = 100  # lines
_SQLITE = b"SQLite format 3\0"
_FIELD_LIMIT_LOCK = threading.Lock()


class Table(NamedTuple):
    columns: list[str]
    separator: str
    rows: Iterator[tuple[int, list[str]]]  # each with its line number


def read_text(path: PathLike, advice: str = "save the table as CSV") -> str:
    """A file's text, in whichever encoding it was saved. `advice` is for one that is not text."""
    try:
        with open(path, "rb") as file:
            too_big = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = b"" if too_big else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_big or len(data) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; {advice}")
    if data.startswith(_SQLITE):
        raise InputError(f"{path} is a trace or another database; {advice}")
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


def read_json(path: PathLike, advice: str) -> Any:
    """What a JSON file holds, or None if it is too deep or has a number too long to read."""
    text = read_text(path, advice)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        return None


def refuse_newer_format(path: PathLike, what: str, version: object, newest: int) -> None:
    if isinstance(version, int) and version > newest:
        raise InputError(f"{path} is in {what} format {version}; upgrade actorq")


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
) -> Table:
    """Find the header that has the `needed` columns, whatever the separator or the title above.

    Failing that, the first of the sets of columns in `or_else` that some line has will do.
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
                rows = _rows(path, chain(top[header.line :], lines), header)
                return Table(header.columns, header.separator, rows)

    choices = " or ".join(",".join(form) for form in forms)
    if near := [miss for miss in misses if miss[0] <= 0.5]:
        _, header, form = min(near, key=lambda miss: miss[0])
        problem = f"{path}, line {header.line}: the header has no column {header.lacks(form)[0]!r}"
        raise InputError(f"{problem}; it needs {choices}" if or_else else problem)
    raise InputError(f"{path}: found no header line with the columns {choices}")


def _headers(lines: list[str], separators: str, aliases: Mapping[str, str]) -> Iterator[_Header]:
    for number, line in enumerate(lines, start=1):
        for separator in separators:
            cells = next(_split([line[:10_000]], separator), [])
            names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
            columns = [
                name if aliases.get(name) in names else aliases.get(name, name) for name in names
            ]
            yield _Header(number, separator, cells, columns)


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


def _rows(path: PathLike, lines: Iterator[str], top: _Header) -> Iterator[tuple[int, list[str]]]:
    number, separator, header, _ = top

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
        if regular and is_stream(target):
            raise InputError(f"cannot write {path}: it must be a regular file")
        if target.is_file() and (target.suffix == ".py" or (not database and is_database(target))):
            raise InputError(f"cannot write {path}: that would destroy a script or a trace")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not is_stream(target):
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` only if the block succeeds."""
    check_writable(path)
    with blaming(path):
        if (descriptor := _redirection(path)) is not None:
            with _sending_to(descriptor, Path(path).suffix) as draft:
                yield draft
        elif is_stream(path):
            yield Path(path)
        else:
            with _renaming_to(Path(path).resolve()) as draft:
                yield draft


@contextlib.contextmanager
def _renaming_to(target: Path) -> Iterator[Path]:
    # Not through `tempfile`, whose owner-only permissions would stay with the file on Windows.
    draft = target.with_name(f".actorq-{secrets.token_hex(8)}{target.suffix}")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _sending_to(descriptor: int, suffix: str) -> Iterator[Path]:
    """Opening the file afresh would empty it, where the shell may have opened it to append."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{suffix}")
        yield draft
        if sys.stdout is not None:
            sys.stdout.flush()
        with draft.open("rb") as source, open(descriptor, "wb", closefd=False) as sink:
            shutil.copyfileobj(source, sink)


def is_stream(path: PathLike) -> bool:
    """Pipes, devices and redirections are written in place: renaming over one would destroy it."""
    return (os.path.exists(path) and not os.path.isfile(path)) or _redirection(path) is not None


def _redirection(path: PathLike) -> int | None:
    """The descriptor by which the shell gave us a regular file, as in ``/dev/stdout >> log``."""
    if not os.path.isfile(path):
        return None
    named = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", os.path.abspath(path))
    for descriptor in [int(named[1])] if named else [1, 2]:
        with contextlib.suppress(OSError):  # it may be closed
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextlib.contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
