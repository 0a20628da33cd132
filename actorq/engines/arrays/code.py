"""Write LLVM's instructions with Python's operators. Importing this imports llvmlite.

Nothing is computed here: ``a + b`` on two `Value`s adds an instruction to the function that their
`Code` is building. A `Value` is one number or a vector of them, with a link in each *lane*. Where
two meet, the narrower is widened and a single number is repeated, so that the same lines of Python
write code for one link or for many at once.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from llvmlite import ir

TRUTH, NARROW, WIDE, REAL = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
ENTRY = "entry"  # the name of the one function in a module


def _operator(on_wholes: str, on_reals: str = "") -> Callable[["Value", Any], "Value"]:
    def write(a: "Value", b: Any) -> "Value":
        a, b = a.code.alike(a, b)
        return a.code.do(on_reals if a.kind == REAL else on_wholes, a, b)

    return write


def _comparison(symbol: str) -> Callable[["Value", Any], "Value"]:
    def write(a: "Value", b: Any) -> "Value":
        a, b = a.code.alike(a, b)
        return a.code.do("fcmp_ordered" if a.kind == REAL else "icmp_signed", symbol, a, b)

    return write


@attrs.frozen(eq=False)
class Value:
    """Whole numbers wrap round, and are signed but for `>>`, which is what `draws.fold` needs."""

    code: "Code"
    held: Any

    __add__, __sub__ = _operator("add", "fadd"), _operator("sub", "fsub")
    __mul__, __truediv__ = _operator("mul", "fmul"), _operator("", "fdiv")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __gt__, __ge__, equals = map(_comparison, ("<", ">", ">=", "=="))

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
        empty = _vector(self.kind, lanes)(None)
        return self.code.do("insert_element", empty, self, NARROW(0)).shuffled([0] * lanes)

    def shuffled(self, order: list[int]) -> "Value":
        return self.code.do("shuffle_vector", self, self, _vector(NARROW, len(order))(order))

    def reduced(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """All the lanes in one number."""
        if self.lanes == 1:
            return self
        if self.lanes == 2:
            return combine(self.lane(0), self.lane(1))
        order, half = list(range(self.lanes)), self.lanes // 2
        return combine(self.shuffled(order[:half]), self.shuffled(order[half:])).reduced(combine)

    def lane(self, at: int) -> "Value":
        return self.code.do("extract_element", self, NARROW(at))

    def pick(self, a: Any, b: Any) -> "Value":
        """``a if self else b``. One of the two may be a plain number."""
        a, b = self.code.alike(a, b)
        lanes = max(self.lanes, a.lanes)
        return self.code.do("select", self, a.spread(lanes), b.spread(lanes))


def least(a: Value, b: Value) -> Value:
    return Value.pick(a < b, a, b)


def most(a: Value, b: Value) -> Value:
    return Value.pick(a > b, a, b)


def _vector(kind: Any, lanes: int) -> Any:
    return kind if lanes == 1 else ir.VectorType(kind, lanes)


@attrs.frozen
class Table:
    """An array. No index is checked."""

    start: Value
    kind: Any

    def after(self, count: Value) -> "Table":
        return Table(self.start.code.do("gep", self.start, [count.to(WIDE).held]), self.kind)

    def __getitem__(self, index: Value) -> Value:
        if index.lanes == 1:
            return self.read(index, 1)
        return index.code.packed([self[index.lane(at)] for at in range(index.lanes)])

    def read(self, first: Value, lanes: int) -> Value:
        """Some neighbouring items."""
        return first.code.do("load", self._address(first, lanes), align=1)

    def __setitem__(self, first: Value, value: Value) -> None:
        first.code.do("store", value.to(self.kind), self._address(first, value.lanes), align=1)

    def _address(self, first: Value, lanes: int) -> Value:
        pointer = _vector(self.kind, lanes).as_pointer()
        return first.code.do("bitcast", self.after(first).start, pointer)


class Variable:
    def __init__(self, first: Value) -> None:
        self._code = first.code
        with self._code.builder.goto_entry_block():  # from where LLVM moves it to a register
            self._address = self._code.do("alloca", first.held.type)
        self.set(first)

    def get(self) -> Value:
        return self._code.do("load", self._address)

    def set(self, value: Value) -> None:
        self._code.do("store", value, self._address)


class Tally:
    """A sum or the like. Vectors are kept apart until the end, as adding up lanes is slow."""

    def __init__(self, combine: Callable[[Value, Value], Value], start: Value, lanes: int) -> None:
        self._combine, self._kind = combine, start.kind
        self._parts = {each: Variable(start.spread(each)) for each in sorted({1, lanes})}

    def add(self, value: Value) -> None:
        part = self._parts[value.lanes]
        part.set(self._combine(part.get(), value.to(self._kind)))

    def total(self) -> Value:
        total, *others = (part.get().reduced(self._combine) for part in self._parts.values())
        return self._combine(total, *others) if others else total


class Code:
    """A function of some arrays, and then some 64-bit numbers. Nothing writes to those `fixed`."""

    def __init__(
        self,
        tables: Mapping[str, type[np.generic]],
        numbers: tuple[str, ...],
        fixed: tuple[str, ...] = (),
    ) -> None:
        kinds = {
            name: REAL if dtype is np.float64 else ir.IntType(8 * np.dtype(dtype).itemsize)
            for name, dtype in tables.items()
        }
        parameters = [*(kind.as_pointer() for kind in kinds.values()), *[WIDE] * len(numbers)]
        function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), parameters), ENTRY)
        start, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(start).branch(body)
        self.builder = ir.IRBuilder(body)
        given = iter(Value(self, each) for each in function.args)
        self.tables = {name: Table(next(given), kind) for name, kind in kinds.items()}
        self.numbers = {name: next(given) for name in numbers}
        for name, table in self.tables.items():
            if name in fixed:  # which lets LLVM keep their items in registers
                table.start.held.add_attribute("noalias")

    def finish(self) -> str:
        self.builder.ret_void()
        return str(self.builder.module)

    def do(self, instruction: str, *operands: Any, **options: Any) -> Value:
        held = (each.held if isinstance(each, Value) else each for each in operands)
        return Value(self, getattr(self.builder, instruction)(*held, **options))

    def constant(self, number: Any, kind: Any = WIDE) -> Value:
        return Value(self, kind(number))

    def counting(self, lanes: int) -> Value:
        return self.constant(list(range(lanes)), _vector(NARROW, lanes))

    def packed(self, numbers: list[Value]) -> Value:
        vector = self.constant(None, _vector(numbers[0].kind, len(numbers)))
        for at, number in enumerate(numbers):
            vector = self.do("insert_element", vector, number, NARROW(at))
        return vector

    def alike(self, a: Any, b: Any) -> tuple[Value, Value]:
        """Two operands, in one type."""
        if not isinstance(a, Value):
            return self.alike(b, a)[::-1]
        if not isinstance(b, Value):
            b = self.constant(b, REAL if isinstance(b, float) else a.kind)
        kind = REAL if REAL in (a.kind, b.kind) else ir.IntType(max(a.kind.width, b.kind.width))
        lanes = max(a.lanes, b.lanes)
        return a.to(kind).spread(lanes), b.to(kind).spread(lanes)

    def math(self, name: str, real: Value) -> Value:
        """One of LLVM's own functions of a float."""
        module, kind = self.builder.module, real.held.type
        name = f"llvm.{name}.{f'v{real.lanes}' if real.lanes > 1 else ''}f64"
        known = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)
        return self.do("call", known, [real.held])

    def call_or_return(self, address: Value, *arguments: Value) -> None:
        """Call the function at an address, if there is one, and return if it gives 0."""
        held = [each.held for each in arguments]
        kind = ir.FunctionType(WIDE, [each.type for each in held]).as_pointer()
        with self.only_if(~address.equals(0)):
            function = self.do("inttoptr", address, kind)
            with self.only_if(self.do("call", function, held).equals(0)):
                self.builder.ret_void()

    def only_if(self, test: Value) -> contextlib.AbstractContextManager[object]:
        return self.builder.if_then(test.held)  # type: ignore[no-any-return]

    @contextlib.contextmanager
    def as_long_as(self, test: Callable[[], Value]) -> Iterator[None]:
        top, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(top)
        self.builder.position_at_end(top)
        self.builder.cbranch(test().held, body, end)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(top)
        self.builder.position_at_end(end)

    @contextlib.contextmanager
    def loop(self, first: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        counter = Variable(first if isinstance(first, Value) else self.constant(first))
        with self.as_long_as(lambda: counter.get() < stop):
            yield counter.get()
            counter.set(counter.get() + step)
