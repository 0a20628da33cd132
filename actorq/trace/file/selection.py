"""A choice of rounds, links, kinds and phases: what to record, or what to show."""

import contextlib
from collections.abc import Collection, Iterable
from typing import Any

import attrs

from actorq.model.maps import Map
from actorq.protocol.messages import PHASES_NAMED, Phase
from actorq.scenario.faults import actor_id
from actorq.support.errors import InputError, unknown
from actorq.support.files import PathLike
from actorq.support.spans import ALWAYS, Span, SpanLike, span
from actorq.support.text import split_names
from actorq.trace.file.records import NameTable

Choice = str | Iterable[str] | None


def listed(names: Choice) -> tuple[str, ...] | None:
    if names is None:
        return None
    return tuple(split_names(names) or [""]) if isinstance(names, str) else tuple(names)


def actors_named(torus: Map, names: Choice) -> list[int] | None:
    """Text is a list with commas, unless the whole of it is one link's name."""
    if isinstance(names, str):
        with contextlib.suppress(InputError):
            return [torus.id(names)]
    return None if (each := listed(names)) is None else [actor_id(torus, name) for name in each]


@attrs.frozen
class Recording:
    """Where to write a trace, and what to keep in it. Give it to `run` as ``trace=``.

    A bare path records everything. Use this to keep fewer messages and decisions, or to replace a
    file.

    Args:
        path: The SQLite file to write, which `Trace` opens.
        rounds: Keep only one round, or a range such as ``(10, 30)`` with both ends included.
        links: Keep only these links' decisions, and the messages to or from them, by name.
        kinds: Keep only these kinds of message, such as ``["agree", "transfer"]``.
        overwrite: Whether to replace a file that is there. Otherwise the run refuses to start.
    """

    path: PathLike
    rounds: SpanLike | None = attrs.field(default=None, kw_only=True)
    links: tuple[str, ...] | None = attrs.field(default=None, converter=listed, kw_only=True)
    kinds: tuple[str, ...] | None = attrs.field(default=None, converter=listed, kw_only=True)
    overwrite: bool = attrs.field(default=False, kw_only=True)


def as_recording(trace: Recording | PathLike | None) -> Recording | None:
    return trace if trace is None or isinstance(trace, Recording) else Recording(trace)


@attrs.frozen
class Selection:
    """Some rounds, links, kinds and phases. None stands for all.

    A message is among `links` if its sender or its receiver is.
    """

    rounds: Span = ALWAYS
    links: frozenset[int] | None = None
    kinds: frozenset[str] | None = None
    phases: frozenset[Phase] | None = None

    @classmethod
    def of(
        cls,
        names: NameTable,
        rounds: SpanLike | None = None,
        links: Choice = None,
        kinds: Choice = None,
        phases: Choice = None,
    ) -> "Selection":
        actors = actors_named(names.torus, links)
        named_phases = _known("phase", phases, PHASES_NAMED)
        return cls(
            ALWAYS if rounds is None else span("the round", rounds, low=0),
            None if actors is None else frozenset(actors),
            _known("kind", kinds, names.kinds),
            None if named_phases is None else frozenset(PHASES_NAMED[p] for p in named_phases),
        )

    def has_link(self, link: int) -> bool:
        return self.links is None or link in self.links

    def has_message(self, round: int, sender: int, receiver: int, kind: str) -> bool:
        return (
            self.rounds.covers(round)
            and (self.kinds is None or kind in self.kinds)
            and (self.links is None or sender in self.links or receiver in self.links)
        )

    def describe(self, names: NameTable) -> dict[str, Any]:
        """The narrowed parts, as arguments for `of`."""
        described: dict[str, Any] = {}
        if self.rounds != ALWAYS:
            described["rounds"] = str(self.rounds)
        if self.links is not None:
            described["links"] = [names[link] for link in sorted(self.links)]
        if self.kinds is not None:
            described["kinds"] = [kind for kind in names.kinds if kind in self.kinds]
        return described

    def in_words(self, names: NameTable) -> str | None:
        described = self.describe(names).items()
        parts = (f"{key} {v if isinstance(v, str) else ', '.join(v)}" for key, v in described)
        return "; ".join(parts) or None


def _known(what: str, names: Choice, known: Collection[str]) -> frozenset[str] | None:
    if (given := listed(names)) is None:
        return None
    for name in given:
        if name not in known:
            raise unknown(what, name, known)
    return frozenset(given)
