"""What one object consists of: the parts from which an equal one can be made.

This is for data. `definitions.py` does the same for functions, classes and modules.
"""

import array
import ast
import copyreg
import datetime
import decimal
import enum
import fractions
import functools
import gc
import itertools
import logging
import operator
import pathlib
import threading
import types
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from actorq.usercode.libraries import is_users, scope_of

AnswerT = TypeVar("AnswerT")

ATOMS = frozenset({int, float, complex, bool, str, bytes, types.NoneType})
_CONSTANTS = (
    *(enum.Enum, np.number, np.bool, np.character, np.dtype, range, pathlib.PurePath),
    *(fractions.Fraction, decimal.Decimal, datetime.date, datetime.timedelta),
    logging.Logger,  # of which a process has one for each name
)
CACHE = type(functools.cache(len))
_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}
_VIEWS = {type(getattr({}, name)()): vars(dict)[name] for name in ("keys", "values", "items")}


class Parts(NamedTuple):
    """``make(*needs)`` gives the object, and ``fill(object, holds)`` then completes it.

    What it `holds` may refer back to it. What it `needs` may not.
    """

    make: Callable[..., Any]
    needs: Sequence[Any] = ()
    fill: Callable[[Any, Sequence[Any]], object] | None = None
    holds: Sequence[Any] = ()
    is_whole: bool = True  # False if a copy will serve, but leaves some state out


def once_a_class(question: Callable[[type], AnswerT]) -> Callable[[type], AnswerT]:
    return functools.lru_cache(maxsize=1024)(question)


_has_dict = once_a_class(lambda kind: any("__dict__" in vars(base) for base in kind.__mro__))


@once_a_class
def is_constant(kind: type) -> bool:
    """Whether it is a library's class whose objects never change, and say all in their repr."""
    return issubclass(kind, _CONSTANTS) and not is_users(scope_of(kind))


def is_fixed(value: Any) -> bool:
    """Whether it is a constant or a tuple of them, so that it can serve as its own copy."""
    kind = type(value)
    if kind in ATOMS or is_constant(kind) or issubclass(kind, enum.Enum):
        return True
    is_tuple = issubclass(kind, tuple) and not _has_dict(kind)
    return is_tuple and all(map(is_fixed, tuple.__iter__(value)))


def parts_of(value: Any) -> Parts | None:
    """None if its state cannot be read, as that of a file or a running generator cannot."""
    kind = type(value)
    if (known := _KNOWN.get(kind)) is not None:
        return known(value)
    if (base := built_on(kind)) is None:
        return _pickled(value)
    own = attributes(value)
    if _pickles_itself(kind) and (unreadable := [n for n in own if not _is_readable(own[n])]):
        # Its own __setstate__ knows how to do without them, as by opening a file again.
        return _pickled(value, without=unreadable)
    contents = _CONTENTS[base](value)
    holds = (_dict_of(value), *_slots_of(value).items())
    if base in _MUTABLE:
        return Parts(_new, (kind, base), _fill_container, (base, contents, *holds))
    return Parts(_new, (kind, base, *contents), _fill_attributes, holds)


def attributes(value: object) -> dict[str, Any]:
    """An object's own attributes, in its `__dict__` or in slots. None of its own code is run."""
    return {**(_dict_of(value) or {}), **_slots_of(value)}


def _dict_of(value: object) -> dict[str, Any] | None:
    return object.__getattribute__(value, "__dict__") if _has_dict(type(value)) else None


@once_a_class
def _slots(kind: type) -> dict[str, Any]:
    slotted = (vars(base) for base in reversed(kind.__mro__) if "__slots__" in vars(base))
    members = (item for scope in slotted for item in scope.items())
    return {name: each for name, each in members if type(each) is types.MemberDescriptorType}


def _slots_of(value: object) -> dict[str, Any]:
    found = {}
    for name, slot in _slots(type(value)).items():
        try:
            found[name] = slot.__get__(value)
        except AttributeError:  # it is not set yet
            continue
    return found


def _in_order(members: Iterable[Any]) -> tuple[Any, ...]:
    """A set's members, in an order that is the same in every process."""
    return tuple(sorted(members, key=_sort_key))


def _sort_key(value: Any, depth: int = 3) -> str:
    kind = type(value)
    if kind in ATOMS or is_constant(kind):
        return hex(value) if kind is int else repr(value)
    if isinstance(value, type | types.FunctionType) or not depth:
        return str(getattr(value, "__qualname__", ""))
    items = value if isinstance(value, tuple | frozenset) else attributes(value).values()
    keys = [_sort_key(item, depth - 1) for item in items]
    return f"{kind.__qualname__}{sorted(keys) if isinstance(value, frozenset) else keys}"


# Python's own containers, their subclasses, and the objects of ordinary classes. These are read
# directly, since a __getstate__ of the user's could leave something out.

_MUTABLE: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    list: lambda value: (tuple(list.__iter__(value)),),
    set: lambda value: (_in_order(set.__iter__(value)),),
    deque: lambda value: (tuple(deque.__iter__(value)), value.maxlen),
    dict: lambda value: (tuple(dict.items(value)),),
    defaultdict: lambda value: (value.default_factory, tuple(dict.items(value))),
    OrderedDict: lambda value: (tuple(OrderedDict.items(value)),),
}
_CONTENTS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    **_MUTABLE,
    **{base: vars(base)["__getnewargs__"] for base in (int, float, complex, str, bytes)},
    tuple: lambda value: (tuple(tuple.__iter__(value)),),
    frozenset: lambda value: (_in_order(frozenset.__iter__(value)),),
    object: lambda value: (),
}


@once_a_class
def built_on(kind: type) -> type | None:
    """The type in `_CONTENTS` that a class extends, if attributes are all that it adds."""
    in_c = (k for k in kind.__mro__ if type(vars(k).get("__new__")) is types.BuiltinFunctionType)
    first = next(in_c)
    base = next(each for each in kind.__mro__ if each in _CONTENTS)
    if not issubclass(base, first):
        return None
    # A library's object may keep caches in its attributes, and knows what to leave out of a pickle.
    is_open = is_users(scope_of(kind)) or kind is functools.partialmethod  # 3.14 cannot pickle one
    return base if base is not object or is_open else None


def _new(kind: type, base: Any, *contents: Any) -> Any:
    return base.__new__(kind, *contents)


def _fill_attributes(value: Any, holds: Sequence[Any]) -> None:
    if holds[0] is not None:
        object.__setattr__(value, "__dict__", holds[0])
    for name, item in holds[1:]:
        _slots(type(value))[name].__set__(value, item)


def _fill_container(value: Any, holds: Sequence[Any]) -> None:
    base, contents = holds[:2]
    if base is OrderedDict:  # whose __init__ would call a subclass's __setitem__
        for key, item in contents[0]:
            OrderedDict.__setitem__(value, key, item)
    else:
        base.__init__(value, *contents)
    _fill_attributes(value, holds[2:])


def _fill_dict(table: Any, holds: Sequence[Any]) -> None:
    half = len(holds) // 2
    table.update(zip(holds[:half], holds[half:], strict=True))


# Any other object is taken apart as pickle would.


@once_a_class
def _pickles_itself(kind: type) -> bool:
    hooks = (getattr(kind, name, None) for name in ("__reduce__", "__reduce_ex__", "__setstate__"))
    return any(type(hook) is types.FunctionType and is_users(hook.__globals__) for hook in hooks)


def _is_readable(value: object) -> bool:
    return callable(value) or built_on(type(value)) is not None or parts_of(value) is not None


def _pickled(value: Any, without: Sequence[str] = ()) -> Parts | None:
    kind = type(value)
    # Only some versions of Python can pickle itertools, and a proxy would pickle its target.
    if kind.__module__ == "itertools" or kind in weakref.ProxyTypes:
        return None
    try:
        own = attributes(value)  # first, since asking for a __dict__ can make one
        reduced = copyreg.dispatch_table.get(kind, operator.methodcaller("__reduce_ex__", 4))(value)
        if isinstance(reduced, str) and kind.__module__ == "typing":
            return Parts(_for_annotations, (kind, reduced))
        function, arguments, state, items, pairs, setter = (*reduced, None, None, None, None)[:6]
        items, pairs = tuple(items or ()), tuple(pairs or ())
        # A pickle may leave out attributes that the user has added.
        names = own if is_users(scope_of(kind)) else [n for n in own if not n.startswith("_")]
        added = [(name, own[name]) for name in names if name not in without]
    except Exception:
        return None
    if not (callable(function) and type(arguments) is tuple):
        return None
    # An iterator over a dict or a set pickles a list of what is left, and so loses its container.
    rest = arguments[0] if function is iter and type(arguments[0]) is list else None
    if rest and not any(each is rest for each in gc.get_referents(value)):
        return None
    holds = (state, items, pairs, setter, *added)
    return Parts(operator.call, (function, *arguments), _fill_as_pickle, holds, not without)


def _fill_as_pickle(value: Any, holds: Sequence[Any]) -> None:
    state, items, pairs, setter, *added = holds
    if state is not None and (setter := setter or getattr(type(value), "__setstate__", None)):
        setter(value, state)
    elif state is not None:
        in_dict, in_slots = state if type(state) is tuple else (state, {})
        added = [*(in_dict or {}).items(), *in_slots.items(), *added]
    for item in items:
        value.append(item)
    for key, item in pairs:
        value[key] = item
    for name, item in added:
        if name in _slots(type(value)) or _dict_of(value) is None:
            object.__setattr__(value, name, item)
        else:
            vars(value)[name] = item


def _for_annotations(kind: type, name: str) -> Any:
    """A `NewType`, a type alias or a type variable. What it stands for has no effect on a run."""
    return kind(name, object) if kind.__name__ in ("NewType", "TypeAliasType") else kind(name)


# What pickle refuses, or would cut off from the thing that it is a view of.


def owner_of(buffer: Any) -> Any:
    """The object whose memory an array uses. None if that cannot change, or it is no array."""
    if not issubclass(type(buffer), np.ndarray | np.void | bytearray | array.array):
        return None
    owner = base = buffer
    while base is not None:
        owner, base = base, base.obj if type(base) is memoryview else getattr(base, "base", None)
    last = owner if isinstance(owner, np.ndarray) else buffer
    is_fixed = isinstance(last, np.ndarray) and not (last.flags.writeable and buffer.size)
    return None if is_fixed else owner


def _array(array: Any) -> Parts | None:
    dtype, order = array.dtype, "F" if np.isfortran(array) else "C"
    if dtype.hasobject and dtype.kind != "O":
        return _pickled(array)
    owner = owner_of(array)
    if type(owner) is np.ndarray and owner is not array and owner.flags.forc:
        offset = array.ctypes.data - owner.ctypes.data
        return Parts(np.ndarray, (array.shape, dtype, owner, offset, array.strides))
    if dtype.hasobject:
        return Parts(np.empty, (array.shape, dtype, order), _fill_array, tuple(array.flat))
    layout = (array.shape, dtype, order, array.flags.writeable)
    return Parts(_new_array, (array.tobytes(order), *layout))


def _fill_array(array: Any, items: Sequence[Any]) -> None:
    array.flat = np.fromiter(items, object)


def _new_array(data: bytes, shape: Any, dtype: Any, order: Any, writeable: bool) -> Any:
    array: Any = np.ndarray(shape, dtype, data, order=order).copy(order)
    array.flags.writeable = writeable
    return array


class _Underneath:
    """``proxy | _Underneath()`` is the dict that a mapping proxy shows, since it delegates."""

    def __ror__(self, mapping: object) -> object:
        return mapping


def _cache(cache: Any) -> Parts:
    """A `functools` cache has no way to show what it holds, so its copy is empty."""
    needs = (cache.__wrapped__, *cache.cache_parameters().values())
    added = (item for item in vars(cache).items() if not item[0].startswith(("__", "cache_")))
    return Parts(_new_cache, needs, _fill_as_pickle, (None, (), (), None, *added))


def _new_cache(function: Callable[..., Any], maxsize: int | None, typed: bool) -> Any:
    return functools.lru_cache(maxsize, typed)(function)


def _new_dispatcher(registry: Iterable[tuple[type, Any]]) -> Any:
    dispatcher = functools.singledispatch(dict(registry)[object])
    for kind, function in registry:
        dispatcher.register(kind, function)
    return dispatcher


def _new_cached_property(function: Callable[..., Any], name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made


def _new_count(text: str) -> Any:
    return itertools.count(*ast.literal_eval(f"[{text.removeprefix('count(')[:-1]}]"))


def of_type(name: str, *arguments: Any) -> Any:
    """Call one of the `types` by its name, since pickle cannot send the type itself."""
    return getattr(types, name)(*arguments)


def _weak_dict(table: Any) -> Parts:
    return Parts(type(table), (), _fill_dict, (*table.keys(), *table.values()))


_KNOWN: dict[type, Callable[[Any], Parts | None]] = {
    list: lambda value: Parts(list, (), list.extend, value),
    dict: lambda value: Parts(dict, (), _fill_dict, (*value, *value.values())),
    set: lambda value: Parts(set, (), set.update, _in_order(value)),
    frozenset: lambda value: Parts(frozenset, (_in_order(value),)),
    np.ndarray: _array,
    types.MethodType: lambda each: Parts(of_type, ("MethodType", each.__func__, each.__self__)),
    types.BuiltinMethodType: lambda method: Parts(getattr, (method.__self__, method.__name__)),
    staticmethod: lambda method: Parts(staticmethod, (method.__func__,)),
    classmethod: lambda method: Parts(classmethod, (method.__func__,)),
    property: lambda value: Parts(property, (value.fget, value.fset, value.fdel)),
    functools.cached_property: lambda each: Parts(_new_cached_property, (each.func, each.attrname)),
    CACHE: _cache,
    # The one kind of function that is data: what `functools.singledispatch` returns.
    types.FunctionType: lambda value: Parts(_new_dispatcher, (tuple(value.registry.items()),)),
    itertools.count: lambda count: Parts(_new_count, (repr(count),)),
    types.MappingProxyType: lambda p: Parts(of_type, ("MappingProxyType", p | _Underneath())),
    **dict.fromkeys(_VIEWS, lambda v: Parts(_VIEWS[type(v)], (v.mapping | _Underneath(),))),
    **dict.fromkeys(_LOCKS, lambda lock: Parts(_LOCKS[type(lock)])),
    **dict.fromkeys((weakref.WeakKeyDictionary, weakref.WeakValueDictionary), _weak_dict),
    weakref.ref: lambda reference: Parts(weakref.ref, (reference(),)),
}
