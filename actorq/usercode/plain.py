"""Plain data: values that can be copied whole, and written down."""

import copy
import dataclasses
import enum
from collections import deque
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

_ATOMS = frozenset({int, float, bool, str, type(None)})
_OTHER_CONSTANTS = (bytes, complex, range, Fraction, Decimal, enum.Enum, np.number, np.bool)
_DEEPEST = 30


class NotPlain(TypeError):
    """A value holds something that a copy would still share, such as a function."""


def copy_of(value: Any) -> Any:
    """An equal value that shares nothing that can change with `value`."""
    kind = type(value)
    if kind in _ATOMS or isinstance(value, _OTHER_CONSTANTS):
        return value
    if kind in (tuple, list, set, frozenset):
        return kind(map(copy_of, value))
    if isinstance(value, tuple) and hasattr(kind, "_make"):
        return kind._make(map(copy_of, value))
    if isinstance(value, dict):
        duplicate = copy.copy(value)  # which keeps a Counter a Counter
        duplicate.clear()
        for key, item in value.items():
            duplicate[copy_of(key)] = copy_of(item)
        return duplicate
    if isinstance(value, deque):
        return deque(map(copy_of, value), value.maxlen)
    if isinstance(value, np.ndarray | np.str_) and not value.dtype.hasobject:
        return value.copy()
    if dataclasses.is_dataclass(kind) or attrs.has(kind):
        instance: object = object.__new__(kind)
        for name, item in attributes(value).items():
            object.__setattr__(instance, name, copy_of(item))
        return instance
    raise NotPlain(kind.__name__)


def attributes(value: object) -> dict[str, Any]:
    """An object's own attributes, whether they are in its `__dict__` or in slots."""
    state: Any = object.__getstate__(value)
    if isinstance(state, tuple):
        return {**(state[0] or {}), **state[1]}
    return dict(state or {})


def as_json(value: Any, most: int | None = None, depth: int = 0) -> Any:
    """Any value, as near as JSON can come. A collection of over `most` items gives its size."""

    def inner(item: Any) -> Any:
        return as_json(item, most, depth + 1)

    kind = type(value)
    if kind is int and value.bit_length() > 4096:  # Python refuses to print these in decimal
        return hex(value)
    if kind in _ATOMS:
        return value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic) and (most is None or value.size <= most):
        return inner(value.tolist())
    if isinstance(value, _OTHER_CONSTANTS):
        return str(value)
    if isinstance(value, Mapping | tuple | list | set | frozenset | deque | np.ndarray):
        size = value.size if isinstance(value, np.ndarray) else len(value)
        if depth > _DEEPEST or (most is not None and size > most):
            return f"<{kind.__name__} of {size}>"
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, Mapping):
            return {str(inner(key)): inner(item) for key, item in value.items()}
        items = list(map(inner, value))
        return sorted(items, key=_in_order) if isinstance(value, set | frozenset) else items
    if depth <= _DEEPEST and (dataclasses.is_dataclass(kind) or attrs.has(kind)):
        return inner(attributes(value))
    return f"<{kind.__name__}>"  # and not its repr, which may hold an address


def _in_order(item: Any) -> tuple[float, str]:
    return (item, "") if type(item) in (int, float) else (float("inf"), repr(item))
