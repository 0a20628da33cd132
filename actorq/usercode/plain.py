"""Plain data: what a message or an output may consist of, and how a trace writes it down."""

import dataclasses
import enum
import types
from collections import defaultdict, deque
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from actorq.usercode.parts import ATOMS, attributes, built_on, is_constant, once_a_class, parts_of

_IN_JSON = frozenset({int, float, bool, str, type(None)})
_AS_TEXT = (bytes, complex, range, Fraction, Decimal, np.number, np.bool)
_DEEPEST = 30


class NotPlain(TypeError):
    """A value holds something that a copy would still share, such as a function."""


def copy_of(value: Any) -> Any:
    """An equal value that shares nothing that can change with `value`."""
    kind = type(value)
    if kind in ATOMS or _never_changes(kind):
        return value
    if kind is tuple or kind is list:
        return kind(map(copy_of, value))
    if issubclass(kind, np.ndarray) and not value.dtype.hasobject:
        duplicate = value.copy()
        for name, item in attributes(value).items():
            setattr(duplicate, name, item if isinstance(item, type) else copy_of(item))
        return duplicate
    if not (_is_plain(kind) and (parts := parts_of(value))):
        raise NotPlain(kind.__name__)
    make, needs, fill, holds, _ = parts
    # Its class is among its parts, and so is the function that a defaultdict calls.
    kept = (kind, built_on(kind), _factory_of(value))

    def copied(part: Any) -> Any:
        if part is value:  # as for a dict that is its own __dict__
            return duplicate
        if type(part) is tuple:
            return tuple(map(copied, part))
        return part if any(part is each for each in kept) else copy_of(part)

    is_simple = kind in (dict, set, frozenset)
    duplicate = make(*map(copy_of if is_simple else copied, needs))
    if fill is not None:
        fill(duplicate, tuple(map(copy_of if is_simple else copied, holds)))
    return duplicate


@once_a_class
def _never_changes(kind: type) -> bool:
    is_number = issubclass(kind, (*_AS_TEXT, np.str_)) and is_constant(kind)
    return is_number or issubclass(kind, enum.Enum)


@once_a_class
def _is_plain(kind: type) -> bool:
    is_container = built_on(kind) not in (None, object)
    return is_container or dataclasses.is_dataclass(kind) or attrs.has(kind)


def _factory_of(value: Any) -> object:
    """A defaultdict's, unless it could lead a receiver to the sender's state."""
    factory = value.default_factory if isinstance(value, defaultdict) else None
    if isinstance(factory, types.FunctionType):
        cells = (cell.cell_contents for cell in factory.__closure__ or ())
        held = (*cells, *(factory.__defaults__ or ()))
        return factory if ATOMS.issuperset(map(type, held)) else None
    return factory if isinstance(factory, type) else None


def as_json(value: Any, most: int | None = None, depth: int = 0) -> Any:
    """Any value, as near as JSON can come. A collection of over `most` items gives its size."""

    def inner(item: Any) -> Any:
        return as_json(item, most, depth + 1)

    kind = type(value)
    if kind is int and value.bit_length() > 4096:  # Python refuses to print these in decimal
        return hex(value)
    if kind in _IN_JSON:
        return value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic) and (most is None or value.size <= most):
        return inner(value.tolist())
    if isinstance(value, _AS_TEXT):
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
