"""The user's own code in a sweep: sending it to workers, and noticing when it has changed."""

import hashlib
import inspect
import json
import types
from collections.abc import Iterator
from typing import Any

import attrs
import cloudpickle
import numpy as np

from actorq.control.controls import BUILT_IN
from actorq.control.inspection import is_users, reach
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError


def pickled(cell: Scenario) -> bytes:
    """A cell with its user's code inside, so that a worker needs none of the user's files."""
    found = {inspect.getmodule(value) for value in _users_code(cell)}
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [m for m in found if m and is_users(m) and m.__name__ not in already]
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
        yield from reach(function)


def _user_functions(scenario: Scenario) -> Iterator[Any]:
    for control in (*scenario.controls, scenario.faults.fallback):
        if control.function is not None and control not in BUILT_IN.values():
            yield control.function
    yield from filter(callable, attrs.astuple(scenario.traffic, recurse=False))


def fingerprint(cells: list[Scenario], seeds: list[int], engines: list[str]) -> str:
    """It covers the code of users' functions too, so rows from an edited rule never mix."""
    digest = hashlib.sha256(json.dumps([seeds, engines]).encode())
    for cell in cells:
        rates = [rate for rate in attrs.astuple(cell.traffic) if not callable(rate)]
        digest.update(repr((cell.describe(), rates)).encode() + cell.queues.tobytes())
        digest.update("".join(map(_stable, _users_code(cell))).encode())
    return "sweep-" + digest.hexdigest()[:12]


def _stable(value: Any) -> str:
    """Text for one of the values that `reach` finds, the same in every process."""
    if isinstance(value, types.FunctionType):
        return _stable(value.__code__) if is_users(inspect.getmodule(value)) else value.__name__
    if isinstance(value, types.CodeType):
        return repr((value.co_code, value.co_names, list(map(_stable, value.co_consts))))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_stable, value)))
    if isinstance(value, tuple):
        return repr(list(map(_stable, value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return repr(value.tobytes())
    plain = int | float | str | bytes | np.generic
    return repr(value) if isinstance(value, plain) else type(value).__name__
