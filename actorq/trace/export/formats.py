"""A trace's messages as JSON lines, CSV, or trace events for Perfetto."""

import csv
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain
from types import SimpleNamespace
from typing import Any

from actorq.protocol.messages import PHASES_A_ROUND, Phase, Step
from actorq.scenario.faults import COORDINATOR
from actorq.support.strict_json import dumps
from actorq.support.tables import as_text
from actorq.trace.export.parts import Part, in_parts
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord, step_of
from actorq.trace.file.schema import MessageRow

_Rows = Iterable[MessageRow]
_FIELDS = MessageRecord._fields
# Runs of fields that recur together, in the order in which they are written.
_STEP, _BODY, _JOURNEY = ("round", "phase", "kind"), ("body",), _FIELDS[_FIELDS.index("copy") :]
_RUNS = (_STEP, ("sender",), ("receiver",), _BODY, _JOURNEY)
_SLOT = 1000  # microseconds for a phase or a tick: sends in its first half, receipts in its second


def _jsonl(trace: TraceFile, rows: _Rows) -> Iterator[str]:
    def text(run: Sequence[str], message: MessageRecord) -> str:
        entries = dumps({field: getattr(message, field) for field in run})[1:-1]
        return ("{" if run is _STEP else "") + entries + ("}\n" if run is _JOURNEY else ", ")

    return _lines(trace, rows, text)


def _csv(trace: TraceFile, rows: _Rows) -> Iterator[str]:
    # `writerow` returns what `write` does, which here is the line.
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")
    line: Callable[[Sequence[object]], str] = writer.writerow

    def text(run: Sequence[str], message: MessageRecord) -> str:
        cells = [getattr(message, field) for field in run]
        if run is _BODY and not isinstance(message.body, int):
            cells = [as_text(dumps(message.body))]
        elif run in (("sender",), ("receiver",)):
            cells = [as_text(*cells)]
        return line(cells) if run is _JOURNEY else line(cells)[:-1] + ","

    return chain([line(_FIELDS)], _lines(trace, rows, text))


def _lines(
    trace: TraceFile, rows: _Rows, text: Callable[[Sequence[str], MessageRecord], str]
) -> Iterator[str]:
    return map("".join, in_parts(trace, rows, [Part(run, partial(text, run)) for run in _RUNS]))


def _perfetto(trace: TraceFile, rows: _Rows) -> Iterator[str]:
    # A bare array, which Perfetto loads even when it is cut short.
    with trace.reading():
        for number, event in enumerate(_events(trace, rows)):
            yield (",\n" if number else "[\n") + event
    yield "\n]\n"


def _event(**entries: Any) -> str:
    return dumps({"pid": 1} | entries)


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else dumps(value)


def _slots_before(trace: TraceFile) -> dict[int, tuple[int, int, int]]:
    """For each round, the slots that earlier ones took, and its hops of switch and of talk."""
    slots, before = {0: (-PHASES_A_ROUND + 1, 0, 0)}, 0
    sql = "SELECT coalesce(max(hop), 0) FROM message WHERE round = ? AND phase = ?"
    for round in range(1, trace.last_own_round + 2):
        switch, talk = (trace.value(sql, round, p) for p in (Phase.SWITCH, Phase.TALK))
        slots[round] = before, switch, talk
        before += switch + talk + PHASES_A_ROUND
    return slots


def _events(trace: TraceFile, rows: _Rows) -> Iterator[str]:
    """A track for each actor, a slice for each send and receipt, and an arrow between them."""
    slots, quoted = _slots_before(trace), lru_cache(2**13)(dumps)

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

    yield _event(ph="M", name="process_name", args={"name": trace.scenario["name"] or "actorq"})
    for record in trace.round_records():
        ts = time(Step(record.round, Phase.MEASURE), record.tick)
        yield _event(ph="C", name="longest queue", ts=ts, args={"agents": record.longest})

    tracks: set[int] = set()
    crowd: Counter[tuple[int, int]] = Counter()  # slices already in each half of a slot
    last_round = 0
    for flow, message in enumerate(trace.messages(rows), start=1):
        step = step_of(message)
        if step.round != last_round and trace.has_barrier:  # or else rounds can share a slot
            last_round, crowd = step.round, Counter()
        ends = [(message.sender, time(step, message.sent), f"{message.kind} to {message.receiver}")]
        if message.received is not None:
            name = f"{message.kind} from {message.sender}"
            ends.append((message.receiver, time(step, message.received) + _SLOT // 2, name))
        args = (
            f'{{"round": {quoted(message.round)}, "body": {dumps(dumps(message.body))}, '
            f'"fate": {quoted(message.fate)}}}'
        )
        for (actor, start, name), arrow in zip(ends, ('"s"', '"f", "bp": "e"'), strict=False):
            id = trace.names.id(actor)
            tid = id + 3  # Perfetto keeps 0 for itself and 1 for the process
            if id not in tracks:
                tracks.add(id)
                yield _event(tid=tid, ph="M", name="thread_name", args={"name": actor})
            # Each slice is narrower than the last, so that any number fit without overlapping.
            usual, before = trace.torus.links if id == COORDINATOR else 10, crowd[id, start]
            offset = _SLOT / 2 * before / (before + usual)
            width = _SLOT / 2 * (before + 1) / (before + 1 + usual) - offset
            crowd[id, start] = before + 1
            # These are nearly all of the events, and a template is far quicker than an encoder.
            track = f'{{"pid": 1, "tid": {tid}, "ts": {_number(start + offset)}, "ph":'
            yield f'{track} "X", "name": {quoted(name)}, "dur": {width * 0.9}, "args": {args}}}'
            if len(ends) == 2:  # each end of an arrow must lie within a slice
                kind = quoted(message.kind)
                yield f'{track} {arrow}, "name": {kind}, "cat": "message", "id": {flow}}}'


FORMATS: dict[str, Callable[[TraceFile, _Rows], Iterator[str]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "perfetto": _perfetto,
}
