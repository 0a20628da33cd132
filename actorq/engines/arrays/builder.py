"""Write a function in the language of the compiler LLVM, using Python's operators.

Nothing is computed here: ``a + b`` on two `Value`s adds an instruction to the function that their
`Builder` is writing. A `Value` is one number, or a vector with a number in each *lane*. Where two
meet, the narrower type is widened and a single number is repeated, so the same lines of Python
write code for one link or for many at once. Importing this loads llvmlite.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from llvmlite import ir

TRUTH, NARROW, WIDE, REAL = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
ENTRY = "entry"  # the name of the one function in a module


def _operator(on_wholes: str, on_reals: str = "", *symbol: str) -> Callable[[Any, Any], "Value"]:
    def write(a: "Value", b: Any) -> "Value":
        a, b = a.code.alike(a, b)
        return a.code.do(on_reals if a.kind == REAL else on_wholes, *symbol, a, b)

    return write


@attrs.frozen(eq=False)
class Value:
    """Whole numbers wrap round, and are signed but for `>>`, which is what `draws.fold` needs."""

    code: "Builder"
    held: Any  # llvmlite's own object

    __add__, __sub__ = _operator("add", "fadd"), _operator("sub", "fsub")
    __mul__, __truediv__ = _operator("mul", "fmul"), _operator("", "fdiv")
    __floordiv__, __lshift__, __rshift__ = _operator("sdiv"), _operator("shl"), _operator("lshr")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lt__, __gt__, __ge__, equals = (
        _operator("icmp_signed", "fcmp_ordered", symbol) for symbol in ("<", ">", ">=", "==")
    )
    __rxor__ = __xor__

    def __invert__(self) -> "Value":
        return self ^ -1

    @property
    def lanes(self) -> int:
        return getattr(self.held.type, "count", 1)

    @property
    def kind(self) -> Any:
        return getattr(self.held.type, "element", self.held.type)

    def to(self, kind: Any) -> "Value":
        if kind == self.kind:
            return self
        if REAL in (kind, self.kind):
            how = "sitofp" if kind == REAL else "fptosi"
        else:
            how = "zext" if self.kind == TRUTH else "sext"
            how = "trunc" if kind.width < self.kind.width else how
        return self.code.do(how, self, _vector(kind, self.lanes))

    def spread(self, lanes: int) -> "Value":
        if lanes == self.lanes:
            return self
        first = self.code.do("insert_element", _vector(self.kind, lanes)(None), self, NARROW(0))
        return self.code.do("shuffle_vector", first, first, _vector(NARROW, lanes)(None))

    def lane(self, at: int) -> "Value":
        return self if self.lanes == 1 else self.code.do("extract_element", self, NARROW(at))

    def reduced(self, how: str) -> "Value":
        """All the lanes in one number, by one of LLVM's reductions, such as ``"add"``."""
        return self if self.lanes == 1 else self.intrinsic(f"vector.reduce.{how}", self.kind)

    def intrinsic(self, name: str, returns: Any = None) -> "Value":
        """One of LLVM's own functions, such as ``"sqrt"``, of this value."""
        module, lanes = self.code.module, f"v{self.lanes}" if self.lanes > 1 else ""
        kind = ir.FunctionType(returns or self.held.type, [self.held.type])
        function = module.declare_intrinsic(
            f"llvm.{name}.{lanes}{self.kind.intrinsic_name}", (), kind
        )
        return self.code.do("call", function, [self.held])

    def pick(self, a: Any, b: Any) -> "Value":
        """``a if self else b``. One of the two may be a plain number."""
        a, b = self.code.alike(a, b)
        lanes = max(self.lanes, a.lanes)
        return self.code.do("select", self, a.spread(lanes), b.spread(lanes))


def least(a: Value, b: Value) -> Value:
    return (a < b).pick(a, b)


def most(a: Value, b: Value) -> Value:
    return (a > b).pick(a, b)


def packed(numbers: list[Value]) -> Value:
    """A vector of these numbers."""
    vector = numbers[0].spread(len(numbers))
    for at, number in enumerate(numbers[1:], 1):
        vector = vector.code.do("insert_element", vector, number, NARROW(at))
    return vector


def lane_by_lane(function: Callable[..., Value], *operands: Value) -> Value:
    """Apply a function that takes no vectors."""
    lanes = max(each.lanes for each in operands)
    return packed([function(*(each.lane(at) for each in operands)) for at in range(lanes)])


def _vector(kind: Any, lanes: int) -> Any:
    return kind if lanes == 1 else ir.VectorType(kind, lanes)


@attrs.frozen
class Array:
    """An array that the function is given. No index is checked."""

    start: Value
    kind: Any  # of its items

    def after(self, count: Value) -> "Array":
        """The same array without its first `count` items."""
        return Array(self.start.code.do("gep", self.start, [count.to(WIDE).held]), self.kind)

    def read(self, first: Value, lanes: int = 1) -> Value:
        """Consecutive items, one for each lane."""
        return first.code.do("load", self._address(first, lanes), align=1)

    def write(self, first: Value, value: Value) -> None:
        first.code.do("store", value.to(self.kind), self._address(first, value.lanes), align=1)

    def _address(self, first: Value, lanes: int) -> Value:
        pointer = _vector(self.kind, lanes).as_pointer()
        return first.code.do("bitcast", self.after(first).start, pointer)


@attrs.frozen
class LocalVariable:
    address: Value

    def get(self) -> Value:
        return self.address.code.do("load", self.address)

    def set(self, value: Value) -> None:
        value.code.do("store", value, self.address)


class Builder:
    """Writes a function that takes some arrays, none of which overlap, and then some int64s."""

    def __init__(self, arrays: Mapping[str, type[np.generic]], numbers: tuple[str, ...]) -> None:
        kinds = {
            name: REAL if dtype is np.float64 else ir.IntType(8 * np.dtype(dtype).itemsize)
            for name, dtype in arrays.items()
        }
        parameters = [*(kind.as_pointer() for kind in kinds.values()), *[WIDE] * len(numbers)]
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), parameters), ENTRY)
        start, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(start).branch(body)
        self._ir = ir.IRBuilder(body)
        given = iter(Value(self, each) for each in function.args)
        self.arrays = {name: Array(next(given), kind) for name, kind in kinds.items()}
        self.numbers = {name: next(given) for name in numbers}
        for array in self.arrays.values():
            array.start.held.add_attribute("noalias")  # so LLVM may keep items in registers

    def finish(self) -> str:
        self._ir.ret_void()
        return str(self.module)

    def do(self, instruction: str, *operands: Any, **options: Any) -> Value:
        """Add one instruction, by the name of its method on llvmlite's `IRBuilder`."""
        held = (each.held if isinstance(each, Value) else each for each in operands)
        return Value(self, getattr(self._ir, instruction)(*held, **options))

    def constant(self, number: Any, kind: Any = WIDE) -> Value:
        return Value(self, kind(number))

    def lane_numbers(self, lanes: int) -> Value:
        """0, 1, 2 and so on."""
        return self.constant(list(range(lanes)) if lanes > 1 else 0, _vector(NARROW, lanes))

    def variable(self, first: Value) -> LocalVariable:
        with self._ir.goto_entry_block():  # from where LLVM moves it to a register
            variable = LocalVariable(self.do("alloca", first.held.type))
        variable.set(first)
        return variable

    def alike(self, a: Any, b: Any) -> tuple[Value, Value]:
        """Two operands, in one type."""
        if not isinstance(a, Value):
            return self.alike(b, a)[::-1]
        if not isinstance(b, Value):
            b = self.constant(b, REAL if isinstance(b, float) else a.kind)
        kind = REAL if REAL in (a.kind, b.kind) else ir.IntType(max(a.kind.width, b.kind.width))
        lanes = max(a.lanes, b.lanes)
        return a.to(kind).spread(lanes), b.to(kind).spread(lanes)

    def call(self, returns: Any, address: Value, *arguments: Value) -> Value:
        """Call the C function at an address."""
        held = [each.held for each in arguments]
        kind = ir.FunctionType(returns, [each.type for each in held])
        return self.do("call", self.do("inttoptr", address, kind.as_pointer()), held)

    def only_if(self, test: Value) -> contextlib.AbstractContextManager[object]:
        return self._ir.if_then(test.held)  # type: ignore[no-any-return]

    @contextlib.contextmanager
    def as_long_as(self, test: Callable[[], Value]) -> Iterator[None]:
        top, body, end = (self._ir.append_basic_block() for _ in range(3))
        self._ir.branch(top)
        self._ir.position_at_end(top)
        self._ir.cbranch(test().held, body, end)
        self._ir.position_at_end(body)
        yield
        self._ir.branch(top)
        self._ir.position_at_end(end)

    @contextlib.contextmanager
    def loop(self, first: Value, stop: Value, step: int = 1) -> Iterator[Value]:
        counter = self.variable(first)
        with self.as_long_as(lambda: counter.get() < stop):
            yield counter.get()
            counter.set(counter.get() + step)
