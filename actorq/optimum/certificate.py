"""`Optimum`: the best that can be done from a start, with the evidence that proves it."""

from typing import Any

import attrs

Step = tuple[str, int]
"""A link, and +1 if a walk uses the upper limit on its queue or -1 if the lower."""


@attrs.frozen(kw_only=True, repr=False)
class Certificate:
    """The evidence for an `Optimum`, which `check_optimum` verifies.

    A junction's *shift* is +1 in a round in which its first street has both slots, and -1 if that
    has none. The shifts here are sums over rounds, one for each junction. On a `Torus` the rows are
    the first streets, and junctions go row by row. On `Streets` both go in order of first mention.

    A step of a walk is a link's name and a sign: +1 uses that its queue is at most the optimum, and
    -1 that it is at least 2. A closed walk rules out a level if its steps cannot all hold. On a map
    without two families, it may be that they can, but only if some junction shifts by a half. The
    last three attributes are None if a queue starts below 2.

    Attributes:
        ring: The links of a ring whose mean queue rounds up to the ring bound.
        cycle_shifts: Shifts that put every queue at or below the cycle bound.
        saturated_shifts: Shifts that put every queue between 2 and the saturated optimum.
        saturated_cycle: A closed walk that rules out an optimum of one less.
        rounds_path: A walk whose ends must shift so far apart that fewer rounds cannot do.
    """

    ring: tuple[str, ...]
    cycle_shifts: tuple[int, ...]
    saturated_shifts: tuple[int, ...] | None
    saturated_cycle: tuple[Step, ...] | None
    rounds_path: tuple[Step, ...] | None


@attrs.frozen(kw_only=True)
class Optimum:
    """The best that can be done for the longest queue from one start, from `find_optimum`.

    A map is *saturated* while every queue is at least 2, so that no green slot is wasted.

    Attributes:
        ring_bound: The mean queue of the fullest street, rounded up. No control can beat it. On a
            `Torus` the control ``even`` reaches it.
        cycle_bound: The least level to which whole shifts can bring every queue. No run that stays
            saturated can beat it. It is the largest mean of a conflict cycle, rounded up (see
            `Torus.is_conflict_cycle`), or sometimes one more on a map without two families.
        saturated_optimum: The least longest queue that such a run can reach. None if the start is
            not saturated.
        fewest_rounds: The fewest rounds in which it can, or None likewise.
        critical_cycle: The names of the links on a cycle that sets the cycle bound. Without two
            families it may pass a link more than once. If the bound is one more than its mean,
            then only half a shift could put all of its links at that mean.
        certificate: The `Certificate` that proves these figures.
    """

    ring_bound: int
    cycle_bound: int
    saturated_optimum: int | None
    fewest_rounds: int | None
    critical_cycle: tuple[str, ...]
    certificate: Certificate = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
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
