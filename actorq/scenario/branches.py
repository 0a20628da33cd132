"""Scenarios that share a past: the same up to some round, and different from there.

Runs repeat exactly, so a branch is an ordinary scenario. Run from round 0, it gives what a fork or
a resumed trace gives.
"""

from collections.abc import Iterable, Iterator, Sequence

import attrs

from actorq.control.controls import Control
from actorq.control.switches import Switch
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError
from actorq.support.spans import MAX_ROUNDS, Span


def with_later_switches(
    scenario: Scenario, made_after: Iterable[int], round: int, switches: Sequence[Switch]
) -> Scenario:
    """The scenario with `switches` in place of any that are still to come after `round`.

    `made_after` has the round after which each control so far took over, 0 among them.
    """
    for switch in switches:
        if switch.after != "stuck" and switch.after < round:
            raise InputError(f"the switch {switch} is in the past, which ends at round {round}")
    if not round:
        return scenario.replace(switches=switches)
    timed = {0: scenario.control} | {switch.after: switch.control for switch in scenario.switches}
    when_stuck = (switch.control for switch in scenario.switches if switch.after == "stuck")
    first, *past = (Switch(after, timed.get(after) or next(when_stuck)) for after in made_after)
    ended = scenario.max_rounds is not None and scenario.max_rounds <= round
    return scenario.replace(
        control=first.control,
        switches=[*past, *switches],
        max_rounds=None if ended else scenario.max_rounds,
    )


def with_later_control(
    scenario: Scenario, made_after: Iterable[int], round: int, control: Control
) -> Scenario:
    if not round:
        return scenario.replace(control=control, switches=())
    return with_later_switches(scenario, made_after, round, [Switch(round, control)])


def with_later_faults(scenario: Scenario, round: int, faults: Faults) -> Scenario:
    """The scenario with other faults after `round`. Their rounds still count from the start."""
    if not isinstance(faults, Faults):
        raise InputError(f"faults must be a Faults, not {faults!r}")
    earlier = (round, scenario.faults.at(round)) if round else None
    return scenario.replace(faults=attrs.evolve(faults, earlier=earlier))


def stretches(faults: Faults) -> Iterator[tuple[Faults, Span]]:
    """Some faults and each that came before, with the rounds in which they hold."""
    until = MAX_ROUNDS
    for each in faults.so_far:
        yield each, Span(each.since + 1, until)
        until = min(until, each.since)


def check_can_branch(scenario: Scenario) -> None:
    if scenario.timing.kind == "free":
        raise InputError(
            "under free timing some junctions have already begun the next round, "
            "so the run can only go on as it is"
        )
