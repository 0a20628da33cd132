"""Why one link did what it did in one round."""

from collections.abc import Iterator
from typing import Any

import attrs

from actorq.control.reasons import built_in_reasons
from actorq.control.view import LinkView, describe_view
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS
from actorq.protocol.messages import STEPS, Basis
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.errors import InputError
from actorq.support.text import count
from actorq.trace.reader import TraceFile
from actorq.trace.records import DecisionRecord, MessageRecord
from actorq.trace.wording import befell, gist

ASKED = {
    Flow.FORWARD: "a forward flow: both slots for itself",
    Flow.BACKWARD: "a backward flow: no slot for pred",
    Flow.HOLD: "nothing",
}


@attrs.frozen(kw_only=True)
class Explanation:
    link: str
    round: int
    control: str
    view: LinkView | None  # None under a plan, or when down
    flow: Flow
    grounds: list[str]
    green: int
    passed: int
    queue: int
    queue_after: int
    messages: list[MessageRecord]  # to it, from it, and those that its relays rest on
    sections: dict[str, list[str]] = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
        facts = attrs.asdict(self, recurse=False) | {
            "view": self.view and _view_json(self.view),
            "flow": self.flow.name.lower(),
            "messages": [message._asdict() for message in self.messages],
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
    if decision.view is None:
        return [f"the coordinator's plan, {control}, told it so"]
    lines = []
    if decision.basis is Basis.FALLBACK:
        control = trace.meta("fallback")
        lines.append(f"no plan came from the coordinator, so it fell back on {control}")
    return lines + built_in_reasons(control, decision.view, decision.flow, trace.torus)


def why(trace: TraceFile, link: str, round: int) -> Explanation:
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
    return Explanation(
        link=story.name,
        round=round,
        control=story.control,
        view=decision.view,
        flow=decision.flow,
        grounds=because,
        green=decision.green,
        passed=decision.passed,
        queue=decision.queue,
        queue_after=decision.queue_after,
        messages=story.messages,
        sections={
            "It saw": describe_view(decision.view, trace.torus) if decision.view else [],
            "That came by": list(story.sources()),
            f"It asked for {ASKED[decision.flow]}, because": because,
            "At its junction": list(story.junction()),
            "Its queue": list(story.effect()),
            "Not recorded": [f"this trace has only {held}"] if (held := trace.narrowing()) else [],
        },
    )


class _Story:
    def __init__(self, trace: TraceFile, decision: DecisionRecord) -> None:
        self.trace, self.decision = trace, decision
        id, round = decision.link, decision.round
        around = trace.torus.neighbours(id)
        self.name = trace.names[id]
        self.ports = dict(zip(PORTS, (trace.names[near] for near in around), strict=True))
        self.control = trace.control_in(round)
        if trace.free:  # what it used may come from any of the senders' rounds
            used = f"(round * {STEPS} + phase + coalesce(lag, 0)) / {STEPS} = ?1"
            test = f"(receiver = ?2 AND {used}) OR (sender = ?2 AND round = ?1)"
            self.messages = list(trace.where(test, round, id))
        else:
            nearby = trace.heard_by({id, *around}, round) + trace.sent_to(COORDINATOR, id, round)
            self.messages = [
                m for m in nearby if self.name in (m.sender, m.receiver) or m.kind == "queue"
            ]
        self.down = {trace.names[actor] for actor in trace.down(round)}

    def _among(self, kind: str, sender: str | None, receiver: str) -> list[MessageRecord]:
        return [
            m
            for m in self.messages
            if m.kind == kind and m.receiver == receiver and sender in (None, m.sender)
        ]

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
        slots = count(green, "green slot")
        if mine and theirs:
            (claims, yields), (orth_claims, orth_yields) = mine[0], theirs[0]
            succ_of_orth = self.trace.names[self.trace.torus.succ.item(self.trace.names.id(orth))]
            causes = [
                *["it flowed forward"] * claims,
                *[f"{succ_of_orth} flowed backward"] * orth_yields,
                *[f"{orth} flowed forward"] * orth_claims,
                *[f"{self.ports['succ']} flowed backward"] * yields,
            ]
            both_ways = ", which cancel out" * (green == 1 and bool(causes))
            yield f"so it got {slots}: {' and '.join(causes) or 'nobody asked'}{both_ways}"
        elif not theirs and (from_orth or orth in self.down):
            yield f"so it got {slots}: a link that has not heard orth passes nobody"
        else:
            yield f"it got {slots}"

    def effect(self) -> Iterator[str]:
        d = self.decision
        yield from self._from("transfer", "pred")
        if self.trace.scenario["traffic"]:
            yield from self._from("turn", "borth")
        joined = d.queue_after - d.queue + d.passed
        yield f"{d.queue} - {d.passed} passed + {joined} joined = {d.queue_after}"
