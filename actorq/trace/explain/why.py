"""Why one link did what it did in one round."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, cast

import attrs
import numpy as np

from actorq.control.reasons import built_in_reasons
from actorq.control.view import LinkView, describe_view
from actorq.model.dynamics import BOTH, Flow
from actorq.model.maps import PORTS, Map
from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import Basis
from actorq.scenario.faults import COORDINATOR
from actorq.scenario.script import Corrupt, Lie
from actorq.support import strict_json
from actorq.support.errors import InputError, whole
from actorq.support.literals import literal
from actorq.support.spans import MAX_ROUNDS
from actorq.support.text import count
from actorq.trace.explain.causes import Cause, Chain, chain, earlier_faults
from actorq.trace.explain.evidence import Evidence
from actorq.trace.explain.mail import TALK, Letter, Mail, Wording, totals
from actorq.trace.explain.what_if import entries
from actorq.trace.export.wording import gist
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import DecisionRecord, MessageRecord
from actorq.trace.file.schema import MESSAGE, MessageRow

_ASKED = {
    Flow.FORWARD: "It asked for a forward flow: both slots for itself, because",
    Flow.BACKWARD: "It asked for a backward flow: no slot for pred, because",
    BOTH: "It asked for both flows: two slots for itself and none for pred, because",
    Flow.HOLD: "It asked for nothing, because",
    None: "It did not decide",
}
_MOST_SHOWN = 30  # of a protocol's messages, each way


@attrs.frozen(kw_only=True)
class Explanation:
    """Why one link did what it did in one round. Print it for the account in words.

    In a round that did not finish, whatever the link had not got to is None.

    Attributes:
        link, control: The names of the link and of the control that it ran.
        round: Under free timing, this is by the link's own count.
        view: What its rule saw, or None if no rule decided.
        state: A protocol's attributes once it had decided, or None if no protocol ran.
        stored: Its `LinkHandle.stored` then, or None if that was empty.
        output: What the link announced, if anything.
        flow, grounds: The flow that it asked for, and its reasons in words.
        green, passed: The green slots that it got, and the agents that it passed in them.
        queue, queue_after: Its queue as the round began, and as it ended.
        messages: The messages to it, those from it, and those that its relays rest on.
        earlier: The faults of earlier rounds whose effect lands in this one.
        chain: The causes behind this round, or None unless `back` was given.
        sections: The lines of the printed account, by heading.
    """

    link: str
    round: int
    control: str
    view: LinkView | None
    state: dict[str, Any] | None
    stored: Any = None
    output: Any
    flow: Flow | None
    grounds: list[str]
    green: int | None
    passed: int | None
    queue: int
    queue_after: int | None
    messages: list[MessageRecord]
    earlier: list[Cause]
    chain: Chain | None
    sections: dict[str, list[str]] = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as plain data, as ``actorq trace why --json`` prints them."""
        facts = attrs.asdict(self, recurse=False) | {
            "view": self.view and _view_json(self.view),
            "flow": None if self.flow is None else self.flow.name.lower(),
            "messages": [message._asdict() for message in self.messages],
            "earlier": [cause.to_json() for cause in self.earlier],
            "chain": self.chain and self.chain.to_json(),
        }
        return {key: strict_json.finite(value) for key, value in facts.items()}

    def __str__(self) -> str:
        lines = [f"{self.link} in round {self.round}, under {self.control}"]
        for title, body in self.sections.items():
            lines += ["", title, *(f"  {line}" for line in body)] if body else []
        return "\n".join(lines)


def _view_json(view: Any) -> dict[str, Any]:
    entries = view._asdict().items()
    return {key: _view_json(v) if key in PORTS else v for key, v in entries if key != "dice"}


def why(trace: TraceFile, link: str, round: int, back: int | None = None) -> Explanation:
    back = None if back is None else whole("the rounds to look back", back, 0, MAX_ROUNDS)
    id = trace.torus.id(link)
    round = trace.require_round(round)
    found = trace.decisions(round, [id])
    if not found:
        held = trace.narrowed_to
        cause = f"{trace.path} has only {held}" if held else "the link had not finished that round"
        raise InputError(f"{trace.names[id]} in round {round} was not recorded: {cause}")
    decision, mail, seen = found[0], Mail.about(trace, id, round), Evidence(trace)
    story = Story(RoundContext(trace, mail, [id]), decision)
    earlier = earlier_faults(seen, decision)
    sections = story.sections(earlier)
    behind = None if back is None else chain(seen, decision, back)
    if behind:
        sections[f"What led to it, from round {behind.since}"] = list(behind.lines())
    return Explanation(
        link=trace.names[id],
        round=round,
        control=story.control,
        view=decision.view,
        state=decision.state,
        stored=decision.stored,
        output=decision.output,
        flow=decision.flow,
        grounds=sections[_ASKED[decision.flow]],
        green=decision.green,
        passed=decision.passed,
        queue=decision.queue,
        queue_after=decision.queue_after,
        messages=list(trace.messages(letter.row for letter in mail.letters)),
        earlier=earlier,
        chain=behind,
        sections=sections,
    )


class RoundContext:
    """What is read once for all the stories of a round. `links` limits whose may be told."""

    def __init__(self, trace: TraceFile, mail: Mail, links: Sequence[int] = ()) -> None:
        self.trace, self.mail = trace, mail
        self.scheduled = trace.control_in(mail.round)
        self.down = set(trace.down(mail.round))
        striking = trace.link_faults.striking_in(mail.round)
        # Of two lies on one link, only the later counts.
        latest = {
            (link, isinstance(fault, Lie) or id(fault)): (link, fault) for link, fault in striking
        }
        self.link_faults = [each for each in latest.values() if each[0] not in self.down]
        added = trace.added(mail.round)
        self.added = np.broadcast_to(0, trace.torus.links) if added is None else added
        # A view's words ask a torus only for names, and the trace remembers those.
        self.namer = cast(Map, SimpleNamespace(name=trace.names.__getitem__))
        among = f" AND link IN ({', '.join('?' * len(links))})" if links else ""
        sql = f"SELECT link, queue, arrived, departed FROM state WHERE round = ?{among}"
        self.observed = {link: rest for link, *rest in trace.query(sql, mail.round, *links)}


class Story:
    """One link's round in words. Both `why` and the viewer's panel are made of this."""

    def __init__(self, context: RoundContext, decision: DecisionRecord) -> None:
        self.context, self.decision, self.link = context, decision, decision.link
        self.trace, self.mail, self.names = context.trace, context.mail, context.trace.names
        around = zip(PORTS, self.trace.torus.neighbours(self.link), strict=True)
        self.ports = {port: near for port, near in around if near is not None}
        self.control = decision.control or context.scheduled

    def sections(self, earlier: list[Cause]) -> dict[str, list[str]]:
        d, held = self.decision, self.trace.narrowed_to
        return {
            "This round did not finish": self._failure(),
            "Its clock": list(self._clock()),
            "Its control": list(self._switches()),
            "It was misled": list(self._misled()),
            "It saw": describe_view(d.view, self.context.namer) if d.view else [],
            "That came by": list(self._sources()),
            "It was sent": self._talk_heard(),
            "It sent": self._talk_sent(),
            "Its timers": self._timers(),
            "It has stored": _stored_lines(d.stored),
            "Its state": [f"{name} = {value!r}" for name, value in (d.state or {}).items()],
            _ASKED[d.flow]: self._reasons(),
            "It announced": [] if d.output is None else [repr(d.output)],
            "At its junction": list(self._junction()),
            "From earlier rounds": list(dict.fromkeys(map(str, earlier))),
            "Its queue": list(self._ledger()),
            "Not recorded": [f"this trace has only {held}"] if held else [],
        }

    def _reasons(self) -> list[str]:
        d, control, lines = self.decision, self.control, []
        if d.basis is Basis.DOWN:
            return ["it had crashed, so it heard nothing, said nothing and passed nobody"]
        if d.flow is None:
            return [*(d.reasons or []), "the run ended first"]
        if d.basis is Basis.FALLBACK:
            control = self.trace.fallback
            lines.append(f"no plan came from the coordinator, so it fell back on {control}")
        if d.reasons:
            return lines + d.reasons
        if d.basis is Basis.PLAN:
            return [f"the coordinator's plan, {control}, told it so"]
        if d.view is None:
            return [f"{control} decided on {d.flow.name}, and gave no reason"]
        return lines + built_in_reasons(control, d.view, d.flow, self.trace.torus)

    def _failure(self) -> list[str]:
        unfinished = self.trace.unfinished is not None and self.decision.queue_after is None
        if unfinished or self.decision.round == self.trace.unfinished:
            return (self.trace.error or "the simulation was closed first").splitlines()
        return []

    def _clock(self) -> Iterator[str]:
        if not self.trace.free:
            return
        round = self.decision.round
        yield f"under free timing each link counts its own rounds, and this is its round {round}"
        if observed := self.context.observed.get(self.link):
            found = f"found this queue at {observed[0]}"
            yield f"the map is sampled by another clock, whose round {round} {found}"

    def _switches(self) -> Iterator[str]:
        for _, _, text, _ in self.mail.heard[self.link, "switch"]:
            yield f"switch from the coordinator: {text.words}"
        if self.control != (scheduled := self.context.scheduled):
            yield f"it had not heard of the switch to {scheduled}, so it ran {self.control}"

    def _misled(self) -> Iterator[str]:
        d, view = self.decision, self.decision.view
        heard = {self.link, *(far.id for _, far in entries(view))} if view else {self.link}
        for link, fault in self.context.link_faults:
            if isinstance(fault, Corrupt) and link == self.link:
                yield f"as the round began, its state was corrupted to {literal(fault.state):.200}"
            elif isinstance(fault, Lie) and link == self.link:
                yield f"its detector lied: it read {fault.queue}, when its queue was {d.queue}"
            elif isinstance(fault, Lie) and (link in heard or d.basis is Basis.PLAN):
                yield f"the detector of {self.names[link]} lied: it read {fault.queue}"

    def _talk_heard(self) -> list[str]:
        mine = sorted(self.mail.heard[self.link, TALK], key=_order_of_landing)
        took_time = any(each.text.record.sent or each.text.record.received for each in mine)
        if not (took_time and (self.trace.has_barrier or self.trace.free)):
            mine.sort(key=lambda letter: letter.text.record.hop)
        return _talk_lines([(each.text, f"from {self.names[each.sender]}") for each in mine])

    def _talk_sent(self) -> list[str]:
        in_time = attrgetter("text.record.sent", "text.record.hop")
        mine = sorted(self.mail.sent[self.link, TALK], key=in_time)
        return _talk_lines([(each.text, f"to {self.names[each.receiver]}") for each in mine])

    def _timers(self) -> list[str]:
        """Those that it set in this round, and under free timing any that ran out in it."""
        letters = (*self.mail.sent[self.link, TIMER.name], *self.mail.heard[self.link, TIMER.name])
        in_time = sorted(dict.fromkeys(letter.row for letter in letters), key=_order_of_setting)
        timers = self.trace.messages(in_time)
        return _shortened([f"set at tick {timer.sent}: {gist(timer)}" for timer in timers])

    def _heard(self, kind: str, sender: int, label: str) -> list[str]:
        letters = self.mail.heard[self.link, kind]
        lines = [
            f"{kind} from {label}: {text.words}" for who, _, text, _ in letters if who == sender
        ]
        if not lines and sender in self.context.down:
            return [f"no {kind} from {label}, which was down"]
        return lines

    def _from(self, kind: str, port: str) -> list[str]:
        near = self.ports.get(port)
        return [] if near is None else self._heard(kind, near, f"{port} {self.names[near]}")

    def _sources(self) -> Iterator[str]:
        for _, _, text, _ in self.mail.sent[self.link, "report"]:
            yield f"its report to the coordinator: {text.words}"
        if self.decision.basis in (Basis.PLAN, Basis.FALLBACK):
            yield from self._heard("plan", COORDINATOR, "the coordinator")
        for port, near in self.ports.items() if self.decision.view else ():
            yield from self._from("queue", port)
            yield from self._from("relay", port)
            if self.trace.free:  # where a relay rests on messages of no one round
                continue
            behind = [
                f"{self.names[sender]}={text.record.body}" + (text.remarks and f" [{text.remarks}]")
                for sender, _, text, _ in self.mail.heard[near, "queue"]
                if sender != self.link
            ]
            if behind:
                yield f"  which rests on queue messages from {', '.join(behind)}"

    def _junction(self) -> Iterator[str]:
        green = self.decision.green
        if self.decision.flow in (Flow.BACKWARD, BOTH):
            for _, pred, text, _ in self.mail.sent[self.link, "request"]:
                yield f"request to pred {self.names[pred]}: {text.words}"
        yield from self._from("request", "succ")
        if "orth" in self.ports:
            yield from self._agreement(green, self.ports["orth"])
        elif green is not None:
            where = (
                "no other street crosses there" if "succ" in self.ports else "an exit has no light"
            )
            yield f"it got {count(green, 'green slot')}, and agreed with nobody: {where}"

    def _agreement(self, green: int | None, orth_id: int) -> Iterator[str]:
        orth = self.names[orth_id]
        to_orth = [text for _, _, text, _ in self.mail.sent[self.link, "agree"]]
        yield from (f"agree to orth {orth}: {text.words}" for text in to_orth)
        yield from self._from("agree", "orth")
        mine = [text.record.body for text in to_orth]
        from_orth = [text.record for _, _, text, _ in self.mail.heard[self.link, "agree"]]
        theirs = [m.body for m in from_orth if m.used_round]
        if green is None:
            return
        slots = count(green, "green slot")
        is_unheard = not theirs and (from_orth or orth_id in self.context.down)
        if mine and theirs and all(isinstance(b, list) and len(b) == 2 for b in mine + theirs):
            (claims, yields), (orth_claims, orth_yields) = mine[0], theirs[0]
            possible = (
                ("it flowed forward", claims),
                (f"{self.names[self.trace.torus.succ.item(orth_id)]} flowed backward", orth_yields),
                (f"{orth} flowed forward", orth_claims),
                (f"{self.names[self.ports['succ']]} flowed backward", yields),
            )
            causes = [cause for cause, is_so in possible if is_so]
            both_ways = ", which cancel out" if green == 1 and causes else ""
            yield f"so it got {slots}: {' and '.join(causes) or 'nobody asked'}{both_ways}"
        elif is_unheard and green:
            yield f"it took {slots} without hearing orth, which the crossing forbids"
        elif is_unheard:
            yield f"so it got {slots}: a link that has not heard orth passes nobody"
        else:
            yield f"it got {slots}"

    def _ledger(self) -> Iterator[str]:
        d, is_open = self.decision, self.trace.is_open
        if self.trace.on_a_road and d.queue_after is not None:
            yield f"{d.queue} as the round began, and {d.queue_after} once SUMO had moved the cars"
            return
        yield from self._from("transfer", "pred")
        if is_open:
            yield from self._from("turn", "borth")
        if d.passed is None or d.queue_after is None:
            yield f"{d.queue} as the round began"
            return
        opening, joined = f"{d.queue} - {d.passed} passed", d.queue_after - d.queue + d.passed
        if self.link in self.trace.events.closed_in(d.round):
            yield "an event had closed it, so it passed nobody"
        added, total = self.context.added.item(self.link), f"= {d.queue_after}"
        if added:
            joined, total = joined - added, f"{'-+'[added > 0]} {abs(added)} by an event {total}"
        if is_open and (observed := self.context.observed.get(self.link)):
            _, arrived, departed = observed
            yield f"{opening} + {joined - arrived} joined + {arrived} arrived {total}"
            if d.passed:
                ways = ", ".join([*self._ways_on(), f"{departed} departed from the map"])
                yield f"of the {d.passed} that it passed, {ways}"
        else:
            yield f"{opening} + {joined} joined {total}"

    def _ways_on(self) -> Iterator[str]:
        """Where the agents that it passed went, if its last two transfers were recorded."""
        trace, sent = self.trace, self.mail.sent[self.link, "transfer"]
        if not sent or "succ" not in self.ports:
            return
        succ, round = self.ports["succ"], self.decision.round - 1
        while round and self.link in trace.down(round):
            round -= 1
        earlier = trace.messages(trace.rows_to([succ], round, sender=self.link))
        before = next((totals(m.body) for m in earlier if m.phase == "transfer"), None)
        now, then = totals(sent[0].text.record.body), before if round else (0, 0)
        if now and then:
            yield f"{now[0] - then[0]} went ahead to {self.names[succ]}"
            if (crossing := trace.torus.neighbours(succ)[3]) is not None:
                yield f"{now[1] - then[1]} turned into {self.names[crossing]}"


def _talk_lines(messages: list[tuple[Wording, str]]) -> list[str]:
    """A line for each of a protocol's messages, given with whom it came from or went to."""
    lines = [f"hop {t.record.hop}: {t.record.kind} {whom}: {t.words}" for t, whom in messages]
    return _shortened([line.removesuffix(": ") for line in lines])


def _stored_lines(stored: Any) -> list[str]:
    if isinstance(stored, dict):
        return [f"{key} = {value!r}" for key, value in stored.items()]
    return [] if stored is None else [str(stored)]  # a large one is recorded by its size alone


def _order_of_setting(row: MessageRow) -> tuple[int, ...]:
    round, *_, sent, _, _, _, serial = row[: len(MESSAGE)]
    return sent, round, serial


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) > _MOST_SHOWN:
        half = _MOST_SHOWN // 2
        lines[half:-half] = [f"... and {len(lines) - 2 * half} more, which actorq trace show lists"]
    return lines


def _order_of_landing(letter: Letter) -> tuple[int, int]:
    *_, sent, received, delivery, _, _ = letter.row[: len(MESSAGE)]
    return sent if received is None else received, delivery or 0
