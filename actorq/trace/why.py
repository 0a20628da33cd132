"""Why one link did what it did in one round."""

from collections.abc import Iterator
from typing import Any

import attrs

from actorq.control.reasons import built_in_reasons
from actorq.control.view import LinkView, describe_view
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS
from actorq.protocol.messages import PHASES_A_ROUND, Basis
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.errors import InputError, whole
from actorq.support.spans import MAX_ROUNDS
from actorq.support.text import count
from actorq.trace.causes import Cause, Chain, chain, landing
from actorq.trace.evidence import Evidence
from actorq.trace.reader import TraceFile
from actorq.trace.records import DecisionRecord, MessageRecord
from actorq.trace.wording import befell, gist

ASKED = {
    Flow.FORWARD: "It asked for a forward flow: both slots for itself, because",
    Flow.BACKWARD: "It asked for a backward flow: no slot for pred, because",
    Flow.HOLD: "It asked for nothing, because",
    None: "It did not decide",
}
_MOST_SHOWN = 30  # of a protocol's messages, each way


@attrs.frozen(kw_only=True)
class Explanation:
    """In a round that did not finish, whatever the link had not got to is None."""

    link: str
    round: int
    control: str
    view: LinkView | None  # a rule's
    state: dict[str, Any] | None  # a protocol's attributes, once it had decided
    output: Any  # what it announced
    flow: Flow | None
    grounds: list[str]
    green: int | None
    passed: int | None
    queue: int
    queue_after: int | None
    messages: list[MessageRecord]  # to it, from it, and those that its relays rest on
    earlier: list[Cause]  # faults of earlier rounds whose effect lands in this one
    chain: Chain | None  # if it was asked to look back
    sections: dict[str, list[str]] = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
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


def state_in_words(decision: DecisionRecord) -> list[str]:
    return [f"{name} = {value!r}" for name, value in (decision.state or {}).items()]


def why(trace: TraceFile, link: str, round: int, back: int | None = None) -> Explanation:
    back = None if back is None else whole("the rounds to look back", back, 0, MAX_ROUNDS)
    id = trace.torus.id(link)
    round = trace.require_round(round)
    found = trace.decisions(round, [id])
    if not found:
        held = trace.narrowing()
        cause = f"{trace.path} has only {held}" if held else "the link had not finished that round"
        raise InputError(f"{trace.names[id]} in round {round} was not recorded: {cause}")
    story = _Story(trace, found[0])
    decision = story.decision
    because = reasons(trace, story.control, decision)
    seen = Evidence(trace)
    earlier = landing(seen, decision)
    behind = None if back is None else chain(seen, decision, back)
    return Explanation(
        link=story.name,
        round=round,
        control=story.control,
        view=decision.view,
        state=decision.state,
        output=decision.output,
        flow=decision.flow,
        grounds=because,
        green=decision.green,
        passed=decision.passed,
        queue=decision.queue,
        queue_after=decision.queue_after,
        messages=story.messages,
        earlier=earlier,
        chain=behind,
        sections={
            "This round did not finish": story.failure(),
            "Its control": list(story.switches()),
            "It saw": describe_view(decision.view, trace.torus) if decision.view else [],
            "That came by": list(story.sources()),
            "It was sent": story.talk("from"),
            "It sent": story.talk("to"),
            "Its state": state_in_words(decision),
            ASKED[decision.flow]: because,
            "It announced": [] if decision.output is None else [repr(decision.output)],
            "At its junction": list(story.junction()),
            "From earlier rounds": [str(cause) for cause in earlier],
            "Its queue": list(story.effect()),
            "Not recorded": [f"this trace has only {held}"] if (held := trace.narrowing()) else [],
        }
        | ({f"What led to it, from round {behind.since}": list(behind.lines())} if behind else {}),
    )


class _Story:
    def __init__(self, trace: TraceFile, decision: DecisionRecord) -> None:
        self.trace, self.decision = trace, decision
        id, round = decision.link, decision.round
        around = trace.torus.neighbours(id)
        self.name = trace.names[id]
        self.ports = dict(zip(PORTS, (trace.names[near] for near in around), strict=True))
        self.scheduled = trace.control_in(round)
        self.control = decision.control or self.scheduled
        if trace.free:  # what it used may come from any of the senders' rounds
            used = f"round + coalesce(lag, 0) / {PHASES_A_ROUND} = ?1"
            test = f"(receiver = ?2 AND {used}) OR (sender = ?2 AND round = ?1)"
            self.messages = list(trace.where(test, round, id))
        else:
            nearby = trace.heard_by({id, *around}, round) + trace.sent_to(COORDINATOR, id, round)
            self.messages = [
                m
                for m in nearby
                if self.name in (m.sender, m.receiver) or m.phase == m.kind == "queue"
            ]
        self.down = {trace.names[actor] for actor in trace.down(round)}

    def _among(self, kind: str, sender: str | None, receiver: str) -> list[MessageRecord]:
        return [
            m
            for m in self.messages
            if m.kind == kind
            and m.phase != "talk"
            and m.receiver == receiver
            and sender in (None, m.sender)
        ]

    def failure(self) -> list[str]:
        unfinished = self.trace.unfinished is not None and self.decision.queue_after is None
        if unfinished or self.decision.round == self.trace.unfinished:
            return (self.trace.error or "the simulation was closed first").splitlines()
        return []

    def switches(self) -> Iterator[str]:
        for message in self._among("switch", "coordinator", self.name):
            yield f"switch from the coordinator: {gist(message)}"
        if self.control != self.scheduled:
            yield f"it had not heard of the switch to {self.scheduled}, so it ran {self.control}"

    def talk(self, way: str) -> list[str]:
        """A protocol's messages ``"from"`` or ``"to"`` others, in the order of time."""
        talk = [m for m in self.messages if m.phase == "talk"]
        if way == "from":
            mine = [m for m in talk if m.receiver == self.name]
            mine.sort(key=lambda m: (m.sent if m.received is None else m.received, m.delivery or 0))
            if self.trace.scenario["timing"]["kind"] != "barrier" or not any(m.sent for m in mine):
                mine.sort(key=lambda m: m.hop)
        else:
            mine = [m for m in talk if m.sender == self.name]
            mine.sort(key=lambda m: (m.sent, m.hop))
        lines = [
            f"hop {m.hop}: {m.kind} {way} {m.sender if way == 'from' else m.receiver}: {gist(m)}"
            for m in mine
        ]
        if len(lines) > _MOST_SHOWN:
            half, command = _MOST_SHOWN // 2, "actorq trace show"
            lines[half:-half] = [f"... and {len(lines) - 2 * half} more, which {command} lists"]
        return [line.removesuffix(": ") for line in lines]

    def _heard(self, kind: str, sender: str, label: str) -> Iterator[str]:
        messages = self._among(kind, sender, self.name)
        yield from (f"{kind} from {label}: {gist(message)}" for message in messages)
        if not messages and sender in self.down:
            yield f"no {kind} from {label}, which was down"

    def _from(self, kind: str, port: str) -> Iterator[str]:
        return self._heard(kind, self.ports[port], f"{port} {self.ports[port]}")

    def sources(self) -> Iterator[str]:
        for report in self._among("report", self.name, "coordinator"):
            yield f"its report to the coordinator: {gist(report)}"
        if self.decision.basis in (Basis.PLAN, Basis.FALLBACK):
            yield from self._heard("plan", "coordinator", "the coordinator")
        for port, name in self.ports.items() if self.decision.view else ():
            yield from self._from("queue", port)
            yield from self._from("relay", port)
            behind = [
                f"{m.sender}={m.body}" + (f" [{befell(m)}]" if befell(m) else "")
                for m in self._among("queue", None, name)
                if m.sender != self.name
            ]
            if behind:
                yield f"  which rests on queue messages from {', '.join(behind)}"

    def junction(self) -> Iterator[str]:
        orth, green = self.ports["orth"], self.decision.green
        yield from self._from("request", "succ")
        for message in self._among("agree", self.name, orth):
            yield f"agree to orth {orth}: {gist(message)}"
        yield from self._from("agree", "orth")
        mine = [m.body for m in self._among("agree", self.name, orth)]
        from_orth = self._among("agree", orth, self.name)
        theirs = [m.body for m in from_orth if m.used_round]
        if green is None:
            return
        slots = count(green, "green slot")
        if mine and theirs and all(isinstance(b, list) and len(b) == 2 for b in mine + theirs):
            (claims, yields), (orth_claims, orth_yields) = mine[0], theirs[0]
            succ_of_orth = self.trace.names[self.trace.torus.succ.item(self.trace.names.id(orth))]
            possible = (
                ("it flowed forward", claims),
                (f"{succ_of_orth} flowed backward", orth_yields),
                (f"{orth} flowed forward", orth_claims),
                (f"{self.ports['succ']} flowed backward", yields),
            )
            causes = [cause for cause, is_so in possible if is_so]
            both_ways = ", which cancel out" if green == 1 and causes else ""
            yield f"so it got {slots}: {' and '.join(causes) or 'nobody asked'}{both_ways}"
        elif not theirs and (from_orth or orth in self.down) and green:
            yield f"it took {slots} without hearing orth, which the crossing forbids"
        elif not theirs and (from_orth or orth in self.down):
            yield f"so it got {slots}: a link that has not heard orth passes nobody"
        else:
            yield f"it got {slots}"

    def effect(self) -> Iterator[str]:
        d = self.decision
        yield from self._from("transfer", "pred")
        if self.trace.scenario["traffic"]:
            yield from self._from("turn", "borth")
        if d.passed is None or d.queue_after is None:
            yield f"{d.queue} as the round began"
            return
        joined = d.queue_after - d.queue + d.passed
        yield f"{d.queue} - {d.passed} passed + {joined} joined = {d.queue_after}"
