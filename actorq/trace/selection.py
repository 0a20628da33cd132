"""A choice of rounds, links, kinds and phases: what to record, or what to show."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from actorq.model.torus import Torus
from actorq.protocol.messages import KINDS, PHASES
from actorq.scenario.faults import actor_id, actor_name
from actorq.support.errors import unknown
from actorq.support.files import PathLike
from actorq.support.spans import ALWAYS, Span, SpanLike, span

Choice = str | Iterable[str] | None


def _listed(names: Choice) -> tuple[str, ...] | None:
    if names is None:
        return None
    return tuple(names.split(",")) if isinstance(names, str) else tuple(names)


@attrs.frozen
class Recording:
    """Where to write a trace, and optionally which messages and decisions to keep."""

    path: PathLike
    rounds: SpanLike | None = attrs.field(default=None, kw_only=True)
    links: tuple[str, ...] | None = attrs.field(default=None, converter=_listed, kw_only=True)
    kinds: tuple[str, ...] | None = attrs.field(default=None, converter=_listed, kw_only=True)
    overwrite: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen
class Selection:
    """None stands for all. A message is among `links` if either of its ends is."""

    rounds: Span = ALWAYS
    links: frozenset[int] | None = None
    kinds: frozenset[int] | None = None
    phases: frozenset[int] | None = None

    @classmethod
    def of(
        cls,
        torus: Torus,
        rounds: SpanLike | None = None,
        links: Choice = None,
        kinds: Choice = None,
        phases: Choice = None,
    ) -> "Selection":
        actors = _listed(links)
        return cls(
            ALWAYS if rounds is None else span("the round", rounds, low=0),
            None if actors is None else frozenset(actor_id(torus, actor) for actor in actors),
            _numbers("kind", kinds, KINDS),
            _numbers("phase", phases, PHASES),
        )

    def has_link(self, link: int) -> bool:
        return self.links is None or link in self.links

    def has_message(self, round: int, sender: int, receiver: int, kind: int) -> bool:
        return (
            self.rounds.covers(round)
            and (self.kinds is None or kind in self.kinds)
            and (self.links is None or sender in self.links or receiver in self.links)
        )

    def describe(self, torus: Torus) -> dict[str, Any]:
        """The narrowed parts, as arguments for `of`."""
        described: dict[str, Any] = {}
        if self.rounds != ALWAYS:
            described["rounds"] = str(self.rounds)
        if self.links is not None:
            described["links"] = [actor_name(torus, link) for link in sorted(self.links)]
        if self.kinds is not None:
            described["kinds"] = [KINDS[kind] for kind in sorted(self.kinds)]
        return described


def _numbers(what: str, names: Choice, known: Sequence[str]) -> frozenset[int] | None:
    if (listed := _listed(names)) is None:
        return None
    for name in listed:
        if name not in known:
            raise unknown(what, name, known)
    return frozenset(map(known.index, listed))
