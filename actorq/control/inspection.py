"""What a user's function depends on besides its arguments."""

import contextlib
import dis
import functools
import inspect
import random
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MOST = 100_000  # values, after which `reach` stops looking


@functools.lru_cache(maxsize=256)
def names_used(code: types.CodeType, *, as_globals: bool) -> set[str]:
    """The names that some code reads as globals, or else as attributes."""
    wanted = ("LOAD_GLOBAL",) if as_globals else ("LOAD_ATTR", "LOAD_METHOD")
    names = {step.argval for step in dis.get_instructions(code) if step.opname in wanted}
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return names.union(*(names_used(each, as_globals=as_globals) for each in inner))


def values_used(function: types.FunctionType) -> Iterator[Any]:
    """The present values of a function's globals and closure, in a fixed order."""
    scope, names = function.__globals__, sorted(names_used(function.__code__, as_globals=False))
    used = [
        scope[name] for name in sorted(names_used(function.__code__, as_globals=True) & set(scope))
    ]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            used.append(cell.cell_contents)
    for value in used:
        yield value
        if isinstance(value, types.ModuleType):  # as in ``settings.MARGIN``
            yield from (vars(value)[name] for name in names if name in vars(value))


def reach(function: Any) -> Iterator[Any]:
    """A user's function, and the code and data of theirs that it leans on."""
    waiting, seen = [function], dict[int, Any]()
    while waiting and len(seen) < _MOST:
        value = waiting.pop()
        if isinstance(value, int | float | str):
            yield value  # whether two equal ones are the same object is an accident
        elif id(value) not in seen:
            yield seen.setdefault(id(value), value)
            waiting += _parts(value)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__self__, getattr(value, "__func__", None)]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, types.FunctionType):
        mine = is_users(inspect.getmodule(value))
        return [value.__defaults__, value.__kwdefaults__, *values_used(value)] if mine else []
    if isinstance(value, type):
        named = vars(value).items() if is_users(inspect.getmodule(value)) else ()
        return [part for name, part in named if not name.startswith("__") or name == "__call__"]
    if isinstance(value, types.SimpleNamespace) or is_users(inspect.getmodule(type(value))):
        fields = attrs.astuple(value, recurse=False) if attrs.has(type(value)) else ()
        return [type(value), *fields, *getattr(value, "__dict__", {}).values()]
    return []


def is_users(module: types.ModuleType | None) -> bool:
    """Whether a module is the user's own code, and not something installed."""
    if module is None or module.__name__ == "__main__":
        return True
    path = str(getattr(module, "__file__", None) or "")
    ours = module.__name__.partition(".")[0] == "actorq"
    return bool(path) and not ours and not path.startswith(_INSTALLED)


def has_own_dice(function: Any) -> bool:
    """Whether a function can reach a random generator that is not its view's."""
    generators = (random.Random, np.random.Generator, np.random.RandomState)
    return any(v is random or v is np.random or isinstance(v, generators) for v in reach(function))
