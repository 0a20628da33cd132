"""The faults and events of each round in words: what happened, and to whom."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from actorq.record.fault_log import FaultRecord
from actorq.support.text import count
from actorq.trace.file.reader import TraceFile

_MOST_TOLD = 4  # of one kind in one round


def incidents(trace: TraceFile) -> dict[int, list[Any]]:
    """By round: each kind, how many of it there were, and the first few, as an actor and words."""
    counts = Counter[tuple[int, str]]()
    told = defaultdict[tuple[int, str], list[tuple[int, str]]](list)
    for round, kind, actor, words in _each(trace):
        if round > trace.rounds:  # a link with a clock of its own may be ahead of the observer
            round, words = trace.rounds, f"{words}, in round {round}"
        counts[round, kind] += 1
        if len(told[round, kind]) < _MOST_TOLD:
            told[round, kind].append((actor, words))
    by_round = defaultdict[int, list[Any]](list)
    for (round, kind), number in sorted(counts.items()):
        by_round[round].append((kind, number, told[round, kind]))
    return by_round


def _each(trace: TraceFile) -> Iterator[tuple[int, str, int, str]]:
    names = trace.names
    for round, actor in trace.query("SELECT round, actor FROM down"):
        yield round, "crash", actor, f"{names[actor]} was down"
    sql = f"SELECT {', '.join(FaultRecord._fields)} FROM fault WHERE action <> 'crash'"
    for fault in map(FaultRecord._make, trace.query(sql)):
        actor = fault.sender if fault.receiver is None else fault.receiver
        yield fault.round, fault.action, actor, _in_words(fault, names[fault.sender], names[actor])
    for round in range(1, min(trace.events.last, trace.rounds) + 1):
        for link in sorted(trace.events.closed_in(round)):
            yield round, "close", link, f"{names[link]} was closed"
        if (added := trace.added(round)) is not None:
            for link in trace.events.additions_in(round):
                yield round, "add", link, f"{added[link]:+,} on {names[link]}"


def _in_words(fault: FaultRecord, sender: str, receiver: str) -> str:
    match fault.action:
        case "lie":
            return f"{sender} read its queue as {fault.kind}"
        case "corrupt":
            return f"the state of {sender} became {fault.kind:.80}"
        case "timeout":
            return f"the timer {fault.kind:.80} of {sender} ran out early"
    later = f", {count(fault.ticks, 'tick')} later" if fault.ticks else ""
    return f"{fault.kind} from {sender} to {receiver}{later}"
