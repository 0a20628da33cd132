"""Recorded messages, in words."""

from typing import Any

from actorq.model.dynamics import Flow
from actorq.trace.records import MessageRecord


def message_line(message: MessageRecord) -> str:
    route = f"{message.sender:>11} -> {message.receiver:<11}"
    return f"{message.round:>5}  {message.phase:<8}  {message.kind:<8}  {route}  {gist(message)}"


def gist(message: MessageRecord) -> str:
    """What a message said, and anything unusual that befell it."""
    try:
        said = _said(message.kind, message.body)
    except (TypeError, ValueError):  # a link of a user's own may say anything
        said = str(message.body)
    return f"{said} [{mishap}]" if (mishap := befell(message)) else said


def befell(message: MessageRecord) -> str:
    notes = ["duplicate"] * (message.copy > 0)
    if message.fate != "delivered":
        notes.append(message.fate.replace("-", " "))
    elif message.received is not None and message.received > message.sent:
        notes.append(f"delayed {message.received - message.sent}")
    if message.used_round not in (None, message.round):
        notes.append(f"used in the receiver's round {message.used_round}")
    return ", ".join(notes)


def _said(kind: str, body: Any) -> str:
    match kind:
        case "relay":
            queue, succ, pred, orth, borth, *more = body
            extra = f"; ages {more[0]}, note {more[1]!r}" if more else ""
            return f"{queue}; succ {succ}, pred {pred}, orth {orth}, borth {borth}{extra}"
        case "plan":
            return Flow(body).name.lower()
        case "request":
            return "give up your green" if body else "no request"
        case "agree":
            claims, yields = body
            return (
                " and ".join(["claims both"] * claims + ["gives up its own"] * yields) or "no claim"
            )
        case "transfer":
            ahead, turned, _ = body
            return f"{ahead} in all" + (f", {turned} turned" if turned else "")
        case "turn":
            return f"{body} in all"
    return str(body)
