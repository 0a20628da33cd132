"""Faults as data: a list of what happens to which message or actor, with nothing left to chance."""

import json
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs

from actorq.model.loads import MAX_QUEUE
from actorq.support import literals
from actorq.support.errors import InputError, unknown, whole
from actorq.support.files import PathLike, read_json, refuse_newer_format
from actorq.support.spans import ALWAYS, MAX_ROUNDS, Span, SpanLike, span
from actorq.support.text import joined_names, split_names
from actorq.support.writing import replacing
from actorq.usercode.plain import as_json

MAX_DELAY = 10**6
FORMAT, _KIND = 2, "actorq faults"


class Fault:
    """An entry of a script. It prints as the Python that makes it."""

    __slots__ = ()

    action: ClassVar[str]

    def settings(self) -> dict[str, Any]:
        """Internal: its fields as plain values, less those that are as by default."""
        values = ((field, getattr(self, field.name)) for field in attrs.fields(type(self)))  # type: ignore[arg-type]
        return {f.name: _plain(value) for f, value in values if value != f.default}

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_as_python(value)}" for name, value in self.settings().items())
        return f"aq.{type(self).__name__}({given})"


def _as_python(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_python, value))}]"
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Span):
        return value.first if value.first == value.last else str(value)
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.item() if hasattr(value, "item") else value


def _round(round: SpanLike) -> int | Span:
    if not isinstance(round, tuple | list | range | str):
        return whole("a fault's round", round, 1, MAX_ROUNDS)
    rounds = fault_rounds(round)
    return rounds.first if rounds.first == rounds.last else rounds


def fault_rounds(rounds: SpanLike) -> Span:
    return span("a fault's round", rounds)


def _kind(kind: str | None) -> str | None:
    if not isinstance(kind, str | None):
        raise InputError(f"a fault's kind is one name, such as 'agree', not {kind!r}")
    return kind


def _nth(nth: int | None) -> int | None:
    return None if nth is None else _which_time(nth)


def _which_time(nth: int) -> int:
    return whole("nth", nth, 1, 10**9)


def _ticks(ticks: int) -> int:
    return whole("ticks", ticks, 0, 2 * MAX_DELAY)


def _offset(ticks: int) -> int:
    return whole("ticks", ticks, -MAX_DELAY, MAX_DELAY)


def _names(actors: Iterable[str]) -> tuple[str, ...]:
    if not isinstance(actors, Iterable):
        raise InputError(f"a partition's actors are a list of names, not {actors!r}")
    return (actors,) if isinstance(actors, str) else tuple(sorted(actors, key=str))


def _one_way(way: str | bool | None) -> str | None:
    if way not in (None, False, True, "out", "in"):
        raise unknown("way for a partition", str(way), ["out", "in"])
    return way if isinstance(way, str) else "out" if way else None


def _end(actor: str | None) -> str | None:
    if isinstance(actor, Iterable) and not isinstance(actor, str):
        raise InputError(
            f"a fault has one sender and one receiver, not {actor!r}; list one for each"
        )
    return actor


def _timer_name(name: Any) -> Any:
    """As it reads back from JSON, but with tuples, so that it can be hashed."""
    name = as_json(name)
    if isinstance(name, dict):
        name = list(name.items())
    return tuple(map(_timer_name, name)) if isinstance(name, list) else name


@attrs.frozen(kw_only=True, repr=False)
class RoundFault(Fault):
    """An entry that picks out one message or timer in a round, or in each of several."""

    round: int | Span = attrs.field(converter=_round)

    @property
    def rounds(self) -> Span:
        """Its `round`, as a range."""
        return self.round if isinstance(self.round, Span) else Span(self.round, self.round)


@attrs.frozen(kw_only=True, repr=False)
class MessageFault(RoundFault):
    kind: str | None = attrs.field(default=None, converter=_kind)
    sender: str | None = attrs.field(default=None, converter=_end)
    receiver: str | None = attrs.field(default=None, converter=_end)
    nth: int | None = attrs.field(default=1, converter=_nth)


@attrs.frozen(kw_only=True, repr=False)
class Drop(MessageFault):
    """An entry of a `Script` that loses a message.

    If it matches no message, the run warns, and lists it in the result's ``unmatched``.

    Args:
        round: The round in which the message is sent, from 1. A range such as ``(10, 30)`` or
            ``"10.."`` stands for the same entry in each of its rounds.
        kind: Its kind, such as ``"agree"``. Left out, it matches all.
        sender, receiver: A link's name or ``"coordinator"``. Left out, it matches all.
        nth: A protocol can send one receiver several messages of a kind in a round. This picks one,
            by default the first, and None picks them all.

    Raises:
        InputError: If a number is out of range, or a list is given in place of one name.
    """

    action = "drop"


@attrs.frozen(kw_only=True, repr=False)
class Delay(MessageFault):
    """An entry of a `Script` that makes a message land some `ticks` later.

    `round`, `kind`, `sender`, `receiver` and `nth` pick the message, and are checked, as for a
    `Drop`. With 0 ticks it lands in its usual tick, but behind all that were sent along with it.
    """

    action = "delay"
    ticks: int = attrs.field(default=1, converter=_ticks)


@attrs.frozen(kw_only=True, repr=False)
class Duplicate(MessageFault):
    """An entry of a `Script` that delivers a message again, some `ticks` after the original.

    `round`, `kind`, `sender`, `receiver` and `nth` pick the message, and are checked, as for a
    `Drop`.
    """

    action = "duplicate"
    ticks: int = attrs.field(default=0, converter=_offset)


@attrs.frozen(kw_only=True, repr=False)
class Deliver(MessageFault):
    """An entry of a `Script` that says which message of a protocol's free talk a link handles next.

    A link handles the messages of its `Deliver` entries first, in the order of the script, and
    waits for each as long as anything is in flight. It takes no time, needs the barrier, and
    overrides ``in_order``.
    `round`, `kind`, `sender`, `receiver` and `nth` are as for a `Drop`, but it needs a `receiver`.
    """

    action = "deliver"

    def __attrs_post_init__(self) -> None:
        if self.receiver is None:
            raise InputError("a Deliver needs a receiver: the link that is to handle the message")


@attrs.frozen(kw_only=True, repr=False)
class Timeout(RoundFault):
    """An entry of a `Script` that makes a protocol's timer run out early.

    Among a link's `Deliver` entries, it also waits for its turn.

    Args:
        round: The round in which the timer is set, or a range as for a `Drop`.
        link, name: The link's name, and the timer's.
        nth: Which time that it is set in the round, by default the first.
        after: How many ticks after it is set, by default none.
    """

    action = "timeout"

    link: str
    name: Any = attrs.field(converter=_timer_name)
    nth: int = attrs.field(default=1, converter=_which_time)
    after: int = attrs.field(default=0, converter=_ticks)


@attrs.frozen(repr=False)
class Crash(Fault):
    """A fault that takes one actor down for some rounds. Give it to `Faults`.

    A crashed link passes nobody. It keeps its queue and what a protocol put in ``link.stored``, and
    forgets its memory and all that it heard. While the coordinator is down, links decide by the
    fallback rule.

    Args:
        actor: A link's name, or ``"coordinator"``.
        rounds: One round, or a range with both ends included: ``(10, 30)``, or ``"10.."`` for good.

    Raises:
        InputError: If `rounds` is not such a range.
    """

    action = "crash"
    actor: str
    rounds: Span = attrs.field(converter=fault_rounds)

    def __str__(self) -> str:
        return f"{self.actor}:{self.rounds}"


@attrs.frozen(repr=False)
class LinkFault(Fault):
    """An entry that misleads one link's control, and leaves its queue and its messages alone."""

    link: str | int
    if TYPE_CHECKING:

        @property
        def rounds(self) -> Span: ...


def _false_queue(queue: int) -> int:
    return whole("a false queue", queue, 0, MAX_QUEUE)


@attrs.frozen(repr=False)
class Lie(LinkFault):
    """An entry of a `Script` that breaks a link's detector.

    The link's control reads the false queue, and reports it to its neighbours or the coordinator.
    The crossing uses the true one.

    Args:
        link: Its name or id.
        rounds: One round, or a range with both ends included: ``(10, 30)``, or ``"10.."`` for good.
        queue: What the detector says.

    Raises:
        InputError: If a number is out of range.

    Example:
        >>> import actorq as aq
        >>> faults = aq.Faults(script=[aq.Lie("r0c0E", (1, 5), queue=0)])
        >>> start = aq.Scenario(2, "uniform:10", control="longest-first", rounds=5)
        >>> aq.run(start).peak, aq.run(start.replace(faults=faults)).peak
        (10, 12)
    """

    action = "lie"

    rounds: Span = attrs.field(converter=fault_rounds)
    queue: int = attrs.field(default=0, converter=_false_queue)


def _one_round(round: int) -> int:
    return whole("a fault's round", round, 1, MAX_ROUNDS - 1)


def _state(state: Any) -> Any:
    try:
        return literals.copy_of(state)
    except InputError as error:
        raise InputError(f"the state of a Corrupt: {error}") from None


@attrs.frozen(repr=False)
class Corrupt(LinkFault):
    """An entry of a `Script` that overwrites what a link's control remembers.

    Args:
        link: Its name or id.
        round: It happens as this round begins. A link that is down then has nothing to overwrite.
        state: For a rule, its new ``link.memory``. For a protocol, a dict of new values for some of
            its attributes. It is made of numbers, strings, None, tuples, lists, sets and dicts.

    Raises:
        InputError: If `round` is out of range, or `state` holds anything else.
    """

    action = "corrupt"

    round: int = attrs.field(converter=_one_round, kw_only=True)
    state: Any = attrs.field(converter=_state, eq=literals.literal, kw_only=True)

    @property
    def rounds(self) -> Span:
        """Its `round`, as a range."""
        return Span(self.round, self.round)

    def settings(self) -> dict[str, Any]:
        """Internal: its fields as plain values."""
        return {
            "link": _plain(self.link),
            "round": self.round,
            "state": literals.to_json(self.state),
        }

    def __repr__(self) -> str:
        link, state = _as_python(_plain(self.link)), literals.literal(self.state)
        return f"aq.Corrupt(link={link}, round={self.round}, state={state})"

    def memory(self, rule: str) -> Any:
        """Internal: its state, as the memory of the rule of that name."""

        def fixed(value: Any) -> Any:
            if isinstance(value, dict | set):
                what = "whose memory is a number, a string or a tuple"
                raise InputError(f"{self!r} does not fit the rule {rule}, {what}")
            return tuple(map(fixed, value)) if isinstance(value, list | tuple) else value

        return fixed(self.state)

    def attributes(self, protocol: str) -> dict[str, Any]:
        """Internal: a copy of its state, as attributes for the protocol of that name."""
        if not (isinstance(self.state, dict) and {str}.issuperset(map(type, self.state))):
            what = 'give a dict of its attributes, such as {"leader": 3}'
            raise InputError(f"{self!r} does not fit the protocol {protocol}; {what}")
        attributes: dict[str, Any] = literals.copy_of(self.state)
        return attributes


@attrs.frozen(repr=False)
class Partition(Fault):
    """A fault that cuts some actors off from all the others. Give it to `Faults`.

    Messages between the two groups are lost. Those within either group are not.

    Args:
        actors: The names of the links on one side, and ``"coordinator"`` if it is there too.
        rounds: One round, or a range such as ``(10, 30)`` with both ends included. By default all.
        one_way: ``"out"`` or True to lose only what those actors send to the others, or ``"in"``
            to lose only what is sent to them.

    Raises:
        InputError: If `rounds` is not such a range.
    """

    action = "partition"
    actors: tuple[str, ...] = attrs.field(converter=_names)
    rounds: Span = attrs.field(default=ALWAYS, converter=fault_rounds)
    one_way: str | None = attrs.field(default=None, converter=_one_way, kw_only=True)


@attrs.frozen(repr=False)
class Deadline(Fault):
    """An entry of a `Script` that makes links expect lost messages, even if none is lost.

    A script that is taken from a run has this where the run depended on it. Links that expect
    losses keep their fallback's view up to date under a plan, and never deadlock. Under free
    timing, the ticks that they allow for lengthen every round, and a protocol that reads
    `LinkHandle.now` sees them under any timing.

    Args:
        ticks: The delay that a link allows for before it takes a message as lost.
    """

    action = "deadline"
    ticks: int = attrs.field(default=0, converter=_ticks)


@attrs.frozen(repr=False)
class InOrder(Fault):
    """An entry of a `Script` that does what ``Faults(in_order=True)`` does.

    The script of a run with that setting begins with one, so that it replays without it.
    """

    action = "in-order"


FAULTS: dict[str, Any] = {
    kind.action: kind
    for kind in (
        *(Drop, Delay, Duplicate, Deliver, Timeout),
        *(Crash, Lie, Corrupt, Partition, Deadline, InOrder),
    )
}


class Script(tuple[Fault, ...]):
    """Faults listed one by one, with nothing left to chance.

    Give one to a scenario as ``Faults(script=...)``, which takes a plain list too. `Result.script`
    is the script of any run. A script is a tuple, and prints as Python that can be pasted.

    Raises:
        InputError: If an entry is not a `Drop`, `Delay`, `Duplicate`, `Deliver`, `Timeout`,
            `Crash`, `Lie`, `Corrupt`, `Partition`, `Deadline` or `InOrder`.

    Example:
        >>> import actorq as aq
        >>> aq.Script([aq.Drop(round=3, kind="agree", sender="r0c0E")]).save("faults.json")
        >>> aq.Script.load("faults.json")
        [aq.Drop(round=3, kind="agree", sender="r0c0E")]
    """

    __slots__ = ()

    def __new__(cls, faults: Iterable[Fault] = ()) -> Self:
        is_list = isinstance(faults, Iterable) and not isinstance(faults, str)
        listed = list(faults) if is_list else [faults]
        for fault in listed:
            if type(fault) not in FAULTS.values():
                names = ", ".join(kind.__name__ for kind in FAULTS.values())
                raise InputError(f"a script is a list of {names}, and cannot hold {fault!r}")
        return super().__new__(cls, listed)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        if len(self) <= 1:
            return repr(list(self))
        return "[\n" + "".join(f"    {fault!r},\n" for fault in self) + "]"

    def __eq__(self, other: object) -> bool:
        return tuple(self) == (tuple(other) if isinstance(other, list) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def to_json(self) -> list[dict[str, Any]]:
        """Return a list with one dict an entry, such as ``{"fault": "drop", "round": 3}``."""
        return [{"fault": fault.action} | fault.settings() for fault in self]

    def save(self, path: PathLike) -> None:
        """Write the script as JSON, for `load` and ``actorq run --faults FILE``.

        Raises:
            InputError: If it cannot be written.
        """
        entries = ",\n".join(map(json.dumps, self.to_json()))
        with replacing(path) as draft:
            head = f'{{"kind": "{_KIND}", "format": {FORMAT}, "script": ['
            draft.write_text(f"{head}\n{entries}\n]}}\n", "utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Script":
        """Read a script from what `save` wrote, or from a bare JSON list of entries.

        Raises:
            InputError: If the file is no script. The message names the line or the entry.
        """
        saved = read_json(path, advice="a script is JSON; make one with actorq trace script -o")
        if isinstance(saved, dict):
            refuse_newer_format(path, "script", saved.get("format"), FORMAT)
            saved = saved.get("script")
        if not isinstance(saved, list):
            raise InputError(
                f'{path} is no script, which lists entries like {{"fault": "drop", ...}}'
            )
        return script_from_json(saved, f"{path}, entry")


def script_from_json(entries: list[Any], place: str = "entry") -> Script:
    faults = []
    for number, entry in enumerate(entries, start=1):
        try:
            faults.append(_fault_from_json(entry))
        except (InputError, TypeError) as error:
            raise InputError(f"{place} {number}: {error}") from None
    return Script(faults)


def _fault_from_json(entry: object) -> Fault:
    if not isinstance(entry, dict) or not isinstance(action := entry.get("fault"), str):
        raise InputError('it must be like {"fault": "drop", "round": 3, "kind": "agree"}')
    if action not in FAULTS:
        raise unknown("fault", action, FAULTS)
    fields = attrs.fields_dict(FAULTS[action])
    for key in sorted(entry.keys() - fields.keys() - {"fault"}):
        raise unknown("key", key, fields)
    for name, field in fields.items():
        if field.default is attrs.NOTHING and name not in entry:
            raise InputError(f"a {action} needs its {name!r}")
    given = {name: literals.from_json(entry[name]) for name in fields if name in entry}
    fault: Fault = FAULTS[action](**given)
    return fault


def partition_text(partition: Partition) -> str:
    """Spell it as ``r0c0E+r0c1E:5..15``, perhaps with ``:in`` or ``:out`` after that."""
    way = f":{partition.one_way}" if partition.one_way else ""
    return f"{joined_names(map(str, partition.actors), '+')}:{partition.rounds}{way}"


def partition_from(text: str) -> Partition:
    """The reverse of `partition_text`."""
    found = re.fullmatch(r'((?:"[^"]*"|[^:])*):?([^:]*):?(.*)', text, re.DOTALL)
    assert found  # as any text does
    actors: list[Any] = [int(n) if n.isdecimal() else n for n in split_names(found[1], "+") if n]
    return Partition(actors, found[2] or ALWAYS, one_way=found[3] or None)
