"""Which of a link's fields are its state. Each field says so itself, and nobody keeps a list.

A field that is declared in the usual way is *kept*: it may sway any later round. A loop is found
only if it repeats, and the search merges two runs only if it is equal in both. So a new field is
safe without a thought. Two markers narrow that, and each is a claim that must be true:

- `recorded`: it sways nothing while every message arrives, as a running total does not. The search
  compares it, since messages are lost there and properties may read it. Loops need not repeat it.
- `not_state`: it never changes, or each round sets it before reading it. Nobody compares it.
"""

import marshal
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import attrs

from actorq.usercode.parts import ATOMS, once_a_class
from actorq.usercode.walker import digest_of

Key = Callable[[Any], Hashable]
_MARKER, _KEY = "marker", "key"


def recorded(default: Any = attrs.NOTHING, key: Key | None = None) -> Any:
    """`key` gives what to compare, where the value itself would not do."""
    return attrs.field(default=default, metadata={_MARKER: recorded, _KEY: key})


def not_state(default: Any = attrs.NOTHING) -> Any:
    return attrs.field(default=default, metadata={_MARKER: not_state})


def kept_fields(kind: type) -> list[str]:
    return [field.name for field in attrs.fields(kind) if _MARKER not in field.metadata]


def state_of(part: object) -> Hashable:
    """All the kept and recorded fields of a link, or of a part of one, as a value to compare."""
    return _state_reader(type(part))(part)


def exactly(value: Any) -> Hashable:
    """Equal only for values that no code could tell apart, as it can 1 from True and from 1.0."""
    if value is None or type(value) is int:
        return value
    is_flat = ATOMS.issuperset(map(type, value if type(value) is tuple else [value]))
    return marshal.dumps(value, 2) if is_flat else digest_of(value)  # which takes far longer


def reader(expressions: Iterable[str], **functions: Key) -> Callable[[Any], tuple[Any, ...]]:
    """A function of `self` that returns a tuple of expressions, such as ``"self.crossing.queue"``.

    It is written out as code, as attrs writes its methods, which is thrice as fast as `attrgetter`.
    """
    items = "".join(f"{each}, " for each in expressions)
    return eval(f"lambda self: ({items})", functions)  # type: ignore[no-any-return]


@once_a_class
def _state_reader(kind: type) -> Key:
    expressions, keys = ["self.__class__"], {}
    for field in attrs.fields(kind):
        marker, key = field.metadata.get(_MARKER), field.metadata.get(_KEY)
        if key or (marker is None and field.type is not int):
            keys[field.name] = key or exactly
            expressions.append(f"{field.name}(self.{field.name})")
        elif marker is not not_state:
            expressions.append(f"self.{field.name}")
    return reader(expressions, **keys)
