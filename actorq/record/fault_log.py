"""Log each fault that happens in a run, and turn the log into a `Script` that replays it."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import attrs

from actorq.model.maps import Map
from actorq.scenario.faults import actor_name
from actorq.scenario.script import (
    FAULTS,
    Corrupt,
    Crash,
    Deadline,
    Drop,
    Fault,
    InOrder,
    Lie,
    LinkFault,
    Script,
    Timeout,
)
from actorq.support import literals, strict_json
from actorq.support.errors import InputError
from actorq.support.spans import Span, span

MOST_FAULTS = 100_000  # a delay on every message gets there soon

ChosenBy = Literal["scenario", "test"]


class FaultRecord(NamedTuple):
    """One message's fault, or one round of an actor's, who is then the `sender`.

    In place of a `kind`, a timeout has its timer's name, a lie its queue and a corruption its
    state, each as JSON.
    """

    round: int
    action: str
    chosen_by: ChosenBy
    sender: int
    receiver: int | None = None
    kind: str | None = None
    nth: int | None = None
    ticks: int | None = None


class FaultLog:
    """The faults that have happened. Past `MOST_FAULTS` it only notes that there were more."""

    def __init__(self) -> None:
        self.records: list[FaultRecord] = []
        self.is_whole = True
        self.is_timed = (
            False  # whether a link has read its clock, and so has seen how long it waits
        )
        self.matched: set[Fault] = set()  # the entries of a script that have found a message

    def add(self, record: FaultRecord) -> None:
        if len(self.records) < MOST_FAULTS:
            self.records.append(record)
        else:
            self.is_whole = False

    def add_link_fault(self, round: int, link: int, fault: LinkFault) -> None:
        settings = fault.settings()
        value = settings.get("state", settings.get("queue", 0))
        self.add(FaultRecord(round, fault.action, "scenario", link, kind=strict_json.dumps(value)))
        self.matched.add(fault)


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


def script_of(
    fault_log: Iterable[FaultRecord] | None, torus: Map, scenario: dict[str, Any], is_timed: bool
) -> Script:
    """`fault_log` is None if there were too many to keep, and `scenario` is a described one."""
    if fault_log is None:
        raise InputError(f"the run had over {MOST_FAULTS:,} faults, too many to keep as a script")
    faults = faults_in(fault_log, torus)
    return Script([*_deadline(scenario, faults, is_timed), *_in_order(scenario), *faults])


def faults_in(fault_log: Iterable[FaultRecord], torus: Map) -> list[Fault]:
    return joined(_fault(record, torus) for record in sorted(fault_log, key=lambda m: m.round))


def _fault(record: FaultRecord, torus: Map) -> Fault:
    sender = actor_name(torus, record.sender)
    if record.action == Lie.action:
        return Lie(sender, record.round, int(str(record.kind)))
    if record.action == Corrupt.action:
        state = literals.from_json(json.loads(str(record.kind)))
        return Corrupt(sender, round=record.round, state=state)
    if record.receiver is None:
        return Crash(sender, record.round)
    if record.action == Timeout.action:  # whose name is logged as its kind
        name, nth, after = strict_json.loads(str(record.kind)), record.nth or 1, record.ticks or 0
        return Timeout(round=record.round, link=sender, name=name, nth=nth, after=after)
    chosen = {"kind": record.kind, "sender": sender, "receiver": actor_name(torus, record.receiver)}
    ticks = {} if record.ticks is None else {"ticks": record.ticks}
    fault: Fault = FAULTS[record.action](round=record.round, nth=record.nth, **chosen, **ticks)
    return fault


def joined(faults: Iterable[Fault]) -> list[Fault]:
    """The same faults, with one actor's crashes or like lies in consecutive rounds as one."""
    listed: list[Fault] = []
    latest: dict[object, tuple[int, Crash | Lie]] = {}  # by action and actor, with its place
    for fault in faults:
        if isinstance(fault, Crash | Lie):
            whose = fault.action, fault.actor if isinstance(fault, Crash) else fault.link
            place, before = latest.get(whose, (0, fault))
            is_alike = attrs.evolve(before, rounds=fault.rounds) == fault
            if is_alike and before.rounds.last + 1 == fault.rounds.first:
                longer = attrs.evolve(fault, rounds=(before.rounds.first, fault.rounds.last))
                listed[place], latest[whose] = longer, (place, longer)
                continue
            latest[whose] = len(listed), fault
        listed.append(fault)
    return listed


def _deadline(scenario: dict[str, Any], faults: list[Fault], is_timed: bool) -> Iterator[Deadline]:
    """What links were prepared for, if the faults themselves do not imply it."""
    given = scenario["faults"] or {}
    entries, ticks = given.get("script", ()), 0
    expects_loss = any(given.get(key) for key in ("drop", "crashes", "partitions")) or any(
        entry["fault"] in ("drop", "crash", "partition", "deadline") for entry in entries
    )
    if scenario["timing"]["kind"] == "free" or (is_timed and expects_loss):
        allowed = (entry.get("ticks", 0) for entry in entries if entry["fault"] == "deadline")
        ticks = max([span("the delay", given.get("delay") or 0, low=0).last, *allowed])
    if ticks or (expects_loss and not any(isinstance(each, Drop | Crash) for each in faults)):
        yield Deadline(ticks)


def _in_order(scenario: dict[str, Any]) -> Iterator[InOrder]:
    given = scenario["faults"] or {}
    if given.get("in_order") or {"fault": InOrder.action} in given.get("script", ()):
        yield InOrder()
