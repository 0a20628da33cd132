"""Pack a scenario with the user's code inside, so that each run gets a copy of its own.

Everything of the user's goes by value: functions, classes, modules and the objects they hold. So a
worker needs none of the user's source files, and nothing that one run changes reaches another.
"""

import contextlib
import enum
import functools
import gc
import io
import marshal
import operator
import os
import pickle
import random
import re
import sys
import threading
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from actorq.scenario.scenario import Scenario
from actorq.scenario.users_code import (
    contents,
    is_installed,
    is_users,
    late_imports,
    names_in,
    users_pieces,
)

_PROTOCOL = 4
_PLACE: tuple[str, ...] = ("__package__", "__file__")
_CACHED = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
_DICT_VIEWS = {type(getattr({}, name)()): name for name in ("keys", "values", "items")}


class Package(NamedTuple):
    data: bytes
    shared: tuple[Any, ...]  # what cannot be copied, and so ties the runs to this process


def pack(scenario: Scenario) -> Package:
    try:
        package = _packed(scenario, [])
        _unpacked(package)
    except Exception:
        # It does not survive the journey, so the runs must make do with the originals.
        package = _packed(scenario, [piece for _, piece in users_pieces(scenario)])
    return package


@contextlib.contextmanager
def opened(package: Package) -> Iterator[Scenario]:
    """A new copy of the scenario. Within the block, its imports find new copies too."""
    scenario, modules = _unpacked(package)
    before = dict(sys.modules)
    sys.modules.update(modules)
    try:
        yield scenario
    finally:
        for name in sys.modules.keys() - before.keys():
            if name in modules or is_users(sys.modules[name]):
                del sys.modules[name]
        sys.modules.update({name: before[name] for name in modules if name in before})


def copy_with_code(value: Any, stand_ins: list[tuple[Any, Any]]) -> tuple[Any, list[Any]]:
    """A copy of anything, and what in it could not be copied.

    `stand_ins` pairs objects that are not to be copied with what the copy has in their place.
    """
    package = _packed(value, [original for original, _ in stand_ins])
    uncopied = package.shared[len(stand_ins) :]
    shared = (*(stand_in for _, stand_in in stand_ins), *uncopied)
    return _unpacked(package._replace(shared=shared))[0], list(uncopied)


def _packed(scenario: Any, shared: list[Any]) -> Package:
    file = io.BytesIO()
    with contextlib.closing(Packer(file, shared)) as packer:
        packer.dump((scenario, packer.modules))
        while packer.afterwards:
            packer.dump(packer.afterwards.pop())
    return Package(file.getvalue(), tuple(shared))


def _unpacked(package: Package) -> tuple[Any, dict[str, types.ModuleType]]:
    class Unpacker(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return package.shared.__getitem__ if found is shared_object else found

    file = io.BytesIO(package.data)  # from actorq's own process, never from a file
    unpacker = Unpacker(file)
    scenario, modules = unpacker.load()
    while file.tell() < len(package.data):
        unpacker.load()  # one of `Packer.afterwards`
    return scenario, modules


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> Any:
        return self._reduced


class Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Cloudpickle, taught to copy all that is the user's and to set aside what it cannot."""

    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file, _PROTOCOL)
        self.modules: dict[str, types.ModuleType] = {}  # empty here, and filled by unpickling
        self.afterwards: list[_Call] = []  # to dump next, once what they refer to is whole
        self._shared = shared
        self._numbers = {id(value): number for number, value in enumerate(shared)}
        self._homes: dict[int, _Call] = {}
        self._registered: list[types.ModuleType] = []
        self._of_the_process = {id(value): name for name, value in _of_the_process().items()}

    def close(self) -> None:
        for module in self._registered:
            cloudpickle.unregister_pickle_by_value(module)

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._numbers:
            return shared_object, (self._numbers[id(value)],)
        if id(value) in self._of_the_process:
            return _process_object, (self._of_the_process[id(value)],)
        if isinstance(value, type):
            return self._reduce_class(value)
        if isinstance(value, types.FunctionType):
            return self._reduce_function(value)
        if isinstance(value, types.CodeType):  # cloudpickle may drop the name of its file
            return marshal.loads, (marshal.dumps(value),)
        if is_users(value):
            self.afterwards.append(_Call(_fill, value, contents(vars(value))))
            return _fill, (self._home(vars(value)), {})
        if isinstance(value, _CACHED) and self._claim(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) in (weakref.WeakKeyDictionary, weakref.WeakValueDictionary):
            return type(value), (), None, None, iter(list(value.items()))
        if type(value) in _LOCKS:
            return _lock, (_LOCKS[type(value)],)
        if type(value) in _DICT_VIEWS:  # cloudpickle would cut it off from its dict
            return operator.methodcaller(_DICT_VIEWS[type(value)]), tuple(gc.get_referents(value))
        if _is_live_view(value):  # NumPy would cut it off from its array
            offset = value.ctypes.data - value.base.ctypes.data
            return np.ndarray, (value.shape, value.dtype, value.base, offset, value.strides)
        try:
            reducer = self.dispatch_table.get(type(value))
            return reducer(value) if reducer else value.__reduce_ex__(_PROTOCOL)
        except Exception:
            self._shared.append(value)
            return shared_object, (len(self._shared) - 1,)

    def _claim(self, value: Any) -> bool:
        """Whether something was defined by the user. If so, cloudpickle will now copy it."""
        module = sys.modules.get(value.__module__)
        if module is None:
            return True
        if not is_users(module):
            return False
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            with contextlib.suppress(ValueError):  # it was imported under another name
                cloudpickle.register_pickle_by_value(module)
                self._registered.append(module)
        return True

    def _reduce_class(self, kind: type) -> Any:
        self._claim(kind)
        reduced = super().reducer_override(kind)
        if reduced is NotImplemented:
            return reduced
        if issubclass(kind, enum.Enum):  # cloudpickle forgets what __init__ gave the members
            self.afterwards += [_Call(_fill, member, own_attributes(member)) for member in kind]
        # Given its ticket, cloudpickle would hand back the class that it already has.
        make, arguments, *rest = reduced
        return make, tuple(None if _is_ticket(each) else each for each in arguments), *rest

    def _reduce_function(self, function: types.FunctionType) -> Any:
        if self._claim(function) and not is_installed(function.__code__.co_filename):
            scope = function.__globals__
            home = self._home(scope)
            for name, module in late_imports(function).items():
                self.afterwards.append(_Call(operator.setitem, self.modules, name, module))
            if names_in(function.__code__).reach_any_global:
                self.afterwards.append(_Call(_fill, home, contents(scope)))
        return super().reducer_override(function)

    def _home(self, scope: dict[str, Any]) -> _Call:
        """The new module for these globals, so that it and its functions see the same ones."""
        if id(scope) not in self._homes:
            place = {key: scope[key] for key in _PLACE if key in scope}
            if "__path__" in scope:
                place["__path__"] = list(scope["__path__"])
            self._homes[id(scope)] = _Call(_module, scope.get("__name__") or "", place)
            self.globals_ref[id(scope)] = _Call(vars, self._homes[id(scope)])
        return self._homes[id(scope)]


def own_attributes(member: enum.Enum) -> dict[str, Any]:
    return {name: value for name, value in vars(member).items() if not name.endswith("_")}


def shared_object(number: int) -> Any:
    """Stands in a pickle for one of `Package.shared`."""
    raise pickle.UnpicklingError(f"object {number} stayed in the process that packed it")


def _of_the_process() -> dict[str, Any]:
    """Things that each process has one of. A copy would not be the same thing."""
    generators: dict[str, Any] = {"random": random.random, "numpy.random": np.random.random}
    owners = {name: getattr(method, "__self__", method) for name, method in generators.items()}
    return owners | {"environ": os.environ, "stdout": sys.stdout, "stderr": sys.stderr}


def _process_object(name: str) -> Any:
    return _of_the_process()[name]


def _is_live_view(value: Any) -> bool:
    """Whether it is a view of an array that may yet change, and that a copy lays out alike."""
    if not (type(value) is np.ndarray and type(base := value.base) is np.ndarray):
        return False
    is_plain = base.dtype.isnative and not base.dtype.hasobject
    return bool(value.size and is_plain and base.flags.writeable and base.flags.forc)


def _is_ticket(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{32}", value))


def _module(name: str, place: dict[str, Any]) -> Any:
    return _fill(types.ModuleType(name), place)


def _fill(target: Any, attributes: dict[str, Any]) -> Any:
    vars(target).update(attributes)
    return target


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _lock(kind: str) -> Any:
    return getattr(threading, kind)()
