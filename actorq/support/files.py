"""Read a user's file of text or JSON, or say in one line why it cannot be read."""

import json
import math
import os
from collections import Counter
from typing import Any

from actorq.support.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 2**29
_SQLITE = b"SQLite format 3\0"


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
    return _decoded(data).replace("\ufeff", "").rstrip("\x1a\0")


def _decoded(data: bytes) -> str:
    """Unicode in whichever form fits, or else Windows-1252, in which any bytes can be read."""
    from charset_normalizer import from_bytes

    # A few accents are too little to judge by, so offer only what the first bytes allow.
    forms = ["utf_16_le", "utf_16_be"] if b"\0" in data[:2] else ["utf_8", "utf_16"]
    found = from_bytes(data, cp_isolation=[*forms, "utf_32"], threshold=math.inf).best()
    return data.decode(found.encoding if found else "cp1252", "replace")


def read_json(path: PathLike, advice: str, *, unique_keys: bool = False) -> Any:
    """What a JSON file holds, or None if it is too deep or has a number too long to read."""
    text = read_text(path, advice)

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path} has the key {key!r} more than once")
        return found

    try:
        return json.loads(text, object_pairs_hook=as_dict if unique_keys else None)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        return None


def refuse_newer_format(path: PathLike, what: str, version: object, newest: int) -> None:
    if isinstance(version, int) and version > newest:
        raise InputError(f"{path} is in {what} format {version}; upgrade actorq")
