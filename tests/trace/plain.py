"""The exports and `trace show`, written plainly, one message at a time: the quick ones' oracle."""

import csv
from collections import Counter

from actorq.protocol.messages import PHASES_NAMED, Phase, Step
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.tables import as_text
from actorq.trace.export.formats import _slots_before
from actorq.trace.export.wording import gist, stage
from actorq.trace.file.records import MessageRecord

_SLOT = 1000


def show(trace, messages, file):
    for m in messages:
        route = f"{m.sender:>11} -> {m.receiver:<11}"
        print(f"{m.round:>5}  {stage(m):<8}  {m.kind:<8}  {route}  {gist(m)}".rstrip(), file=file)


def to_jsonl(trace, messages, file):
    file.writelines(strict_json.dumps(message._asdict()) + "\n" for message in messages)


def to_csv(trace, messages, file):
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(MessageRecord._fields)
    for message in messages:
        body = (
            message.body
            if isinstance(message.body, int)
            else as_text(strict_json.dumps(message.body))
        )
        writer.writerow(message._replace(body=body))


def to_perfetto(trace, messages, file):
    # A bare array, which Perfetto loads even when it is cut short.
    for number, event in enumerate(_events(trace, messages)):
        file.write((",\n" if number else "[\n") + strict_json.dumps({"pid": 1} | event))
    file.write("\n]\n")


def _events(trace, messages):
    slots = _slots_before(trace)

    def time(step, tick):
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

    tracks = set()
    crowd = Counter()  # slices already in each half of a slot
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
            track = {"tid": id + 3}  # Perfetto keeps 0 for itself and 1 for the process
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
