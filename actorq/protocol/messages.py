"""The steps of a round, and the messages sent in them."""

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from actorq.control.controls import Rule
from actorq.control.switches import Switch
from actorq.model.dynamics import Flow
from actorq.model.traffic import Demand
from actorq.scenario.script import Corrupt


class Phase(enum.IntEnum):
    """The parts of a round, in order. A round skips those that it has no use for.

    Traces store these numbers, and fault draws are keyed by them.
    """

    SWITCH = -2  # the coordinator tells the links of a new control
    TALK = -1  # a `Protocol`'s messages
    QUEUE = 0  # the two hops of a rule or a plan
    RELAY = 1
    REQUEST = 2  # the crossing
    AGREE = 3
    TRANSFER = 4
    TURN = 5
    MEASURE = 6


PHASE_NAMES = {phase: phase.name.lower() for phase in Phase}
PHASES_NAMED = {name: phase for phase, name in PHASE_NAMES.items()}
MANY_HOPS = frozenset({Phase.SWITCH, Phase.TALK})
PHASES_A_ROUND = 8  # in `Step.number`


class Step(NamedTuple):
    """When a message was sent. Steps compare in the order of time.

    Only a switch or talk has more than one hop. A reply is one hop on from what it answers.
    """

    round: int
    phase: Phase
    hop: int = 1

    def __str__(self) -> str:
        return f"round {self.round}, phase {PHASE_NAMES[self.phase]}"

    @property
    def number(self) -> int:
        """The round and the phase as one number, as traces and draws have them."""
        return self.round * PHASES_A_ROUND + self.phase


BEFORE_THE_START = Step(0, Phase.MEASURE)


class Route(enum.StrEnum):
    """Who may send a kind of message to whom."""

    NEIGHBOURS = "neighbours"
    SUCC = "succ"
    PRED = "pred"
    ORTH = "orth"
    BORTH = "borth"
    ITSELF = "itself"
    TO_COORDINATOR = "to the coordinator"
    FROM_COORDINATOR = "from the coordinator"


class Facts(NamedTuple):
    """What was so in one round, by link id."""

    queues: Sequence[int]  # as it began, as detectors said; and 0 at `ABSENT`
    crossed: Sequence[int]  # the agents that each link has ever passed, less those that departed
    neighbours: Callable[[int], Sequence[int]]


@attrs.frozen(eq=False)
class Kind:
    """A kind of message. Two protocols may each have one of the same name, and they never mix."""

    name: str
    phase: Phase
    route: Route
    stored: Callable[[Any], str]  # a body as JSON
    words: Callable[[Any], str] = str  # that JSON, once read, for a person
    is_true: Callable[[Any, int, Facts], bool] | None = None  # that JSON, from a given sender


@attrs.define(eq=False, weakref_slot=False)
class Message:
    """One object serves all of its receivers, who only read it. Frozen would be slower."""

    step: Step
    sender: int
    kind: Kind
    receivers: Sequence[int]
    body: Any
    serial: int = 0  # counts a protocol's messages in a round, from 1, so that none hides another


Mail = Sequence[Message]


@attrs.frozen
class Agenda:
    """What the clock tells every actor as a round begins. It says nothing true of any queue.

    Nor does it name the control. It has only a switch that needs no coordinator, as from one rule
    to another, for the links that are running the control which it `replaces`.
    """

    round: int
    lossy: bool = False  # messages may be lost
    down: frozenset[int] = frozenset()
    demand: Demand | None = None
    switch: Switch | None = None
    replaces: Switch | None = None
    fallback: Rule | None = None  # if it changes in this round
    overrides: Mapping[int, Flow] | None = None  # by link, from whoever steps the run
    closed: frozenset[int] = frozenset()
    additions: Mapping[int, Sequence[int]] | None = None  # by link, from events
    lies: Mapping[int, int] = attrs.Factory(dict)  # by link, what its broken detector says
    corruptions: Mapping[int, Sequence[Corrupt]] = attrs.Factory(dict)


class Basis(enum.IntEnum):
    """What a link's decision rested on. Traces store these numbers."""

    RULE = 0
    PLAN = 1
    FALLBACK = 2
    DOWN = 3
    PROTOCOL = 4
