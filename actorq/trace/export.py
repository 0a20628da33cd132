"""A trace's messages as JSON lines, CSV, or trace events for Perfetto."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from actorq.protocol.messages import PHASES, STEPS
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


def _events(trace: TraceFile, messages: Messages) -> Iterator[dict[str, Any]]:
    def time(step: int, tick: int) -> int:
        return _SLOT * (tick if trace.free else tick + step - STEPS + 1)

    yield {"ph": "M", "name": "process_name", "args": {"name": trace.scenario["name"] or "actorq"}}
    for record in trace.round_records():
        ts = time(record.round * STEPS + STEPS - 1, record.tick)
        yield {"ph": "C", "name": "longest queue", "ts": ts, "args": {"agents": record.longest}}

    tracks: set[int] = set()
    crowd: Counter[tuple[int, int]] = Counter()  # slices already in each half of a slot
    last_step, in_step = 0, trace.scenario["timing"]["kind"] == "barrier"
    for flow, message in enumerate(messages, start=1):
        step = message.round * STEPS + PHASES.index(message.phase)
        if step != last_step and in_step:  # otherwise different steps can share a slot
            last_step, crowd = step, Counter()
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
