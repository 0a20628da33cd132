"""The phases of a round, and the messages sent in each.

docs/protocol.md lists who sends what. In memory, the body of a ``queue`` message is a `Far`, that
of a ``relay`` is a `Neighbour`, and that of a ``plan`` is a `Flow`.

What is sent in one phase is read as the next begins. Transfers carry running totals, so a doubled
one adds nothing and the next makes up for a lost one.
"""

import enum
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from actorq.control.controls import Plan, Rule
from actorq.model.traffic import Demand


class Phase(enum.IntEnum):
    """Traces store these numbers."""

    QUEUE = 0
    RELAY = 1
    REQUEST = 2
    AGREE = 3
    TRANSFER = 4
    TURN = 5
    MEASURE = 6


PHASES = tuple(phase.name.lower() for phase in Phase)
KINDS = ("queue", "relay", "request", "agree", "transfer", "turn", "report", "plan")
STEPS = 8  # a step is ``round * STEPS + phase``, so that one comparison orders two messages


def phases(turning: bool) -> tuple[int, ...]:
    return tuple(int(phase) for phase in Phase if turning or phase is not Phase.TURN)


def when(step: int) -> str:
    return f"round {step // STEPS}, phase {PHASES[step % STEPS]}"


@attrs.define(eq=False, weakref_slot=False)
class Message:
    """One object serves all of its receivers, who only read it. Frozen would be slower."""

    step: int
    sender: int
    kind: str
    receivers: Sequence[int]
    body: Any


Heard = Mapping[int, Message]  # by sender
Outbox = Sequence[tuple[str, Sequence[int], Any]]  # kind, receivers, body


@attrs.frozen
class Agenda:
    """What the clock announces as a round begins. It says nothing of any queue."""

    round: int
    rule: Rule  # under a plan, the fallback
    plan: Plan | None
    fresh: bool  # the control has just changed
    gossip: bool  # links trade queues, which under a plan they do only if it may fail to come
    down: frozenset[int]
    demand: Demand | None


class Basis(enum.IntEnum):
    """What a link's decision rested on. Traces store these numbers."""

    RULE = 0
    PLAN = 1
    FALLBACK = 2
    DOWN = 3
