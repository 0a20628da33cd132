"""Read a rule's bytecode, and record what it computes as the steps of a `Program`.

This is a small interpreter. It runs the function on stand-ins for the values that differ from link
to link, so at a branch on one of those it follows both paths, and merges them where they meet.

The bytecode is what Python would really run, whatever has become of the source. An instruction that
is not listed here is refused, so there is no way to store, import or print. Exception handlers are
never entered: what would raise fails a check, and then Python plays the round.
"""

import dis
import functools
import inspect
import operator
import os
import sys
import types
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from actorq.engines.arrays import operations
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.operations import LazyItems, Method, apply, describe, read, truth
from actorq.engines.arrays.program import UNBOUND, Listed, Program, Rest, Truth, kind_of

_NEWEST_PYTHON = (3, 15)  # a later one may give an old instruction a new meaning
_MOST_INSTRUCTIONS, _MOST_STEPS, _DEEPEST = 20_000, 30_000, 20
_NULL = object()  # the spare place beside a function on the stack
_YIELDED = "<yielded>"

_OPERATORS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "//": operator.floordiv, "%": operator.mod, "**": operator.pow,
    "<<": operator.lshift, ">>": operator.rshift,
    "&": operator.and_, "|": operator.or_, "^": operator.xor,
    "<": operator.lt, "<=": operator.le, "==": operator.eq,
    "!=": operator.ne, ">=": operator.ge, ">": operator.gt,
    "UNARY_NEGATIVE": operator.neg, "UNARY_POSITIVE": operator.pos, "UNARY_INVERT": operator.invert,
}  # fmt: skip
_FUNCTION_PARTS = {8: "cells", 4: None, 16: None, 2: "kwdefaults", 1: "defaults"}  # by their flags
_CONVERSION = 3  # the bits of FORMAT_VALUE's argument that ask for !r, !s or !a
_IN_WORDS = {
    "STORE_GLOBAL": "changes a global",
    "STORE_ATTR": "sets an attribute",
    "STORE_SUBSCR": "changes an item",
    "IMPORT_NAME": "imports a module",
    "BUILD_MAP": "makes a dict",
    "BUILD_CONST_KEY_MAP": "makes a dict",
    "BUILD_SET": "makes a set",
    "FORMAT_VALUE": "formats a string with !r, !s or !a",
    "CONVERT_VALUE": "formats a string with !r, !s or !a",
}


class _NoShortCut:
    """Since 3.14, `any(...)` and its like test for the built-in, and then loop in place of calling
    it. Tested against this, they always take the call, which means the same."""


_COMMON_CONSTANTS = {  # by the names that `dis` gives them
    **{repr(value): value for value in (None, "", True, False, -1)},
    **dict.fromkeys(("tuple", "list", "set", repr(all), repr(any)), _NoShortCut),
    "AssertionError": AssertionError,
}


@attrs.define(eq=False)
class _Cell:
    """A variable that an inner function shares."""

    value: Any
    guard: Truth  # under which it was made


@attrs.frozen(eq=False)
class _Function:
    code: types.CodeType
    globals: dict[str, Any]
    builtins: dict[str, Any]
    defaults: tuple[Any, ...] | None = None
    kwdefaults: dict[str, Any] | None = None
    cells: tuple[Any, ...] = ()


@attrs.define
class _Path:
    taken: Truth  # given that the function was called
    stack: list[Any]
    variables: dict[str, Any]

    def pop(self, count: int) -> list[Any]:
        kept = len(self.stack) - count
        self.stack, popped = self.stack[:kept], self.stack[kept:]
        return popped


class Caller:
    """Carries out calls, and keeps the count that ends a translation that would never end."""

    def __init__(self, program: Program) -> None:
        if sys.version_info[:2] > _NEWEST_PYTHON or sys.implementation.name != "cpython":
            raise Refused("is in bytecode that actorq does not know")
        self.program = program
        self.instructions = self._depth = 0

    def call(self, function: Any, /, *given: Any, **named: Any) -> Any:
        return self.program.spread(lambda each: self._call(each, given, named), function)

    def _call(self, function: Any, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        p, kind = self.program, type(function)
        if kind is functools.partial:
            named = self._keywords(function.keywords) | named
            return self.call(function.func, *function.args, *given, **named)
        if kind is types.FunctionType:
            function = _Function(
                read(p, partial(getattr, function, "__code__")),
                function.__globals__,
                function.__builtins__,
                read(p, partial(getattr, function, "__defaults__")),
                self._keywords(read(p, partial(getattr, function, "__kwdefaults__")) or {}),
                function.__closure__ or (),
            )
        if type(function) is _Function:
            return self._enter(function, given, named)
        if kind is type and issubclass(function, Exception) and function.__module__ == "builtins":
            return Exception()  # of no use but to be raised
        if kind is Method:
            run = function.run
        elif known := next((f for f in operations.FUNCTIONS if f is function), None):
            run = partial(operations.FUNCTIONS[known], p)
        else:
            raise Refused(f"calls {_name(function)}")
        if (function is min or function is max) and named.get("key") is not None:
            named = named | {"key": Method(partial(self.call, named["key"]))}
        try:
            return run(*given, **named)
        except TypeError:
            raise Refused(f"calls {_name(function)} with arguments that do not compile") from None

    def _keywords(self, table: dict[str, Any]) -> dict[str, Any]:
        names = operations.contents(self.program, table)
        return {name: read(self.program, partial(table.get, name, UNBOUND)) for name in names}

    def _enter(self, function: _Function, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        code, p = function.code, self.program
        # A bare copy, since a function's own `__signature__` may say anything.
        cells = tuple(types.CellType() for _ in code.co_freevars)
        bare = types.FunctionType(code, {}, None, function.defaults, cells)
        bare.__kwdefaults__ = function.kwdefaults
        try:
            bound = inspect.signature(bare).bind(*given, **named)
        except TypeError:
            raise Refused(f"calls {code.co_name} with the wrong arguments") from None
        bound.apply_defaults()
        variables = dict(bound.arguments)
        if ".0" in code.co_varnames:  # a comprehension's argument, which `inspect` renames
            # Python asks for its iterator now, even in a generator that is never run.
            variables[".0"] = p.spread(partial(_rest, p), given[0])
        if set(code.co_freevars) & {*code.co_varnames, *code.co_cellvars}:
            raise Refused("has two variables of one name")
        variables.update(zip(code.co_freevars, function.cells, strict=True))
        if code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
            raise Refused("calls an async function")
        if not code.co_flags & inspect.CO_GENERATOR:
            return self._follow(function, variables)

        def generate() -> Any:
            rolls, items = p.rolls, self._follow(function, variables | {_YIELDED: ()})
            if p.rolls is not rolls:  # `any` and `all` stop early, and so draw less
                raise Refused("draws inside a generator")
            return items

        return LazyItems(generate, is_generator=True)

    def _follow(self, function: _Function, variables: dict[str, Any]) -> Any:
        if self._depth == _DEEPEST:
            raise Refused("is recursive")
        place = self.program.place
        self._depth += 1
        try:
            result = _Frame(self, function).run(variables)
        finally:
            self._depth -= 1
        self.program.place = place or self.program.place
        return result


def _name(function: Any) -> str:
    if type(function).__module__.startswith("numba"):
        return "a function that Numba has compiled by its own rules"
    name = getattr(function, "__name__", None) if callable(function) else None
    return name if isinstance(name, str) else f"an object of type {describe(function)}"


class _Frame:
    """One call. Paths wait for one another wherever they meet, and go on as one."""

    def __init__(self, caller: Caller, function: _Function) -> None:
        self._caller, self._p, self._function = caller, caller.program, function
        self._code = list(dis.get_instructions(function.code))
        self._index = {step.offset: at for at, step in enumerate(self._code)}
        jumps = [(at, s) for at, s in enumerate(self._code) if s.opcode in dis.hasjrel]
        self._last_jump_to = {self._index[step.argval]: at for at, step in jumps}
        self._waiting: dict[tuple[float, int], _Path] = {}  # by turn, and instruction
        self._returned: list[tuple[Truth, Any]] = []
        self._at = -1
        self._keywords: tuple[str, ...] = ()

    def run(self, variables: dict[str, Any]) -> Any:
        p, code = self._p, self._function.code
        self._send(0, _Path(True, [], variables))
        while self._waiting:
            turn = min(self._waiting)
            path, self._at = self._waiting.pop(turn), turn[1]
            step = self._code[self._at]
            line = (step.positions and step.positions.lineno) or code.co_firstlineno
            p.place = f"({os.path.basename(code.co_filename)}, line {line})"
            self._caller.instructions += 1
            if self._caller.instructions > _MOST_INSTRUCTIONS or len(p.steps) > _MOST_STEPS:
                raise Refused("has a loop that is too long, or whose length is not a constant")
            with p.given(path.taken):
                goes_on = self._steer(step, path)
            if goes_on:
                self._send(self._at + 1, path)
        return p.join(self._returned)

    def _send(self, to: int, path: _Path) -> None:
        if path.taken is False:
            return
        # A path that goes round a loop again waits until all others have finished this lap.
        turn = (to if to > self._at else self._last_jump_to[to] + 0.5, to)
        if other := self._waiting.get(turn):
            pick = partial(self._p.pick, path.taken)
            mine, theirs = path.variables, other.variables
            path = _Path(
                self._p.either(path.taken, other.taken),
                [pick(a, b) for a, b in zip(path.stack, other.stack, strict=True)],
                {n: pick(mine.get(n, UNBOUND), theirs.get(n, UNBOUND)) for n in mine | theirs},
            )
        self._waiting[turn] = path

    def _branch(self, step: dis.Instruction, path: _Path, test: Truth, stack: list[Any]) -> None:
        """Where `test` holds, jump with that stack."""
        p = self._p
        jumping = _Path(p.both(path.taken, test), list(stack), dict(path.variables))
        self._send(self._index[step.argval], jumping)
        path.taken = p.both(path.taken, p.negate(test))

    def _steer(self, step: dis.Instruction, path: _Path) -> bool:
        """Carry out an instruction, and say whether the next one follows."""
        p, stack = self._p, path.stack
        match name := step.opname.replace("_FORWARD", "").replace("_BACKWARD", ""):
            case "JUMP":
                self._branch(step, path, True, stack)
            case "POP_JUMP_IF_TRUE" | "POP_JUMP_IF_FALSE":
                test = truth(p, stack.pop())
                self._branch(step, path, test if "TRUE" in name else p.negate(test), stack)
            case "POP_JUMP_IF_NONE" | "POP_JUMP_IF_NOT_NONE":
                test = p.spread(lambda value: value is None, stack.pop())
                self._branch(step, path, p.negate(test) if "NOT" in name else test, stack)
            case "JUMP_IF_TRUE_OR_POP" | "JUMP_IF_FALSE_OR_POP":
                test = truth(p, stack[-1])
                self._branch(step, path, test if "TRUE" in name else p.negate(test), stack)
                stack.pop()
            case "FOR_ITER":
                rest = p.spread(partial(_rest, p), stack.pop())
                left = [] if sys.version_info < (3, 12) else [None, None]  # for END_FOR to drop
                ended = p.spread(operator.not_, rest)
                self._branch(step, path, ended, stack + left)
                if ended is not True:
                    with p.given(p.negate(ended)):
                        stack += p.spread(_advance, rest)
            case "RETURN_VALUE" | "RETURN_CONST":
                value = stack.pop() if name == "RETURN_VALUE" else step.argval
                self._returned.append((path.taken, path.variables.get(_YIELDED, value)))
                return False
            case "RAISE_VARARGS":
                p.require(False, "raises an exception")
                return False
            case _:
                self._compute(step, path)
        return True

    def _compute(self, step: dis.Instruction, path: _Path) -> None:
        p, variables, pop = self._p, path.variables, path.pop
        argument, count = step.argval, step.arg or 0
        name = step.opname.replace("_BORROW", "")
        if name == "CALL_INTRINSIC_1":
            name = step.argrepr.removeprefix("INTRINSIC_")
        pushed: list[Any] = []
        match name:
            case "RESUME" | "NOP" | "NOT_TAKEN" | "EXTENDED_ARG" | "PRECALL" | "COPY_FREE_VARS":
                pass
            case "POP_TOP" | "POP_ITER" | "END_FOR":
                pop(-dis.stack_effect(step.opcode))
            case "COPY":
                pushed = [path.stack[-count]]
            case "SWAP":
                path.stack[-1], path.stack[-count] = path.stack[-count], path.stack[-1]
            case "PUSH_NULL":
                pushed = [_NULL]
            case "LOAD_CONST" | "LOAD_SMALL_INT":
                pushed = [argument]
            case "LOAD_COMMON_CONSTANT" if step.argrepr in _COMMON_CONSTANTS:
                pushed = [_COMMON_CONSTANTS[step.argrepr]]
            case "LOAD_ASSERTION_ERROR":
                pushed = [AssertionError]

            case "LOAD_FAST" | "LOAD_FAST_CHECK" | "LOAD_CLOSURE":
                pushed = [self._bound(argument, variables.get(argument, UNBOUND))]
            case "LOAD_FAST_LOAD_FAST":
                pushed = [self._bound(each, variables.get(each, UNBOUND)) for each in argument]
            case "LOAD_FAST_AND_CLEAR":
                pushed = [variables.pop(argument, UNBOUND)]
            case "STORE_FAST":
                [variables[argument]] = pop(1)
            case "STORE_FAST_STORE_FAST":
                for each in argument:
                    [variables[each]] = pop(1)
            case "STORE_FAST_LOAD_FAST":
                [variables[argument[0]]] = pop(1)
                pushed = [self._bound(argument[1], variables.get(argument[1], UNBOUND))]
            case "MAKE_CELL":
                variables[argument] = _Cell(variables.get(argument, UNBOUND), p.guard)
            case "LOAD_DEREF":
                pushed = [self._bound(argument, p.spread(self._inside, variables[argument]))]
            case "STORE_DEREF":
                cell = variables[argument]
                if argument in self._function.code.co_freevars or type(cell) is not _Cell:
                    raise Refused(f"changes the outer variable {argument}")
                [value] = pop(1)
                cell.value = value if p.guard == cell.guard else p.pick(p.guard, value, cell.value)
            case "LOAD_GLOBAL":
                value = self._bound(argument, self._global(argument))
                pushed = [_NULL, value] if count & 1 else [value]
            case "LOAD_ATTR" | "LOAD_METHOD":
                value = p.spread(partial(operations.attribute, p, argument), *pop(1))
                pushed = [_NULL, value] if dis.stack_effect(step.opcode, count) else [value]

            case "BINARY_SUBSCR" | "BINARY_OP" if name != "BINARY_OP" or step.argrepr == "[]":
                pushed = [p.spread(partial(operations.subscript, p), *pop(2))]
            case "BINARY_SLICE":
                index = slice(*pop(2))
                pushed = [p.spread(partial(operations.subscript, p), *pop(1), index)]
            case "BINARY_OP" if step.argrepr.removesuffix("=") in _OPERATORS:
                a, b = pop(2)
                if step.argrepr.endswith("="):
                    p.spread(_check_immutable, a)
                pushed = [apply(p, _OPERATORS[step.argrepr.removesuffix("=")], a, b)]
            case "COMPARE_OP":
                value = apply(p, _OPERATORS[argument], *pop(2))
                pushed = [truth(p, value) if step.argrepr.startswith("bool") else value]
            case "UNARY_NEGATIVE" | "UNARY_POSITIVE" | "UNARY_INVERT":
                pushed = [apply(p, _OPERATORS[name], *pop(1))]
            case "TO_BOOL":
                pushed = [truth(p, *pop(1))]
            case "UNARY_NOT":
                pushed = [p.negate(truth(p, *pop(1)))]
            case "IS_OP" | "CONTAINS_OP":
                relation = operations.identical if name == "IS_OP" else operations.contains
                test = p.spread(partial(relation, p), *pop(2))
                pushed = [p.negate(test) if count else test]

            case "BUILD_TUPLE":
                pushed = [tuple(pop(count))]
            case "BUILD_LIST":
                pushed = [Listed(pop(count))]
            case "BUILD_SLICE":
                pushed = [slice(*pop(count))]
            case "FORMAT_VALUE" | "FORMAT_SIMPLE" | "FORMAT_WITH_SPEC" if not count & _CONVERSION:
                taken = pop(1 - dis.stack_effect(step.opcode, step.arg))
                pushed = [p.spread(operations.formatted, *taken)]
            case "BUILD_STRING":
                pop(count)
                pushed = [operations.TEXT]
            case "LIST_TO_TUPLE":
                pushed = [p.spread(tuple, *pop(1))]
            case "LIST_APPEND" | "LIST_EXTEND":
                [more] = pop(1)
                more = (more,) if name == "LIST_APPEND" else operations.consume(p, tuple, more)
                path.stack[-count] = p.spread(lambda a, b: Listed(a + b), path.stack[-count], more)
            case "UNPACK_SEQUENCE":
                pushed = operations.consume(p, partial(_unpack, count), *pop(1))
            case "GET_ITER" if not count:
                spare = [None] * dis.stack_effect(step.opcode, step.arg)  # for an index, since 3.15
                pushed = [*spare, p.spread(partial(_rest, p), *pop(1))]
            case "RETURN_GENERATOR":
                pushed = [None]
            case "YIELD_VALUE":
                variables[_YIELDED] = p.spread(operator.add, variables[_YIELDED], tuple(pop(1)))
                pushed = [None]

            case "MAKE_FUNCTION":
                function = _Function(pop(1)[0], self._function.globals, self._function.builtins)
                pushed = [_furnish(function, count, pop)]
            case "SET_FUNCTION_ATTRIBUTE":
                pushed = [_furnish(pop(1)[0], count, pop)]
            case "KW_NAMES":
                self._keywords = self._function.code.co_consts[count]
            case "CALL" | "CALL_KW":
                names, self._keywords = pop(1)[0] if name == "CALL_KW" else self._keywords, ()
                named = dict(zip(names, pop(len(names)), strict=True))
                given = [each for each in pop(count - len(names) + 2) if each is not _NULL]
                pushed = [self._caller.call(*given, **named)]
            case "CALL_FUNCTION_EX" if not count:
                taken = pop(1 - dis.stack_effect(step.opcode, step.arg))
                callee, spread, *keywords = [each for each in taken if each is not _NULL]
                if keywords:
                    raise Refused("passes arguments with **")
                call = partial(self._caller.call, callee)
                pushed = [operations.consume(p, lambda given: call(*given), spread)]
            case _:
                raise Refused(_IN_WORDS.get(name, f"uses the instruction {name}"))
        path.stack += pushed

    def _bound(self, name: str, value: Any) -> Any:
        def check(value: Any) -> Any:
            if value is UNBOUND:
                raise Refused(f"reads {name}, which has no value")
            return value

        return self._p.spread(check, value)

    def _global(self, name: str) -> Any:
        scope, builtins = self._function.globals, self._function.builtins
        if type(scope) is not dict or type(builtins) is not dict:
            raise Refused("has globals that are not a plain dict")
        return read(self._p, lambda: scope.get(name, builtins.get(name, UNBOUND)))

    def _inside(self, cell: Any) -> Any:
        def contents() -> Any:
            try:
                return cell.cell_contents
            except ValueError:
                return UNBOUND

        return cell.value if type(cell) is _Cell else read(self._p, contents)


def _rest(p: Program, value: Any) -> Any:
    """What a loop over a value has still to visit."""
    return value if type(value) is Rest else p.spread(Rest, operations.iterate(p, value))


def _advance(rest: Rest) -> tuple[Rest, Any]:
    if not rest:
        raise Refused("goes past the end of a loop")
    return Rest(rest[1:]), rest[0]


def _unpack(count: int, items: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(items) != count:
        raise Refused(f"unpacks {len(items)} values into {count}")
    return items[::-1]


def _check_immutable(value: Any) -> None:
    if kind_of(value) is Listed:
        raise Refused("changes a list")


def _furnish(function: _Function, flags: int, pop: Callable[[int], list[Any]]) -> _Function:
    """An inner function, with the parts that are on the stack. Annotations are dropped."""
    parts = {part: pop(1)[0] for flag, part in _FUNCTION_PARTS.items() if flags & flag}
    return attrs.evolve(function, **{part: value for part, value in parts.items() if part})
