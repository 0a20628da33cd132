"""Which control is in force in each round."""

from collections.abc import Sequence
from typing import Literal

import attrs

from actorq.control.controls import Control, ControlLike, as_control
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
    """Change to `control` after a given round, or once the run is proved ``"stuck"``."""

    after: int | Literal["stuck"] = attrs.field(converter=_after)
    control: Control = attrs.field(converter=as_control)

    def __str__(self) -> str:
        return f"{self.after}:{self.control.name}"


def as_switches(given: Sequence[Switch | tuple[int | str, ControlLike]]) -> tuple[Switch, ...]:
    try:
        switches = tuple(each if isinstance(each, Switch) else Switch(*each) for each in given)
    except TypeError:
        raise InputError(f"switches are a list of Switch(after, control), not {given!r}") from None
    rounds = [switch.after for switch in switches if switch.after != "stuck"]
    for round in rounds:
        if rounds.count(round) > 1:
            raise InputError(f"two switches are set for after round {round}")
    return switches


class Schedule:
    """Timed switches are known from the start; the others join in order, as the run gets stuck."""

    def __init__(self, first: Control, switches: Sequence[Switch]) -> None:
        timed = {s.after: s.control for s in switches if s.after != "stuck"}
        self._after: dict[int, Control] = {0: first} | timed
        self._when_stuck = [s.control for s in switches if s.after == "stuck"]

    def control_in(self, round: int) -> Control:
        return self._after[max((after for after in self._after if after < round), default=0)]

    def changes_after(self, round: int) -> bool:
        return round in self._after

    def pending_after(self, round: int) -> bool:
        """Whether a control has yet to play its first round."""
        return max(self._after) >= max(round, 1)

    def stuck_after(self, round: int) -> None:
        if self._when_stuck and round not in self._after:
            self._after[round] = self._when_stuck.pop(0)

    def made_by(self, round: int) -> tuple[tuple[int, str], ...]:
        """Each control that has played by `round`, with the round after which it began."""
        played = sorted(after for after in self._after if after < max(round, 1))
        return tuple((after, self._after[after].name) for after in played)
