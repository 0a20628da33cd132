"""Why one link did what it did in one round."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, cast

import attrs

from actorq.control.reasons import built_in_reasons
from actorq.control.view import LinkView, describe_view
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS, Torus
from actorq.protocol.messages import Basis
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.errors import InputError, whole
from actorq.support.spans import MAX_ROUNDS
from actorq.support.text import count
from actorq.trace.explain.causes import Cause, Chain, chain, landing
from actorq.trace.explain.evidence import Evidence
from actorq.trace.explain.mail import TALK, Letter, Mail
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import DecisionRecord, MessageRecord

ASKED = {
    Flow.FORWARD: "It asked for a forward flow: both slots for itself, because",
    Flow.BACKWARD: "It asked for a backward flow: no slot for pred, because",
    Flow.HOLD: "It asked for nothing, because",
    None: "It did not decide",
}
_MOST_SHOWN = 30  # of a protocol's messages, each way


@attrs.frozen(kw_only=True)
class Explanation:
    """Why one link did what it did in one round. Print it for the account in words.

    In a round that did not finish, whatever the link had not got to is None.

    Attributes:
        link: The link's name.
        round: The round. Under free timing, it is by the link's own count.
        control: The name of the control that the link ran.
        view: What its rule saw, or None if no rule decided.
        state: A protocol's attributes once it had decided, or None if no protocol ran.
        output: What the link announced, if anything.
        flow: The flow that it asked for.
        grounds: The reasons for that, in words.
        green: The green slots that it got.
        passed: The agents that it passed.
        queue: Its queue as the round began.
        queue_after: Its queue as the round ended.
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


def reasons(trace: TraceFile, control: str, decision: DecisionRecord) -> list[str]:
    """The ground for a decision, whatever it rested on."""
    if decision.basis is Basis.DOWN:
        return ["it had crashed, so it heard nothing, said nothing and passed nobody"]
    if decision.flow is None:
        return [*(decision.reasons or []), "the run ended first"]
    control, lines = decision.control or control, []
    if decision.basis is Basis.FALLBACK:
        control = trace.meta("fallback")
        lines.append(f"no plan came from the coordinator, so it fell back on {control}")
    if decision.reasons:
        return lines + decision.reasons
    if decision.basis is Basis.PLAN:
        return [f"the coordinator's plan, {control}, told it so"]
    if decision.view is None:
        return [f"{control} decided on {decision.flow.name}, and gave no reason"]
    return lines + built_in_reasons(control, decision.view, decision.flow, trace.torus)


def why(trace: TraceFile, link: str, round: int, back: int | None = None) -> Explanation:
    back = None if back is None else whole("the rounds to look back", back, 0, MAX_ROUNDS)
    id = trace.torus.id(link)
    round = trace.require_round(round)
    found = trace.decisions(round, [id])
    if not found:
        held = trace.narrowing()
        cause = f"{trace.path} has only {held}" if held else "the link had not finished that round"
        raise InputError(f"{trace.names[id]} in round {round} was not recorded: {cause}")
    decision, mail, seen = found[0], Mail.about(trace, id, round), Evidence(trace)
    story = Story(Setting(trace, mail, [id]), decision)
    earlier = landing(seen, decision)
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
        output=decision.output,
        flow=decision.flow,
        grounds=sections[ASKED[decision.flow]],
        green=decision.green,
        passed=decision.passed,
        queue=decision.queue,
        queue_after=decision.queue_after,
        messages=mail.records(),
        earlier=earlier,
        chain=behind,
        sections=sections,
    )


class Setting:
    """What the stories of one round share. It is read for some `links`, or else for all."""

    def __init__(self, trace: TraceFile, mail: Mail, links: Sequence[int] = ()) -> None:
        self.trace, self.mail = trace, mail
        self.scheduled = trace.control_in(mail.round)
        self.down = set(trace.down(mail.round))
        self.narrowing = trace.narrowing()
        # A view's words ask a torus only for names, which the trace has already worked out.
        self.namer = cast(Torus, SimpleNamespace(name=trace.names.__getitem__))
        among = f" AND link IN ({', '.join('?' * len(links))})" if links else ""
        sql = f"SELECT link, queue, arrived, departed FROM state WHERE round = ?{among}"
        self.observed = {link: rest for link, *rest in trace.query(sql, mail.round, *links)}


class Story:
    """One link's round in words. Both `why` and the viewer's panel are made of this."""

    def __init__(self, setting: Setting, decision: DecisionRecord) -> None:
        self.setting, self.decision, self.link = setting, decision, decision.link
        self.trace, self.mail, self.names = setting.trace, setting.mail, setting.trace.names
        self.ports = dict(zip(PORTS, self.trace.torus.neighbours(self.link), strict=True))
        self.control = decision.control or setting.scheduled

    def sections(self, earlier: list[Cause]) -> dict[str, list[str]]:
        d, held = self.decision, self.setting.narrowing
        return {
            "This round did not finish": self._failure(),
            "Its clock": self._clock(),
            "Its control": list(self._switches()),
            "It saw": describe_view(d.view, self.setting.namer) if d.view else [],
            "That came by": list(self._sources()),
            "It was sent": self._talk("from"),
            "It sent": self._talk("to"),
            "Its state": [f"{name} = {value!r}" for name, value in (d.state or {}).items()],
            ASKED[d.flow]: reasons(self.trace, self.control, d),
            "It announced": [] if d.output is None else [repr(d.output)],
            "At its junction": list(self._junction()),
            "From earlier rounds": [str(cause) for cause in earlier],
            "Its queue": list(self._ledger()),
            "Not recorded": [f"this trace has only {held}"] if held else [],
        }

    def _failure(self) -> list[str]:
        unfinished = self.trace.unfinished is not None and self.decision.queue_after is None
        if unfinished or self.decision.round == self.trace.unfinished:
            return (self.trace.error or "the simulation was closed first").splitlines()
        return []

    def _clock(self) -> list[str]:
        if not self.trace.free:
            return []
        round, observed = self.decision.round, self.setting.observed.get(self.link)
        lines = [
            f"under free timing each link counts its own rounds, and this is its round {round}"
        ]
        if observed:
            lines.append(
                "the torus is sampled by another clock, "
                f"whose round {round} found this queue at {observed[0]}"
            )
        return lines

    def _switches(self) -> Iterator[str]:
        for _, _, text, _ in self.mail.heard(self.link, "switch"):
            yield f"switch from the coordinator: {text.words}"
        if self.control != (scheduled := self.setting.scheduled):
            yield f"it had not heard of the switch to {scheduled}, so it ran {self.control}"

    def _talk(self, way: str) -> list[str]:
        """A protocol's messages ``"from"`` or ``"to"`` others, in the order of time."""
        if not (mine := (self.mail.heard if way == "from" else self.mail.sent)(self.link, TALK)):
            return []
        if way == "from":
            mine = sorted(mine, key=_landing)
            has_barrier = self.trace.scenario["timing"]["kind"] == "barrier"
            if not has_barrier or not any(text.record.sent for _, _, text, _ in mine):
                mine.sort(key=lambda letter: letter[2].record.hop)
        else:
            mine = sorted(mine, key=lambda letter: (letter[2].record.sent, letter[2].record.hop))
        lines = [
            f"hop {text.record.hop}: {text.record.kind} {way} "
            f"{self.names[sender if way == 'from' else receiver]}: {text.words}"
            for sender, receiver, text, _ in mine
        ]
        if len(lines) > _MOST_SHOWN:
            half, command = _MOST_SHOWN // 2, "actorq trace show"
            lines[half:-half] = [f"... and {len(lines) - 2 * half} more, which {command} lists"]
        return [line.removesuffix(": ") for line in lines]

    def _heard(self, kind: str, sender: int, label: str) -> list[str]:
        lines = []
        for who, _, text, _ in self.mail.heard(self.link, kind):
            if who == sender:
                lines.append(f"{kind} from {label}: {text.words}")
        if not lines and sender in self.setting.down:
            return [f"no {kind} from {label}, which was down"]
        return lines

    def _from(self, kind: str, port: str) -> list[str]:
        near = self.ports[port]
        return self._heard(kind, near, f"{port} {self.names[near]}")

    def _sources(self) -> Iterator[str]:
        for _, _, text, _ in self.mail.sent(self.link, "report"):
            yield f"its report to the coordinator: {text.words}"
        if self.decision.basis in (Basis.PLAN, Basis.FALLBACK):
            yield from self._heard("plan", COORDINATOR, "the coordinator")
        for port, near in self.ports.items() if self.decision.view else ():
            yield from self._from("queue", port)
            yield from self._from("relay", port)
            if self.trace.free:  # where a relay rests on messages of no one round
                continue
            behind = [
                f"{self.names[sender]}={text.record.body}" + (text.befell and f" [{text.befell}]")
                for sender, _, text, _ in self.mail.heard(near, "queue")
                if sender != self.link
            ]
            if behind:
                yield f"  which rests on queue messages from {', '.join(behind)}"

    def _junction(self) -> Iterator[str]:
        green, orth_id = self.decision.green, self.ports["orth"]
        orth = self.names[orth_id]
        if self.decision.flow is Flow.BACKWARD:
            for _, pred, text, _ in self.mail.sent(self.link, "request"):
                yield f"request to pred {self.names[pred]}: {text.words}"
        yield from self._from("request", "succ")
        to_orth = [text for _, _, text, _ in self.mail.sent(self.link, "agree")]
        yield from (f"agree to orth {orth}: {text.words}" for text in to_orth)
        yield from self._from("agree", "orth")
        mine = [text.record.body for text in to_orth]
        from_orth = [text.record for _, _, text, _ in self.mail.heard(self.link, "agree")]
        theirs = [m.body for m in from_orth if m.used_round]
        if green is None:
            return
        slots = count(green, "green slot")
        is_unheard = not theirs and (from_orth or orth_id in self.setting.down)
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
        d, is_open = self.decision, self.trace.scenario["traffic"]
        yield from self._from("transfer", "pred")
        if is_open:
            yield from self._from("turn", "borth")
        if d.passed is None or d.queue_after is None:
            yield f"{d.queue} as the round began"
            return
        opening, joined = f"{d.queue} - {d.passed} passed", d.queue_after - d.queue + d.passed
        if is_open and (observed := self.setting.observed.get(self.link)):
            _, arrived, departed = observed
            yield f"{opening} + {joined - arrived} joined + {arrived} arrived = {d.queue_after}"
            if d.passed:
                yield f"of the {d.passed} that it passed, {departed} departed from the torus"
        else:
            yield f"{opening} + {joined} joined = {d.queue_after}"


def _landing(letter: Letter) -> tuple[int, int]:
    *_, sent, received, delivery, _, _ = letter[3]
    return sent if received is None else received, delivery or 0
