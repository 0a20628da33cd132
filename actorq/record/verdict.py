"""What a run has proved.

The paper asks that the longest queue be least *and stay so*. So a run is judged by a level that
it will never exceed: its present one, under a control that never lets the longest queue rise, or
else the worst round of a loop.
"""

import enum

import attrs


class Verdict(enum.StrEnum):
    """What a run proved about its longest queue.

    Each equals its own text, as in ``result.verdict == "optimal-saturated"``. `Optimum` explains
    the bounds.

    Attributes:
        OPTIMAL: It is at the ring bound, which no control can beat.
        OPTIMAL_SATURATED: It is the least that any run can reach with no queue ever below 2, and
            this is such a run.
        SETTLED: The run repeats at or below the cycle bound. But a queue fell below 2, so nothing
            proves that this is the least.
        STUCK: The run repeats for ever above the cycle bound.
        UNDECIDED: None of these was proved.
    """

    OPTIMAL = "optimal"
    OPTIMAL_SATURATED = "optimal-saturated"
    SETTLED = "settled"
    STUCK = "stuck"
    UNDECIDED = "undecided"


@attrs.frozen
class Loop:
    """A stretch of rounds that a run repeats for ever.

    Attributes:
        first: The round after which the run is in a state that comes back.
        period: How many rounds it takes to come back.
        worst: The longest queue in any of them.
    """

    first: int
    period: int
    worst: int


def judge(level: int, *, loops: bool, ring: int, cycle: int, saturated: int | None) -> Verdict:
    """Judge a run whose longest queue will never exceed `level`, by the ring and cycle bounds.

    `saturated` is the least level that a run can reach with no queue below 2, or None if this run
    has had such a queue.
    """
    if level <= ring:
        return Verdict.OPTIMAL
    if saturated is not None and level <= saturated:
        return Verdict.OPTIMAL_SATURATED
    if not loops:
        return Verdict.UNDECIDED
    return Verdict.SETTLED if level <= cycle else Verdict.STUCK
