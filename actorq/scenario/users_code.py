"""Tell a user's code from a library's, and find it in a scenario, with the globals it uses."""

import dis
import functools
import importlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from actorq.control.controls import is_own
from actorq.model.traffic import RATES
from actorq.scenario.scenario import Scenario, controls_and_fallbacks

_IMPORTS_BY_NAME = frozenset({"import_module", "__import__", "modules"})
_LIBRARIES = frozenset({"site-packages", "dist-packages"})
_ACTORQ = Path(__file__).resolve().parents[1]
_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()


def users_pieces(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """The functions, classes and objects of the user's that a scenario holds, with their roles."""
    for control in controls_and_fallbacks(scenario):
        if is_own(control):
            yield "a control", control.function
    for name in RATES:
        if callable(rate := getattr(scenario.traffic, name)):
            yield f"the function for {name}", rate
    if not type(scenario.load).__module__.startswith("actorq."):
        yield "the load", scenario.load


@functools.lru_cache(maxsize=4096)
def is_standard(file: str) -> bool:
    """Whether a file belongs to Python's standard library."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    path = Path(file).resolve()
    return path.is_relative_to(_STANDARD) and _LIBRARIES.isdisjoint(path.parts)


@functools.lru_cache(maxsize=4096)
def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to actorq or to an installed library."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    path = Path(file).resolve()
    if _LIBRARIES & set(path.parts):
        return True
    if path.is_relative_to(_STANDARD) or path.is_relative_to(_ACTORQ):
        return True
    # pip can install to any folder, and leaves a list of what it put there.
    roots = (root for root in path.parents if str(root) in sys.path)
    return any(path.relative_to(root).as_posix() in _installed_in(root) for root in roots)


@functools.cache
def _installed_in(root: Path) -> set[str]:
    records = (record.read_text("utf-8", "replace") for record in root.glob("*.dist-info/RECORD"))
    return {line.partition(",")[0] for record in records for line in record.splitlines()}


def is_users(module: object) -> bool:
    """Whether a module is the user's own Python source."""
    if not isinstance(module, types.ModuleType):
        return False
    scope = vars(module)
    if scope.get("__name__") == "__main__":
        return True
    if file := scope.get("__file__"):
        return file.endswith(".py") and not is_installed(file)
    return any(not is_installed(folder) for folder in scope.get("__path__", ()))


def contents(scope: dict[str, Any]) -> dict[str, Any]:
    """What a module defines, without what the import system put there."""
    theirs = ("__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__")
    place = ("__file__", "__path__", "__annotate__", "__conditional_annotations__")
    return {name: value for name, value in scope.items() if name not in (*theirs, *place)}


class Names(NamedTuple):
    globals: frozenset[str]
    imports: frozenset[str]  # each may be relative, or may prove to be no module
    strings: frozenset[str]  # those that it may hand to `importlib`

    @property
    def reach_any_global(self) -> bool:
        return bool(self.globals & {"globals", "eval", "exec"})


@functools.lru_cache(maxsize=1024)
def names_in(code: types.CodeType) -> Names:
    """The globals and the imports that some code spells out, which must travel with it."""
    used, imports, strings = set[str](), set[str](), set[str]()
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for number, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, members = steps[number - 2].argval, steps[number - 1].argval
            module = "." * level + step.argval
            prefix = f"{module}." if step.argval else module
            imports |= {module, *(prefix + member for member in members or ())}
    for constant in code.co_consts:
        if isinstance(constant, str) and not _IMPORTS_BY_NAME.isdisjoint(code.co_names):
            strings.add(constant)
        elif isinstance(constant, types.CodeType):
            strings |= names_in(constant).strings
            used |= names_in(constant).globals
            imports |= names_in(constant).imports
    return Names(frozenset(used), frozenset(imports), frozenset(strings))


def late_imports(function: types.FunctionType) -> dict[str, types.ModuleType]:
    """The user's modules that a function imports inside itself. This imports them."""
    found, names = {}, names_in(function.__code__)
    strings = set(names.strings)
    if "__name__" in names.globals and "modules" in function.__code__.co_names:
        strings.add(function.__globals__.get("__name__", ""))  # as in sys.modules[__name__]
    # A string may name a script by chance, so it counts only if that is loaded already.
    for spelled in sorted(names.imports | (strings & sys.modules.keys())):
        try:
            name = importlib.util.resolve_name(spelled, function.__globals__.get("__package__"))
            parts = name.split(".")
            if _would_be_users(parts[0]):
                for length in range(1, len(parts) + 1):
                    name = ".".join(parts[:length])
                    if is_users(module := importlib.import_module(name)):
                        found[name] = module
        except (Exception, SystemExit):
            continue  # if a run comes to this import, it will fail there and say why
    return found


def _would_be_users(name: str) -> bool:
    if name in sys.modules:
        return is_users(sys.modules[name])
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return any(place and not is_installed(place) for place in places)
