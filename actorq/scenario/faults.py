"""What the network does to messages, and which actors crash."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeVar

import attrs

from actorq.control.controls import ControlLike, Rule, as_rule
from actorq.model.maps import Map
from actorq.scenario.script import (
    MAX_DELAY,
    Crash,
    Deadline,
    Delay,
    Deliver,
    Drop,
    Duplicate,
    InOrder,
    LinkFault,
    Partition,
    RoundFault,
    Script,
    Timeout,
    fault_rounds,
    partition_text,
)
from actorq.support.errors import InputError, between, unknown
from actorq.support.spans import ALWAYS, Span, SpanLike, span

COORDINATOR = -1  # its id among the links'


def actor_id(torus: Map, actor: str | int) -> int:
    if isinstance(actor, str) and not re.search(r"[\d@]", actor):  # as every link's name has
        if actor.lower() != "coordinator":
            raise unknown("actor", actor, ["coordinator", f"a link such as {torus.name(0)}"])
        return COORDINATOR
    return torus.id(actor)


def actor_name(torus: Map, actor: int) -> str:
    return "coordinator" if actor == COORDINATOR else torus.name(actor)


def _delay(ticks: SpanLike) -> Span:
    return span("the delay", ticks, 0, MAX_DELAY)


def _drop(chance: float) -> float:
    return between("drop", chance, 0, 1)


def _duplicate(chance: float) -> float:
    return between("duplicate", chance, 0, 1)


class CheckedKinds(tuple[str, ...]):
    """Kinds of message that some control in a study sends, though this run's may not."""


def _kinds(kinds: str | Iterable[str] | None) -> tuple[str, ...] | None:
    if isinstance(kinds, CheckedKinds):
        return kinds
    if isinstance(kinds, str):
        kinds = kinds.replace(",", " ").split()
    return None if kinds is None else tuple(sorted(set(_all_of(str, "kinds", kinds))))


def _crashes(crashes: Iterable[Crash]) -> tuple[Crash, ...]:
    return _all_of(Crash, "crashes", crashes)


def _partitions(partitions: Iterable[Partition]) -> tuple[Partition, ...]:
    return _all_of(Partition, "partitions", partitions)


def _all_of(kind: type, what: str, given: Any) -> tuple[Any, ...]:
    items = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(item, kind) for item in items):
        raise InputError(f"{what} must be a list of {kind.__name__}, not {given!r}")
    return items


def _fallback(rule: ControlLike) -> Rule:
    return as_rule("the fallback", rule)


FaultT = TypeVar("FaultT")


@attrs.frozen(kw_only=True)
class Faults:
    """What goes wrong in a `Scenario`: late, lost and doubled messages, and crashes.

    Every fault replays from the scenario's seed. Time is virtual, and counted in ticks. A range is
    a number, a pair such as ``(10, 30)`` or text such as ``"10..30"``, and includes both ends.

    Args:
        delay: The range of ticks from which each message's delay is drawn.
        drop: The chance that a message is lost.
        duplicate: The chance that a message is delivered twice.
        rounds: The range of rounds in which those three apply, by default all.
        kinds: The kinds of message to which they apply, such as ``["ask", "answer"]``, by default
            all. Crashes, partitions and the script take no notice of this.
        in_order: Whether the messages from one actor to another land in the order in which they
            were sent. A late one then holds back those behind it.
        crashes: A list of `Crash`.
        partitions: A list of `Partition`.
        fallback: The rule by which a link decides when it hears no plan from the coordinator. By
            default ``"balance"``, which on a map without two families of streets gives way to
            ``"coin-balance"``.
        script: Faults listed one by one, as a `Script` or a list. They come on top of any by
            chance, whatever `rounds` is.
        earlier: Set by a fork or a resumed run: a round, and the faults that held through it.

    Raises:
        InputError: If a value is out of range, or the fallback is not a local rule.

    Example:
        >>> import actorq as aq
        >>> faults = aq.Faults(drop=0.05, rounds=(1, 3), crashes=[aq.Crash("r0c1E", (2, 4))])
        >>> aq.run(aq.Scenario(2, faults=faults, rounds=6)).healed
        5
    """

    delay: Span = attrs.field(default=Span(0, 0), converter=_delay)
    drop: float = attrs.field(default=0.0, converter=_drop)
    duplicate: float = attrs.field(default=0.0, converter=_duplicate)
    rounds: Span = attrs.field(default=ALWAYS, converter=fault_rounds)
    kinds: tuple[str, ...] | None = attrs.field(default=None, converter=_kinds)
    in_order: bool = attrs.field(default=False, converter=bool)
    crashes: tuple[Crash, ...] = attrs.field(default=(), converter=_crashes)
    partitions: tuple[Partition, ...] = attrs.field(default=(), converter=_partitions)
    fallback: Rule = attrs.field(default=_fallback("balance"), converter=_fallback)
    script: Script = attrs.field(default=Script(), converter=Script)
    earlier: "tuple[int, Faults] | None" = None

    def __bool__(self) -> bool:
        before = self.earlier and self.earlier[1]
        return bool(self.delay.last or self.duplicate or self.last_loss or self.script or before)

    @property
    def since(self) -> int:
        """Internal: the round after which these took the place of earlier faults, or 0."""
        return self.earlier[0] if self.earlier else 0

    @property
    def so_far(self) -> list["Faults"]:
        """Internal: these faults, and then the earlier ones that they replaced, latest first."""
        return [self, *(self.earlier[1].so_far if self.earlier else ())]

    def at(self, round: int) -> "Faults":
        """Internal: the faults that hold in a round: these, or earlier ones."""
        faults = self
        while faults.earlier and round <= faults.earlier[0]:
            faults = faults.earlier[1]
        return faults

    def scripted(self, kind: type[FaultT]) -> list[FaultT]:
        """Internal: the script's entries of one class."""
        return [fault for fault in self.script if isinstance(fault, kind)]

    @property
    def aimed(self) -> list[RoundFault | LinkFault]:
        """Internal: the script's entries that must each find their message, timer or link."""
        return [fault for fault in self.script if isinstance(fault, RoundFault | LinkFault)]

    @cached_property
    def all_crashes(self) -> tuple[Crash, ...]:
        """Internal: every crash, whether from `crashes` or from the script."""
        return (*self.crashes, *self.scripted(Crash))

    @cached_property
    def all_partitions(self) -> tuple[Partition, ...]:
        """Internal: every partition, whether from `partitions` or from the script."""
        return (*self.partitions, *self.scripted(Partition))

    @cached_property
    def last_loss(self) -> int:
        """Internal: the last round in which a message may be lost, or 0 if there is none."""
        dropped = (each.rounds.last for each in self.scripted(Drop))
        cut_off = (each.rounds.last for each in self.all_crashes + self.all_partitions)
        return max([self.rounds.last if self.drop else 0, *dropped, *cut_off])

    @cached_property
    def last_upset(self) -> int:
        """Internal: the last round with a loss or a misled link. Nothing is proved until then."""
        return max([self.last_loss, *(each.rounds.last for each in self.scripted(LinkFault))])

    @cached_property
    def last_reordering(self) -> int:
        """Internal: the last round in which messages may be reordered or doubled, or else 0."""
        is_uneven = self.delay.last > (self.delay.first if self.kinds is None else 0)
        by_chance = self.duplicate or is_uneven
        reordering = (Delay, Duplicate, Deliver, Timeout)
        scripted = (each.rounds.last for each in self.script if isinstance(each, reordering))
        return max([self.rounds.last if by_chance else 0, *scripted])

    @cached_property
    def last_change(self) -> int:
        """Internal: the last round for which a fault is set. No verdict stops a run before it."""
        scripted = (each.rounds.last_change for each in self.aimed)
        return max([self.since + 1 if self.earlier else 0, *scripted])

    @cached_property
    def expects_loss(self) -> bool:
        """Internal: whether links have deadlines."""
        return bool(self.last_loss or self.scripted(Deadline))

    @cached_property
    def keeps_order(self) -> bool:
        """Internal: whether `in_order` is set, here or in the script."""
        return self.in_order or bool(self.scripted(InOrder))

    @cached_property
    def longest_delay(self) -> int:
        """Internal: the ticks that a deadline allows for."""
        return max([self.delay.last, *(each.ticks for each in self.scripted(Deadline))])

    def check(self, torus: Map) -> None:
        """Internal: refuse a fault that names an actor which the map lacks."""
        for crash in self.all_crashes:
            actor_id(torus, crash.actor)
        for partition in self.all_partitions:
            for actor in partition.actors:
                actor_id(torus, actor)
        for fault in self.aimed:
            try:
                if isinstance(fault, LinkFault):
                    torus.id(fault.link)
                for end in (getattr(fault, name, None) for name in ("sender", "receiver", "link")):
                    if end is not None:
                        actor_id(torus, end)
            except InputError as error:
                raise InputError(f"{fault!r}: {error}") from None

    def describe(self) -> dict[str, Any]:
        """Return the settings as a dict for JSON."""
        earlier = self.earlier and {"earlier": {"until": self.since} | self.earlier[1].describe()}
        return {
            "delay": str(self.delay) if self.delay.last else None,
            "drop": self.drop,
            "duplicate": self.duplicate,
            "rounds": None if self.rounds == ALWAYS else str(self.rounds),
            "crashes": [str(crash) for crash in self.crashes],
            "partitions": list(map(partition_text, self.partitions)),
            "fallback": self.fallback.name,
            **({"kinds": list(self.kinds)} if self.kinds is not None else {}),
            **({"in_order": True} if self.in_order else {}),
            **({"script": self.script.to_json()} if self.script else {}),
            **(earlier or {}),
        }
