"""The forms in which the page holds its data."""

import base64
import gzip
import zlib
from typing import Any

from actorq.support import strict_json

_LONGEST_LABEL = 200


def packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def as_json(value: object) -> str:
    return strict_json.dumps(value, separators=(",", ":"))


def packed_json(value: object) -> str:
    return packed(as_json(value).encode())


def number_or_label(value: Any) -> object:
    """A user's value as the page takes it: a number that JavaScript holds exactly, or its repr."""
    if type(value) in (int, float) and abs(value) < 2**53:
        return value
    if len(label := repr(value)) <= _LONGEST_LABEL:
        return label
    return f"{label[:_LONGEST_LABEL]}… #{zlib.crc32(label.encode()):x}"  # so that two still differ
