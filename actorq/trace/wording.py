"""Recorded messages, in words."""

from actorq.protocol import kinds
from actorq.protocol.messages import PHASES_NAMED
from actorq.trace.records import MessageRecord


def message_line(message: MessageRecord) -> str:
    route = f"{message.sender:>11} -> {message.receiver:<11}"
    line = f"{message.round:>5}  {stage(message):<8}  {message.kind:<8}  {route}  {gist(message)}"
    return line.rstrip()


def stage(message: MessageRecord) -> str:
    """A message's phase and, in talk, its hop."""
    return f"talk {message.hop}" if message.phase == "talk" else message.phase


def gist(message: MessageRecord) -> str:
    """What a message said, and anything unusual that befell it."""
    try:
        said = kinds.kind_named(message.kind, PHASES_NAMED[message.phase]).words(message.body)
    except (TypeError, ValueError, LookupError):  # a `Link` of a user's own may say anything
        said = str(message.body)
    return f"{said} [{mishap}]".lstrip() if (mishap := befell(message)) else said


def befell(message: MessageRecord) -> str:
    notes = ["duplicate"] if message.copy else []
    if message.fate != "delivered":
        notes.append(message.fate.replace("-", " "))
    elif message.received is not None and message.received > message.sent:
        notes.append(f"delayed {message.received - message.sent}")
    if message.used_round not in (None, message.round):
        notes.append(f"used in the receiver's round {message.used_round}")
    return ", ".join(notes)
