"""Message bodies and views as compact JSON, and back. Ids are left out: the torus implies them.

A relay is ``[queue, succ, pred, orth, borth]``, followed by the five ages and the note if any of
those is not 0. A view is ``[shift, pred_shift, memory, succ, pred, orth, borth]``, whose last four
are relays.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from actorq.control.view import Dice, Far, LinkView, Neighbour
from actorq.model.torus import Torus
from actorq.support import strict_json

_dumps = partial(strict_json.dumps, separators=(",", ":"), default=repr)


def relay_text(relay: Neighbour) -> str:
    _, queue, age, note, (_, a, a_age), (_, b, b_age), (_, c, c_age), (_, d, d_age) = relay
    if note != 0 or age or a_age or b_age or c_age or d_age:
        return _dumps([queue, a, b, c, d, [age, a_age, b_age, c_age, d_age], note])
    return f"[{queue},{a},{b},{c},{d}]"


_AGREEMENTS = {(a, b): f"[{a},{b}]" for a in (0, 1) for b in (0, 1)}
_FLAGS = {0: "0", 1: "1", -1: "-1"}
TEXT: dict[str, Callable[[Any], str]] = {
    "queue": lambda far: str(far.queue),
    "relay": relay_text,
    "request": _FLAGS.__getitem__,
    "agree": _AGREEMENTS.__getitem__,
    "transfer": lambda totals: f"[{totals[0]},{totals[1]},{totals[2]}]",
    "turn": str,
    "report": str,
    "plan": _FLAGS.__getitem__,
}


def body_text(kind: str, body: Any) -> str:
    """Like `TEXT`, for a link of a user's own, whose bodies may have any shape."""
    try:
        return TEXT[kind](body)
    except (TypeError, ValueError, LookupError, AttributeError):
        return _dumps(body)


def view_text(view: LinkView, relays: dict[int, str]) -> str:
    """`relays` holds the text of this round's relays, by object identity."""
    _, _, _, shift, pred_shift, memory, succ, pred, orth, borth, _ = view
    known = relays.get
    return (
        f"[{shift},{pred_shift},{memory if type(memory) is int else _dumps(memory)},"
        f"{known(id(succ)) or relay_text(succ)},{known(id(pred)) or relay_text(pred)},"
        f"{known(id(orth)) or relay_text(orth)},{known(id(borth)) or relay_text(borth)}]"
    )


def read_view(torus: Torus, link: int, queue: int, text: str, dice: Dice) -> LinkView:
    shift, pred_shift, memory, *relays = strict_json.loads(text)
    succ, pred, orth, borth = (
        _read_relay(torus, near, relay)
        for near, relay in zip(torus.neighbours(link), relays, strict=True)
    )
    own = (link, queue, link < torus.junctions, shift, pred_shift, _tupled(memory))
    return LinkView(*own, succ, pred, orth, borth, dice)


def _read_relay(torus: Torus, link: int, relay: list[Any]) -> Neighbour:
    ages, note = relay[5:] or ([0] * 5, 0)
    beyond = map(Far, torus.neighbours(link), relay[1:5], ages[1:])
    return Neighbour(link, relay[0], ages[0], _tupled(note), *beyond)


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
