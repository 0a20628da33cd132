"""The arithmetic that a compiled rule may use, each operation written as steps of a `Program`.

Python's whole numbers never overflow, and the machine's do. So each `Number` has bounds, and where
they cannot prove that the machine gives Python's answer, the operation adds a check.

IEEE 754 fixes most arithmetic on floats to the last bit, but not powers, `exp`, `log` and their
kin. For those the compiled code calls the C function that Python itself calls.
"""

import ctypes
import itertools
import math
import operator
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import attrs
import numpy as np

from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.program import (
    HIGHEST,
    LOWEST,
    REALS,
    TRUTHS,
    Number,
    Program,
    Truth,
    kind_of,
)
from actorq.model.dynamics import Flow

_EXACT = 2**53  # up to here, a float holds every whole number
_SAFE = 4.6e18  # below 2**62 by far more than any rounding
_OVERFLOW = "makes a whole number beyond 2**62"
_SMALL_DIVISOR = 16
_IN_C = "exp exp2 expm1 log log2 log10 log1p cbrt sin cos tan asin acos atan sinh cosh tanh erf"


def whole(p: Program, a: Any) -> Number:
    number = p.number(a)
    if number.kind in REALS:
        raise Refused("uses a float where only a whole number compiles")
    if number.kind in TRUTHS:
        return p.emit("to_whole", int, number, low=0, high=1)
    return attrs.evolve(number, kind=int)


def real(p: Program, a: Any) -> Number:
    number = p.number(a)
    return number if number.kind in REALS else p.emit("to_real", float, whole(p, number))


def nonzero(p: Program, a: Any) -> Number:
    number = p.number(a)
    if number.kind in TRUTHS:
        return attrs.evolve(number, kind=bool)
    if number.kind in REALS:
        return p.emit("fcmp_unordered", bool, number, p.literal(0.0), detail="!=")
    return _test(p, number, "!=", 0)


def within(p: Program, a: Number, low: int, high: int, otherwise: str) -> Number:
    """A whole number, checked against the bounds that it is not proved to keep."""
    fits = p.both(a.low >= low or _test(p, a, ">=", low), a.high <= high or _test(p, a, "<=", high))
    if fits is True:
        return a
    p.require(fits, otherwise)
    low, high = (min(max(bound, low), high) for bound in (a.low, a.high))
    return attrs.evolve(p.select(fits, a, p.literal(low)), low=low, high=high)


def _test(p: Program, a: Number, symbol: str, limit: int) -> Number:
    return p.emit("icmp_signed", bool, a, p.literal(limit), detail=symbol)


def below(p: Program, a: Number, limit: float) -> Number:
    """Whether a float's size is less than `limit`, which NaN's is not."""
    return p.emit("fcmp_ordered", bool, p.emit("fabs", float, a), p.literal(limit), detail="<")


def _exactly_real(p: Program, a: Any, doing: str) -> Number:
    if _is_real(a):
        return real(p, a)
    return real(p, within(p, whole(p, a), -_EXACT, _EXACT, f"{doing} a whole number beyond 2**53"))


def _is_real(*values: Any) -> bool:
    return any(kind_of(value) in REALS for value in values)


def _checked(p: Program, operation: str, a: Number, b: Number, low: int, high: int) -> Number:
    return within(p, p.emit(operation, int, a, b, low=low, high=high), LOWEST, HIGHEST, _OVERFLOW)


def _add(p: Program, a: Any, b: Any) -> Number:
    if _is_real(a, b):
        return p.emit("fadd", float, real(p, a), real(p, b))
    a, b = whole(p, a), whole(p, b)
    return _checked(p, "add", a, b, a.low + b.low, a.high + b.high)


def _subtract(p: Program, a: Any, b: Any) -> Number:
    if _is_real(a, b):
        return p.emit("fsub", float, real(p, a), real(p, b))
    a, b = whole(p, a), whole(p, b)
    return _checked(p, "sub", a, b, a.low - b.high, a.high - b.low)


def _multiply(p: Program, a: Any, b: Any) -> Number:
    if _is_real(a, b):
        return p.emit("fmul", float, real(p, a), real(p, b))
    a, b = whole(p, a), whole(p, b)
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    low, high = min(corners), max(corners)
    product = p.emit("mul", int, a, b, low=max(low, LOWEST), high=min(high, HIGHEST))
    if low >= LOWEST and high <= HIGHEST:
        return product
    fits = below(p, p.emit("fmul", float, real(p, a), real(p, b)), _SAFE)
    p.require(fits, _OVERFLOW)
    return p.select(fits, product, p.literal(0))


def _divide(p: Program, a: Any, b: Any) -> Number:
    if type(b) is Number or b == 0:
        p.require(nonzero(p, b), "divides by zero")
    if _is_real(a, b):
        return p.emit("fdiv", float, real(p, a), real(p, b))
    return p.emit("fdiv", float, _exactly_real(p, a, "divides"), _exactly_real(p, b, "divides by"))


def _floor_division(p: Program, a: Any, b: Any) -> tuple[Number, Number]:
    """The quotient and remainder. The machine rounds toward zero, and Python down."""
    if _is_real(a, b):
        raise Refused("uses // or % on a float")
    # Dividing by a literal is much faster, and worth new machine code for a few values.
    is_small = type(b) is int and 0 < b <= _SMALL_DIVISOR
    a, b = whole(p, a), p.literal(b) if is_small else whole(p, b)
    if b.low <= 0 <= b.high:
        p.require(nonzero(p, b), "divides by zero")
        b = p.select(nonzero(p, b), b, p.literal(1))
    quotient, remainder = p.emit("sdiv", int, a, b), p.emit("srem", int, a, b)
    most = max(-a.low, a.high)
    if a.low < 0 or b.low < 0:
        over = p.both(nonzero(p, remainder), _test(p, p.emit("xor", int, remainder, b), "<", 0))
        quotient = p.emit("sub", int, quotient, whole(p, over))
        remainder = p.select(over, p.emit("add", int, remainder, b), remainder)
    return (
        attrs.evolve(quotient, low=-most if a.low < 0 or b.low < 0 else 0, high=most),
        attrs.evolve(remainder, low=min(0, b.low + 1), high=max(0, b.high - 1)),
    )


def _quotient(p: Program, a: Any, b: Any) -> Number:
    return within(p, _floor_division(p, a, b)[0], LOWEST, HIGHEST, _OVERFLOW)


def _power(p: Program, a: Any, b: Any) -> Number:
    if _is_real(a, b):
        if any(issubclass(kind_of(each), np.generic) for each in (a, b)):  # it has its own way
            raise Refused("uses ** on a float and a NumPy number")
        return _call_c("pow", p, a, b)
    if type(b) is Number or not 0 <= b < 64:
        raise Refused("uses ** with an exponent that is not a constant from 0 to 63")
    result = p.literal(1)
    for _ in range(b):
        result = _multiply(p, result, a)
    return result


def _places(p: Program, b: Any) -> Number:
    return within(p, whole(p, b), 0, 61, "shifts by less than 0 or more than 61")


def _shift_left(p: Program, a: Any, b: Any) -> Number:
    b = _places(p, b)
    return _multiply(p, a, p.emit("shl", int, p.literal(1), b, low=1 << b.low, high=1 << b.high))


def _shift_right(p: Program, a: Any, b: Any) -> Number:
    a, b = whole(p, a), _places(p, b)
    return p.emit("ashr", int, a, b, low=min(0, a.low >> b.low), high=max(0, a.high >> b.low))


def _bitwise(operation: str, p: Program, a: Any, b: Any) -> Number:
    a, b = p.number(a), p.number(b)
    if a.kind in TRUTHS and b.kind in TRUTHS:
        return p.emit(operation, bool, a, b)
    a, b = whole(p, a), whole(p, b)
    size = 1 << max(0, a.high, b.high, ~a.low, ~b.low).bit_length()
    low, high = -size if min(a.low, b.low) < 0 else 0, size - 1
    if operation == "and_" and (masks := [each.high for each in (a, b) if each.low >= 0]):
        low, high = 0, min(masks)
    return p.emit(operation, int, a, b, low=low, high=high)


def _negative(p: Program, a: Any) -> Number:
    return p.emit("fneg", float, a) if _is_real(a) else _subtract(p, p.literal(0), a)


def _positive(p: Program, a: Any) -> Number:
    return real(p, a) if _is_real(a) else whole(p, a)


def _invert(p: Program, a: Number) -> Number:
    if a.kind in TRUTHS:
        raise Refused("uses ~ on a truth value")
    return _subtract(p, p.literal(-1), a)


def _absolute(p: Program, a: Any) -> Number:
    if _is_real(a):
        return p.emit("fabs", float, a)
    a = whole(p, a)
    return attrs.evolve(p.select(_test(p, a, "<", 0), _negative(p, a), a), low=0)


def _compare(symbol: str, p: Program, a: Any, b: Any) -> Number:
    if not _is_real(a, b):
        return p.emit("icmp_signed", bool, whole(p, a), whole(p, b), detail=symbol)
    a, b = (_exactly_real(p, each, "compares a float with") for each in (a, b))
    return p.emit("fcmp_unordered" if symbol == "!=" else "fcmp_ordered", bool, a, b, detail=symbol)


def _rounded(how: str, p: Program, a: Number) -> Number:
    if a.kind is np.int64:  # `math.floor` takes it through a float
        return within(p, a, -_EXACT, _EXACT, "rounds a NumPy integer beyond 2**53")
    if not _is_real(a):
        return whole(p, a)
    fits = below(p, a, _SAFE)
    p.require(fits, "rounds NaN, or a float beyond 2**62")
    return p.emit("to_whole", int, p.emit(how, float, p.select(fits, a, p.literal(0.0))))


def _square_root(p: Program, a: Any) -> Number:
    a = real(p, a)
    p.require(_compare(">=", p, a, p.literal(0.0)), "takes the root of a negative number")
    return p.emit("sqrt", float, a)


def _call_c(name: str, p: Program, *operands: Any) -> Number:
    """Python differs from C, or raises, only where an operand or the result is not finite."""
    numbers = [real(p, each) for each in operands]
    # The address is read from a table like any constant, so the code can be kept on disk.
    result = p.emit("call", float, p.number(_c_address(name, len(numbers))), *numbers)
    for number in (*numbers, result):
        p.require(below(p, number, math.inf), f"takes a {name} that is not a finite number")
    return result


@cache
def _c_address(name: str, count: int) -> int:
    """A Python may be built with maths of its own, so the function is first tried against it."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    if hasattr(library, name):
        function = ctypes.CFUNCTYPE(*[ctypes.c_double] * (count + 1))((name, library))
        values = np.linspace(0.001, 0.999, 400 if count == 1 else 20)
        trials = itertools.product(values, repeat=count)
        if all(function(*trial) == getattr(math, name)(*trial) for trial in trials):
            return ctypes.cast(function, ctypes.c_void_p).value or 0
    raise Refused(f"calls {name}, which this Python does not take from the system")


def is_a_number(p: Program, a: Any) -> Truth:
    """False of NaN."""
    return _compare("==", p, a, a) if _is_real(a) else True


def _flow(p: Program, a: Any) -> Number:
    return within(p, whole(p, a), -1, 1, "makes a Flow of a number other than -1, 0 or 1")


# For each function: how many numbers it takes, and the steps that it comes to.
ALLOWED: dict[Any, tuple[int, Callable[..., Number]]] = {
    operator.add: (2, _add),
    operator.sub: (2, _subtract),
    operator.mul: (2, _multiply),
    operator.truediv: (2, _divide),
    operator.floordiv: (2, _quotient),
    operator.mod: (2, lambda p, a, b: _floor_division(p, a, b)[1]),
    operator.pow: (2, _power),
    operator.lshift: (2, _shift_left),
    operator.rshift: (2, _shift_right),
    operator.and_: (2, partial(_bitwise, "and_")),
    operator.or_: (2, partial(_bitwise, "or_")),
    operator.xor: (2, partial(_bitwise, "xor")),
    operator.lt: (2, partial(_compare, "<")),
    operator.le: (2, partial(_compare, "<=")),
    operator.eq: (2, partial(_compare, "==")),
    operator.ne: (2, partial(_compare, "!=")),
    operator.ge: (2, partial(_compare, ">=")),
    operator.gt: (2, partial(_compare, ">")),
    operator.neg: (1, _negative),
    operator.pos: (1, _positive),
    operator.invert: (1, _invert),
    abs: (1, _absolute),
    float: (1, real),
    int: (1, partial(_rounded, "trunc")),
    round: (1, partial(_rounded, "rint")),
    math.trunc: (1, partial(_rounded, "trunc")),
    math.floor: (1, partial(_rounded, "floor")),
    math.ceil: (1, partial(_rounded, "ceil")),
    math.sqrt: (1, _square_root),
    math.fabs: (1, lambda p, a: _absolute(p, real(p, a))),
    **{getattr(math, name): (1, partial(_call_c, name)) for name in _IN_C.split()},
    math.pow: (2, partial(_call_c, "pow")),
    math.atan2: (2, partial(_call_c, "atan2")),
    Flow: (1, _flow),
}
