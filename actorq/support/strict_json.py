"""JSON that any parser reads, and that still gives back infinities and NaN.

JSON has no such numbers, so one is written as ``{"$float": "inf"}``.
"""

import json
import math
from collections.abc import Callable
from typing import Any

_encode = json.JSONEncoder(allow_nan=False).encode  # json.dumps would make an encoder each time


def dumps(value: Any, **options: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False, **options) if options else _encode(value)
    except ValueError:
        return json.dumps(finite(value), allow_nan=False, **options)


def finite(value: Any) -> Any:
    """The same value, with a stand-in for each number that JSON lacks."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(float(value))}
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    return list(map(finite, value)) if isinstance(value, list | tuple) else value


def _revive(entries: dict[str, Any]) -> Any:
    is_float = len(entries) == 1 and entries.get("$float") in ("inf", "-inf", "nan")
    return float(entries["$float"]) if is_float else entries


loads: Callable[[str], Any] = json.JSONDecoder(object_hook=_revive).decode
