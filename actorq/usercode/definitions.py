"""The parts of a function, a class or a module, from which a worker can define it again.

Each is made empty. The walker finds its variables, and `Snapshot.copy` sets them afterwards.
"""

import abc
import builtins
import functools
import importlib
import marshal
import sys
import types
from typing import Any

from actorq.usercode.libraries import is_users
from actorq.usercode.parts import Parts, of_type

_DISPATCHER = functools.singledispatch(len).__code__  # type: ignore[attr-defined]


def is_scope(value: Any) -> bool:
    """Whether it is the globals of a module or a script."""
    return type(value) is dict and ("__builtins__" in value or "__spec__" in value)


def parts_of_definition(value: Any) -> Parts | None:
    """The parts of a function, class, module, closure's cell or sentinel. None for any other."""
    kind = type(value)
    if kind is types.FunctionType and value.__code__ is not _DISPATCHER:
        make = functools.partial(_function, marshal.dumps(value.__code__), value.__qualname__)
        return Parts(make, (value.__globals__, *(value.__closure__ or ())))
    if issubclass(kind, type):
        make = functools.partial(_class, value.__module__, value.__name__, value.__qualname__)
        slots, generic = (vars(value).get(name) for name in ("__slots__", "__orig_bases__"))
        return Parts(make, (kind, slots, generic, *value.__bases__))
    if issubclass(kind, types.ModuleType):
        return Parts(_module, (vars(value),))
    if is_scope(value):
        place = {key: value[key] for key in ("__name__", "__package__", "__file__") if key in value}
        if "__path__" in value:
            place["__path__"] = list(value["__path__"])
        return Parts(functools.partial(_scope, place))
    if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
        return Parts(_compiled, (value.py_func,))
    if kind is types.CellType:
        return Parts(of_type, ("CellType",))
    return Parts(object) if kind is object else None


def _function(code: bytes, qualname: str, scope: dict[str, Any], *cells: types.CellType) -> Any:
    function = types.FunctionType(marshal.loads(code), scope, closure=cells)
    function.__qualname__ = qualname
    return function


def _class(
    module: str, name: str, qualname: str, meta: type, slots: Any, generic: Any, *bases: type
) -> Any:
    """Its metaclass's `__new__` is not run again, since what that did is among its members."""
    head = {"__module__": module, "__qualname__": qualname}
    head |= {k: v for k, v in (("__slots__", slots), ("__orig_bases__", generic)) if v is not None}
    plainest: Any = abc.ABCMeta if issubclass(meta, abc.ABCMeta) else type
    made = plainest.__new__(meta, name, bases, head)
    if plainest is abc.ABCMeta:  # it has no methods yet, but objects of it may have to be made
        made.__abstractmethods__ = frozenset()
    return made


def _scope(place: dict[str, Any]) -> dict[str, Any]:
    name = str(place.get("__name__"))
    if name in sys.modules and not is_users(vars(sys.modules[name])):
        return vars(sys.modules[name])  # a function that a library made has its globals
    module = types.ModuleType(name)
    vars(module).update(place, __builtins__=builtins, __self__=module)
    return vars(module)


def _module(scope: dict[str, Any]) -> Any:
    return scope.get("__self__") or sys.modules[scope["__name__"]]


def _compiled(function: types.FunctionType) -> Any:
    return importlib.import_module("numba").jit(function)


def imported(module: str, name: str) -> Any:
    found = importlib.import_module(module)
    return getattr(found, name) if name else found
