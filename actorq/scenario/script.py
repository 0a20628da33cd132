"""Faults as data: a list of what befalls which message or actor, with nothing left to chance."""

import json
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import attrs

from actorq.support.errors import InputError, unknown, whole
from actorq.support.files import PathLike, read_text, replacing
from actorq.support.spans import ALWAYS, MAX_ROUNDS, Span, SpanLike, span

MAX_DELAY = 10**6
FORMAT, _KIND = 1, "actorq faults"


class Fault:
    """An entry of a script. It prints as the Python that makes it."""

    __slots__ = ()

    action: ClassVar[str]

    def settings(self) -> dict[str, Any]:
        """Its fields as plain values, less those that are as by default."""
        values = ((field, getattr(self, field.name)) for field in attrs.fields(type(self)))  # type: ignore[arg-type]
        return {f.name: _plain(value) for f, value in values if value != f.default}

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_as_python(value)}" for name, value in self.settings().items())
        return f"aq.{type(self).__name__}({given})"


def _as_python(value: Any) -> str:
    return json.dumps(value, default=repr) if isinstance(value, str | list) else repr(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Span):
        return value.first if value.first == value.last else str(value)
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.item() if hasattr(value, "item") else value


def _round(round: int) -> int:
    return whole("a fault's round", round, 1, MAX_ROUNDS)


def _rounds(rounds: SpanLike) -> Span:
    return span("a fault's round", rounds)


def _kind(kind: str | None) -> str | None:
    if not isinstance(kind, str | None):
        raise InputError(f"a fault's kind is one name, such as 'agree', not {kind!r}")
    return kind


def _nth(nth: int | None) -> int | None:
    return None if nth is None else whole("nth", nth, 1, 10**9)


def _ticks(ticks: int) -> int:
    return whole("ticks", ticks, 0, 2 * MAX_DELAY)


def _offset(ticks: int) -> int:
    return whole("ticks", ticks, -MAX_DELAY, MAX_DELAY)


def _names(actors: Iterable[str]) -> tuple[str, ...]:
    if not isinstance(actors, Iterable):
        raise InputError(f"a partition's actors are a list of names, not {actors!r}")
    return (actors,) if isinstance(actors, str) else tuple(sorted(actors, key=str))


def _end(actor: str | None) -> str | None:
    if isinstance(actor, Iterable) and not isinstance(actor, str):
        raise InputError(
            f"a fault has one sender and one receiver, not {actor!r}; list one for each"
        )
    return actor


@attrs.frozen(kw_only=True, repr=False)
class MessageFault(Fault):
    round: int = attrs.field(converter=_round)
    kind: str | None = attrs.field(default=None, converter=_kind)
    sender: str | None = attrs.field(default=None, converter=_end)
    receiver: str | None = attrs.field(default=None, converter=_end)
    nth: int | None = attrs.field(default=1, converter=_nth)


@attrs.frozen(kw_only=True, repr=False)
class Drop(MessageFault):
    """Lose a message, as in ``Drop(round=3, kind="agree", sender="r0c0E")``.

    Args:
        round: The sender's round.
        kind, sender, receiver: One name each. Left out, it matches all.
        nth: A protocol can send one receiver several messages of a kind in a round. This picks
            one, by default the first, and None picks them all.
    """

    action = "drop"


@attrs.frozen(kw_only=True, repr=False)
class Delay(MessageFault):
    """Deliver a message `ticks` later. It is chosen as for a `Drop`.

    With ``ticks=0`` it lands in its usual tick, but behind all that were sent along with it.
    """

    action = "delay"
    ticks: int = attrs.field(default=1, converter=_ticks)


@attrs.frozen(kw_only=True, repr=False)
class Duplicate(MessageFault):
    """Deliver a message, chosen as for a `Drop`, twice: the copy `ticks` after the original."""

    action = "duplicate"
    ticks: int = attrs.field(default=0, converter=_offset)


@attrs.frozen(repr=False)
class Crash(Fault):
    """A link, or ``"coordinator"``, is down through `rounds`, such as ``(10, 30)``."""

    action = "crash"
    actor: str
    rounds: Span = attrs.field(converter=_rounds)

    def __str__(self) -> str:
        return f"{self.actor}:{self.rounds}"


@attrs.frozen(repr=False)
class Partition(Fault):
    """No message crosses between `actors` and all the others through `rounds`."""

    action = "partition"
    actors: tuple[str, ...] = attrs.field(converter=_names)
    rounds: Span = attrs.field(default=ALWAYS, converter=_rounds)


@attrs.frozen(repr=False)
class Deadline(Fault):
    """Links expect to lose messages, and allow for delays of `ticks`, even if none comes.

    A script that is taken from a run has this where the run depended on it. Links that expect
    losses keep their fallback's view up to date under a plan, and never deadlock. Under free
    timing, the ticks that they allow for lengthen every round.
    """

    action = "deadline"
    ticks: int = attrs.field(default=0, converter=_ticks)


FAULTS: dict[str, Any] = {
    kind.action: kind for kind in (Drop, Delay, Duplicate, Crash, Partition, Deadline)
}


class Script(tuple[Fault, ...]):
    """A list of `Drop`, `Delay`, `Duplicate`, `Crash`, `Partition` and `Deadline`.

    Give one to a scenario as ``Faults(script=...)``, which takes a plain list too. A script prints
    as Python that can be pasted, after ``import actorq as aq``.
    """

    __slots__ = ()

    def __new__(cls, faults: Iterable[Fault] = ()) -> Self:
        is_list = isinstance(faults, Iterable) and not isinstance(faults, str)
        listed = list(faults) if is_list else [faults]
        for fault in listed:
            if type(fault) not in FAULTS.values():
                names = "Drop, Delay, Duplicate, Crash and Partition"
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
        return [{"fault": fault.action} | fault.settings() for fault in self]

    def save(self, path: PathLike) -> None:
        """Write it as JSON, for `load` and ``--faults FILE``."""
        entries = ",\n".join(map(json.dumps, self.to_json()))
        with replacing(path) as draft:
            head = f'{{"kind": "{_KIND}", "format": {FORMAT}, "script": ['
            draft.write_text(f"{head}\n{entries}\n]}}\n", "utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Script":
        """Read what `save` wrote, or the bare list of its entries.

        Raises:
            InputError: If the file is no script. The message names the line or the entry.
        """
        text = read_text(path, advice="a script is JSON; make one with actorq trace script -o")
        try:
            saved = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: this is not JSON: {error.msg}"
            ) from None
        except (RecursionError, ValueError):
            saved = None
        if isinstance(saved, dict):
            if isinstance(version := saved.get("format"), int) and version > FORMAT:
                raise InputError(f"{path} is in script format {version}; upgrade actorq")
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
    fault: Fault = FAULTS[action](**{name: entry[name] for name in fields if name in entry})
    return fault
