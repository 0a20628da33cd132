"""Collect each round's messages and decisions as they happen, as rows for the trace."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from actorq.control.switches import Schedule
from actorq.control.view import LinkView
from actorq.engines.actors.envelopes import Envelope
from actorq.protocol import kinds
from actorq.protocol.link import LinkNode
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import Basis, Message, Phase, Step
from actorq.protocol.subclassing import SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.trace.file.records import view_text
from actorq.trace.file.schema import DIRECT, Fate, RoundRows
from actorq.trace.file.selection import Selection
from actorq.usercode import plain
from actorq.usercode.parts import attributes

_SLOWEST = 3  # under free timing, the samples within which any link has read its mail
_LARGEST_SHOWN = 256  # items of one collection in a link's state


class Journal:
    def __init__(
        self,
        selection: Selection,
        kind_ids: dict[str, int],
        schedule: Schedule,
        *,
        free: bool,
        is_unusual: bool,
    ) -> None:
        self._selection, self._kind_ids = selection, kind_ids
        self._schedule, self._free = schedule, free
        self._narrowed = selection != Selection()
        self.direct: list[Message] = []
        self.reads: list[tuple[Step, int, Sequence[Message]]] = []  # when, who, and what it took
        self._routed: dict[tuple[Message, int], list[Envelope]] = {}
        self._waited: dict[Envelope, int] = {}
        self._decisions: list[tuple[Any, ...]] = []  # as in `schema.DECISION`, with the view itself
        self._accounts: list[tuple[Any, ...]] = []
        # Whether a link may run other code than the scheduled control, or not finish a round.
        self._is_unusual = is_unusual
        self._last_decided: dict[int, int] = {}

    def add(self, envelope: Envelope) -> None:
        message, receiver = envelope.message, envelope.receiver
        if self._selection.has_message(envelope.round, message.sender, receiver, message.kind.name):
            # In one assignment, so that Ctrl-C cannot leave a message with no copies.
            self._routed[message, receiver] = [*self._routed.get((message, receiver), ()), envelope]

    def decided(self, link: LinkNode) -> None:
        """Note a link's round, as it ends."""
        crossing = link.crossing
        self._note(link, (crossing.green, crossing.passed, crossing.queue), has_looked=True)

    def broke_off(self, links: Iterable[LinkNode]) -> None:
        """Note as much as each link has done of a round that it will not finish."""
        self._is_unusual = True
        for link in links:
            if link.agenda.round > self._last_decided.get(link.id, 0):
                crossing, phase = link.crossing, link.step.phase
                has_crossed = phase >= Phase.TRANSFER
                crossed = (crossing.green, crossing.passed) if has_crossed else (None, None)
                self._note(link, (*crossed, None), has_looked=phase >= Phase.REQUEST)

    def _note(self, link: LinkNode, outcome: tuple[int | None, ...], has_looked: bool) -> None:
        round, talk, dice, chosen = link.agenda.round, link.talk, link.dice, self._selection
        self._last_decided[link.id] = round
        if self._narrowed and not (chosen.rounds.covers(round) and chosen.has_link(link.id)):
            return
        basis = Basis.DOWN if link.down else talk.basis
        view = state = None
        storage = talk.storage if isinstance(talk, ProtocolHost) else None
        stored = plain.as_json(storage, _LARGEST_SHOWN) if storage else None
        if isinstance(talk, RuleTalk):
            view = talk.view if has_looked and basis is not Basis.PLAN else None
        elif isinstance(talk, ProtocolHost) and talk.protocol is not None:
            named = attributes(talk.protocol).items()
            state = {name: plain.as_json(value, _LARGEST_SHOWN) for name, value in named}
        flow = None if link.flow is None else int(link.flow)
        self._decisions.append((round, link.id, int(basis), flow, link.began_with, *outcome, view))

        has_account = dice.output is not None or state is not None or stored is not None
        if not (has_account or dice.reasons or self._is_unusual):
            return
        reasons = dice.reasons
        if isinstance(link, SubclassedNode) and link.strayed and link.flow is not None:
            reasons = (f"the link's own class, {type(link.link).__name__}, decided so",)
        control = None
        if outcome[-1] is None or link.in_force is not self._schedule.switch_in(round):
            control = link.in_force.control.name
        if control or reasons or has_account:
            parts = (reasons or None, dice.output, state, stored)
            texts = (None if part is None else kinds.stored(part) for part in parts)
            self._accounts.append((round, link.id, control, *texts))

    def take_rows(self, round: float, *, last: bool = False) -> RoundRows:
        """Everything that is settled once `round` is over. Links may have run ahead of it."""
        through = float("inf") if self._free else round
        texts = {
            message: message.kind.stored(message.body)
            for message in self.direct
            if message.step.round <= through
        }
        direct = self._direct_rows(texts) if texts else []
        routed = self._routed_rows(through, last) if self._routed else []
        self.direct, self.reads = [], []

        relays = {id(m.body): text for m, text in texts.items() if m.kind is kinds.RELAY}
        decisions: list[Any] = []
        view: LinkView | None
        for *row, view in sorted(self._decisions, key=itemgetter(0, 1)):
            if row[0] <= through:
                decisions += row
                decisions.append(view and view_text(view, relays))
        accounts = [value for row in self._accounts if row[0] <= through for value in row]
        self._decisions = [row for row in self._decisions if row[0] > through]
        self._accounts = [row for row in self._accounts if row[0] > through]
        return RoundRows(direct, routed, decisions, accounts)

    def _direct_rows(self, texts: dict[Message, str]) -> list[Any]:
        rows: list[Any] = []
        kind_ids = self._kind_ids
        self.reads.sort(key=itemgetter(0, 1))  # the table's own order, which it fills fastest
        for step, receiver, heard in self.reads:
            round, phase = step.round, int(step.phase)
            for m in heard:
                if m not in texts:
                    continue
                kind = kind_ids[m.kind.name]
                if m.step is step:
                    rows += (round, phase, receiver, m.sender, kind, texts[m], 0)
                else:
                    lag = step.number - m.step.number
                    rows += (m.step.round, +m.step.phase, receiver, m.sender, kind, texts[m], lag)
        width = len(DIRECT)
        if len(rows) < width * sum([len(message.receivers) for message in texts]):
            read = {(m, receiver) for _, receiver, heard in self.reads for m in heard}
            for m, text in texts.items():
                for receiver in (r for r in m.receivers if (m, r) not in read):
                    kind = kind_ids[m.kind.name]
                    rows += (m.step.round, +m.step.phase, receiver, m.sender, kind, text, None)
        if not self._narrowed:
            return rows
        kept, names = self._selection.has_message, list(kind_ids)
        narrowed: list[Any] = []
        for at in range(0, len(rows), width):
            round, _, receiver, sender, kind, *_ = row = rows[at : at + width]
            if kept(round, sender, receiver, names[kind]):
                narrowed += row
        return narrowed

    def _routed_rows(self, through: float, last: bool) -> list[Any]:
        for step, receiver, heard in self.reads:
            for message in heard:
                copies = self._routed.get((message, receiver), ())
                if unread := [e for e in copies if e.position and e.used is None]:
                    min(unread, key=lambda envelope: envelope.position or 0).used = step
        rows: list[Any] = []
        for key, copies in list(self._routed.items()):
            if copies[0].round <= through and (last or all(map(self._is_settled, copies))):
                for envelope in self._routed.pop(key):
                    self._waited.pop(envelope, None)
                    rows += envelope.row(self._kind_ids)
        return rows

    def _is_settled(self, envelope: Envelope) -> bool:
        if envelope.fate is Fate.DELIVERED and envelope.used is None and self._free:
            self._waited[envelope] = self._waited.get(envelope, 0) + 1
            return self._waited[envelope] > _SLOWEST
        return envelope.fate is not Fate.IN_FLIGHT
