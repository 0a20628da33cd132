"""Which code is the user's, and what is known of the libraries that it uses.

actorq looks inside the user's code, and never inside a library. Of a few libraries it knows that
an answer depends on the arguments alone, but for some *windows* on the world outside the run, such
as ``open``. Any other library is taken to be all window.
"""

import builtins
import contextlib
import functools
import importlib.util
import inspect
import logging
import pathlib
import re
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

_ACTORQ = pathlib.Path(__file__).resolve().parents[1]
_STANDARD = pathlib.Path(sysconfig.get_path("stdlib")).resolve()

# By package, a pattern for the names of its windows. The first group has none.
_WINDOWS = {
    **dict.fromkeys(
        "abc argparse array attr attrs bisect cmath collections configparser contextlib copy "  # noqa: SIM905
        "copyreg dataclasses datetime dateutil enum fractions functools graphlib hashlib heapq "
        "itertools json math numbers operator pathlib pprint re reprlib sortedcontainers "
        "statistics string struct textwrap types typing warnings weakref zlib zoneinfo "
        "pytest _pytest".split(),  # pytest puts calls to itself in every assert of a test's module
        "",
    ),
    "actorq": "Sweep|Trace|check_schedule|resume|sweep|read_map|write",
    "builtins": "open|input|eval|exec|globals|id|breakpoint|__import__",
    "decimal": "[gs]etcontext",
    "logging": "(?!(getLogger|Logger|debug|info|warning|error|exception|critical|log|[A-Z]+)$).*",
    "networkx": "read_.*",
    "numpy": "load.*|genfromtxt|from(file|regex)|.*(mmap|options)|DataSource|datetime64|[gs]eterr",
    "pandas": "read_.*|io|ExcelFile|HDFStore|Timestamp|to_datetime|.*options?",
    "pyarrow": ".*",  # known only for the columns that it holds for pandas
    "random": "SystemRandom",
    "scipy": "io|datasets|load.*|qmc|Sobol|Halton|LatinHypercube",
    "sys": "(?!(stdout|stderr|exit|maxsize|float_info)$).*",
    "time": "(?!sleep$).*",
}
# Bytecode does not say whose method is called, so these count once their package is in use.
_WINDOW_METHODS = {
    "actorq": {"from_queue_file", "from_trace"},
    "argparse": {"parse_args", "parse_known_args"},
    "builtins": {"__globals__", "__subclasses__", "f_globals", "cache_info"},
    "configparser": {"read"},
    "datetime": {"now", "today", "utcnow"},
    "logging": {"handlers", "filters", "addHandler", "addFilter", "setLevel", "manager"},
    "pathlib": set(dir(pathlib.Path)) - set(dir(pathlib.PurePath)),
}
_IN_A_LOGGER = set(vars(logging.Logger("")))
_DRAWING_METHODS = {"pandas": "sample", "scipy": "rvs", "networkx": ".*random.*"}
MAY_DRAW = frozenset({"random", "statistics", "numpy", *_DRAWING_METHODS})
_ON_THE_HEAP, _IMMUTABLE = 1 << 9, 1 << 8  # among a class's flags
_RANDOM = re.compile(r"random$|numpy\.random")  # the modules that have a global generator
# Given no seed, these take one from the operating system.
_NEEDS_SEED = re.compile("Random(State)?|default_rng|SeedSequence|PCG64.*|MT19937|Philox|SFC64")


@functools.lru_cache(maxsize=4096)
def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to actorq or to an installed library."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    path = pathlib.Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if path.is_relative_to(_STANDARD) or path.is_relative_to(_ACTORQ):
        return True
    # pip can install to any folder, and leaves a list of what it put there.
    roots = (root for root in path.parents if str(root) in sys.path)
    return any(path.relative_to(root).as_posix() in _installed_in(root) for root in roots)


@functools.cache
def _installed_in(root: pathlib.Path) -> set[str]:
    records = (record.read_text("utf-8", "replace") for record in root.glob("*.dist-info/RECORD"))
    return {line.partition(",")[0] for record in records for line in record.splitlines()}


def is_users(scope: Mapping[str, Any] | None, own_packages: Set[str] = frozenset()) -> bool:
    """Whether the module with these globals is Python that the user wrote.

    None stands for a module that is no longer loaded, as a script's is once it has run.
    `own_packages` are the user's even if they are installed.
    """
    if scope is None or (name := str(scope.get("__name__"))) == "__main__":
        return True
    is_own = package_of(name) in own_packages
    if file := scope.get("__file__"):
        return not file.endswith((".so", ".pyd")) and (is_own or not is_installed(file))
    if folders := list(scope.get("__path__", ())):
        return is_own or not all(map(is_installed, folders))
    return scope.get("__spec__") is None and not is_known(name)


def is_in_c(kind: type) -> bool:
    return kind.__flags__ & (_ON_THE_HEAP | _IMMUTABLE) != _ON_THE_HEAP


def scope_of(definition: object) -> Mapping[str, Any] | None:
    """The globals of the module in which a class or function says that it was defined."""
    if isinstance(definition, type) and is_in_c(definition):
        return vars(builtins)
    module = sys.modules.get(getattr(definition, "__module__", None) or "builtins")
    return None if module is None else vars(module)


@functools.lru_cache(maxsize=4096)
def package_of(module: str) -> str:
    name = module.partition(".")[0]
    return name.removeprefix("_") if name in sys.stdlib_module_names else name


def is_known(module: str) -> bool:
    return package_of(module) in _WINDOWS


def is_added_to(module: types.ModuleType, name: str, value: object) -> bool:
    """Whether a library's variable is one that the user has put there, or is free to change."""
    if callable(value):
        return is_users(value.__globals__ if inspect.isfunction(value) else scope_of(value))
    if isinstance(value, types.ModuleType | types.NoneType | types.NotImplementedType):
        return False
    public = getattr(module, "__all__", () if module is builtins else [name])
    return type(value) in (list, dict, set) or not (name in public or name.startswith("_"))


def own_packages(controls: Iterable[Any]) -> set[str]:
    """A control is the user's own code, even if it comes from a package that they installed."""
    inner = (each.func if type(each) is functools.partial else each for each in controls)
    modules = (getattr(each, "__module__", None) for each in inner if callable(each))
    packages = {package_of(module) for module in modules if isinstance(module, str)}
    return packages - _WINDOWS.keys() - sys.stdlib_module_names


def name_of(value: Any, own: Set[str]) -> tuple[str, str] | None:
    """The module and the name of something that is part of a library, or else None."""
    kind = type(value)
    if issubclass(kind, types.ModuleType):
        return None if is_users(vars(value), own) else (value.__name__, "")
    for held in ("stdout", "stderr", "modules"):
        if value is getattr(sys, held):
            return "sys", held
    if kind is types.FunctionType and is_users(value.__globals__, own):
        return None
    is_class = issubclass(kind, type)
    if is_users(scope_of(value if is_class else kind), own):
        return None
    if not (callable(value) and isinstance(name := getattr(value, "__name__", None), str)):
        home = getattr(value, "__module__", kind.__module__)  # of a sentinel or a global generator
        return None if is_users(scope_of(value), own) else _held_by(home, value)
    if not isinstance(getattr(value, "__self__", None), types.ModuleType | None):
        return None  # a method, with the object that it is bound to
    module = getattr(value, "__module__", None) or kind.__module__
    found = sys.modules.get(module)
    if found is None or is_users(vars(found), own):
        return None
    for step in getattr(value, "__qualname__", name).split("."):
        found = getattr(found, step, None)
    if found is value or kind.__name__ == "ufunc":
        return module, name
    return _held_by("types", value) or ((module, name) if is_class and is_in_c(value) else None)


def _held_by(module: str, value: object) -> tuple[str, str] | None:
    """The module and the name of the global that is this very object, if the module has one."""
    name = _names_by_id(module).get(id(value), "")
    return (module, name) if getattr(sys.modules.get(module), name, _names_by_id) is value else None


@functools.cache
def _names_by_id(module: str) -> dict[int, str]:
    scope = getattr(sys.modules.get(module), "__dict__", {})
    return {id(value): name for name, value in scope.items()}


@functools.lru_cache(maxsize=4096)
def reach(module: str, name: str, is_seeded: bool) -> str | None:
    """Why using a library's `name` may reach outside the run. ``{}`` stands for who uses it."""
    package = package_of(module)
    if re.fullmatch(_WINDOWS.get(package, ".*"), name):
        what = f"{name}()" if package in ("builtins", "io") else f"{package}.{name}"
        return f"can use {what.removesuffix('.*')} (in {{}}), which reaches outside the run"
    if _RANDOM.match(module) and _NEEDS_SEED.fullmatch(name) and not is_seeded:
        return f"can call {name} (in {{}}), perhaps with no seed"
    return None


def reach_by_methods(packages: Set[str], names: Set[str]) -> str | None:
    """Why code that uses these libraries, and names these attributes, may reach outside."""
    for package in sorted((packages | {"builtins"}) & _WINDOW_METHODS.keys()):
        for name in sorted(names & _WINDOW_METHODS[package]):
            return f"can use {package}'s {name}, which reaches outside the run"
    if "numba" in packages and "random" in names:
        return "can draw from Numba's generator, whose state cannot be read"
    if "logging" in packages:
        for logger in [logging.root, *logging.root.manager.loggerDict.values()]:
            if type(logger) is logging.Logger and names & vars(logger).keys() - _IN_A_LOGGER:
                return f"keeps state in the logger {logger.name!r}, which is outside the run"
            for hook in (*getattr(logger, "handlers", ()), *getattr(logger, "filters", ())):
                if is_users(scope_of(hook)):
                    return f"logs to your {type(hook).__name__}, which is outside the run"
    return None


def draws(module: str, name: str) -> bool:
    """Whether a library's `name` draws from a global random generator."""
    return name.islower() and name != "default_rng" and bool(_RANDOM.match(module))


def draws_by_methods(packages: Set[str], names: Set[str]) -> bool:
    patterns = (_DRAWING_METHODS[package] for package in packages & _DRAWING_METHODS.keys())
    return any(re.fullmatch(pattern, name) for pattern in patterns for name in names)


def load(imports: Iterable[str], scope: Mapping[str, Any], is_dormant: bool) -> Iterator[str]:
    """The modules that a function's own import statements name, with the packages above them.

    The user's are imported now, unless the function is dormant, so that their state can be seen.
    """
    for spelled in sorted(imports):
        # If a run comes to an import that fails, it will say why.
        with contextlib.suppress(Exception, SystemExit):
            parts = importlib.util.resolve_name(spelled, scope.get("__package__")).split(".")
            for name in (".".join(parts[: length + 1]) for length in range(len(parts))):
                if name not in sys.modules:
                    if is_dormant or (spec := importlib.util.find_spec(name)) is None:
                        break
                    place = spec.origin or next(iter(spec.submodule_search_locations or ()))
                    if is_known(name) or (place != "built-in" and not is_installed(place)):
                        importlib.import_module(name)
                yield name
                if name not in sys.modules:
                    break
