"""`resume`: go on from a round of a trace."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from actorq.control.controls import Control, ControlLike, as_control, is_own
from actorq.control.switches import Switch, as_switches
from actorq.engines.past import Past, ReplayMismatch, is_named
from actorq.engines.run import run_on_actors
from actorq.record.state import State
from actorq.report.result import Result
from actorq.scenario import branches
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.support.errors import InputError
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.trace.file.selection import Recording, as_recording


def resume(
    path: PathLike,
    scenario: Scenario | None = None,
    *,
    at: int | None = None,
    control: ControlLike | None = None,
    switches: Sequence[Switch] = (),
    faults: Faults | Callable[[Faults, int], Faults] | None = None,
    rounds: int | None = None,
    max_rounds: int | None = None,
    history: bool = False,
    trace: Recording | PathLike | None = None,
) -> Result:
    """Go on from a round of a trace, exactly as if its run had never stopped.

    The rounds so far are played again and checked against the trace, which is left as it is. The
    `Result` covers the whole run from round 0, as any new trace does.

    Args:
        path: The trace. Its run may have finished, failed or been killed.
        scenario: A trace holds no code. If the run used controls or rate functions of your own,
            give a scenario that has them. Nothing else is taken from it.
        at: The last round to keep, by default the trace's last whole one.
        control: Takes over from there, unless it is already in force. Without a `scenario` that has
            it, a control with the recorded name is taken as that control's code.
        switches: Later switches. These and `control` replace any that were still to come.
        faults: Replace the recorded faults from there, with rounds that count from round 0. Or a
            function of those faults and `at`, which returns the new ones.
        rounds, max_rounds: As in a `Scenario`, and so counted from round 0.
        history, trace: As for `run`.

    Raises:
        InputError: If the trace lacks something, or its rounds come out otherwise. The errors of
            `run` can be raised too.

    Example:
        >>> import actorq as aq
        >>> first = aq.run(aq.Scenario(2, rounds=3), trace="run.db")
        >>> aq.resume("run.db", control="balance", rounds=5).controls
        ((0, 'paper-local'), (3, 'balance'))
    """
    if (recording := as_recording(trace)) and _is_same_file(recording.path, path):
        raise InputError(f"{path} is the trace to resume from; write the new one elsewhere")
    later = list(as_switches(switches))
    successor = None if control is None else as_control(control)
    supplied = () if scenario is None else as_scenario(scenario).controls
    with Past(path, at) as past:
        at = past.round
        also = [*filter(None, [successor]), *(switch.control for switch in later)]
        also += [faults.fallback] if isinstance(faults, Faults) else []
        if successor is not None and _takes_over(successor, past, supplied, later):
            later.insert(0, Switch(at, successor))
        whole = _with_limit(past.scenario(scenario, also, whole=not later), at, rounds, max_rounds)
        if at and (later or faults is not None):
            branches.check_can_branch(whole)
        if later:
            whole = branches.with_later_switches(whole, past.switched_after(), at, later)
        if faults is not None:
            faults = faults(whole.faults.at(at + 1), at) if callable(faults) else faults
            whole = branches.with_later_faults(whole, at, faults)

        with progress_bar("rounds", whole.rounds) as on_round:

            def check(state: State) -> None:
                past.check(state)
                on_round(state.round)

            try:
                return run_on_actors(whole, history, trace, check, at_least=at)
            except ReplayMismatch:
                if recording:  # it is of a run that nobody asked for
                    Path(recording.path).unlink()
                raise


def _takes_over(
    control: Control, past: Past, supplied: Sequence[Control], later: Sequence[Switch]
) -> bool:
    """Whether `control` is a switch. If it only names the one in force, that keeps its memory."""
    if not is_named(control, past.control):
        return True
    if is_own(control):
        namesakes = [each.function for each in supplied if is_named(each, past.control)]
        if not namesakes:
            return False  # it is the code that the trace lacks
        if control.function not in namesakes:
            return True
    return past.has_switches_to_come and not later


def _with_limit(scenario: Scenario, at: int, rounds: int | None, most: int | None) -> Scenario:
    if rounds is None and most is None:
        return scenario
    limited = scenario.replace(rounds=rounds, max_rounds=most)
    if limited.limit < at:
        raise InputError(
            f"rounds count from the start, and {at:,} are over; "
            f"for {limited.limit:,} more, ask for {at + limited.limit:,}"
        )
    return limited


def _is_same_file(one: PathLike, other: PathLike) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
