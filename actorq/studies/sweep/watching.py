"""Watch which files and environment variables a user's code reads while it runs."""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from actorq.studies.sweep.users_code import is_installed, is_users

Reads = dict[str, str]  # a digest under each name

_FILE, _VARIABLE = "the file ", "the environment variable "
_BETWEEN = (__name__, "os", "collections.abc", "_collections_abc")  # on the way to a variable
_SYSTEM = ("/dev/", "/proc/", "/sys/")


class _Watch(threading.local):
    reads: Reads | None = None
    written: set[str]


_watch = _Watch()


@contextlib.contextmanager
def watching() -> Iterator[Reads]:
    """Yield a dict that fills with what this thread reads, less the files that it also writes."""
    _install_hook()
    reads, loaded, usual = Reads(), set(sys.modules), type(os.environ)
    _watch.reads, _watch.written = reads, set()
    os.environ.__class__ = _watched(usual)
    try:
        yield reads
    finally:
        os.environ.__class__, _watch.reads = usual, None
        for name in sys.modules.keys() - loaded:
            if is_users(module := sys.modules[name]) and (file := vars(module).get("__file__")):
                reads.setdefault(_FILE + file, digest_file(file))
        for name in _watch.written:
            reads.pop(name, None)


def look_again(names: Iterable[str]) -> Reads:
    """What a run would find now, under the names that `watching` gave."""
    return {
        name: digest_file(name.removeprefix(_FILE))
        if name.startswith(_FILE)
        else _digest_variable(os.environ.get(name.removeprefix(_VARIABLE)))
        for name in names
    }


def digest_file(path: str) -> str:
    if not os.path.isfile(path):  # to read a pipe would be to take its data
        return "no file"
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def _digest_variable(value: str | None) -> str:
    return "unset" if value is None else hashlib.sha256(os.fsencode(value)).hexdigest()[:16]


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # Python has no way to remove one


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or (reads := _watch.reads) is None:
        return
    if not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    path = os.fsdecode(arguments[0])
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
        _watch.written.add(_FILE + path)
    elif _FILE + path not in reads and "__pycache__" not in path and not path.startswith(_SYSTEM):
        _watch.reads = None  # or this would see itself
        try:
            if _is_users_doing() and not is_installed(path):
                reads[_FILE + path] = digest_file(path)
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
    """Whether the user's code itself asks for a variable. Some libraries read every one."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") in _BETWEEN:
        frame = frame.f_back
    return frame is not None and not is_installed(frame.f_code.co_filename)


@functools.cache
def _watched(usual: Any) -> Any:
    """A class for `os.environ`, which raises no audit event when it is read."""

    def get_item(self: Any, key: str) -> Any:
        if _watch.reads is not None and _is_users_question():
            try:
                value = usual.__getitem__(self, key)
            except KeyError:
                value = None
            _watch.reads.setdefault(_VARIABLE + key, _digest_variable(value))
        return usual.__getitem__(self, key)

    return type(usual.__name__, (usual,), {"__getitem__": get_item, "__module__": usual.__module__})
