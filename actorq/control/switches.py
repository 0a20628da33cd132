"""Which control is in force in each round."""

import bisect
import itertools
from collections import Counter, deque
from collections.abc import Sequence
from typing import Literal

import attrs

from actorq.control.controls import Control, ControlLike, Plan, as_control
from actorq.support.errors import InputError, unknown, whole
from actorq.support.spans import MAX_ROUNDS


def _after(after: int | str) -> int | Literal["stuck"]:
    if not isinstance(after, str):
        return whole("the round of a switch", after, 0, MAX_ROUNDS)
    if after != "stuck":
        raise unknown("moment to switch", after, ["stuck", "a round number"])
    return "stuck"


@attrs.frozen
class Switch:
    """A change of control partway through a run, for a scenario's ``switches``.

    The new control starts afresh, with none of the old one's memory.

    Args:
        after: The last round of the old control, or ``"stuck"`` to change once the run is proved to
            repeat above the cycle bound.
        control: The control that takes over, in any form that `Scenario` takes.

    Raises:
        InputError: If `after` is neither, or the control is unknown.

    Example:
        >>> import actorq as aq
        >>> aq.run(aq.Scenario(4, switches=[aq.Switch(2, "balance")], rounds=5)).controls
        ((0, 'paper-local'), (2, 'balance'))
    """

    after: int | Literal["stuck"] = attrs.field(converter=_after)
    control: Control = attrs.field(converter=as_control)

    def __str__(self) -> str:
        return f"{self.after}:{self.control.name}"


def as_switches(given: Sequence[Switch | tuple[int | str, ControlLike]]) -> tuple[Switch, ...]:
    try:
        switches = tuple(each if isinstance(each, Switch) else Switch(*each) for each in given)
    except TypeError:
        raise InputError(f"switches are a list of Switch(after, control), not {given!r}") from None
    for round, times in Counter(switch.after for switch in switches).items():
        if round != "stuck" and times > 1:
            raise InputError(f"two switches are set for after round {round}")
    return switches


class Schedule:
    """Which control is in force in each round of one run.

    Timed switches are known from the start. The others are added as the run gets stuck.
    """

    def __init__(self, first: Control, switches: Sequence[Switch]) -> None:
        timed = {switch.after: switch for switch in switches if switch.after != "stuck"}
        self._switches: dict[int, Switch] = {0: Switch(0, first)} | timed
        self._when_stuck = deque(switch.control for switch in switches if switch.after == "stuck")
        self._put_in_order()

    def _put_in_order(self) -> None:
        self._moments = sorted(self._switches)
        self._moments_of_plans = [0]
        self._note_plans(self._moments)

    def _note_plans(self, moments: list[int]) -> None:
        """Record which of these consecutive switches, but for the first, are to or from a plan."""
        noted = self._moments_of_plans
        stretch = slice(bisect.bisect(noted, moments[0]), bisect.bisect(noted, moments[-1]))
        noted[stretch] = [
            after
            for before, after in itertools.pairwise(moments)
            if any(isinstance(self._switches[each].control, Plan) for each in (before, after))
        ]

    def switch_in(self, round: int) -> Switch:
        """The switch that is in force in a round. The first control's is after round 0."""
        return self._switches[_last_before(self._moments, round)]

    def control_in(self, round: int) -> Control:
        return self.switch_in(round).control

    def last_switch_of_plan(self, round: int) -> int:
        """The round after which the latest switch to or from a plan came, or 0 if none has."""
        return _last_before(self._moments_of_plans, round)

    def changes_after(self, round: int) -> bool:
        return round in self._switches

    def pending_after(self, round: int) -> bool:
        """Whether a control has yet to play its first round."""
        return self._moments[-1] >= max(round, 1)

    def stuck_after(self, round: int) -> None:
        if self._when_stuck and round not in self._switches:
            self._switches[round] = Switch(round, self._when_stuck.popleft())
            place = bisect.bisect(self._moments, round)
            self._moments.insert(place, round)
            self._note_plans(self._moments[place - 1 : place + 2])

    def go_on_as(self, round: int, later: "Schedule") -> None:
        """From `round` on, make the switches of `later` in place of those still to come."""
        past = {after: switch for after, switch in self._switches.items() if after < round}
        self._switches = later._switches | past
        self._when_stuck = later._when_stuck
        self._put_in_order()

    def made_by(self, round: int) -> tuple[tuple[int, str], ...]:
        """Each control that has played by `round`, with the round after which it began."""
        played = (after for after in self._moments if after < max(round, 1))
        return tuple((after, self._switches[after].control.name) for after in played)


def _last_before(moments: list[int], round: int) -> int:
    return moments[bisect.bisect_left(moments, max(round, 1)) - 1]
