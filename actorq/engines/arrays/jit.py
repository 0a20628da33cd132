"""Compile a plain function, and the plain functions that it calls, with Numba.

Numba freezes the globals that a function reads. So compiled code is cached under a fingerprint of
those values, and a changed global means a new compilation.
"""

import functools
import inspect
import types
from collections.abc import Callable, Hashable
from typing import Any

import numba
import numpy as np

from actorq.control.inspection import names_used, values_used
from actorq.control.view import Decision
from actorq.engines.arrays.errors import Refused
from actorq.model.dynamics import Flow

_compiled: dict[Hashable, Any] = {}


def split(function: Callable[..., Any]) -> tuple[types.FunctionType, tuple[Any, ...]]:
    """A rule's plain function and its parameters, so that new parameters need no compiling."""
    keywords: dict[str, Any] = {}
    if isinstance(function, functools.partial) and not function.args:
        keywords, function = function.keywords, function.func
    function = getattr(function, "py_func", function)  # the user may have compiled it already
    if not isinstance(function, types.FunctionType):
        raise Refused("it is not a plain function, or a partial with keywords")
    bound = inspect.signature(function, follow_wrapped=False).bind(None, **keywords)
    bound.apply_defaults()
    return function, tuple(bound.arguments.values())[1:]


def jit(function: types.FunctionType, **options: Any) -> Any:
    key = (fingerprint(function), *options.items())
    if key not in _compiled:
        _compiled[key] = _compile(function, options, ())
    return _compiled[key]


def fingerprint(value: Any, within: tuple[object, ...] = ()) -> Hashable:
    if isinstance(value, types.FunctionType):
        if value in within:
            return value.__code__
        uses = tuple(fingerprint(used, (*within, value)) for used in values_used(value))
        return value.__code__, repr(value.__defaults__), uses
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, tuple):
        return type(value), *(fingerprint(item, within) for item in value)
    if isinstance(value, int | float | np.generic):
        return repr(value)  # which tells 1 from 1.0
    return value if isinstance(value, Hashable) else id(value)


def _compile(
    function: types.FunctionType, options: dict[str, Any], within: tuple[object, ...]
) -> Any:
    if function in within:
        raise Refused(f"{function.__name__} is recursive")

    def swap(value: Any, names: set[str]) -> Any:
        if value is Decision:
            return _decision
        if not isinstance(value, types.FunctionType | types.ModuleType) or _is_known(value):
            return value
        if isinstance(value, types.FunctionType):
            return _compile(value, options, (*within, function))
        stand_in = types.ModuleType(value.__name__)
        for name in names & set(vars(value)):
            setattr(stand_in, name, swap(getattr(value, name), names - {name}))
        return stand_in

    names, scope = names_used(function.__code__, as_globals=False), dict(function.__globals__)
    for name in names_used(function.__code__, as_globals=True) & set(scope):
        scope[name] = swap(scope[name], names)
    cells = tuple(types.CellType(swap(c.cell_contents, names)) for c in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return numba.njit(copy, nogil=True, **options)


@numba.njit  # type: ignore[untyped-decorator]
def _decision(flow: Flow, memory: Any = None, note: Any = 0) -> Decision:
    """Numba fills in the defaults of a function, but not those of a named tuple."""
    return Decision(flow, memory, note)


def _is_known(value: types.FunctionType | types.ModuleType) -> bool:
    """Numba has its own versions of these. Its `random` is not Python's, so that is refused."""
    module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__ or ""
    if module in ("random", "numpy.random"):
        raise Refused("it draws without link.random()")
    return module.partition(".")[0] in ("numpy", "math", "operator", "numba")
