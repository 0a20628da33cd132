"""Look up, by round, the entries of a script that mislead one link's control."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from actorq.model.maps import Map
from actorq.scenario.branches import stretches
from actorq.scenario.faults import Faults
from actorq.scenario.script import Corrupt, Fault, Lie, LinkFault, script_from_json
from actorq.support.spans import MAX_ROUNDS, Span, SpanIndex


class LinkFaults:
    """Each script comes with the rounds in which it holds, since a fork may have replaced it."""

    def __init__(self, scripts: Iterable[tuple[Iterable[Fault], Span]], torus: Map) -> None:
        self._index = SpanIndex(
            (fault.rounds.within(during), (place, torus.id(fault.link), fault))
            for script, during in scripts
            for place, fault in enumerate(script)
            if isinstance(fault, LinkFault)
        )

    @classmethod
    def of(cls, faults: Faults, torus: Map) -> Self:
        return cls(((each.script, during) for each, during in stretches(faults)), torus)

    @classmethod
    def described(cls, faults: Mapping[str, Any] | None, torus: Map) -> Self:
        """From what `Faults.describe` returned."""
        return cls(_scripts_in(faults, MAX_ROUNDS), torus)

    def striking_in(self, round: int) -> list[tuple[int, LinkFault]]:
        """Each with its link's id, in the order of the script."""
        return [(link, fault) for _, link, fault in sorted(self._index.at(round))]

    def lies_in(self, round: int) -> dict[int, int]:
        """By link, the queue that it reads. Of two lies, the later in the script counts."""
        return {link: f.queue for link, f in self.striking_in(round) if isinstance(f, Lie)}

    def corruptions_in(self, round: int) -> dict[int, list[Corrupt]]:
        found: dict[int, list[Corrupt]] = {}
        for link, fault in self.striking_in(round):
            if isinstance(fault, Corrupt):
                found.setdefault(link, []).append(fault)
        return found


def _scripts_in(
    described: Mapping[str, Any] | None, until: int
) -> Iterator[tuple[Iterable[Fault], Span]]:
    while described:
        earlier = described.get("earlier")
        since = earlier["until"] if earlier else 0
        yield script_from_json(described.get("script", [])), Span(since + 1, until)
        described, until = earlier, min(until, since)
