"""A rule's view as compact JSON, and back. Ids are left out: the map implies them.

A view is ``[shift, pred_shift, memory, succ, pred, orth, borth]``, whose last four are relays. A
relay is ``[queue, succ, pred, orth, borth]``, followed by the five ages and the note if any of
those is not 0.
"""

from typing import Any

from actorq.control.answers import bare
from actorq.control.view import Dice, Far, LinkView, Neighbour
from actorq.model.torus import Torus
from actorq.protocol import kinds
from actorq.support import strict_json


def view_text(view: LinkView, relays: dict[int, str]) -> str:
    """A view as JSON. `relays` has the JSON of relays that are already stored, by their `id()`."""
    _, _, _, shift, pred_shift, memory, succ, pred, orth, borth, _ = view
    memory = memory if type(memory) is int else kinds.stored(bare(memory))
    known, relay_text = relays.get, _relay_text
    return (
        f"[{shift},{pred_shift},{memory},"
        f"{known(id(succ)) or relay_text(succ)},{known(id(pred)) or relay_text(pred)},"
        f"{known(id(orth)) or relay_text(orth)},{known(id(borth)) or relay_text(borth)}]"
    )


def _relay_text(relay: Neighbour) -> str:
    try:
        return kinds.RELAY.stored(relay)
    except (TypeError, ValueError):  # a `Link` of a user's own may relay a queue of 1.5
        return kinds.stored([relay.queue, *(far[1] for far in relay[4:])])


def read_view(torus: Torus, link: int, queue: int, text: str, dice: Dice) -> LinkView:
    shift, pred_shift, memory, *relays = strict_json.loads(text)
    succ, pred, orth, borth = (
        _read_relay(torus, near, relay)
        for near, relay in zip(torus.neighbours(link), relays, strict=True)
    )
    own = (link, queue, torus.horizontal.item(link), shift, pred_shift, _tupled(memory))
    return LinkView(*own, succ, pred, orth, borth, dice)


def _read_relay(torus: Torus, link: int, relay: list[Any]) -> Neighbour:
    ages, note = relay[5:] or ([0] * 5, 0)
    beyond = map(Far, torus.neighbours(link), relay[1:5], ages[1:])
    return Neighbour(link, relay[0], ages[0], _tupled(note), *beyond)


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
