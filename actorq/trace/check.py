"""Verify a trace from the file alone: locality, phases, conservation, and that its parts agree."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from actorq.protocol.messages import KINDS, Phase
from actorq.record.invariants import violations
from actorq.record.state import State
from actorq.scenario.faults import COORDINATOR
from actorq.trace.reader import Damaged, TraceFile
from actorq.trace.records import MessageRecord, RoundRecord
from actorq.trace.schema import Fate
from actorq.trace.selection import Selection

MOST = 20  # problems, after which it stops looking

_TO = "receiver IN (SELECT {} FROM actor WHERE id = sender)".format
_NEIGHBOUR = "(SELECT receiver IN (succ, pred, orth, borth) FROM actor WHERE id = sender)"
_LINK = "{} IN (SELECT id FROM actor WHERE id >= 0)".format
# For each kind, the phase that it belongs to and whom it may reach.
_ALLOWED = {
    "queue": (Phase.QUEUE, _NEIGHBOUR),
    "relay": (Phase.RELAY, _NEIGHBOUR),
    "request": (Phase.REQUEST, _TO("pred")),
    "agree": (Phase.AGREE, _TO("orth")),
    "transfer": (Phase.TRANSFER, _TO("succ")),
    "turn": (Phase.TURN, _TO("borth")),
    "report": (Phase.QUEUE, f"receiver = {COORDINATOR} AND {_LINK('sender')}"),
    "plan": (Phase.RELAY, f"sender = {COORDINATOR} AND {_LINK('receiver')}"),
}


def check(trace: TraceFile, on_round: Callable[[int], object]) -> list[str]:
    """The first problems found, each naming a round and a link. Empty if all is well."""
    problems: list[str] = []
    try:
        for part in (_geometry(trace), _messages(trace), _rounds(trace, on_round)):
            for problem in islice(part, MOST - len(problems)):
                problems.append(problem)
    except Damaged as error:  # damage is a finding too
        problems.append(str(error))
    return problems


def _geometry(trace: TraceFile) -> Iterator[str]:
    torus = trace.torus
    listed = {id: row for id, *row in trace.query("SELECT * FROM actor")}
    for link in range(torus.links):
        if listed.get(link) != [torus.name(link), *torus.neighbours(link)]:
            yield f"the file's map of {torus.name(link)} is not the torus's"


def _messages(trace: TraceFile) -> Iterator[str]:
    def by_kind(results: list[object]) -> str:
        cases = " ".join(
            f"WHEN {KINDS.index(k)} THEN {r}" for k, r in zip(_ALLOWED, results, strict=True)
        )
        return f"CASE kind {cases} END"

    phase, route = (by_kind(list(column)) for column in zip(*_ALLOWED.values(), strict=True))
    # Free timing uses the last word heard, except to agree on green.
    late = (
        f"lag <> 0 AND (lag % 8 <> 0 OR kind = {KINDS.index('agree')})"
        if trace.free
        else "lag <> 0"
    )
    tests = {
        f"({route}) IS NOT 1": "went to an actor that is not its conflict neighbour for that kind",
        f"({phase}) IS NOT phase": "was sent outside its phase",
        late: "was used outside its phase",
        f"lag IS NOT NULL AND fate <> {Fate.DELIVERED}": "was used, though it never arrived",
        "received < sent": "arrived before it was sent",
    }
    for test, problem in tests.items():
        for message in trace.where(f"{test} LIMIT {MOST}"):
            yield f"{_about(message)} {problem}"


def _about(message: MessageRecord) -> str:
    return f"round {message.round}: the {message.kind} from {message.sender} to {message.receiver}"


def _rounds(trace: TraceFile, on_round: Callable[[int], object]) -> Iterator[str]:
    torus, before = trace.torus, trace.state(0)
    crossed = np.zeros(torus.links, np.int64)
    records = trace.round_records()
    if not trace.partial and trace.meta("result")["rounds"] != trace.rounds:
        yield f"the rounds after {trace.rounds} are missing"
    for round, record in enumerate(records[1:], start=1):
        state = trace.state(round)
        yield from violations(torus, before, state)
        if record.longest != state.queues.max():
            yield f"round {round}: the longest queue is not {record.longest}, as recorded"
        for link in np.flatnonzero((state.passed > state.green) | (state.passed < 0)).tolist():
            yield f"round {round}: {torus.name(link)} passed agents without green"
        if not trace.free:  # whose samples are not the links' own rounds
            crossed += state.passed - (0 if state.departed is None else state.departed)
            yield from _movements(trace, before, state)
            yield from _contents(trace, record, before, crossed.tolist())
            yield from _decisions(trace, before, state)
        before = state
        on_round(round)


def _movements(trace: TraceFile, before: State, state: State) -> Iterator[str]:
    """Agents reach a link only from the junction that it leaves."""
    torus = trace.torus
    joined = state.holdings - before.holdings + state.passed
    unexplained = joined - state.passed[torus.pred]
    if state.arrived is not None and state.departed is not None:
        unexplained += state.departed[torus.pred] - state.arrived
        unexplained += unexplained[torus.borth]  # what one lacks, the other got by a turn
    for link in np.flatnonzero(unexplained).tolist():
        yield f"round {state.round}: {torus.name(link)} changed by more than what crossed"


def _contents(
    trace: TraceFile, record: RoundRecord, before: State, crossed: list[int]
) -> Iterator[str]:
    """Messages say what was so, and none has gone missing."""
    torus, queues, sent = trace.torus, before.queues.tolist(), 0
    for m in trace.where("round = ?", record.round):
        sent += not m.copy
        if (sender := trace.names.id(m.sender)) == COORDINATOR:
            continue
        try:
            if m.kind == "relay":
                ages = m.body[5] if len(m.body) > 5 else [0] * 5
                told = zip((sender, *torus.neighbours(sender)), m.body[:5], ages, strict=True)
                true = all(age or queue == queues[link] for link, queue, age in told)
            elif m.kind == "transfer":
                true = m.body[0] + m.body[1] == crossed[sender]
            else:
                true = m.kind not in ("queue", "report") or m.body == queues[sender]
        except (TypeError, ValueError, LookupError):
            true = False
        if not true:
            yield f"{_about(m)} says {m.body}, which was not so"
    settled = not trace.partial or trace.scenario["timing"]["kind"] == "barrier"
    if settled and trace.recorded == Selection() and sent != record.messages:
        yield f"round {record.round}: {record.messages} messages were sent, and {sent} are here"


def _decisions(trace: TraceFile, before: State, state: State) -> Iterator[str]:
    decisions = trace.decisions(state.round)
    if trace.recorded == Selection() and len(decisions) != trace.torus.links:
        yield f"round {state.round}: only {len(decisions)} links have a decision"
    queues = before.queues.tolist()
    for d in decisions:
        opening = f"round {state.round}: {trace.names[d.link]}"
        outcome = (state.green[d.link], state.passed[d.link], state.queues[d.link])
        if (d.queue, d.green, d.passed, d.queue_after) != (queues[d.link], *outcome):
            yield f"{opening} has a decision that differs from its queue or green"
        for near in d.view[6:10] if d.view else ():
            if any(not seen.age and seen.queue != queues[seen.id] for seen in (near, *near[4:])):
                yield f"{opening} decided on a relay from {trace.names[near.id]} that was stale"
