"""The rows of a trace, as Python sees them. A live simulation describes messages the same way.

A rule's view is stored as ``[shift, pred_shift, memory, succ, pred, orth, borth]``, whose last four
are relays. A relay is ``[queue, succ, pred, orth, borth]``, followed by the five ages and the note
if any of those is not 0. Ids are left out, since the map implies them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from actorq.control.answers import bare
from actorq.control.view import Dice, Far, LinkView, Neighbour
from actorq.model.dynamics import Flow
from actorq.model.maps import Map
from actorq.protocol import kinds
from actorq.protocol.messages import PHASE_NAMES, PHASES_A_ROUND, PHASES_NAMED, Basis, Step
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support import strict_json
from actorq.trace.file import schema


class MessageRecord(NamedTuple):
    """One message to one receiver, from a trace, a test's harness or an `Intercept`.

    Attributes:
        round, phase: When it was sent: the sender's round, and the name of the phase.
        kind: Its kind, such as ``"agree"``.
        sender, receiver: A link's name, or ``"coordinator"``.
        body: What it said, as it reads back from JSON.
        copy: 0 for the original, and above 0 for a duplicate.
        fate: ``"delivered"``, ``"dropped"``, ``"partitioned"``, ``"receiver-down"``,
            ``"late"`` for the deadline of its talk, or ``"in-flight"``. A protocol's timer is a
            message of the kind ``"own-timer"`` from a link to itself, and may be ``"cancelled"``.
        sent: The tick of virtual time at which it was sent.
        received: The tick at which it landed, or None.
        delivery: Its place in the order of landing. None if it went straight to its inbox.
        used_round, used_phase: The round and phase that the receiver took it for, or None.
        hop: Counts from 1 within the phases ``talk`` and ``switch``, and is 1 in any other.
    """

    round: int
    phase: str
    kind: str
    sender: str
    receiver: str
    body: Any
    copy: int
    fate: str
    sent: int
    received: int | None
    delivery: int | None
    used_round: int | None
    used_phase: str | None
    hop: int = 1


class DecisionRecord(NamedTuple):
    """One link's round. If that did not finish, whatever the link had not got to is None."""

    round: int
    link: int
    basis: Basis
    flow: Flow | None
    queue: int
    green: int | None
    passed: int | None
    queue_after: int | None
    view: LinkView | None
    control: str | None  # if it may not be the scheduled one
    reasons: list[str] | None  # those that the control gave
    output: Any
    state: dict[str, Any] | None  # a protocol's attributes
    stored: Any  # its `LinkHandle.stored`, or None if that is empty


class RoundRecord(NamedTuple):
    round: int
    control: str
    longest: int
    cycle_bound: int | None
    messages: int
    wasted_green: int
    faulty: int
    tick: int


def step_of(message: MessageRecord) -> Step:
    return Step(message.round, PHASES_NAMED[message.phase], message.hop)


def shown(state: dict[str, Any] | None, stored: Any, output: Any) -> dict[str, Any]:
    """A protocol's attributes, its storage and what it announced, each value under one name."""
    values = {f"state.{name}": value for name, value in (state or {}).items()}
    if isinstance(stored, dict):
        values |= {f"stored.{name}": value for name, value in stored.items()}
    return values if output is None else values | {"announced": output}


def read_body(text: str) -> Any:
    return int(text) if text.isdecimal() else strict_json.loads(text)


class NameTable(dict[int, str]):
    """Actors' names by id, each worked out when first needed, and one run's kinds of message."""

    def __init__(self, torus: Map, kinds: Sequence[str]) -> None:
        self.torus, self.kinds = torus, kinds
        self.kind_ids = {name: id for id, name in enumerate(kinds)}
        self._ids: dict[str, int] = {}

    def __missing__(self, actor: int) -> str:
        if actor not in range(COORDINATOR, self.torus.links):  # the torus would name it regardless
            raise LookupError(f"there is no actor {actor!r}")
        name = self[actor] = actor_name(self.torus, actor)
        self._ids[name] = actor
        return name

    def id(self, name: str) -> int:
        """The id of an actor whose name has already been looked up here."""
        return self._ids[name]

    def message(self, row: schema.MessageRow) -> MessageRecord:
        """Read a stored message, putting names for its numbers."""
        round, phase, receiver, sender, kind, body, lag, copy, fate, sent, got, at, hop = row[:13]
        used: tuple[int | None, str | None] = (None, None)
        if lag is not None:
            rounds, phases = divmod(lag, PHASES_A_ROUND)
            used = (round + rounds, PHASE_NAMES[phase + phases])
        body = read_body(body)
        about = (round, PHASE_NAMES[phase], self.kinds[kind], self[sender], self[receiver])
        return MessageRecord(*about, body, copy, schema.FATES[fate], sent, got, at, *used, hop)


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


def read_view(torus: Map, link: int, queue: int, text: str, dice: Dice) -> LinkView:
    shift, pred_shift, memory, *relays = strict_json.loads(text)
    succ, pred, orth, borth = (
        _read_relay(torus, near, relay)
        for near, relay in zip(torus.around(link), relays, strict=True)
    )
    own = (link, queue, torus.horizontal.item(link), shift, pred_shift, _tupled(memory))
    return LinkView(*own, succ, pred, orth, borth, dice)


def _read_relay(torus: Map, link: int, relay: list[Any]) -> Neighbour:
    ages, note = relay[5:] or ([0] * 5, 0)
    beyond = map(Far, torus.around(link), relay[1:5], ages[1:])
    return Neighbour(link, relay[0], ages[0], _tupled(note), *beyond)


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
