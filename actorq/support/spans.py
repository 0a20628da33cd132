"""Inclusive ranges of whole numbers, written ``10..30`` on the command line."""

import re
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

from actorq.support.errors import InputError, whole

MAX_ROUNDS = 10**8

ItemT = TypeVar("ItemT")
SpanLike = tuple[int, int] | range | int | str


class Span(NamedTuple):
    """The whole numbers from `first` to `last`, both included. It prints as ``10..30``.

    `Faults` keeps its rounds and its delay in this form.
    """

    first: int
    last: int

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"

    def covers(self, number: int) -> bool:
        """Say whether a number is in the range."""
        return self.first <= number <= self.last

    @property
    def last_change(self) -> int:
        """Internal: the last of its rounds or, if it has no end, the first."""
        return self.first if self.last == MAX_ROUNDS else self.last

    def within(self, other: "Span") -> "Span":
        """Internal: the numbers in both. If there are none, it runs backwards."""
        return Span(max(self.first, other.first), min(self.last, other.last))


ALWAYS = Span(1, MAX_ROUNDS)


def span(what: str, value: SpanLike, low: int = 1, high: int = MAX_ROUNDS) -> Span:
    """Read ``12``, ``(10, 30)``, ``range(10, 31)``, ``"10..30"`` or the open-ended ``"10.."``."""
    ends: object = value
    if isinstance(value, str):
        if found := re.fullmatch(r"\s*(-?\d{1,30})\s*(\.\.\s*(-?\d{1,30})?)?\s*", value):
            ends = (int(found[1]), int(found[3] or high) if found[2] else int(found[1]))
    elif isinstance(value, range):
        ends = (value.start, value.stop - 1) if value.step == 1 else None
    elif not isinstance(value, tuple | list):
        ends = (value, value)
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"{what} must be a number or a span such as 10..30, not {value!r}")
    first, last = (whole(what, end, low, high) for end in ends)
    if first > last:
        raise InputError(f"{what} runs backwards, from {first} to {last}")
    return Span(first, last)


class SpanIndex(Generic[ItemT]):
    """Items that each hold through a span, to look up by number in logarithmic time."""

    def __init__(self, items: Iterable[tuple[Span, ItemT]]) -> None:
        # A span is cut into aligned blocks of 1, 2, 4... numbers, two of each size at most.
        self._blocks: dict[tuple[int, int], list[ItemT]] = {}
        for (first, last), item in items:
            start, end, level = first, last + 1, 0
            while start < end:
                for edge, block in ((start, start), (end, end - 1)):
                    if edge % 2:
                        self._blocks.setdefault((level, block), []).append(item)
                start, end, level = (start + 1) // 2, end // 2, level + 1
        self._levels = tuple(sorted({level for level, _ in self._blocks}))

    def at(self, number: int) -> list[ItemT]:
        blocks = (self._blocks.get((level, number >> level), ()) for level in self._levels)
        return [item for block in blocks for item in block]
