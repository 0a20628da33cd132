"""Keep compiled code on disk, so that only the first process pays for it.

An entry is named by a hash of everything that decided it, and begins with a hash of that name and
its own contents. Whatever goes wrong here, the code is merely compiled again.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import platformdirs

VARIABLE = "ACTORQ_CACHE"
_SUFFIX = ".compiled"
_MOST_ENTRIES = 500
_TROUBLE = (OSError, RuntimeError)  # the latter if the user has no home


def folder() -> Path | None:
    """Where entries are kept, or None if they are not."""
    if chosen := os.environ.get(VARIABLE):
        return None if chosen == "off" else Path(chosen).expanduser()
    return platformdirs.user_cache_path("actorq", appauthor=False)


def name_for(*causes: object) -> str:
    return hashlib.sha256(repr(causes).encode()).hexdigest() + _SUFFIX


def load(name: str) -> bytes | None:
    with contextlib.suppress(*_TROUBLE):
        if (place := folder()) and (place / name).is_file():
            with open(place / name, "rb") as file:
                seal, contents = file.read(hashlib.sha256().digest_size), file.read()
                if _is_ours(os.fstat(file.fileno())) and seal == _seal(name, contents):
                    return contents
    return None


def store(name: str, contents: bytes) -> None:
    with contextlib.suppress(*_TROUBLE):
        if not (place := folder()):
            return
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        # With the suffix, so that what a killed process leaves is cleared away in time.
        descriptor, draft = tempfile.mkstemp(_SUFFIX, dir=place)
        try:
            with open(descriptor, "wb") as file:
                file.write(_seal(name, contents) + contents)
            os.replace(draft, place / name)
        finally:
            Path(draft).unlink(missing_ok=True)
        entries = sorted(place.glob(f"*{_SUFFIX}"), key=os.path.getmtime)
        for oldest in entries[:-_MOST_ENTRIES]:
            oldest.unlink()


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


def _is_ours(status: os.stat_result) -> bool:
    """An entry is about to be run, so nobody else may have written it."""
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
