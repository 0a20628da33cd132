"""Have links handle their mail and their timers in the order that a script lists them.

A link's `Deliver` and `Timeout` entries for a round form a line. What lands for that link waits
here until it is at the head of the line, or until no `Deliver` is left in it. If the head cannot
come, since nothing else is in flight, the next in line that has come goes first.
"""

from collections.abc import Iterator

from actorq.engines.actors.envelopes import Envelope
from actorq.model.maps import Map
from actorq.protocol import kinds
from actorq.protocol.messages import Phase
from actorq.record.fault_log import FaultLog
from actorq.scenario.faults import actor_id
from actorq.scenario.script import Deliver, Timeout
from actorq.trace.file.schema import Fate

Entry = Deliver | Timeout


class ScriptedOrder:
    def __init__(self, torus: Map, fault_log: FaultLog) -> None:
        self._torus, self._fault_log = torus, fault_log
        self.lines: dict[tuple[int, int], list[Entry]] = {}  # by round and link
        self.waiting: dict[tuple[int, int], list[Envelope]] = {}

    def add(self, round: int, entry: Entry) -> None:
        link = entry.link if isinstance(entry, Timeout) else entry.receiver
        self.lines.setdefault((round, actor_id(self._torus, str(link))), []).append(entry)

    def forget_before(self, round: int) -> None:
        self.lines = {key: line for key, line in self.lines.items() if key[0] >= round}

    def entry_for(self, envelope: Envelope) -> Entry | None:
        line = self.lines.get((envelope.round, envelope.receiver), ())
        return next((entry for entry in line if self._is_for(entry, envelope)), None)

    def holds(self, envelope: Envelope) -> bool:
        """Keep an envelope that is due, if its link has a line. `release` gives it back."""
        key, message = (envelope.round, envelope.receiver), envelope.message
        if not self.lines.get(key) or message.step.phase is not Phase.TALK:
            return False
        if message.kind is kinds.TIMER and self.entry_for(envelope) is None:
            return False
        self.waiting.setdefault(key, []).append(envelope)
        return True

    def release(self, is_idle: bool) -> list[Envelope]:
        """Those whose turn has come. If the network `is_idle`, that is one at least."""
        for waiting in self.waiting.values():
            waiting[:] = (each for each in waiting if each.fate is Fate.IN_FLIGHT)
        keys = sorted(key for key, waiting in self.waiting.items() if waiting)
        released = [envelope for key in keys for envelope in self._in_turn(key)]
        if is_idle and keys and not released:
            line, waiting = self.lines.get(keys[0], []), self.waiting[keys[0]]
            listed = (each for entry in line for each in waiting if self._is_for(entry, each))
            released = [self._take(keys[0], next(listed, waiting[0]))]
        self.waiting = {key: waiting for key, waiting in self.waiting.items() if waiting}
        return released

    def _in_turn(self, key: tuple[int, int]) -> Iterator[Envelope]:
        line, waiting = self.lines.get(key, []), self.waiting[key]
        while line and (head := next((e for e in waiting if self._is_for(line[0], e)), None)):
            yield self._take(key, head)
        if not any(isinstance(entry, Deliver) for entry in line):
            yield from [self._take(key, e) for e in waiting[:] if self.entry_for(e) is None]

    def _take(self, key: tuple[int, int], envelope: Envelope) -> Envelope:
        self.waiting[key].remove(envelope)
        if entry := self.entry_for(envelope):
            self.lines[key].remove(entry)
            self._fault_log.matched.add(entry)
            record = envelope.fault(entry.action, "scenario")
            if isinstance(entry, Timeout):
                record = record._replace(kind=kinds.stored(entry.name), ticks=entry.after)
            self._fault_log.add(record)
        return envelope

    def _is_for(self, entry: Entry, envelope: Envelope) -> bool:
        message = envelope.message
        if entry.nth not in (None, envelope.nth):
            return False
        if message.kind is kinds.TIMER:
            name = kinds.stored(message.body.name)
            return isinstance(entry, Timeout) and kinds.stored(entry.name) == name
        return (
            isinstance(entry, Deliver)
            and entry.kind in (None, message.kind.name)
            and (entry.sender is None or actor_id(self._torus, entry.sender) == message.sender)
        )
