"""What a run has proved.

The paper asks that the longest queue be least *and stay so*. So a run is judged by a level that
it will never exceed: its present one, under a control that never lets the longest queue rise, or
else the worst round of a loop.
"""

import enum

import attrs


class Verdict(enum.StrEnum):
    """How a run ended. Each equals its own text, as in ``result.verdict == "stuck"``."""

    OPTIMAL = "optimal"
    OPTIMAL_SATURATED = "optimal-saturated"
    SETTLED = "settled"
    STUCK = "stuck"
    UNDECIDED = "undecided"


@attrs.frozen
class Loop:
    """The state after round `first` comes back every `period` rounds."""

    first: int
    period: int
    worst: int


def judge(level: int, *, loops: bool, ring: int, cycle: int, saturated: int | None) -> Verdict:
    """`saturated` is the least level proved for runs with no queue below 2, if this is one."""
    if level <= ring:
        return Verdict.OPTIMAL
    if saturated is not None and level <= saturated:
        return Verdict.OPTIMAL_SATURATED
    if not loops:
        return Verdict.UNDECIDED
    return Verdict.SETTLED if level <= cycle else Verdict.STUCK
