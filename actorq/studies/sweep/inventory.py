"""Hash each piece of a user's code and data, so that a resumed sweep can say what changed.

A pickle holds all that a worker is given, but its bytes vary with the hash seed, line numbers and
which equal strings happen to be one object. So this takes values apart just as the packer does, and
digests the parts in a fixed order.
"""

import contextlib
import enum
import hashlib
import io
import sys
import types
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import attrs

from actorq.scenario.packing import Packer, own_attributes, shared_object
from actorq.scenario.scenario import Scenario
from actorq.scenario.users_code import (
    contents,
    is_installed,
    is_users,
    late_imports,
    names_in,
    users_pieces,
)
from actorq.studies.sweep.watching import digest_file

# What varies between processes, or appears in a class only once it has been used.
_INCIDENTAL = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__hash__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
    "_value2member_map_",
}


@attrs.frozen
class Inventory:
    """Empty if a sweep holds nothing of the user's."""

    parts: dict[str, str]  # the most telling first
    opaque: list[str]  # the kinds of object that could not be looked into


def take_inventory(scenarios: Iterable[Scenario]) -> Inventory:
    with contextlib.closing(Packer(io.BytesIO(), [])) as packer:
        taker, roles = _Taker(packer), defaultdict(list)
        for scenario in scenarios:
            for role, piece in users_pieces(scenario):
                try:
                    roles[role].append(taker.digest(piece))
                except RecursionError:
                    taker.opaque.add("very deep structure")
                # Even if it is installed, this much is surely the user's.
                taker.note_source(getattr(sys.modules.get(piece.__module__), "__dict__", {}))
    if not (roles or taker.opaque):
        return Inventory({}, [])
    parts = {"the version of Python": "{}.{}".format(*sys.version_info)}
    for name in sorted(taker.parts, key=lambda name: name.startswith("the file ")):
        parts[name] = _hash(sorted(taker.parts[name]))
    parts |= {f"something in {role}": _hash(digests) for role, digests in roles.items()}
    return Inventory(parts, sorted(taker.opaque))


def _hash(parts: Iterable[str]) -> str:
    return hashlib.sha256(ascii(list(parts)).encode()).hexdigest()[:16]


class _Taker:
    def __init__(self, packer: Packer) -> None:
        self.parts: defaultdict[str, set[str]] = defaultdict(set)
        self.opaque: set[str] = set()
        self._packer = packer
        self._seen: dict[int, tuple[Any, str]] = {}  # holding each value keeps its id its own
        self._sources: set[str] = set()
        self._depth = 0

    def digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, float, complex, str):
            return repr(value)
        if type(value) is int:
            return hex(value)
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._depth += 1
            self._seen[id(value)] = value, f"back to depth {self._depth}"
            self._seen[id(value)] = value, _hash([type(value).__name__, *self._inside(value)])
            self._depth -= 1
        return self._seen[id(value)][1]

    def note_source(self, scope: dict[str, Any]) -> None:
        """The main script is left out, since that is where one changes `jobs` or a plot."""
        file = scope.get("__file__")
        if file and file not in self._sources and scope.get("__name__") != "__main__":
            self._sources.add(file)
            if not str(scope.get("__name__")).startswith("actorq."):
                self.parts[f"the file {Path(file).name}"].add(digest_file(file))

    def _inside(self, value: Any) -> Iterable[str]:
        if type(value) in (list, tuple):
            return [self.digest(item) for item in value]
        if type(value) is dict:
            return [self.digest(part) for item in value.items() for part in item]
        if isinstance(value, set | frozenset):
            more = (type(value), getattr(value, "__dict__", None))
            return [*sorted(map(self.digest, value)), self.digest(more)]
        if isinstance(value, types.CodeType):
            shape = (value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable)
            names = (value.co_names, value.co_varnames, value.co_freevars)
            return [self.digest((value.co_code, value.co_consts, names, shape))]
        if isinstance(value, enum.Enum):
            return [self.digest((type(value), value.name, value.value, own_attributes(value)))]
        if isinstance(value, type) and value in vars(types).values():
            return [value.__name__]  # Python's own, though it cannot be imported by that name
        if isinstance(value, TypeVar):
            return [value.__name__]  # its pickle has a random id
        if is_users(value):
            return self._module(vars(value))
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [self.digest(value.py_func)]  # its pickle has a random id
        return self._reduced(value)

    def _reduced(self, value: Any) -> Iterable[str]:
        reduced = self._packer.reducer_override(value)
        if reduced is NotImplemented:  # a library's function or class, which goes by name
            return [str(value.__module__), value.__qualname__]
        if isinstance(reduced, str):
            return [str(getattr(value, "__module__", None)), reduced]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if reduced[0] is shared_object:
            self.opaque.add(type(value).__name__)
            return []
        return [self.digest(list(part) if isinstance(part, Iterator) else part) for part in reduced]

    def _function(self, function: types.FunctionType) -> Iterator[str]:
        code, scope, name = function.__code__, function.__globals__, function.__code__.co_qualname
        names = names_in(code)
        closure = {}
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a variable that is not assigned yet
                closure[variable] = cell.cell_contents
        written = not is_installed(code.co_filename)  # by the user, who will know its names
        own = {"the code": code, "a default": (function.__defaults__, function.__kwdefaults__)}
        yield from self._named(own, "{} of " + name if written else None)
        yield from self._named(closure | vars(function), "{} in " + name if written else None)
        used = {key: scope[key] for key in names.globals if key in scope}
        yield from self._named(used, "{}" + _within(scope) if written else None)
        if written:
            self.note_source(scope)
            yield self.digest(late_imports(function))
            if names.reach_any_global:
                yield from self._module(scope)

    def _class(self, kind: type) -> Iterator[str]:
        yield self.digest((kind.__qualname__, type(kind), kind.__bases__))
        attributes = {key: value for key, value in vars(kind).items() if key not in _INCIDENTAL}
        special = {key: attributes.pop(key) for key in list(attributes) if key.endswith("_")}
        yield from self._named(attributes, kind.__qualname__ + ".{}")
        yield from self._named(special, None)

    def _module(self, scope: dict[str, Any]) -> Iterator[str]:
        defined = contents(scope)
        # Which of a package's modules are loaded is an accident, so each answers for itself.
        for key, value in list(defined.items()):
            if is_users(value) and value.__name__ == f"{scope.get('__name__')}.{key}":
                self.parts[f"something in the module {value.__name__}"].add(
                    self.digest(defined.pop(key))
                )
        yield from self._named(defined, "{}" + _within(scope))
        self.note_source(scope)

    def _named(self, values: dict[str, Any], pattern: str | None) -> Iterator[str]:
        for key in sorted(values):
            digest = self.digest(values[key])
            has_parts = isinstance(values[key], types.FunctionType | types.ModuleType | type)
            if pattern is not None and not has_parts:
                self.parts[pattern.replace("{}", key, 1)].add(digest)
            yield f"{key}={digest}"


def _within(scope: dict[str, Any]) -> str:
    name = str(scope.get("__name__")).strip("<>")
    return "" if name == "__main__" else f" in {name}"
