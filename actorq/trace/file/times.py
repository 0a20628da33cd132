"""When things happened in a recorded run, in one order that the viewer and the figures share."""

import functools
from typing import NamedTuple

from actorq.protocol.messages import MANY_HOPS, Phase
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.schema import Fate, MessageRow

_NEVER = 2**62


class Instant(NamedTuple):
    """Instants compare in the order of time, and no cause comes after its effect.

    Under free timing the links share no rounds or phases, so both are 0.
    """

    tick: int
    round: int
    phase: int
    beat: int


class Times:
    def __init__(self, trace: TraceFile) -> None:
        self._trace = trace
        self._last_ticks = [record.tick for record in trace.round_records()]
        self.tick_of = functools.cache(self._tick_of)

    def at(self, tick: int, round: int, phase: int, beat: int) -> Instant:
        """The instant of a turn. In a phase of one hop, the turns of a tick are all at once."""
        if self._trace.free:
            return Instant(tick, 0, 0, beat)
        return Instant(tick, round, phase, beat if phase in MANY_HOPS else 0)

    def end_of(self, round: int) -> Instant:
        """When the observer read the links after a round."""
        return self.at(self._last_ticks[round], round, Phase.MEASURE, 0)._replace(beat=_NEVER)

    def journey(self, row: MessageRow) -> tuple[Instant, Instant | None]:
        """When a timed row's message left, and when it landed or was lost, if it ever did."""
        round, phase, *_, fate, tick, _, position, hop, _, beat, ended, ended_beat = row
        if fate == Fate.DELIVERED and position is None:  # so it went straight to its inbox
            tick = ended = self.tick_of(round, phase)
        # Formats 1 and 2 have no beats, and hops are the nearest thing.
        sent = self.at(tick, round, phase, hop if beat is None else beat)
        if fate == Fate.IN_FLIGHT:
            return sent, None
        if ended is None:
            return sent, sent
        end = self.at(ended, round, phase, ended_beat or 0)
        return sent, max(end, sent._replace(beat=sent.beat + 1))

    def _tick_of(self, round: int, phase: int) -> int:
        """Under the barrier, when a phase began. Time passes only for messages that are routed."""
        sql = """SELECT min(sent) FROM message WHERE round = ? AND phase >= ?
            AND (position NOT NULL OR fate <> ?)"""
        tick: int | None = self._trace.value(sql, round, phase, int(Fate.DELIVERED))
        return self._last_ticks[min(round, self._trace.rounds)] if tick is None else tick
