"""Cut the faults of a failing test down to those that it needs."""

import os
import re
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from actorq.record.mishaps import joined
from actorq.scenario.script import Crash, Fault, Script

MOST_RUNS = 500

_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
_Entry = tuple[int, Fault]  # with the number of its simulation in the test
ItemT = TypeVar("ItemT")


class Shrunk(NamedTuple):
    scripts: list[Script]  # one for each simulation
    runs: int
    is_minimal: bool  # or else the budget ran out


class _OutOfBudget(Exception):
    pass


def way_of_failing(error: BaseException) -> object:
    """Equal for errors of one type from one line. Of actorq's, the words must be alike too."""
    if isinstance(error, BaseExceptionGroup):
        return frozenset(map(way_of_failing, error.exceptions))
    frames = traceback.extract_tb(error.__traceback__)
    place = (frames[-1].filename, frames[-1].lineno) if frames else ("", 0)
    words = str(error).partition("\n")[0] if place[0].startswith(_OURS) else ""
    return type(error), place, re.sub(r"r\d+c\d+[EWSN]|-?\d[\d,.]*", "#", words)


def shrink(
    scripts: Sequence[Script], fails: Callable[[list[Script]], bool], seconds: float
) -> Shrunk | None:
    """Scripts that still fail, from which no fault can be taken. None if these do not fail."""
    deadline, runs = time.monotonic() + seconds, 0

    def as_scripts(entries: Sequence[_Entry]) -> list[Script]:
        return [Script(joined(f for n, f in entries if n == own)) for own in range(len(scripts))]

    def still_fails(entries: list[_Entry]) -> bool:
        nonlocal runs
        if runs and (runs >= MOST_RUNS or time.monotonic() > deadline):
            raise _OutOfBudget
        runs += 1
        return fails(as_scripts(entries))

    best = [(n, part) for n, script in enumerate(scripts) for f in script for part in _parts(f)]
    if not still_fails(best):
        return None
    try:
        # Most failures need no delay, and many need one kind of message alone.
        for attribute in ("action", "kind"):
            for value in dict.fromkeys(getattr(fault, attribute, None) for _, fault in best):
                rest = [entry for entry in best if getattr(entry[1], attribute, None) != value]
                best = rest if still_fails(rest) else best
        for smaller in _halving(best, still_fails):
            best = smaller
    except _OutOfBudget:
        return Shrunk(as_scripts(best), runs, is_minimal=False)
    return Shrunk(as_scripts(best), runs, is_minimal=True)


def _parts(fault: Fault) -> list[Fault]:
    """A crash round by round, so that it can be shortened."""
    if not isinstance(fault, Crash):
        return [fault]
    return [Crash(fault.actor, round) for round in range(fault.rounds.first, fault.rounds.last + 1)]


def _halving(items: list[ItemT], fails: Callable[[list[ItemT]], bool]) -> Iterator[list[ItemT]]:
    """Take out ever shorter stretches, the latest first, until no single item can go."""
    size = len(items)
    while items:
        size, before = max((min(size, len(items)) + 1) // 2, 1), len(items)
        for end in range(len(items), 0, -size):
            if fails(rest := items[: max(end - size, 0)] + items[end:]):
                yield (items := rest)
        if size == 1 and len(items) == before:
            return
