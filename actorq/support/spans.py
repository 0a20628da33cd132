"""Inclusive ranges of whole numbers, written ``10..30`` on the command line."""

import re
from typing import NamedTuple

from actorq.support.errors import InputError, whole

MAX_ROUNDS = 10**8

SpanLike = tuple[int, int] | range | int | str


class Span(NamedTuple):
    first: int
    last: int

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"

    def covers(self, number: int) -> bool:
        return self.first <= number <= self.last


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
