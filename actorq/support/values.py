"""Helpers for frozen classes that hold arrays, so that their copies and pickles behave alike."""

import functools
from typing import Any

import attrs
import numpy as np


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, functools.partial) and isinstance(other, functools.partial):
        return _same((one.func, one.args, one.keywords), (other.func, other.args, other.keywords))
    if type(one) is type(other) is dict:
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if type(one) is type(other) and type(one) in (tuple, list):
        return len(one) == len(other) and all(map(_same, one, other))
    if hasattr(one, "__array__") or hasattr(other, "__array__"):
        labels = [[list(axis) for axis in getattr(each, "axes", ())] for each in (one, other)]
        return labels[0] == labels[1] and np.array_equal(one, other)
    return bool(one == other)


# The `eq` of an attrs field that may hold a `functools.partial`, which equals no copy of itself.
BY_CONTENT = attrs.cmp_using(eq=_same, require_same_type=False)


class KeepsReadOnly:
    """A base for attrs classes with read-only arrays, which NumPy makes writeable as it copies."""

    __slots__ = ()

    def __reduce__(self: Any) -> tuple[Any, ...]:
        fields = {field.alias: getattr(self, field.name) for field in attrs.fields(type(self))}
        read_only = [
            name
            for name, value in fields.items()
            if isinstance(value, np.ndarray) and not value.flags.writeable
        ]
        return _rebuild, (type(self), fields, read_only)


def _rebuild(kind: type, fields: dict[str, Any], read_only: list[str]) -> Any:
    for name in read_only:
        fields[name].flags.writeable = False
    return kind(**fields)
