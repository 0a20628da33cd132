"""Recorded messages, in words."""

from collections.abc import Iterable, Iterator

from actorq.protocol import kinds
from actorq.protocol.messages import PHASES_NAMED
from actorq.support.text import count
from actorq.trace.export.parts import Part, in_parts
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.schema import MessageRow


def lines(trace: TraceFile, rows: Iterable[MessageRow]) -> Iterator[str]:
    """A line for each message: its round, phase, kind, sender, receiver and gist."""
    journey = ("copy", "fate", "sent", "received", "used_round", "used_phase")
    parts = (
        Part(
            ("round", "phase", "hop", "kind"), lambda m: f"{m.round:>5}  {stage(m):<8}  {m.kind:<8}"
        ),
        Part(("sender",), lambda m: f"{m.sender:>11}"),
        Part(("receiver",), lambda m: f"{m.receiver:<11}"),
        Part(("phase", "kind", "body"), body_in_words),
        Part(("round", "kind", *journey), remarks),
    )
    for opening, sender, receiver, said, remark in in_parts(trace, rows, parts):
        yield f"{opening}  {sender} -> {receiver}  {_noted(said, remark)}".rstrip() + "\n"


def stage(message: MessageRecord) -> str:
    """A message's phase and, in talk, its hop."""
    return f"talk {message.hop}" if message.phase == "talk" else message.phase


def gist(message: MessageRecord) -> str:
    """What a message said, and anything unusual that happened to it."""
    return _noted(body_in_words(message), remarks(message))


def _noted(said: str, remark: str) -> str:
    return f"{said} [{remark}]".lstrip() if remark else said


def body_in_words(message: MessageRecord) -> str:
    try:
        return kinds.kind_named(message.kind, PHASES_NAMED[message.phase]).words(message.body)
    except (TypeError, ValueError, LookupError):  # a `Link` of a user's own may say anything
        return str(message.body)


def remarks(message: MessageRecord) -> str:
    """Anything unusual that happened to a message, such as ``duplicate, delayed 2``."""
    notes = ["duplicate"] if message.copy else []
    if message.kind == kinds.TIMER.name and message.received is not None:
        notes.append(f"ran out after {count(message.received - message.sent, 'tick')}")
    elif message.fate != "delivered":
        notes.append(message.fate.replace("-", " "))
    elif message.received is not None and message.received > message.sent:
        notes.append(f"delayed {message.received - message.sent}")
    if message.used_round not in (None, message.round):
        notes.append(f"used in the receiver's round {message.used_round}")
    return ", ".join(notes)
