"""Values that Python can write as literals, kept exactly in JSON.

JSON would turn a tuple into a list and a key into a string. Such a value is written as
``{"$python": "(1, 2)"}``, and read back with no code run.
"""

import ast
import json
import math
from typing import Any

import numpy as np

from actorq.support.errors import InputError

_KEY = "$python"


def literal(value: Any) -> str:
    """As `repr`, but the same in every process. Raises `InputError` if it would not read back."""
    kind = type(value)
    if isinstance(value, np.number | np.bool | np.str_) and type(value.item()) is not kind:
        return literal(value.item())
    if kind is float and not math.isnan(value):
        return repr(value).replace("inf", "1e999")
    if kind in (int, bool, str, type(None)):
        return repr(value)
    if kind is dict:
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    if kind is set:
        return "{" + ", ".join(sorted(map(literal, value))) + "}" if value else "set()"
    if kind is list:
        return f"[{', '.join(map(literal, value))}]"
    if kind is tuple:
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    held = "nan" if kind is float else f"a {kind.__name__}"
    raise InputError(f"{held} cannot be saved; use numbers, strings, tuples, lists, sets and dicts")


def copy_of(value: Any) -> Any:
    try:
        return ast.literal_eval(literal(value))
    except (RecursionError, SyntaxError, MemoryError):
        raise InputError("it is nested too deeply to be saved") from None


def to_json(value: Any) -> Any:
    text = literal(value)
    try:
        is_kept = (
            _KEY not in text and literal(json.loads(json.dumps(value, allow_nan=False))) == text
        )
    except (TypeError, ValueError):
        is_kept = False
    return copy_of(value) if is_kept else {_KEY: text}


def from_json(value: Any) -> Any:
    if not (isinstance(value, dict) and value.keys() == {_KEY}):
        return value
    try:
        return ast.literal_eval(value[_KEY])
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        raise InputError(f"{value[_KEY]!r:.60} is no Python literal") from None
