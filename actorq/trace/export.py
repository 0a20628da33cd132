"""A trace's messages as JSON lines, CSV, or trace events for Perfetto."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from actorq.protocol.messages import PHASES_A_ROUND, PHASES_NAMED, Phase, Step
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.files import as_text
from actorq.trace.reader import TraceFile
from actorq.trace.records import MessageRecord

Messages = Iterable[MessageRecord]
_SLOT = 1000  # microseconds for a phase or a tick: sends in its first half, receipts in its second


def _jsonl(trace: TraceFile, messages: Messages, file: TextIO) -> None:
    file.writelines(strict_json.dumps(message._asdict()) + "\n" for message in messages)


def _csv(trace: TraceFile, messages: Messages, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(MessageRecord._fields)
    for message in messages:
        body = (
            message.body
            if isinstance(message.body, int)
            else as_text(strict_json.dumps(message.body))
        )
        writer.writerow(message._replace(body=body))


def _perfetto(trace: TraceFile, messages: Messages, file: TextIO) -> None:
    # A bare array, which Perfetto loads even when it is cut short.
    for number, event in enumerate(_events(trace, messages)):
        file.write((",\n" if number else "[\n") + strict_json.dumps({"pid": 1} | event))
    file.write("\n]\n")


def _slots_before(trace: TraceFile) -> dict[int, tuple[int, int, int]]:
    """For each round, the slots that earlier ones took, and its hops of switch and of talk."""
    slots, before = {0: (-PHASES_A_ROUND + 1, 0, 0)}, 0
    sql = "SELECT coalesce(max(hop), 0) FROM message WHERE round = ? AND phase = ?"
    for round in range(1, trace.last_own_round + 2):
        switch, talk = (next(trace.query(sql, round, p))[0] for p in (Phase.SWITCH, Phase.TALK))
        slots[round] = before, switch, talk
        before += switch + talk + PHASES_A_ROUND
    return slots


def _events(trace: TraceFile, messages: Messages) -> Iterator[dict[str, Any]]:
    slots = _slots_before(trace)

    def time(step: Step, tick: int) -> int:
        """Steps and ticks each take a slot, so that steps show even where no time passes."""
        if trace.free:
            return _SLOT * tick
        before, switch, talk = slots[min(step.round, len(slots) - 1)]
        if step.phase is Phase.SWITCH:
            return _SLOT * (tick + before + step.hop)
        if step.phase is Phase.TALK:
            return _SLOT * (tick + before + switch + step.hop)
        return _SLOT * (tick + before + switch + talk + step.phase + 1)

    yield {"ph": "M", "name": "process_name", "args": {"name": trace.scenario["name"] or "actorq"}}
    for record in trace.round_records():
        ts = time(Step(record.round, Phase.MEASURE), record.tick)
        yield {"ph": "C", "name": "longest queue", "ts": ts, "args": {"agents": record.longest}}

    tracks: set[int] = set()
    crowd: Counter[tuple[int, int]] = Counter()  # slices already in each half of a slot
    last_round, in_step = 0, trace.scenario["timing"]["kind"] == "barrier"
    for flow, message in enumerate(messages, start=1):
        step = Step(message.round, PHASES_NAMED[message.phase], message.hop)
        if step.round != last_round and in_step:  # otherwise different rounds can share a slot
            last_round, crowd = step.round, Counter()
        ends = [(message.sender, time(step, message.sent), f"{message.kind} to {message.receiver}")]
        if message.received is not None:
            name = f"{message.kind} from {message.sender}"
            ends.append((message.receiver, time(step, message.received) + _SLOT // 2, name))
        for (actor, start, name), arrow in zip(
            ends, ({"ph": "s"}, {"ph": "f", "bp": "e"}), strict=False
        ):
            id = trace.names.id(actor)
            track: dict[str, Any] = {
                "tid": id + 3
            }  # Perfetto keeps 0 for itself and 1 for the process
            if id not in tracks:
                tracks.add(id)
                yield track | {"ph": "M", "name": "thread_name", "args": {"name": actor}}
            # Each slice is narrower than the last, so that any number fit without overlapping.
            usual, before = trace.torus.links if id == COORDINATOR else 10, crowd[id, start]
            offset, end = (_SLOT / 2 * n / (n + usual) for n in (before, before + 1))
            track["ts"], width = start + offset, end - offset
            crowd[id, start] += 1
            args = {
                "round": message.round,
                "body": strict_json.dumps(message.body),
                "fate": message.fate,
            }
            yield track | {"ph": "X", "name": name, "dur": width * 0.9, "args": args}
            if len(ends) == 2:  # each end of an arrow must lie within a slice
                yield track | arrow | {"name": message.kind, "cat": "message", "id": flow}


FORMATS: dict[str, Callable[[TraceFile, Messages, TextIO], None]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "perfetto": _perfetto,
}
