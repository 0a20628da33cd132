"""How a run from one start ended, and whether `falsify` counts that as a failure."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from actorq.control.controls import Control, Promise, may_rise
from actorq.report.result import Result

ABOVE, RISES = "ends above the bound", "lets the longest queue rise"
UNFINISHED = "is still above the bound at the limit"


class ControlFailure(NamedTuple):
    failure: str
    round: int
    saturated: bool

    @property
    def kind(self) -> str:
        if self.failure == UNFINISHED:
            return "undecided"
        return "saturated" if self.saturated else "unsaturated"


class Ending(NamedTuple):
    """The few facts about a run that decide whether it failed."""

    longest_by_round: Sequence[int]
    first_dry: int | None
    is_low_enough: bool  # for the bound that its control is held to
    loops: bool
    decided: bool  # so it would end the same way, however long it went on
    drew: bool = False

    @classmethod
    def of(cls, result: Result) -> "Ending":
        evens_out = result.scenario.control.promise is Promise.EVENS_OUT
        return cls(
            result.longest_by_round.tolist(),
            result.first_dry,
            is_low_enough=result.verdict == "optimal" or (result.at_bound and not evens_out),
            loops=result.loop is not None,
            decided=result.verdict != "undecided",
            drew=result.drew,
        )

    def failure(self, control: Control) -> ControlFailure | None:
        def case(failure: str, round: int) -> ControlFailure:
            last = round - 1 if failure == RISES else round  # a rise comes of the queues before it
            dry = self.first_dry is not None and self.first_dry <= last
            # The promise to even out holds whether or not queues run dry.
            return ControlFailure(failure, round, control.promise is Promise.EVENS_OUT or not dry)

        steps = enumerate(pairwise(self.longest_by_round), 1)
        rise = next((round for round, (before, after) in steps if after > before), None)
        if rise and not may_rise(control):
            return case(RISES, rise)
        if self.is_low_enough:
            return None
        return case(ABOVE if self.loops else UNFINISHED, len(self.longest_by_round) - 1)
