"""Look up, and cache, what a trace recorded about one link in one round."""

import functools
from typing import NamedTuple

from actorq.model.maps import ABSENT
from actorq.protocol.kinds import stored
from actorq.protocol.messages import Basis, Phase
from actorq.scenario.faults import COORDINATOR
from actorq.scenario.script import LinkFault
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import DecisionRecord, MessageRecord
from actorq.trace.file.schema import IN_ANY_PHASE, USED_IN

LOST = ("dropped", "partitioned", "receiver-down", "late")
_APART = 64  # rounds, as far as two links' counts are looked for


class Miss(NamedTuple):
    """Why a link did not hear the truth: what happened to a message, who was down, or who lied."""

    fault: str  # drop, partition, crash, delay, timeout, lie, corrupt, or drift between clocks
    round: int
    message: MessageRecord | None = None
    down: int | None = None
    entry: LinkFault | None = None  # which misled a link


class Evidence:
    """The facts that an explanation draws on, each read from the trace only once.

    `has_gaps` turns true once something is asked for that the recording left out.
    """

    def __init__(self, trace: TraceFile) -> None:
        self.trace, self.names, self.has_gaps = trace, trace.names, False
        self.around = functools.cache(trace.torus.around)
        self.control_in = functools.cache(trace.control_in)
        self.decision = functools.cache(self._decision)
        self.inbox = functools.cache(self._inbox)
        self._talk_by_round = functools.cache(self._find_talk)
        self.state = functools.cache(self._state)
        self.talks_freely = functools.cache(self._talks_freely)
        self._down = functools.cache(lambda round: set(trace.down(round)))
        self._last_used = functools.cache(self._find_last_used)

    def _decision(self, link: int, round: int) -> DecisionRecord | None:
        recorded = self.trace.recorded
        is_kept = recorded.rounds.covers(round) and recorded.has_link(link)
        self.has_gaps |= round > 0 and not is_kept
        return next(iter(self.trace.decisions(round, [link])), None)

    def _inbox(self, actor: int, round: int) -> list[MessageRecord]:
        return list(self.trace.messages(self.trace.rows_to([actor], round)))

    def talk_to(self, link: int, round: int) -> list[MessageRecord]:
        """A protocol's messages and timers that a link handled in its round, or would have."""
        if self.trace.free:
            return self._talk_by_round(link).get(round, [])
        return [m for m in self.inbox(link, round) if m.phase == "talk"]

    def _find_talk(self, link: int) -> dict[int, list[MessageRecord]]:
        found: dict[int, list[MessageRecord]] = {}
        for m in self.trace.where("phase = ? AND receiver = ?", int(Phase.TALK), link):
            found.setdefault(m.used_round or m.round, []).append(m)
        return found

    def ran_out_early(self, timer: MessageRecord) -> bool:
        if timer.received is None:
            return False
        sql = """SELECT 1 FROM fault WHERE action = 'timeout'
            AND round = ? AND sender = ? AND kind = ? AND ticks = ?"""
        link, name = self.names.id(timer.sender), stored(timer.body[0])
        return any(self.trace.query(sql, timer.round, link, name, timer.received - timer.sent))

    def _state(self, link: int, round: int) -> tuple[int, int] | None:
        """Its queue after a round, and the agents then on their way to it."""
        sql = "SELECT queue, in_transit FROM state WHERE round = ? AND link = ?"
        return next(self.trace.query(sql, round, link), None)

    def _talks_freely(self, round: int) -> bool:
        """Whether a protocol talked freely. In lockstep, a hop's messages leave in one tick."""
        sql = """SELECT 1 FROM message WHERE round = ? AND phase = ?
            GROUP BY hop HAVING min(sent) < max(sent)"""
        return self.trace.has_barrier and any(self.trace.query(sql, round, int(Phase.TALK)))

    def queue_before(self, link: int, round: int) -> int | None:
        if not self.trace.free and (state := self.state(link, round - 1)):
            return state[0]
        decision = self.decision(link, round)
        return decision.queue if decision else None

    def is_down(self, actor: int, round: int) -> bool:
        if actor != COORDINATOR and (self.trace.free or round > self.trace.rounds):
            decision = self.decision(actor, round)  # which goes by the link's own count of rounds
            return decision is not None and decision.basis is Basis.DOWN
        return actor in self._down(round)

    def misled(self, round: int, action: str) -> dict[int, Miss]:
        """By link, the lie or the corruption that struck it in a round."""
        return {
            link: Miss(action, round, entry=fault)
            for link, fault in self.trace.link_faults.striking_in(round)
            if fault.action == action and not self.is_down(link, round)
        }

    def outage(self, actor: int, round: int) -> tuple[int, int]:
        """The first and last round of the crash that had an actor down in `round`."""
        first = last = round
        while self.is_down(actor, first - 1):
            first -= 1
        while self.is_down(actor, last + 1):
            last += 1
        return first, last

    def copies(self, kind: str, sender: int, receiver: int, round: int) -> list[MessageRecord]:
        """A built-in message of the sender's round, with any duplicates."""
        if ABSENT in (sender, receiver):
            return []
        is_kept = self.trace.recorded.has_message(round, sender, receiver, kind)
        self.has_gaps |= round > 0 and not is_kept
        name, mail = self.names[sender], self.inbox(receiver, round)
        return [m for m in mail if m.kind == kind and m.sender == name and m.phase != "talk"]

    def due(self, kind: str, sender: int, receiver: int, round: int) -> list[MessageRecord]:
        """The copies of the message that was meant for the receiver's round, used or not."""
        if self.trace.free and kind != "agree":
            sent_in, used_in = self._last_used(kind, sender, receiver, round)
            round += sent_in - used_in
        return self.copies(kind, sender, receiver, round)

    def missed(self, kind: str, sender: int, receiver: int, round: int) -> Miss | None:
        """Why the receiver did not hear a message in its round. None if it did, or may have."""
        if ABSENT in (sender, receiver):
            return None
        copies = self.due(kind, sender, receiver, round)
        first = copies[0] if copies else None
        if self.is_down(receiver, round):
            return Miss("crash", round, first, receiver)
        if first is None:
            return Miss("crash", round, None, sender) if self.is_down(sender, round) else None
        if all(m.fate in LOST for m in copies):
            return self.loss(first)
        if not self.trace.free or any(m.used_round == round for m in copies):
            return None
        if (decision := self.decision(receiver, round)) is None or decision.queue_after is None:
            return None  # the run ended first
        is_late = first.received is None or first.received > first.sent
        return Miss("delay" if is_late else "drift", min(round, first.round), first)

    def loss(self, message: MessageRecord) -> Miss:
        if message.fate == "receiver-down":
            receiver = self.names.id(message.receiver)
            # Under free timing it may have landed in another round, by the receiver's count.
            near = (message.round + off for off in sorted(range(-_APART, _APART), key=abs))
            down = (round for round in near if self.trace.free and self.is_down(receiver, round))
            return Miss("crash", next(down, message.round), message, receiver)
        fault = {"dropped": "drop", "partitioned": "partition", "late": "delay"}[message.fate]
        return Miss(fault, message.round, message)

    def _find_last_used(self, kind: str, sender: int, receiver: int, round: int) -> tuple[int, int]:
        """The last such message that the receiver had used by a round, under free timing.

        Returns the sender's round that sent it, and the receiver's that used it. Clocks drift apart
        without limit, so this searches outward from `round`.
        """
        sql = f"""WITH RECURSIVE near(n) AS (SELECT ? UNION ALL SELECT n + 1 FROM near WHERE n < ?)
            SELECT round, {USED_IN} FROM message WHERE round IN near AND {IN_ANY_PHASE}
            AND receiver = ? AND sender = ? AND kind = ? AND lag NOT NULL ORDER BY round"""
        route, reach = (receiver, sender, self.names.kind_ids[kind]), 4
        while True:
            first, last = max(1, round - reach), min(self.trace.last_own_round, round + reach)
            rows = list(self.trace.query(sql, first, last, *route))
            by_then = [row for row in rows if row[1] <= round]
            has_start = bool(by_then) or first == 1
            has_end = len(by_then) < len(rows) or last == self.trace.last_own_round
            if has_start and has_end:
                return by_then[-1] if by_then else (0, 0)
            reach *= 4
