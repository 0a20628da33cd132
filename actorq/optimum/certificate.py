"""The four figures of a start, and the evidence for each."""

from typing import Any

import attrs

Step = tuple[str, int]
"""A link, and +1 if a walk takes it along its arc in the shift graph or -1 if against."""


@attrs.frozen(kw_only=True, repr=False)
class Certificate:
    """Evidence from both sides. Shifts are sums for each junction, row by row."""

    ring: tuple[str, ...]  # a ring whose mean rounds up to the ring bound
    cycle_shifts: tuple[int, ...]  # these put every queue at or below the cycle bound
    saturated_shifts: tuple[int, ...] | None  # and these between 2 and the saturated optimum
    saturated_cycle: tuple[Step, ...] | None  # a closed walk that rules out one less
    rounds_path: tuple[Step, ...] | None  # a walk whose ends must shift that far apart


@attrs.frozen(kw_only=True)
class Optimum:
    """The best that can be done from one start. Two figures need a saturated start."""

    ring_bound: int
    cycle_bound: int
    saturated_optimum: int | None
    fewest_rounds: int | None
    critical_cycle: tuple[str, ...]
    certificate: Certificate = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return attrs.asdict(self)


@attrs.frozen(kw_only=True)
class GreenSchedule:
    """A start, and greens that are claimed to take its longest queue down to the ring bound."""

    row_headings: str
    col_headings: str
    queues: tuple[int, ...] = attrs.field(repr=False)
    ring_bound: int
    # A number of rounds, and each junction's shift in them as "+", "0" or "-".
    steps: tuple[tuple[int, str], ...] = attrs.field(repr=False)

    @property
    def rounds(self) -> int:
        return sum(rounds for rounds, _ in self.steps)
