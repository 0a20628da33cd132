"""The rows of a trace, as Python sees them. A live simulation describes messages the same way."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from actorq.control.view import LinkView
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.protocol.messages import KINDS, PHASES, STEPS, Basis
from actorq.scenario.faults import actor_name
from actorq.support import strict_json
from actorq.trace import schema


class MessageRecord(NamedTuple):
    """One message to one receiver. Times are in ticks; `delivery` numbers the order of landing."""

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


class DecisionRecord(NamedTuple):
    round: int
    link: int
    basis: Basis
    flow: Flow
    queue: int
    green: int
    passed: int
    queue_after: int
    view: LinkView | None


class RoundRecord(NamedTuple):
    round: int
    control: str
    longest: int
    cycle_bound: int | None
    messages: int
    wasted_green: int
    faulty: int
    tick: int


class Names(dict[int, str]):
    """Actors' names, each worked out when first needed."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus
        self._ids: dict[str, int] = {}

    def __missing__(self, actor: int) -> str:
        name = self[actor] = actor_name(self._torus, actor)
        self._ids[name] = actor
        return name

    def id(self, name: str) -> int:
        """The id behind a name that came from here."""
        return self._ids[name]

    def message(self, row: Sequence[Any]) -> MessageRecord:
        """A row in the order of `schema.MESSAGE`, with names for numbers."""
        round, phase, receiver, sender, kind, body, lag, copy, fate, *times = row
        used = None if lag is None else round * STEPS + phase + lag
        return MessageRecord._make(
            (
                *(round, PHASES[phase], KINDS[kind], self[sender], self[receiver]),
                *(
                    int(body) if body.isdecimal() else strict_json.loads(body),
                    copy,
                    schema.FATES[fate],
                ),
                *times,
                *((None, None) if used is None else (used // STEPS, PHASES[used % STEPS])),
            )
        )
