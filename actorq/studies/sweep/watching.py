"""Watch which files, folders and environment variables a user's code reads while it runs."""

import contextlib
import functools
import glob
import hashlib
import inspect
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from actorq.scenario.users_code import is_installed, is_standard, is_users

Reads = dict[str, str]  # a digest under each name

_FILE, _VARIABLE = "the file ", "the environment variable "
_FOLDER, _PATTERN = "the folder ", "what matches "
_EVENTS = ("open", "os.", "glob.", "pathlib.", "sqlite3.")  # others are too many to look into
_SYSTEM = ("/dev/", "/proc/", "/sys/")
_PASSING = re.compile(r"__pycache__|\.actorq-[0-9a-f]{16}")


class _Watch(threading.local):
    reads: Reads | None = None
    written: set[str]


_watch = _Watch()


@contextlib.contextmanager
def watching() -> Iterator[Reads]:
    """Yield a dict that fills with what this thread reads, less what it writes or makes."""
    _install_hook()
    reads, loaded, usual = Reads(), set(sys.modules), type(os.environ)
    environments = [os.environ, os.environb] if os.supports_bytes_environ else [os.environ]
    _watch.reads, _watch.written = reads, set()
    for environment in environments:
        environment.__class__ = _watched(usual)
    try:
        yield reads
    finally:
        _watch.reads = None
        for environment in environments:
            environment.__class__ = usual
        for name in sys.modules.keys() - loaded:
            if is_users(module := sys.modules[name]) and (file := vars(module).get("__file__")):
                reads.setdefault(_FILE + file, digest_file(file))
        for name in _watch.written:
            reads.pop(name, None)


def look_again(names: Iterable[str]) -> Reads:
    """What a run would find now, under the names that `watching` gave."""
    return {name: _digest(name) for name in names}


def _digest(name: str) -> str:
    if name.startswith(_FILE):
        return digest_file(name.removeprefix(_FILE))
    if name.startswith(_FOLDER):
        try:
            return _digest_paths(os.listdir(name.removeprefix(_FOLDER)))
        except OSError:
            return "no folder"
    if name.startswith(_PATTERN):
        pattern = name.removeprefix(_PATTERN)
        return _digest_paths(glob.glob(pattern, recursive=True, include_hidden=True))
    return _digest_variable(os.environ.get(name.removeprefix(_VARIABLE)))


def _digest_paths(paths: list[str]) -> str:
    """Without Python's caches and the drafts of the sweep's own files, which come and go."""
    lasting = sorted(path for path in paths if not _PASSING.search(path))
    return hashlib.sha256(os.fsencode("\0".join(lasting))).hexdigest()[:16]


def digest_file(path: str) -> str:
    if not os.path.isfile(path):  # to read a pipe would be to take its data
        return "no file"
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def _digest_variable(value: str | bytes | None) -> str:
    return "unset" if value is None else hashlib.sha256(os.fsencode(value)).hexdigest()[:16]


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # Python has no way to remove one


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if (reads := _watch.reads) is None or not event.startswith(_EVENTS):
        return
    match (event, *arguments):
        case "open", path, _, int(flags) if flags & (os.O_WRONLY | os.O_CREAT):
            if _is_path(path):
                _watch.written.add(_FILE + os.fsdecode(path))
        case "os.mkdir", path, *_ if not os.path.exists(path):
            _watch.written.add(_FOLDER + os.fsdecode(path))
        case "open" | "sqlite3.connect", path, *_:
            _note(reads, _FILE, path)
        case "os.listdir" | "os.scandir", path:
            _note(reads, _FOLDER, os.curdir if path is None else path)
        # A pattern also asks whether paths exist, and that raises no event of its own.
        case "glob.glob/2", pattern, _, folder, None:
            _note(reads, _PATTERN, _within(folder or "", pattern))
        case "pathlib.Path.glob", folder, pattern:
            _note(reads, _PATTERN, _within(folder, pattern))
        case "pathlib.Path.rglob", folder, pattern:
            _note(reads, _PATTERN, _within(folder, "**", pattern))


def _is_path(value: object) -> bool:
    return isinstance(value, str | bytes | os.PathLike)  # and not a file descriptor


def _within(folder: Any, *pattern: Any) -> str:
    return os.path.join(glob.escape(os.fsdecode(folder)), *map(os.fsdecode, pattern))


def _note(reads: Reads, kind: str, where: Any) -> None:
    if not _is_path(where):
        return
    path = os.fsdecode(where)
    if kind + path in reads or "__pycache__" in path or path.startswith(_SYSTEM):
        return
    _watch.reads = None  # or this would see itself
    try:
        if _is_users_doing() and not is_installed(path):
            reads[kind + path] = _digest(kind + path)
    finally:
        _watch.reads = reads


def _is_users_doing() -> bool:
    """Whether the user's code is nearer on the stack than actorq's, or than an import."""
    frame = inspect.currentframe()
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module != __name__ and module.startswith(("actorq.", "importlib._bootstrap")):
            return False
        if not is_installed(frame.f_code.co_filename):
            return True
        frame = frame.f_back
    return False


def _is_users_question() -> bool:
    """Whether the user's code asks for a variable, itself or through the standard library.

    Other libraries do not count, since some read every variable.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module, file = str(frame.f_globals.get("__name__")), frame.f_code.co_filename
        if module.startswith("importlib._bootstrap"):
            return False
        if module != __name__ and not is_standard(file):
            return not is_installed(file)
        frame = frame.f_back
    return False


@functools.cache
def _watched(usual: Any) -> Any:
    """A class for `os.environ`, which raises no audit event when it is read."""

    def get_item(self: Any, key: str | bytes) -> Any:
        if _watch.reads is not None and _is_users_question():
            try:
                value = usual.__getitem__(self, key)
            except KeyError:
                value = None
            _watch.reads.setdefault(_VARIABLE + os.fsdecode(key), _digest_variable(value))
        return usual.__getitem__(self, key)

    return type(usual.__name__, (usual,), {"__getitem__": get_item, "__module__": usual.__module__})
