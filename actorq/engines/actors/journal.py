"""Collect each round's messages, turns and decisions as they happen, as rows for the trace."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from actorq.control.switches import Schedule
from actorq.control.view import LinkView
from actorq.engines.actors.envelopes import Envelope
from actorq.protocol import kinds
from actorq.protocol.central import Coordinator
from actorq.protocol.link import LinkNode
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import Basis, Message, Phase, Step
from actorq.protocol.subclassing import SubclassedNode
from actorq.protocol.talk import ProtocolHost, Talk
from actorq.protocol.timers import Time
from actorq.support import strict_json
from actorq.trace.file.records import shown, view_text
from actorq.trace.file.schema import DIRECT, MOST_SHOWN, Fate, RoundRows
from actorq.trace.file.selection import Selection
from actorq.usercode import plain
from actorq.usercode.parts import attributes

_SLOWEST = 3  # under free timing, the samples within which any link has read its mail
_LARGEST_SHOWN = 256  # items of one collection in a link's state


def _state_of(talk: Talk) -> tuple[dict[str, Any] | None, Any]:
    """A protocol's attributes and its storage, as a trace writes them down."""
    if not isinstance(talk, ProtocolHost):
        return None, None
    stored = plain.as_json(talk.storage, _LARGEST_SHOWN) if talk.storage else None
    if talk.protocol is None:
        return None, stored
    named = attributes(talk.protocol).items()
    return {name: plain.as_json(value, _LARGEST_SHOWN) for name, value in named}, stored


class Journal:
    def __init__(
        self,
        selection: Selection,
        kind_ids: dict[str, int],
        schedule: Schedule,
        time: Time,
        *,
        timing: str,
        is_unusual: bool,
    ) -> None:
        self._selection, self._kind_ids = selection, kind_ids
        self._schedule, self._time = schedule, time
        self._free, self._has_barrier = timing == "free", timing == "barrier"
        self.beat = 0
        self._narrowed = selection != Selection()
        self.direct: list[Message] = []
        self.reads: list[tuple[Step, int, Sequence[Message]]] = []  # when, who, and what it took
        self._routed: dict[tuple[Message, int], list[Envelope]] = {}
        self._beats: dict[Envelope, tuple[int, int | None, int | None]] = {}  # as in `schema.TIMED`
        self._turns: list[tuple[Any, ...]] = []
        # By link: its round, its turns in that, the characters that they took, and its last values.
        self._shown: dict[int, tuple[int, int, int, dict[str, str]]] = {}
        self._waited: dict[Envelope, int] = {}
        self._decisions: list[tuple[Any, ...]] = []  # as in `schema.DECISION`, with the view itself
        self._accounts: list[tuple[Any, ...]] = []
        # Whether a link may run other code than the scheduled control, or not finish a round.
        self._is_unusual = is_unusual
        self._last_decided: dict[int, int] = {}

    def add(self, envelope: Envelope) -> None:
        message, receiver = envelope.message, envelope.receiver
        if self._selection.has_message(envelope.round, message.sender, receiver, message.kind.name):
            self._beats[envelope] = self.beat, None, None
            # In one assignment, so that Ctrl-C cannot leave a message with no copies.
            self._routed[message, receiver] = [*self._routed.get((message, receiver), ()), envelope]

    def ended(self, envelope: Envelope) -> None:
        """It lands now, or never will."""
        if beats := self._beats.get(envelope):
            self._beats[envelope] = beats[0], self._time.now, self.beat

    def took_turn(self, link: LinkNode | Coordinator, step: Step) -> None:
        """Note what a turn has changed. Agents count as joining a queue when its round ends."""
        if isinstance(link, Coordinator) or step.phase in (Phase.AGREE, Phase.TURN):
            return
        if self._has_barrier and not isinstance(link.talk, ProtocolHost):
            return
        if not self._keeps(step.round, link.id):
            return
        round, nth, spent, before = self._shown.get(link.id, (0, 0, 0, {}))
        if round != step.round:
            nth, spent, before = 0, 0, {}
        values: dict[str, Any] = {"queue": plain.as_json(link.crossing.queue)}
        if link.down:
            values["down"] = True
        if spent > MOST_SHOWN and step.phase is Phase.TALK:
            values["cut"] = True
        else:
            values |= shown(*_state_of(link.talk), plain.as_json(link.dice.output, _LARGEST_SHOWN))
        # By their text, since 1 equals True and nan equals nothing.
        now = {name: repr(value) for name, value in values.items()}
        if now == before:
            return
        is_whole = not before or not before.keys() <= now.keys()
        changed = {name: values[name] for name in now if is_whole or now[name] != before.get(name)}
        text = strict_json.dumps(changed, separators=(",", ":"))
        self._shown[link.id] = step.round, nth + 1, spent + len(text), now
        when = (self._time.now, int(step.phase), self.beat)
        self._turns.append((step.round, link.id, nth, *when, is_whole, text))

    def _keeps(self, round: int, link: int) -> bool:
        chosen = self._selection
        return not self._narrowed or (chosen.rounds.covers(round) and chosen.has_link(link))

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
        round, talk, dice = link.agenda.round, link.talk, link.dice
        self._last_decided[link.id] = round
        if not self._keeps(round, link.id):
            return
        basis = Basis.DOWN if link.down else talk.basis
        view, (state, stored) = None, _state_of(talk)
        if isinstance(talk, RuleTalk):
            view = talk.view if has_looked and basis is not Basis.PLAN else None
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
        turns = [value for row in sorted(self._turns) if row[0] <= through for value in row]
        self._turns = [row for row in self._turns if row[0] > through]
        return RoundRows(direct, routed, decisions, accounts, turns)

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
                    rows += envelope.row(self._kind_ids) + self._beats.pop(envelope)
        return rows

    def _is_settled(self, envelope: Envelope) -> bool:
        if envelope.fate is Fate.DELIVERED and envelope.used is None and self._free:
            self._waited[envelope] = self._waited.get(envelope, 0) + 1
            return self._waited[envelope] > _SLOWEST
        return envelope.fate is not Fate.IN_FLIGHT
