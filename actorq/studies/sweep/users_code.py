"""The user's own code in a sweep: sending it to workers, and noticing when it has changed."""

import functools
import hashlib
import inspect
import json
import sysconfig
import types
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import cloudpickle

from actorq.control.controls import BUILT_IN
from actorq.control.inspection import values_used
from actorq.model.errors import InputError
from actorq.scenario.scenario import Scenario

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def pickled(cell: Scenario) -> bytes:
    """A cell with its user's code inside, so that a worker needs none of the user's files."""
    found = {inspect.getmodule(value) for value in _users_code(cell)}
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [m for m in found if m and _is_users(m) and m.__name__ not in already]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(cell))
    except Exception as error:
        raise InputError(f"{cell.control.name} cannot be sent to a worker: {error}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_code(cell: Scenario) -> Iterator[Any]:
    for function in _user_functions(cell):
        yield from _reach(function, [])


def _user_functions(scenario: Scenario) -> Iterator[Any]:
    for control in (*scenario.controls, scenario.faults.fallback):
        if control.function is not None and control not in BUILT_IN.values():
            yield control.function
    yield from filter(callable, attrs.astuple(scenario.traffic, recurse=False))


def _reach(value: Any, seen: list[Any]) -> Iterator[Any]:
    """A function of a user's, and all that it leans on."""
    if any(value is other for other in seen):
        return
    seen.append(value)
    yield value
    parts: Iterable[Any] = ()
    if isinstance(value, functools.partial):
        parts = (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, types.FunctionType):
        parts = values_used(value) if _is_users(inspect.getmodule(value)) else ()
    elif callable(value) and not isinstance(value, type):
        parts = (type(value).__call__, *getattr(value, "__dict__", {}).values())
    for part in parts:
        yield from _reach(part, seen)


def _is_users(module: types.ModuleType | None) -> bool:
    """Whether a module is the user's own code, and not something installed."""
    if module is None or module.__name__ == "__main__":
        return True
    path = getattr(module, "__file__", None)
    return (
        bool(path)
        and module.__name__.partition(".")[0] != "actorq"
        and not str(path).startswith(_INSTALLED)
    )


def fingerprint(cells: list[Scenario], seeds: list[int], engines: list[str]) -> str:
    """It covers the code of users' functions too, so rows from an edited rule never mix."""
    digest = hashlib.sha256(json.dumps([seeds, engines]).encode())
    for cell in cells:
        rates = [rate for rate in attrs.astuple(cell.traffic) if not callable(rate)]
        digest.update(repr((cell.describe(), rates)).encode() + cell.queues.tobytes())
        digest.update("".join(map(_stable, _users_code(cell))).encode())
    return "sweep-" + digest.hexdigest()[:12]


def _stable(value: Any) -> str:
    """Text that is the same in every process, or nothing."""
    if isinstance(value, types.FunctionType):
        return _stable((value.__code__, value.__defaults__, *(value.__kwdefaults__ or {}).values()))
    if isinstance(value, types.CodeType):
        return _stable((value.co_code, value.co_names, value.co_consts))
    if isinstance(value, tuple):
        return repr([_stable(item) for item in value])
    return repr(value) if isinstance(value, int | float | str | bytes) else ""
