"""Open a SQLite file that somebody else may be writing.

Such a file must be opened through SQLite alone. Closing any other handle on it drops every POSIX
lock that this process holds on the file, and another process may then throw the writer's log away.
"""

import contextlib
import itertools
import os
import sqlite3
import urllib.parse
from collections.abc import Iterable
from pathlib import Path, PurePath


def connect(path: str | os.PathLike[str], *, timeout: float = 5) -> sqlite3.Connection:
    """Open an existing database, which any thread may then read."""
    file = Path(path).absolute()
    options = "mode=rw"  # so that the last reader folds in the log of a run that was killed
    has_log = any(os.path.exists(f"{file.resolve()}{suffix}") for suffix in ("-wal", "-journal"))
    if not has_log and not os.access(file.resolve().parent, os.W_OK) and _wants_log(file):
        options = "immutable=1"  # nobody is writing it, and SQLite could not make a log here
    return sqlite3.connect(
        f"{uri(file)}?{options}", timeout=timeout, uri=True, check_same_thread=False
    )


def uri(path: PurePath) -> str:
    """A file's URI. Unlike `Path.as_uri`, it puts a Windows server where SQLite wants it."""
    text = path.as_posix()
    return "file://" + urllib.parse.quote(os.fsencode(text if text[0] == "/" else f"/{text}"), "/:")


def is_database(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a SQLite database, sound or not."""
    try:
        with contextlib.closing(connect(path, timeout=0)) as db:
            return bool(db.execute("PRAGMA page_count").fetchone()[0])
    except sqlite3.Error as error:
        return error_code(error) not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN)


def delete(paths: Iterable[Path]) -> None:
    """Delete databases with any logs, which would otherwise replay into the next of that name."""
    for path, suffix in itertools.product(paths, ("", "-wal", "-shm", "-journal")):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def error_code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error of Python's."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _wants_log(file: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(f"{uri(file)}?mode=ro", timeout=0, uri=True)) as db:
            db.execute("PRAGMA page_count")
    except sqlite3.Error as error:
        return error_code(error) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
    return False
