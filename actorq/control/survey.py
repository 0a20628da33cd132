"""The state that a user's control keeps outside actorq.

A run is in a loop only if everything that can sway it has repeated. actorq knows the queues, the
shifts, the memories and the notes. But a user's function may also count in a closure, draw from a
global generator or look at the time. So after each round a `Survey` writes down, as text, the
present value of everything that the code can reach: closures, globals, defaults, objects, classes
and modules. Equal states give equal texts, so what the code did shows as a change in the text.

The names in the code serve only to find those values. Whatever a survey cannot read, such as a
file, the clock or a suspended generator, makes it `blind`, and then no loop is claimed.
"""

import dis
import functools
import hashlib
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import numpy.random

from actorq.control.protocols import LinkHandle

MOST_VALUES = 2_000_000  # past which a survey gives up

_ATOMS = frozenset({int, float, complex, bool, str, bytes, types.NoneType})
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)

# Libraries whose answers depend on their arguments alone, apart from the names below.
_STATELESS = frozenset(
    "abc actorq array attr attrs bisect builtins cmath collections contextlib copy copyreg "  # noqa: SIM905
    "dataclasses decimal enum fractions functools hashlib heapq itertools json logging math "
    "numbers numpy operator pandas pprint random re scipy statistics string struct textwrap "
    "types typing warnings zlib".split()
)
# Those among them that can draw from Python's or NumPy's global generator.
_DRAWING = ("random", "statistics", "numpy.random", "scipy", "pandas")
_OUTSIDE_WORLD = {
    "builtins": {"open", "input", "eval", "exec", "globals", "id", "__import__"},
    "random": {"Random", "SystemRandom"},
    "numpy": {
        *("default_rng", "RandomState", "SeedSequence", "PCG64", "MT19937", "Philox", "SFC64"),
        *("load", "loadtxt", "genfromtxt", "fromfile", "memmap"),
    },
    "pandas": {"read_csv", "read_table", "read_excel", "read_json", "read_parquet", "Timestamp"},
    "scipy": {"io"},
}
# The parts of the rest of the standard library that tell the code nothing that can change.
_HARMLESS = {
    "sys": {"stdout", "stderr", "exit", "maxsize", "float_info"},
    "time": {"sleep"},
}
_LOOKS_UP_BY_STRING = frozenset({"getattr", "setattr", "vars", "__dict__", "attrgetter"})


class _Blind(Exception):
    """Ends a survey. Its text finishes the sentence "the control ..."."""


class Survey:
    """One look at some values. Call `describe` on each, and then `finish`."""

    def __init__(self) -> None:
        self.blind: str | None = None  # what could not be seen
        self.size = 0
        self.names: set[str] = set()  # of the attributes and built-ins that the code uses
        self.variables: dict[str, str] = {}  # inner ones before those that hold them
        self.generators: list[str] = []
        self._classes: dict[type, str] = {}
        self._modules: dict[types.ModuleType, set[str]] = {}  # with the names looked at so far
        self._drawing: set[str] = set()
        self._met: dict[int, tuple[int, object]] = {}

    def describe(self, value: object) -> str:
        """A value as text. What its classes and modules hold goes into `finish`'s text."""
        outer, self._met = self._met, {}
        try:
            return self._text(value)
        except _Blind as blind:
            self.blind = self.blind or str(blind)
        except RecursionError:
            self.blind = self.blind or "keeps state that is nested too deeply to follow"
        finally:
            self._met = outer
        return ""

    def finish(self) -> str:
        """The state of the classes and modules that were met, as text."""
        texts = []
        # Code may be handed a module, so any name in any of the code may be read from any module.
        while unread := list(self._unread_attributes()):
            for module, name in unread:
                self._modules[module].add(name)
                texts.append(self._attribute(module, name))
        if self._drawing:
            self.generators += [repr(hash(random.getstate())), self.describe(_numpy_state())]
        return repr(sorted(filter(None, [*texts, *self._classes.values()])))

    def _text(self, value: Any) -> str:
        kind = type(value)
        if kind in _ATOMS:
            return hex(value) if kind is int else repr(value)  # repr refuses very long integers
        if kind is tuple:
            return f"({self._items(value)})"
        if kind is frozenset:
            return f"frozenset{sorted(map(self.describe, value))}"
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            self._modules.setdefault(value, set())
            self._note_drawing(value.__name__)
            return value.__name__
        # Anything else may be met twice, or hold itself.
        if id(value) in self._met:
            return f"#{self._met[id(value)][0]}"
        self._met[id(value)] = len(self._met), value
        if kind is list:
            return f"[{self._items(value)}]"
        if kind is dict:
            return f"{{{self._items(value)}:{self._items(value.values())}}}"
        if kind is set:
            return f"set{sorted(map(self.describe, value))}"
        if kind is types.FunctionType:
            return self._function(value)
        return self._object(value)

    def _items(self, values: Any) -> str:
        self.size += len(values)
        if self.size > MOST_VALUES:
            raise _Blind(f"can reach more than {MOST_VALUES:,} values, too many to follow")
        return ",".join(map(self._text, values))

    def _variables(self, named: Iterable[tuple[str, object]]) -> str:
        texts = []
        for name, value in named:
            texts.append(f"{name}={self._text(value)}")
            self.variables[name] = self.variables.get(name, "") + texts[-1]
        return ",".join(texts)

    def _function(self, function: types.FunctionType) -> str:
        code, scope = function.__code__, function.__globals__
        named = list(_closure(function))
        if self._is_users(scope.get("__name__"), function.__name__):
            used = _names_in(code)
            self.names |= used.attributes | (used.globals - scope.keys())
            for name in sorted(used.globals):
                if name in scope:
                    named.append((name, scope[name]))
                else:
                    self._is_users("builtins", name)
            named += [(name, sys.modules.get(name)) for name in _imported(code, scope)]
        parts = (function.__defaults__, function.__kwdefaults__)
        named.append((function.__name__, (*parts, function.__dict__)))
        return f"{id(code)}({self._variables(named)})"

    def _class(self, cls: type) -> str:
        if cls not in self._classes:
            self._classes[cls] = ""
            if self._is_users(cls.__module__, cls.__name__):
                members = {
                    name: member
                    for name, member in vars(cls).items()
                    if _is_state_or_code(name, member)
                }
                self._classes[cls] = cls.__qualname__ + self.describe(
                    _Named({**members, "__bases__": cls.__bases__})
                )
        return cls.__qualname__

    def _object(self, value: Any) -> str:
        kind = type(value)
        if kind is _Named:
            return self._variables(value.items())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            data = hashlib.sha1(value.tobytes(), usedforsecurity=False).hexdigest()
            return f"array{value.shape}{value.dtype}{data}"
        if kind is LinkHandle:  # which holds nothing that is not counted elsewhere
            return "link"
        if isinstance(value, _GENERATORS):
            self.generators.append(self.describe(_generator_state(value)))
            return "generator"
        if isinstance(value, types.MethodType):
            return self._items((value.__self__, value.__func__))
        if isinstance(value, staticmethod | classmethod):
            return self._text(value.__func__)
        if isinstance(value, property):
            return self._items((value.fget, value.fset))
        if isinstance(value, functools.cached_property):
            return self._text(value.func)
        if isinstance(value, types.MappingProxyType):
            return self._text(dict(value))
        if hasattr(kind, "cache_info"):  # a cache only repeats what its function said
            return self._text(value.__wrapped__)
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self._compiled(value.py_func)
        if isinstance(value, types.BuiltinFunctionType):
            if not isinstance(value.__self__, types.ModuleType | types.NoneType):
                return f"{self._text(value.__self__)}.{value.__name__}"
            return self._library_function(value)
        return self._pickled(value)

    def _pickled(self, value: Any) -> str:
        """An object by the parts that pickle would save of it."""
        kind = type(value)
        name = self._class(kind)
        try:
            parts = value.__reduce_ex__(4)
        except Exception:
            if callable(value) and hasattr(value, "__name__") and _is_stateless(kind.__module__):
                return self._library_function(value)
            raise _Blind(f"holds a {kind.__name__}, whose state cannot be read") from None
        if isinstance(parts, str):
            return self._library_function(value) if callable(value) else parts
        parts = tuple(tuple(part) if isinstance(part, Iterator) else part for part in parts[1:])
        if not _is_stateless(kind.__module__):
            parts += (object.__getstate__(value),)  # its own __getstate__ may leave things out
        return f"{name}({self._items(parts)})"

    def _library_function(self, function: Any) -> str:
        """A function that is not written in Python, so that nothing in it can be seen."""
        module = getattr(function, "__module__", None) or type(function).__module__
        name = getattr(function, "__name__", type(function).__name__)
        if self._is_users(module, name):
            raise _Blind(f"calls {module}.{name}, whose state cannot be read")
        return f"{module}.{name}"

    def _compiled(self, function: types.FunctionType) -> str:
        inner = Survey()
        text = inner.describe(function) + inner.finish()
        if inner.blind or inner.generators:
            raise _Blind(inner.blind or "can draw from Numba's generator, which cannot be read")
        return text

    def _unread_attributes(self) -> Iterator[tuple[types.ModuleType, str]]:
        for module, read in self._modules.items():
            names = set(vars(module))
            if _is_stateless(module.__name__) or not self.names & _LOOKS_UP_BY_STRING:
                names &= self.names
            yield from ((module, n) for n in sorted(names - read) if not n.startswith("__"))

    def _attribute(self, module: types.ModuleType, name: str) -> str:
        value = vars(module)[name]
        try:
            if self._is_users(module.__name__, name):
                return self.describe(_Named({f"{module.__name__}.{name}": value}))
        except _Blind as blind:
            self.blind = self.blind or str(blind)
        if isinstance(value, types.ModuleType) and _is_stateless(module.__name__):
            self.describe(value)
        return ""

    def _is_users(self, module: str | None, name: str) -> bool:
        """Whether to look inside something. Raises `_Blind` if it is a window on the world."""
        package = _package(module)
        if name in _HARMLESS.get(package, ()):
            return False
        is_standard = package in sys.stdlib_module_names and package not in _STATELESS
        if name in _OUTSIDE_WORLD.get(package, ()) or (is_standard and _is_standard(module)):
            used = f"{name}()" if package == "builtins" else f"{package}.{name}"
            raise _Blind(f"can use {used}, whose state cannot be read")
        self._note_drawing(module or "")
        return not _is_stateless(module)

    def _note_drawing(self, module: str) -> None:
        if module.startswith(_DRAWING) and _is_stateless(module):
            self._drawing.add(module)


class _Named(dict[str, object]):
    """Values that a report may blame by name."""


class _Names(NamedTuple):
    globals: frozenset[str]
    attributes: frozenset[str]
    imports: frozenset[str]


@functools.lru_cache(maxsize=1024)
def _names_in(code: types.CodeType) -> _Names:
    steps = [(step.opname, step.argval) for step in dis.get_instructions(code)]
    globals = {name for op, name in steps if op.endswith(("_GLOBAL", "LOAD_NAME"))}
    imports = {name for op, name in steps if op == "IMPORT_NAME"}
    attributes = {name for op, name in steps if op.endswith(("_ATTR", "_METHOD", "IMPORT_FROM"))}
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _names_in(constant)
            globals |= inner.globals
            attributes |= inner.attributes
            imports |= inner.imports
    return _Names(frozenset(globals), frozenset(attributes), frozenset(imports))


def _imported(code: types.CodeType, scope: dict[str, Any]) -> list[str]:
    """The loaded modules that the code's own import statements may name, relative or not."""
    packages = (scope.get("__package__") or "").split(".")
    bases = [packages[:depth] for depth in range(len(packages) + 1)]
    names = {
        ".".join(filter(None, [*base, name]))
        for imported in _names_in(code).imports
        for name in (imported, imported.partition(".")[0])
        for base in bases
    }
    return sorted(names & sys.modules.keys())


def _closure(function: types.FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # a variable that is not assigned yet
            continue


def _is_state_or_code(name: str, member: object) -> bool:
    """Whether a class's member is the user's, and not Python's bookkeeping."""
    if name.startswith("__") and name.endswith("__"):
        return isinstance(member, types.FunctionType) and name not in ("__repr__", "__annotate__")
    slots = ("member_descriptor", "getset_descriptor", "_tuplegetter", "_abc_data")
    return type(member).__name__ not in slots


def _package(module: str | None) -> str:
    name = (module or "").partition(".")[0]
    return name.removeprefix("_") if name in sys.stdlib_module_names else name


def _is_stateless(module: str | None) -> bool:
    return _package(module) in _STATELESS


def _is_standard(module: str | None) -> bool:
    """A user's own `queue.py` or `code.py` has a standard name, and lives elsewhere."""
    path = getattr(sys.modules.get(module or ""), "__file__", None)
    return path is None or path.startswith((sys.base_prefix, sys.base_exec_prefix))


def _generator_state(generator: Any) -> object:
    if isinstance(generator, random.SystemRandom):
        raise _Blind("draws from the operating system")
    if isinstance(generator, random.Random):
        return hash(generator.getstate())
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state


def _numpy_state() -> object:
    return np.random.get_state(legacy=False)  # noqa: NPY002 (it is the legacy one that we watch)
