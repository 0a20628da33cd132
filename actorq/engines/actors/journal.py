"""Notes taken as messages are really sent and read, until their round goes into the trace."""

from operator import itemgetter
from typing import Any

from actorq.engines.actors.envelopes import Envelope
from actorq.protocol.link import Link
from actorq.protocol.messages import KINDS, STEPS, Basis, Heard, Message
from actorq.trace import bodies
from actorq.trace.schema import DIRECT, Fate, Rows
from actorq.trace.selection import Selection

_KINDS = {kind: number for number, kind in enumerate(KINDS)}
_VIEWLESS = (Basis.PLAN, Basis.DOWN)
_SLOWEST = 3  # under free timing, the samples within which any link has read its mail


class Journal:
    def __init__(self, selection: Selection, free: bool) -> None:
        self._selection, self._free = selection, free
        self._narrowed = selection != Selection()
        self.direct: list[Message] = []
        self.reads: list[tuple[int, int, Heard]] = []  # the reader's step, its id, what it took
        self._routed: dict[tuple[Message, int], list[Envelope]] = {}
        self._waited: dict[Envelope, int] = {}
        self._decisions: list[tuple[Any, ...]] = []

    def add(self, envelope: Envelope) -> None:
        message, receiver = envelope.message, envelope.receiver
        if self._selection.has_message(
            envelope.round, message.sender, receiver, _KINDS[message.kind]
        ):
            self._routed.setdefault((message, receiver), []).append(envelope)

    def decided(self, link: Link) -> None:
        """Note a link's round, as it ends."""
        round, chosen = link.agenda.round, self._selection
        if not self._narrowed or (chosen.rounds.covers(round) and chosen.has_link(link.id)):
            self._decisions.append(
                (round, link.id, link.basis, link.flow, link.began_with,
                 link.green, link.passed, link.queue, link.view)
            )  # fmt: skip

    def take_rows(self, round: int, *, last: bool = False) -> Rows:
        """Everything that is settled once `round` is over. Links may have run ahead of it."""
        through = float("inf") if self._free else round
        texts = {message: bodies.TEXT[message.kind](message.body) for message in self.direct}
        direct = self._direct_rows(texts, through) if texts else []
        routed = self._routed_rows(through, last) if self._routed else []
        self.direct, self.reads = [], []

        relays = {id(m.body): text for m, text in texts.items() if m.kind == "relay"}
        decisions: list[Any] = []
        for when, link, basis, flow, queue, green, passed, after, view in self._decisions:
            if when <= through:
                seen = (
                    None if basis in _VIEWLESS or view is None else bodies.view_text(view, relays)
                )
                decisions += (when, link, +basis, +flow, queue, green, passed, after, seen)
        self._decisions = [row for row in self._decisions if row[0] > through]
        return Rows(direct, routed, decisions)

    def _direct_rows(self, texts: dict[Message, str], through: float) -> list[Any]:
        if next(iter(texts)).step // STEPS > through:
            return []  # the run ended within this round
        rows: list[Any] = []
        self.reads.sort(key=itemgetter(0, 1))  # the table's own order, which it fills fastest
        for step, receiver, heard in self.reads:
            for sender, message in heard.items():
                if message in texts:
                    sent = message.step
                    rows += (sent >> 3, sent & 7, receiver, sender,
                             _KINDS[message.kind], texts[message], step - sent)  # fmt: skip
        width = len(DIRECT)
        if len(rows) < width * sum([len(message.receivers) for message in texts]):
            read = {(m, receiver) for _, receiver, heard in self.reads for m in heard.values()}
            for m, text in texts.items():
                for receiver in (r for r in m.receivers if (m, r) not in read):
                    rows += (*divmod(m.step, STEPS), receiver, m.sender, _KINDS[m.kind], text, None)
        if not self._narrowed:
            return rows
        kept = self._selection.has_message
        each = (rows[at : at + width] for at in range(0, len(rows), width))
        return [value for row in each if kept(row[0], row[3], row[2], row[4]) for value in row]

    def _routed_rows(self, through: float, last: bool) -> list[Any]:
        for step, receiver, heard in self.reads:
            for message in heard.values():
                landed = [e for e in self._routed.get((message, receiver), ()) if e.position]
                if landed:
                    min(landed, key=lambda envelope: envelope.position or 0).used = step
        rows: list[Any] = []
        for key, copies in list(self._routed.items()):
            if copies[0].round <= through and (last or all(map(self._is_settled, copies))):
                for envelope in self._routed.pop(key):
                    self._waited.pop(envelope, None)
                    rows += envelope.row()
        return rows

    def _is_settled(self, envelope: Envelope) -> bool:
        if envelope.fate is Fate.DELIVERED and envelope.used is None and self._free:
            self._waited[envelope] = self._waited.get(envelope, 0) + 1
            return self._waited[envelope] > _SLOWEST
        return envelope.fate is not Fate.IN_FLIGHT
