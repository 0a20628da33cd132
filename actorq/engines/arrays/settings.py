"""Let a compiled rule read settings that its user keeps in enums, dataclasses or named tuples.

Such a class may override what an operator or an attribute does. So these functions look into one
only where Python would run none of the user's code to do so.
"""

import dataclasses
import enum
import inspect
import types
from typing import Any, NamedTuple

from actorq.engines.arrays.program import UNBOUND, Program, kind_of
from actorq.model.dynamics import Flow


class _Sample(NamedTuple):
    field: int


_FIELD = type(vars(_Sample)["field"])

# The special names that an enum may define and still compare and count as its base does.
_HARMLESS = frozenset(
    {
        *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__annotations__"),
        *("__firstlineno__", "__static_attributes__", "__new__", "__new_member__", "__init__"),
        *("__repr__", "__str__", "__format__", "__reduce_ex__", "__slotnames__"),
        *("__annotate_func__", "__annotations_cache__"),
    }
)


def is_member(value: Any) -> bool:
    """Whether a value belongs to an enum other than `Flow`."""
    return type(type(value)) is enum.EnumType and type(value) is not Flow


def is_ordinary_member(p: Program, value: Any) -> bool:
    """Whether it belongs to an `Enum` or `IntEnum` that overrides nothing that could matter."""
    kind = type(value)
    if not is_member(value) or not _overrides_nothing(kind):
        return False
    p.premises[id(kind)] = lambda: _overrides_nothing(kind)
    return True


def _overrides_nothing(kind: type) -> bool:
    special = {name for name in vars(kind) if name.startswith("__") or name == "value"}
    return kind.__bases__ in ((enum.Enum,), (enum.IntEnum,)) and special <= _HARMLESS


def as_int(p: Program, value: Any) -> Any:
    """An ordinary `IntEnum`'s member as the int that it acts as. Any other value is unchanged."""
    return int(value) if issubclass(type(value), int) and is_ordinary_member(p, value) else value


def stored_attribute(owner: Any, name: str) -> Any:
    """An enum's member or a record's field. It is `UNBOUND` if it might be computed."""
    if name.startswith("__"):  # a stand-in's would not be those of what it stands for
        return UNBOUND
    if type(owner) is enum.EnumType:
        member = owner.__members__.get(name, UNBOUND)
        return member if member is UNBOUND or getattr(owner, name, None) is member else UNBOUND
    kind: Any = kind_of(owner)
    base = tuple if issubclass(kind, tuple) else object
    is_record = base is tuple or dataclasses.is_dataclass(kind)
    if not is_record or kind.__getattribute__ is not base.__getattribute__:
        return UNBOUND
    found = inspect.getattr_static(owner, name, UNBOUND)
    if not hasattr(type(found), "__get__"):
        return found
    is_field = type(found) in (_FIELD, types.MemberDescriptorType)
    if is_field and found is inspect.getattr_static(kind, name, None):
        try:
            return found.__get__(owner)
        except AttributeError:  # an empty slot
            pass
    return UNBOUND


def is_named_tuple(value: Any) -> bool:
    """Whether it is a named tuple that is indexed, searched and unpacked as any tuple is."""
    kind = type(value)
    methods = ("__iter__", "__getitem__", "__len__", "__contains__")
    return issubclass(kind, tuple) and all(getattr(kind, m) is getattr(tuple, m) for m in methods)
