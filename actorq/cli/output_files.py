"""Name, check and announce the files that a command writes."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from actorq.cli.output import note
from actorq.support.errors import InputError
from actorq.support.writing import is_stream


@contextlib.contextmanager
def announcing(*paths: Any) -> Iterator[None]:
    """Say which files the block wrote, and which of them took an older one's place."""
    older = [path for path in paths if path and os.path.isfile(path) and not is_stream(path)]
    verbs = {path: "Replaced" if path in older else "Wrote" for path in paths if path}
    yield
    note("\n".join(f"{verb} {path}" for path, verb in verbs.items()))


def unused(path: Path) -> Path:
    """`path`, numbered if it is taken: a default name must not replace a user's file."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())


def check_distinct(**paths: str | None) -> None:
    """Refuse one file in two roles. Each keyword names a role, for the message."""
    seen: dict[str, str] = {}
    for role, path in paths.items():
        if path is not None and (other := seen.setdefault(os.path.realpath(path), role)) != role:
            raise InputError(f"{path} cannot be both the {other} and the {role}")
