"""Keep envelopes until the tick at which each is due."""

import heapq
from collections.abc import Iterator

from actorq.engines.actors.envelopes import Envelope
from actorq.trace.file.schema import Fate


class Calendar:
    """To take an envelope off it, give that a fate."""

    def __init__(self) -> None:
        self._due: dict[int, list[Envelope]] = {}
        self._ticks: list[int] = []  # the keys of that, as a heap

    def add(self, tick: int, envelope: Envelope) -> None:
        if tick in self._due:
            self._due[tick].append(envelope)
        else:
            self._due[tick] = [envelope]
            heapq.heappush(self._ticks, tick)

    @property
    def next_due(self) -> int | None:
        while self._ticks:
            for envelope in self._due[self._ticks[0]]:
                if envelope.fate is Fate.IN_FLIGHT:
                    return self._ticks[0]
            del self._due[heapq.heappop(self._ticks)]
        return None

    def take_due_by(self, tick: float) -> Iterator[tuple[int, list[Envelope]]]:
        """Take off the envelopes of each tick up to that one, in turn."""
        while self._ticks and self._ticks[0] <= tick:
            first = heapq.heappop(self._ticks)
            yield first, self._due.pop(first)
