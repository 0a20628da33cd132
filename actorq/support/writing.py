"""Write a file whole or not at all, or say in one line why it cannot be written."""

import contextlib
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from actorq.support.database import is_database
from actorq.support.errors import InputError
from actorq.support.files import PathLike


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
    """Copy the draft to an open descriptor. Opening its file again would undo a shell's ``>>``."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{suffix}")
        yield draft
        if sys.stdout is not None:
            sys.stdout.flush()
        with draft.open("rb") as source, open(descriptor, "wb", closefd=False) as sink:
            shutil.copyfileobj(source, sink)


def is_stream(path: PathLike) -> bool:
    """Whether it is a pipe, a device or a redirection, which renaming a file over would destroy."""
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
    """Turn an `OSError` in the block into an `InputError` that names the file being written."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
