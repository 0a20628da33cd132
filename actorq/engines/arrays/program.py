"""A rule as a straight line of machine steps, with no branch, no loop and no side effect.

Translating a rule means running it once on stand-ins. What is known already, such as a constant or
a helper, is itself. A number that differs from link to link is a `Number`, which names the step
that computes it. Where the rule branches, both ways are followed, and `join` selects between their
values. So every step runs for every link, and none may trap, even on a path that is not taken.

Where a step means what Python means only for some values, and bounds do not prove that it gets only
those, the program has a check. A round in which a check fails is left to Python.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from actorq.control.view import Decision, Far, LinkView, Neighbour
from actorq.engines.arrays.errors import Refused
from actorq.model.dynamics import Flow

# Whole numbers stay in this range, so that the sum or difference of two fits in 64 bits.
LOWEST, HIGHEST = -(2**62), 2**62 - 1
LONGEST = 2**31 - 1  # the bound on queues and ids, from which other bounds are proved
ALL_WELL = 2**31 - 1  # in place of the number of a failed check

TRUTHS, WHOLES, REALS = (bool, np.bool), (int, Flow, np.int64), (float, np.float64)
NUMBERS = (*TRUTHS, *WHOLES, *REALS)
UNBOUND = object()  # the value of a variable that has none


class RuleStep(NamedTuple):
    operation: str
    operands: tuple[int, ...]  # earlier steps
    detail: Any
    is_narrow: bool  # a whole number that is proved to fit in 32 bits


@attrs.frozen
class Number:
    step: int
    kind: type  # its exact type in Python
    low: int = LOWEST  # A whole number keeps its bounds even where a check has failed.
    high: int = HIGHEST


Truth = bool | Number


@attrs.frozen(eq=False)
class OneOf:
    """A value whose type differs from link to link. Exactly one option holds."""

    options: list[tuple[Truth, Any]]


class Listed(tuple[Any, ...]):
    """A list that the rule made. No operation that would change it is allowed."""


class Rest(tuple[Any, ...]):
    """The items that a loop has yet to visit."""


TUPLES = (tuple, Listed, Rest, Decision, LinkView, Neighbour, Far)


def kind_of(value: Any) -> type:
    return value.kind if type(value) is Number else type(value)


class Program:
    def __init__(self) -> None:
        self.steps: list[RuleStep] = []
        self.checks: list[str] = []  # what it means if each fails
        self.constants: dict[str, list[Any]] = {"wholes": [], "reals": []}
        # Whether what was read is still the same. By id, so that a table is watched only once.
        self.premises: dict[int, Callable[[], bool]] = {}
        self.guard: Truth = True  # whether Python would get this far
        self.place = ""
        self._numbered: dict[RuleStep, int] = {}
        self.failed = self.literal(ALL_WELL)  # the first check that fails
        self.rolls = self.literal(0)

    def emit(
        self,
        operation: str,
        kind: type,
        *operands: Number,
        detail: Any = None,
        low: int = LOWEST,
        high: int = HIGHEST,
    ) -> Number:
        is_narrow = low >= -LONGEST - 1 and high <= LONGEST
        step = RuleStep(operation, tuple(operand.step for operand in operands), detail, is_narrow)
        if step not in self._numbered:
            self._numbered[step] = len(self.steps)
            self.steps.append(step)
        return Number(self._numbered[step], kind, low, high)

    def literal(self, value: Any) -> Number:
        kind = type(value)
        if kind in REALS:
            return self.emit("real", kind, detail=float(value))
        operation, value = "truth" if kind in TRUTHS else "whole", int(value)
        return self.emit(operation, kind, detail=value, low=value, high=value)

    def number(self, value: Any) -> Number:
        """Constants are read from a table, so that new parameters need no new machine code."""
        if type(value) is Number:
            return value
        if type(value) in (*TRUTHS, Flow):
            return self.literal(value)
        return self.lookup([value], self.literal(0))

    def lookup(self, values: list[Any], index: Number) -> Number:
        """One of some known numbers, which are of one type and are not truth values."""
        kind = type(values[0])
        name = "reals" if kind in REALS else "wholes"
        low, high = (LOWEST, HIGHEST) if kind in REALS else (int(min(values)), int(max(values)))
        if low < LOWEST or high > HIGHEST:
            raise Refused("uses a whole number beyond 2**62")
        at = self.emit("add", int, self.literal(len(self.constants[name])), index)
        self.constants[name] += values
        return self.emit("lookup", kind, at, detail=name, low=low, high=high)

    def both(self, a: Truth, b: Truth) -> Truth:
        if isinstance(a, bool):
            return a and b
        if isinstance(b, bool):
            return b and a
        return self.emit("and_", bool, a, b)

    def either(self, a: Truth, b: Truth) -> Truth:
        if isinstance(a, bool):
            return a or b
        if isinstance(b, bool):
            return b or a
        return self.emit("or_", bool, a, b)

    def negate(self, a: Truth) -> Truth:
        return not a if isinstance(a, bool) else self.emit("not_", bool, a)

    def select(self, test: Truth, a: Any, b: Any) -> Number:
        """One of two numbers of the same type."""
        a, b = self.number(a), self.number(b)
        low, high = min(a.low, b.low), max(a.high, b.high)
        return self.emit("select", a.kind, self.number(test), a, b, low=low, high=high)

    def require(self, test: Truth, otherwise: str) -> None:
        fails = self.both(self.guard, self.negate(test))
        if fails is not False:
            check = self.literal(len(self.checks))
            first = self.emit("icmp_signed", bool, check, self.failed, detail="<")
            self.failed = self.select(self.both(fails, first), check, self.failed)
            self.checks.append(f"{otherwise} {self.place}")

    @contextlib.contextmanager
    def given(self, test: Truth) -> Iterator[None]:
        guard, self.guard = self.guard, self.both(self.guard, test)
        try:
            yield
        finally:
            self.guard = guard

    def pick(self, test: Truth, a: Any, b: Any) -> Any:
        """``a if test else b``, of any two values."""
        return a if a is b else self.join([(test, a), (self.negate(test), b)])

    def join(self, options: Iterable[tuple[Truth, Any]]) -> Any:
        """The value whose test holds. Values of different types are never converted to one."""
        alike: dict[object, tuple[Truth, Any]] = {}
        for outer, option in options:
            for inner, value in option.options if type(option) is OneOf else [(True, option)]:
                test, shape = self.both(outer, inner), _shape(value)
                if test is False:
                    continue
                if shape in alike:
                    earlier, other = alike[shape]
                    test, value = self.either(test, earlier), self._blend(test, value, other)
                alike[shape] = test, value
        if not alike:
            raise Refused("always fails")
        joined = list(alike.values())
        return joined[0][1] if len(joined) == 1 else OneOf(joined)

    def _blend(self, test: Truth, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if type(a) in TUPLES:
            return tuple.__new__(type(a), [self.pick(test, *two) for two in zip(a, b, strict=True)])
        return self.select(test, a, b)

    def spread(self, operation: Callable[..., Any], *operands: Any) -> Any:
        """Apply an operation to each type that its operands may have."""
        at = next((at for at, value in enumerate(operands) if type(value) is OneOf), None)
        if at is None:
            return operation(*operands)
        results = []
        for test, value in operands[at].options:
            with self.given(test):
                try:
                    result = self.spread(operation, *operands[:at], value, *operands[at + 1 :])
                    results.append((test, result))
                except Refused as refusal:
                    # Rules test for these before they go on, so the refusal may never matter.
                    if not (
                        value is None or value is UNBOUND or (type(value) in TUPLES and not value)
                    ):
                        raise
                    self.require(False, str(refusal))
        return self.join(results)

    def needed_for(self, results: Iterable[Number]) -> tuple[tuple[RuleStep, ...], tuple[int, ...]]:
        """Only the steps that lead to some results, and where among them the results are."""
        last = [result.step for result in results]
        needed = set(last)
        for at in reversed(range(len(self.steps))):
            if at in needed:
                needed.update(self.steps[at].operands)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = [self.steps[old] for old in moved]
        return (
            tuple(s._replace(operands=tuple(moved[at] for at in s.operands)) for s in steps),
            tuple(moved[at] for at in last),
        )


def _shape(value: Any) -> object:
    """Equal for two values if steps can select between them."""
    if kind_of(value) in NUMBERS:
        return kind_of(value)
    return (type(value), len(value)) if type(value) in TUPLES else id(value)
