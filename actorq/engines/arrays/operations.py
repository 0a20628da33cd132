"""What a compiled rule may do with its values. Whatever is not here is refused.

`bytecode` calls these to index, loop, compare, read an attribute or call a built-in function. What
is known already is worked out at once, and the rest becomes steps of the `Program`.

None of the user's code runs here: only values of exactly the built-in types are looked into, and
the enums and records that `settings` vouches for.
"""

import math
import operator
import types
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from actorq.control.view import Decision, Far, LinkView, Neighbour
from actorq.engines.arrays import arithmetic, settings
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.program import (
    NUMBERS,
    REALS,
    TRUTHS,
    TUPLES,
    UNBOUND,
    WHOLES,
    Listed,
    Number,
    Program,
    Truth,
    kind_of,
)
from actorq.model.dynamics import Flow
from actorq.model.maps import ABSENT

DICE = object()  # stands for the view's dice, which only `link.random()` may touch
TEXT = object()  # stands for an f-string, which only `link.explain()` may take
_MOST_ITEMS = 256  # that a loop may visit, or steps may select among
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt)


@attrs.frozen(eq=False)
class Method:
    """A function that is carried out on stand-ins."""

    run: Callable[..., Any]


@attrs.define(eq=False)
class LazyItems:
    """A generator, or the like of `zip`. It is run to its end at once, so only one use compiles."""

    run: Callable[[], Any]
    is_generator: bool = False
    used: bool = False


def describe(value: Any) -> str:
    if value is DICE:
        return "link.dice"
    if value is TEXT:
        return "str"
    kind = list if type(value) is Listed else kind_of(value)
    return f"numpy.{kind.__name__}" if kind.__module__ == "numpy" else str(kind.__name__)


def read(p: Program, get: Callable[[], Any]) -> Any:
    """A value from outside the rule, which something else might replace between rounds."""
    value = get()
    p.premises[id(get)] = lambda: get() is value
    return value


def contents(p: Program, value: Any) -> list[Any]:
    """The items of a sequence, or the keys of a dict."""
    if type(value) in TUPLES:
        return list(value)
    if settings.is_named_tuple(value):
        p.premises[id(value)] = partial(settings.is_named_tuple, value)
        return list(value)
    if type(value) is range and not value[_MOST_ITEMS:]:
        return list(value)
    if type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf":
        before = value.shape, value.dtype, value.tobytes()
        p.premises[id(value)] = lambda: (value.shape, value.dtype, value.tobytes()) == before
        return list(value)
    if type(value) in (list, dict):
        items = list(value)
        p.premises[id(value)] = lambda: _are_the_same(value, items)
        return items
    raise Refused(f"looks into a value of type {describe(value)}")


def _are_the_same(now: Any, before: list[Any]) -> bool:
    return len(now) == len(before) and all(map(operator.is_, now, before))


def iterate(p: Program, value: Any, *, at_once: bool = False) -> Any:
    """What a loop would visit, as a tuple or a choice of tuples."""
    if type(value) is not LazyItems:
        items = contents(p, value)
        if len(items) > _MOST_ITEMS:
            raise Refused(f"loops over more than {_MOST_ITEMS} items")
        return tuple(items)
    if value.used:
        raise Refused("uses an iterator twice")
    if value.is_generator and not at_once:  # the loop's body could change what it yields
        raise Refused("loops over a generator")
    value.used = True
    return value.run()


def consume(p: Program, use: Callable[[tuple[Any, ...]], Any], value: Any) -> Any:
    return p.spread(use, p.spread(lambda each: iterate(p, each, at_once=True), value))


def truth(p: Program, value: Any) -> Truth:
    def of(value: Any) -> Truth:
        value = settings.as_int(p, value)
        if type(value) is Number:
            return arithmetic.nonzero(p, value)
        if _is_plain(value) or type(value) in TUPLES:
            return bool(value)
        if type(value) in (list, dict):
            return bool(contents(p, value))
        raise Refused(f"tests a value of type {describe(value)}")

    return p.spread(of, value)  # type: ignore[no-any-return]


def apply(p: Program, function: Any, *operands: Any) -> Any:
    """An operator, or a function of numbers."""
    return p.spread(partial(_apply, p, function), *operands)


def _apply(p: Program, function: Any, *operands: Any) -> Any:
    operands = tuple(settings.as_int(p, each) for each in operands)
    name, kinds = function.__name__.rstrip("_"), [kind_of(operand) for operand in operands]
    if all(map(_is_plain, operands)):
        return _ask_python(function, *operands)
    if kinds in ([tuple, tuple], [Listed, Listed]):
        if function in _COMPARISONS:
            return _compare_in_order(p, function, *operands)
        if function is operator.add:
            return kinds[0]((*operands[0], *operands[1]))
    is_equality = function in (operator.eq, operator.ne)
    if is_equality and all(
        each is None or settings.is_ordinary_member(p, each) for each in operands
    ):
        return function(*operands)
    if is_equality and type(None) in kinds and set(kinds) <= {*NUMBERS, *TUPLES, type(None)}:
        return function is operator.ne
    if strange := [each for each in operands if kind_of(each) not in NUMBERS]:
        raise Refused(f"uses {name} on a value of type {describe(strange[0])}")
    count, steps = arithmetic.ALLOWED.get(function, (0, None))
    if steps is None:
        raise Refused(f"calls {name}")
    if count != len(operands):
        raise Refused(f"calls {name} with {len(operands)} arguments")
    result = steps(p, *operands)
    # The type of the answer depends only on the types of the operands, so Python can tell us it.
    kind = type(_ask_python(function, *(kind(1) for kind in kinds)))
    if not any(kind in alike and result.kind in alike for alike in (TRUTHS, WHOLES, REALS)):
        raise Refused(f"uses {name} on {' and '.join(map(describe, operands))}")
    if kind is np.float64:  # of which NumPy may warn, or raise an error
        p.require(arithmetic.below(p, result, math.inf), "makes a NumPy float that is not finite")
    return attrs.evolve(result, kind=kind)


def _is_plain(value: Any) -> bool:
    return type(value) in (*NUMBERS, str, type(None))


def _is_key(p: Program, value: Any) -> bool:
    """Whether it hashes as it compares, so that a search by equality finds what a dict would."""
    return _is_plain(value) or settings.is_ordinary_member(p, value)


def _ask_python(function: Any, *operands: Any) -> Any:
    grows = function in (operator.pow, operator.lshift) and set(map(type, operands)) == {int}
    if grows and operands[-1] > 4096:  # Python may never get here, and this could take for ever
        raise Refused("makes a whole number beyond 2**62")
    try:
        with warnings.catch_warnings(action="error"):
            return function(*operands)
    except Exception as error:
        raise Refused(f"would meet {type(error).__name__} in {function.__name__}") from None


def _equal_items(p: Program, a: Any, b: Any) -> Truth:
    """Inside a tuple, NaN equals itself or not according to which object it is."""

    def equal(a: Any, b: Any) -> Truth:
        if kind_of(a) in REALS and kind_of(b) in REALS:
            p.require(arithmetic.is_a_number(p, a), "compares NaN in a sequence")
        return truth(p, apply(p, operator.eq, a, b))

    return p.spread(equal, a, b)  # type: ignore[no-any-return]


def _compare_in_order(p: Program, function: Any, a: tuple[Any, ...], b: tuple[Any, ...]) -> Any:
    result = function(len(a), len(b))
    for x, y in reversed(list(zip(a, b, strict=False))):
        is_equality = function in (operator.eq, operator.ne)
        otherwise = function is operator.ne if is_equality else apply(p, function, x, y)
        result = p.pick(_equal_items(p, x, y), result, otherwise)
    return result


def contains(p: Program, item: Any, collection: Any) -> Truth:
    if type(collection) is np.ndarray:
        raise Refused("uses `in` on an array")
    if type(collection) in (dict, frozenset) and not (type(item) is Number or _is_key(p, item)):
        raise Refused(f"looks up a value of type {describe(item)}")
    found: Truth = False
    for other in collection if type(collection) is frozenset else iterate(p, collection):
        found = p.either(found, _equal_items(p, item, other))
    return found


def identical(p: Program, a: Any, b: Any) -> Truth:
    kinds = {kind_of(a), kind_of(b)}
    if kinds in ({bool}, {Flow}):
        return truth(p, apply(p, operator.eq, a, b))
    if kinds & {bool, Flow, type(None), type} or settings.is_member(a) or settings.is_member(b):
        return a is b
    raise Refused(f"uses `is` on a value of type {describe(a)}")


def subscript(p: Program, collection: Any, index: Any) -> Any:
    if type(collection) is dict:
        return _entry(p, collection, index)
    if type(collection) is np.ndarray and type(index) is tuple and len(index) == collection.ndim:
        for each in index:
            collection = p.spread(partial(subscript, p), collection, each)
        return collection
    items, index = contents(p, collection), settings.as_int(p, index)
    if type(index) is slice and type(collection) in (*TUPLES, list):
        if not all(map(_is_plain, (index.start, index.stop, index.step))):
            raise Refused("uses a slice that differs from link to link")
        part = _ask_python(operator.getitem, items, index)
        return Listed(part) if type(collection) in (list, Listed) else tuple(part)
    # To NumPy, a truth value is a mask.
    if kind_of(index) not in (WHOLES if type(collection) is np.ndarray else (*WHOLES, bool)):
        raise Refused(f"uses an index of type {describe(index)}")
    if type(index) is not Number or not items:
        return _ask_python(operator.getitem, items, 0 if type(index) is Number else index)
    size = len(items)
    index = arithmetic.within(p, arithmetic.whole(p, index), -size, size - 1, "indexes too far")
    if index.low < 0:
        from_end = p.emit("add", int, index, p.literal(size))
        index = p.select(apply(p, operator.lt, index, p.literal(0)), from_end, index)
    if len(set(map(type, items))) == 1 and type(items[0]) in (*WHOLES, *REALS):
        return p.lookup(items, index)
    if size > _MOST_ITEMS:
        raise Refused(f"indexes more than {_MOST_ITEMS} items that are not all ints or all floats")
    tests = [apply(p, operator.eq, index, p.literal(at)) for at in range(size)]
    return p.join(zip(tests, items, strict=True))


def _entry(p: Program, table: dict[Any, Any], key: Any, default: Any = UNBOUND) -> Any:
    keys = iterate(p, table)
    if not all(_is_key(p, each) for each in keys):
        raise Refused("uses a dict whose keys are not numbers or strings")
    found = contains(p, key, table)
    if default is UNBOUND:
        p.require(found, "looks up a missing key")
    options = [(_equal_items(p, key, k), read(p, partial(table.get, k, UNBOUND))) for k in keys]
    return p.join(options if default is UNBOUND else [(p.negate(found), default), *options])


def attribute(p: Program, name: str, owner: Any) -> Any:
    kind = kind_of(owner)
    if kind is types.ModuleType and name in vars(owner):
        return read(p, partial(vars(owner).get, name, UNBOUND))
    if owner is Flow and name in Flow.__members__:
        return Flow[name]
    if kind is Flow and name == "value":
        return apply(p, int, owner)
    if kind is dict and name == "get":
        return Method(
            lambda key, default=None, /: p.spread(partial(_entry, p, owner), key, default)
        )
    if kind is LinkView and name == "random" and owner.dice is DICE:
        return Method(partial(_draw, p))
    if kind is LinkView and name == "explain" and owner.dice is DICE:
        return Method(lambda reason: p.spread(_explain, reason))
    if kind in (Neighbour, Far) and name == "absent":
        return apply(p, operator.eq, owner.id, p.literal(ABSENT))  # so that LLVM sees its value
    if name == "value" and settings.is_ordinary_member(p, owner):
        return read(p, partial(getattr, owner, "value"))
    get = partial(settings.stored_attribute, owner, name)
    if (value := get()) is not UNBOUND and value is not DICE:
        return value if kind in TUPLES else read(p, get)
    raise Refused(f"reads .{name} of a value of type {describe(owner)}")


def _draw(p: Program) -> Number:
    p.rolls = p.emit("add", int, p.rolls, arithmetic.whole(p, p.guard))
    return p.emit("draw", float, p.rolls)


def _explain(reason: Any) -> None:
    """Only a trace keeps reasons, and this engine has none. Making one must not fail, though."""
    if reason is not TEXT and type(reason) is not str:
        raise Refused(f"explains with a value of type {describe(reason)}")


def formatted(value: Any, spec: Any = "") -> object:
    """A field of an f-string, if it can be formatted whatever its value."""
    if not (type(value) is Number or _is_plain(value)) or type(spec) is not str:
        raise Refused(f"formats a value of type {describe(value)}")
    if spec.endswith("c"):  # the one format that takes some numbers of a type and not others
        raise Refused("formats a number as a character")
    _ask_python(format, value.kind(1) if type(value) is Number else value, spec)
    return TEXT


def _extreme(better: Any, p: Program, *values: Any, key: Any = None, default: Any = UNBOUND) -> Any:
    def among(items: tuple[Any, ...]) -> Any:
        if not items:
            if default is UNBOUND:
                raise Refused("takes the min or max of nothing")
            return default
        scores = items if key is None else [key.run(item) for item in items]
        best, record = items[0], scores[0]
        for item, score in zip(items[1:], scores[1:], strict=True):
            wins = truth(p, apply(p, better, score, record))
            best = p.pick(wins, item, best)
            record = best if key is None else p.pick(wins, score, record)
        return best

    if len(values) != 1 and default is not UNBOUND:
        raise Refused("gives min or max a default as well as several values")
    return consume(p, among, values[0]) if len(values) == 1 else among(values)


def _sum(p: Program, values: Any, /, start: Any = 0) -> Any:
    def add(a: Any, b: Any) -> Any:
        if kind_of(a) in REALS or kind_of(b) in REALS:  # Python makes up for rounding, since 3.12
            raise Refused("calls sum on floats")
        return apply(p, operator.add, a, b)

    def total(items: tuple[Any, ...]) -> Any:
        result = start
        for item in items:
            result = p.spread(add, result, item)
        return result

    if kind_of(start) not in NUMBERS:
        raise Refused("starts a sum with what is not a number")
    return consume(p, total, values)


def _quantify(start: bool, p: Program, values: Any, /) -> Any:
    def over(items: tuple[Any, ...]) -> Truth:
        result: Truth = start
        for item in items:
            result = (p.both if start else p.either)(result, truth(p, item))
        return result

    return consume(p, over, values)


def _range(p: Program, *limits: Any) -> Any:
    limits = tuple(settings.as_int(p, each) for each in limits)
    if not all(map(_is_plain, limits)):
        raise Refused("uses a range whose length differs from link to link")
    return _ask_python(range, *limits)


def _lazily(p: Program, make: Callable[..., Any], *sources: Any) -> LazyItems:
    visits = [p.spread(partial(iterate, p), source) for source in sources]
    return LazyItems(lambda: p.spread(lambda *items: tuple(make(*items)), *visits))


def _zip(p: Program, *sources: Any, strict: Any = False) -> LazyItems:
    def pair(*columns: tuple[Any, ...]) -> Any:
        if strict is not False and len(set(map(len, columns))) > 1:
            raise Refused("zips sequences of different lengths")
        return zip(*columns, strict=False)

    return _lazily(p, pair, *sources)


def _enumerate(p: Program, source: Any, /, start: Any = 0) -> LazyItems:
    if type(start) is not int:
        raise Refused("enumerates from what is not a constant")
    return _lazily(p, partial(enumerate, start=start), source)


def _logarithm(p: Program, value: Any, base: Any = UNBOUND, /) -> Any:
    natural = apply(p, math.log, value)
    if base is UNBOUND:
        return natural
    return apply(p, operator.truediv, natural, apply(p, math.log, base))  # as Python does it


def _on_numbers(function: Any, p: Program, *operands: Any) -> Any:
    return apply(p, function, *operands)


# Each takes the program, and then what the rule gives it. Those of `math` that `arithmetic` lacks
# compile on constants alone.
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{
        function: partial(_on_numbers, function)
        for function in (*arithmetic.ALLOWED, *filter(callable, vars(math).values()))
        if function in arithmetic.ALLOWED or type(function) is types.BuiltinFunctionType
    },
    math.log: _logarithm,
    pow: partial(_on_numbers, operator.pow),
    divmod: lambda p, a, b, /: (apply(p, operator.floordiv, a, b), apply(p, operator.mod, a, b)),
    bool: lambda p, value=False, /: truth(p, value),
    min: partial(_extreme, operator.lt),
    max: partial(_extreme, operator.gt),
    sum: _sum,
    all: partial(_quantify, True),
    any: partial(_quantify, False),
    len: lambda p, value, /: p.spread(lambda each: len(contents(p, each)), value),
    tuple: lambda p, values=(), /: consume(p, tuple, values),
    list: lambda p, values=(), /: consume(p, Listed, values),
    range: _range,
    zip: _zip,
    enumerate: _enumerate,
    Decision: lambda p, /, *parts, **named: Decision(*parts, **named),
}
