"""Tell whether a user's code has changed any state, by listing every value that it can reach.

A function may count in a closure, draw from a global generator or look at the time. A `Survey`
follows its closures, globals and defaults, and the objects, classes and modules in those. Equal
states give equal texts, so whatever the code has done shows as a change in the text.

The names in the code serve only to find those values. Whatever a survey cannot read, such as a
file, the clock or a suspended generator, makes it `blind`.
"""

import copyreg
import dis
import functools
import gc
import itertools
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import numpy.random

from actorq.control.protocols import LinkHandle
from actorq.usercode import plain

MOST_VALUES, MOST_FUNCTIONS = 2_000_000, 400  # past which a survey gives up
_BYTES_A_VALUE = 256  # of an array, which take about as long to read

_ATOMS = frozenset({int, float, complex, bool, str, bytes, types.NoneType})
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)

# Libraries whose answers depend on their arguments alone, apart from the names below.
_STATELESS = frozenset(
    "abc actorq argparse array attr attrs bisect builtins cmath collections configparser "  # noqa: SIM905
    "contextlib copy copyreg dataclasses datetime decimal enum fractions functools graphlib "
    "hashlib heapq itertools json logging math networkx numbers numpy operator pandas pathlib "
    "pprint random re scipy sortedcontainers statistics string struct textwrap types typing "
    "warnings weakref zlib "
    "pytest _pytest".split()  # which pytest calls from every assert in a test's module
)
# Those among them that can draw from Python's or NumPy's global generator.
_DRAWING = ("random", "statistics", "numpy.random", "scipy", "pandas", "networkx")
# Their windows on the world: functions and classes, and then methods.
_OUTSIDE_WORLD = {
    "builtins": {"open", "input", "eval", "exec", "globals", "id", "__import__"},
    "random": {"Random", "SystemRandom"},
    "numpy": {
        *("default_rng", "RandomState", "SeedSequence", "PCG64", "MT19937", "Philox", "SFC64"),
        *("load", "loadtxt", "genfromtxt", "fromfile", "memmap", "datetime64"),
    },
    "pandas": {"read_csv", "read_table", "read_excel", "read_json", "read_parquet", "Timestamp"},
    "scipy": {"io", "qmc", "Sobol", "Halton", "LatinHypercube"},
}
_OUTSIDE_METHODS = {
    "datetime": {"now", "today", "utcnow"},
    "configparser": {"read"},
    "pathlib": {
        *("open", "read_text", "read_bytes", "exists", "is_file", "is_dir", "stat"),
        *("iterdir", "glob", "rglob", "walk"),
    },
}
# The parts of the rest of the standard library that tell the code nothing that can change.
_HARMLESS = {"sys": {"stdout", "stderr", "exit", "maxsize", "float_info"}, "time": {"sleep"}}
_LOOKS_UP_BY_STRING = frozenset({"getattr", "setattr", "vars", "__dict__", "attrgetter"})
_CONSTRUCTORS = frozenset({"__init__", "__post_init__", "__attrs_post_init__", "__new__"})


class _Blind(Exception):
    """Ends a survey. Its text finishes the sentence "the control ..."."""


class Survey:
    """One look at some values. Call `describe` on each, and then `finish`."""

    def __init__(self) -> None:
        self.blind: str | None = None  # what could not be seen
        self.gave_up = False  # because there was too much, as there will be next time
        self.size = 0
        self.names: set[str] = set()  # of the attributes and built-ins that the code uses
        self.variables: dict[str, str] = {}  # inner ones before those that hold them
        self.generators: list[str] = []
        # The classes and modules that were met, each with the members that have been read.
        self._namespaces: dict[type | types.ModuleType, set[str]] = {}
        self._called: set[type] = set()  # classes that the code may make instances of
        self._dotted: set[tuple[str, str]] = set()
        self._module_names: set[str] = set()  # that the code knows modules by
        self._libraries: set[str] = set()
        self._functions: set[types.CodeType] = set()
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
        # Code may be handed any of them, so any name in the code may be read from any of them.
        while not self.gave_up and (unread := list(self._unread_members())):
            for namespace, name in unread:
                self._namespaces[namespace].add(name)
                texts.append(self._member(namespace, name))
        for package in sorted(set(map(_package, self._libraries)) & _OUTSIDE_METHODS.keys()):
            for method in sorted(self.names & _OUTSIDE_METHODS[package]):
                self.blind = self.blind or _cannot_read(f"{package}'s {method}()")
        if any(module.startswith(_DRAWING) for module in self._libraries):
            self.generators += [repr(hash(random.getstate())), self.describe(_numpy_state())]
        return repr(sorted(filter(None, texts)))

    def _text(self, value: Any) -> str:
        kind = type(value)
        if kind in _ATOMS:
            return hex(value) if kind is int else repr(value)  # repr refuses very long integers
        if kind is tuple:
            return f"({self._items(value)})"
        if kind is frozenset:
            return f"frozenset({self._members(value)})"
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            self._namespaces.setdefault(value, set())
            self._module_names.add(value.__name__.rpartition(".")[2])
            if _is_stateless(value.__name__):
                self._libraries.add(value.__name__)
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
            return f"set({self._members(value)})"
        if kind is types.FunctionType:
            return self._function(value)
        return self._object(value)

    def _items(self, values: Any) -> str:
        self.size += len(values)
        if self.size > MOST_VALUES:
            self.gave_up = True
            raise _Blind(f"can reach more than {MOST_VALUES:,} values, too many to follow")
        return ",".join(map(self._text, values))

    def _members(self, values: Any) -> str:
        """Each as if it came first, so that the order of a set leaves no mark."""
        texts, met = [], len(self._met)
        for value in values:
            texts.append(self._items([value]))
            while len(self._met) > met:
                self._met.popitem()
        return ",".join(sorted(texts))

    def _variables(self, named: Iterable[tuple[str, object]]) -> str:
        texts = []
        for name, value in named:
            if isinstance(value, type):
                self._called.update(value.__mro__)
            elif isinstance(value, types.ModuleType):
                self._module_names.add(name.rpartition(".")[2])
            texts.append(f"{name}={self._text(value)}")
            self.variables[name] = self.variables.get(name, "") + texts[-1]
        return ",".join(texts)

    def _function(self, function: types.FunctionType) -> str:
        code, scope = function.__code__, function.__globals__
        named = list(_closure(function))
        if self._is_users(scope.get("__name__"), function.__name__):
            self._functions.add(code)
            if len(self._functions) > MOST_FUNCTIONS:
                self.gave_up, self.blind = True, None
                raise _Blind(f"can call into {_package(scope.get('__name__'))}, too far to follow")
            used = _names_in(code)
            self.names |= used.attributes | (used.globals - scope.keys())
            self._dotted |= used.dotted
            self._module_names |= used.imported_as
            for name in sorted(used.globals):
                if name in scope:
                    named.append((name, scope[name]))
                else:
                    self._is_users("builtins", name)
            named += [(name, sys.modules.get(name)) for name in _imported(code, scope)]
        parts = (function.__defaults__, function.__kwdefaults__)
        named.append((function.__name__, (*parts, function.__dict__)))
        # Not the code's id, since a fork's copy of a function must read the same.
        return f"{hash((code, code.co_code))}({self._variables(named)})"

    def _class(self, cls: type) -> str:
        if cls not in self._namespaces:
            for base in cls.__mro__[:-1]:
                if base not in self._namespaces and self._is_users(base.__module__, base.__name__):
                    self._namespaces[base] = set()
        return cls.__qualname__

    def _object(self, value: Any) -> str:
        kind = type(value)
        if kind is _Named:
            return self._variables(value.items())
        if kind is LinkHandle:  # which holds nothing that is not counted elsewhere
            return "link"
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.size += value.nbytes // _BYTES_A_VALUE
            digest = hash(value.tobytes())
            return f"array{value.shape}{value.dtype}{digest}{self._added_by_subclass(value)}"
        if isinstance(value, _GENERATORS):
            self.generators.append(self.describe(_generator_state(value)))
            return f"generator{self._added_by_subclass(value)}"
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
        if hasattr(kind, "cache_info"):
            held = sorted(map(self.describe, _mutable_results(value)))
            return f"{self._text(value.__wrapped__)}{held}"
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self._compiled(value.py_func)
        if isinstance(value, types.BuiltinFunctionType):
            if not isinstance(value.__self__, types.ModuleType | types.NoneType):
                self.names.add(value.__name__)
                return f"{self._text(value.__self__)}.{value.__name__}"
            return self._library_function(value)
        if kind.__name__ == "WeakKeyDictionary" and kind.__module__ == "weakref":
            return "cache"  # as `singledispatch` keeps
        return self._pickled(value)

    def _added_by_subclass(self, value: object) -> str:
        if _is_stateless(type(value).__module__) and not isinstance(value, np.ma.MaskedArray):
            return ""
        self._namespaces.setdefault(type(value), set())
        return self._text(plain.attributes(value))

    def _pickled(self, value: Any) -> str:
        """An object by the parts that pickle would save of it."""
        kind = type(value)
        name = self._class(kind)
        try:
            registered = copyreg.dispatch_table.get(kind)
            parts = registered(value) if registered else value.__reduce_ex__(4)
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
            raise _Blind(_cannot_read(f"{module}.{name}"))
        return f"{module}.{name}"

    def _compiled(self, function: types.FunctionType) -> str:
        inner = Survey()
        text = inner.describe(function) + inner.finish()
        if inner.blind or inner.generators:
            raise _Blind(inner.blind or "can draw from Numba's generator, which cannot be read")
        return text

    def _unread_members(self) -> Iterator[tuple[type | types.ModuleType, str]]:
        by_string = bool(self.names & _LOOKS_UP_BY_STRING)
        of_modules = {name for owner, name in self._dotted if owner in self._module_names}
        for namespace, read in self._namespaces.items():
            members = vars(namespace)
            if isinstance(namespace, type):
                names = {n for n in members if self._may_use(namespace, n, by_string)}
            elif _is_stateless(namespace.__name__):  # where `demand.load` is not `numpy.load`
                names = members.keys() & of_modules
            else:
                names = set(members) if by_string else members.keys() & self.names
                names = {name for name in names if not name.startswith("__")}
            yield from ((namespace, name) for name in sorted(names - read))

    def _may_use(self, cls: type, name: str, by_string: bool) -> bool:
        """Whether a class's member is data, or code that can run during a round."""
        member = vars(cls)[name]
        is_code = isinstance(member, types.FunctionType | staticmethod | classmethod | property)
        if name in _CONSTRUCTORS:
            return cls in self._called
        if name.startswith("__") and name.endswith("__"):
            return is_code and name not in ("__repr__", "__annotate__", "__annotate_func__")
        if not is_code:
            slots = ("member_descriptor", "getset_descriptor", "_tuplegetter", "_abc_data")
            return type(member).__name__ not in slots
        hooks = ("start", "lull", "decide", "look", "forget", "while_down", "take_transfer")
        return by_string or name in self.names or name in hooks or name.startswith("on_")

    def _member(self, namespace: type | types.ModuleType, name: str) -> str:
        value = vars(namespace)[name]
        if isinstance(namespace, type):
            return namespace.__qualname__ + self.describe(_Named({name: value}))
        try:
            if self._is_users(namespace.__name__, name):
                return self.describe(_Named({f"{namespace.__name__}.{name}": value}))
        except _Blind as blind:
            self.blind = self.blind or str(blind)
        if isinstance(value, types.ModuleType) and _is_stateless(namespace.__name__):
            self.describe(value)
        return ""

    def _is_users(self, module: str | None, name: str) -> bool:
        """Whether to look inside something. Raises `_Blind` if it is a window on the world."""
        package = _package(module)
        if not _is_stateless(module) and not _is_standard(module):
            return True
        if name in _HARMLESS.get(package, ()):
            return False
        if name in _OUTSIDE_WORLD.get(package, ()) or not _is_stateless(module):
            raise _Blind(
                _cannot_read(f"{name}()" if package == "builtins" else f"{package}.{name}")
            )
        self._libraries.add(module or "")
        return False


class _Named(dict[str, object]):
    """Values that a report may blame by name."""


def _cannot_read(what: str) -> str:
    return f"can use {what}, whose state cannot be read"


class _Names(NamedTuple):
    globals: frozenset[str]
    attributes: frozenset[str]
    dotted: frozenset[tuple[str, str]]  # each attribute, after the name that it follows
    imports: frozenset[str]
    imported_as: frozenset[str]


@functools.lru_cache(maxsize=4 * MOST_FUNCTIONS)
def _names_in(code: types.CodeType) -> _Names:
    steps = [(s.opname, s.argval) for s in dis.get_instructions(code) if s.opname != "EXTENDED_ARG"]
    globals, attributes, dotted, imports, imported_as = found = tuple(set[Any]() for _ in range(5))
    for (last_op, last), (op, name) in itertools.pairwise(steps):
        if op.endswith(("_GLOBAL", "LOAD_NAME")):
            globals.add(name)
        elif op == "IMPORT_NAME":
            imports.add(name)
        elif op == "IMPORT_FROM":
            attributes.add(name)
            dotted.update((module.rpartition(".")[2], name) for module in imports)
        elif op.endswith(("_ATTR", "_METHOD")):
            attributes.add(name)
            dotted.add((last[-1] if isinstance(last, tuple) and last else str(last), name))
        elif last_op.startswith("IMPORT_") and op.startswith("STORE_"):
            imported_as.update(name if isinstance(name, tuple) else [name])
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            for mine, inner in zip(found, _names_in(constant), strict=True):
                mine.update(inner)
    return _Names._make(map(frozenset, found))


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


def _mutable_results(cached: Any) -> Iterator[object]:
    """What a `functools.cache` holds that can change. The rest only repeats its function."""
    for held in gc.get_referents(cached):
        if held is cached.__dict__ or callable(held):
            continue
        is_table = type(held) is dict and (
            cached.cache_info().maxsize is None
            or all(type(item).__name__ == "_lru_list_elem" for item in held.values())
        )
        if not is_table:
            results = [held]
        else:
            results = list(held.values()) if cached.cache_info().maxsize is None else []
        yield from (result for result in results if not _is_constant(result))


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_constant, value))
    return type(value) in (*_ATOMS, object) or isinstance(value, int | float | np.generic)


def _package(module: str | None) -> str:
    name = (module or "").partition(".")[0]
    return name.removeprefix("_") if name in sys.stdlib_module_names else name


def _is_stateless(module: str | None) -> bool:
    package = _package(module)
    return package in _STATELESS and (
        package not in sys.stdlib_module_names or _is_standard(module)
    )


def _is_standard(module: str | None) -> bool:
    """A user's own `queue.py` or `statistics.py` has a standard name, and lives elsewhere."""
    if _package(module) not in sys.stdlib_module_names:
        return False
    path = getattr(sys.modules.get(module or ""), "__file__", None)
    return path is None or path.startswith((sys.base_prefix, sys.base_exec_prefix))


def _generator_state(generator: Any) -> object:
    if isinstance(generator, random.SystemRandom):
        raise _Blind("draws from the operating system")
    if isinstance(generator, random.Random):
        return hash(random.Random.getstate(generator))
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    bits = getattr(generator, "bit_generator", generator)
    return bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)


def _numpy_state() -> object:
    return np.random.get_state(legacy=False)  # noqa: NPY002 (it is the legacy one that we watch)
