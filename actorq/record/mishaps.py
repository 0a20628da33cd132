"""Log each fault that happens in a run, and turn the log into a `Script` that replays it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from actorq.model.torus import Torus
from actorq.scenario.faults import actor_name
from actorq.scenario.script import FAULTS, Crash, Deadline, Drop, Fault, Script
from actorq.support.errors import InputError
from actorq.support.spans import Span, span

MOST_MISHAPS = 100_000  # a delay on every message gets there soon

Chooser = Literal["scenario", "test"]


class Mishap(NamedTuple):
    """One message's fault, or one round of a crash, whose actor is the `sender`."""

    round: int
    action: str
    chosen_by: Chooser
    sender: int
    receiver: int | None = None
    kind: str | None = None
    nth: int | None = None
    ticks: int | None = None


class Mishaps:
    """A log of them. Past `MOST_MISHAPS` it only notes that there were more."""

    def __init__(self) -> None:
        self.log: list[Mishap] = []
        self.is_whole = True
        self.matched: set[Fault] = set()  # the entries of a script that have found a message

    def add(self, mishap: Mishap) -> None:
        if len(self.log) < MOST_MISHAPS:
            self.log.append(mishap)
        else:
            self.is_whole = False


def spans_of(faults: Iterable[tuple[int, str]], within: Span) -> dict[str, list[Span]]:
    """From rounds with their actions: each action's unbroken runs of rounds `within` some."""
    found = defaultdict[str, list[Span]](list)
    for action, round in sorted(
        {(action, round) for round, action in faults if within.covers(round)}
    ):
        spans = found[action]
        first = spans.pop().first if spans and spans[-1].last == round - 1 else round
        spans.append(Span(first, round))
    return dict(found)


def script_of(mishaps: Iterable[Mishap] | None, torus: Torus, scenario: dict[str, Any]) -> Script:
    """`mishaps` is None if there were too many to keep, and `scenario` is a described one."""
    if mishaps is None:
        raise InputError(f"the run had over {MOST_MISHAPS:,} faults, too many to keep as a script")
    faults = faults_in(mishaps, torus)
    return Script([*_deadline(scenario, faults), *faults])


def faults_in(mishaps: Iterable[Mishap], torus: Torus) -> list[Fault]:
    return joined(_fault(mishap, torus) for mishap in sorted(mishaps, key=lambda m: m.round))


def _fault(mishap: Mishap, torus: Torus) -> Fault:
    sender = actor_name(torus, mishap.sender)
    if mishap.receiver is None:
        return Crash(sender, mishap.round)
    chosen = {"kind": mishap.kind, "sender": sender, "receiver": actor_name(torus, mishap.receiver)}
    ticks = {} if mishap.ticks is None else {"ticks": mishap.ticks}
    fault: Fault = FAULTS[mishap.action](round=mishap.round, nth=mishap.nth, **chosen, **ticks)
    return fault


def joined(faults: Iterable[Fault]) -> list[Fault]:
    """The same faults, with each actor's crashes in consecutive rounds as one."""
    listed: list[Fault] = []
    latest: dict[str, tuple[int, Span]] = {}  # by actor, its last crash's place and rounds
    for fault in faults:
        if isinstance(fault, Crash):
            place, before = latest.get(fault.actor, (0, Span(-1, -1)))
            if before.last + 1 == fault.rounds.first:
                latest[fault.actor] = place, Span(before.first, fault.rounds.last)
                listed[place] = Crash(fault.actor, latest[fault.actor][1])
                continue
            latest[fault.actor] = len(listed), fault.rounds
        listed.append(fault)
    return listed


def _deadline(scenario: dict[str, Any], faults: list[Fault]) -> Iterator[Deadline]:
    """What links were prepared for, if the faults themselves do not imply it."""
    given = scenario["faults"] or {}
    entries, ticks = given.get("script", ()), 0
    if scenario["timing"]["kind"] == "free":
        allowed = (entry.get("ticks", 0) for entry in entries if entry["fault"] == "deadline")
        ticks = max([span("the delay", given.get("delay") or 0, low=0).last, *allowed])
    expects_loss = any(given.get(key) for key in ("drop", "crashes", "partitions")) or any(
        entry["fault"] not in ("delay", "duplicate") for entry in entries
    )
    if ticks or (expects_loss and not any(isinstance(each, Drop | Crash) for each in faults)):
        yield Deadline(ticks)
