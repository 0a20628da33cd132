"""Verify a trace from the file alone: locality, phases, conservation, and that its parts agree."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from actorq.control.protocols import RESERVED_KINDS
from actorq.model.torus import PORTS
from actorq.protocol import kinds
from actorq.protocol.messages import PHASES_A_ROUND, PHASES_NAMED, Facts, Kind, Phase, Route
from actorq.record.invariants import violations
from actorq.record.state import State
from actorq.scenario.faults import COORDINATOR
from actorq.support.text import first_line
from actorq.trace.audit.sieve import Sieve
from actorq.trace.file.reader import Damaged, TraceFile
from actorq.trace.file.records import MessageRecord, RoundRecord
from actorq.trace.file.schema import Fate
from actorq.trace.file.selection import Selection

MOST = 20  # problems, after which it stops looking

_IS_LINK = "{} IN (SELECT id FROM actor WHERE id >= 0)".format
_ROUTES = {
    Route.NEIGHBOURS: "(SELECT receiver IN (succ, pred, orth, borth) FROM actor WHERE id = sender)",
    Route.TO_COORDINATOR: f"receiver = {COORDINATOR} AND {_IS_LINK('sender')}",
    Route.FROM_COORDINATOR: f"sender = {COORDINATOR} AND {_IS_LINK('receiver')}",
    **{Route(p): f"receiver IN (SELECT {p} FROM actor WHERE id = sender)" for p in PORTS},
}


def check(trace: TraceFile, on_round: Callable[[int], object]) -> list[str]:
    """The first problems found, each naming a round and a link. Empty if all is well."""
    problems: list[str] = []
    if trace.unfinished is not None and trace.error:
        problems.append(f"round {trace.unfinished} did not finish: {first_line(trace.error)}")
    try:
        for problem in islice(_problems(trace, on_round), MOST - len(problems)):
            problems.append(problem)
    except Damaged as error:  # damage is a finding too
        problems.append(str(error))
    return problems


def _problems(trace: TraceFile, on_round: Callable[[int], object]) -> Iterator[str]:
    trace.require_sound()
    yield from _geometry(trace)
    flaws = _flaws(trace)
    sieve = Sieve(trace, flaws)
    if not sieve.flawless:
        for test, problem in flaws.items():
            for message in trace.where(f"{test} LIMIT {MOST}"):
                yield f"{_about(message)} {problem}"
    yield from _rounds(trace, sieve, on_round)


def _geometry(trace: TraceFile) -> Iterator[str]:
    torus = trace.torus
    listed = {id: row for id, *row in trace.query("SELECT * FROM actor")}
    for link in range(torus.links):
        if listed.get(link) != [torus.name(link), *torus.neighbours(link)]:
            yield f"the file's map of {torus.name(link)} is not the torus's"


def _flaws(trace: TraceFile) -> dict[str, str]:
    """What may be wrong with a message on its own: a test in SQL, and the words for it."""
    ids = trace.names.kind_ids

    def by_kind(part: Callable[[Kind], object]) -> str:
        """As SQL, one part of each message's kind. In talk, every kind is a protocol's own."""
        declared = (kind for kind in kinds.BUILT_IN.values() if kind.name in ids)
        cases = " ".join(f"WHEN {ids[kind.name]} THEN {part(kind)}" for kind in declared)
        reserved = ", ".join(str(ids[name]) for name in RESERVED_KINDS if name in ids)
        return (
            f"CASE WHEN phase = {Phase.TALK:d} AND kind NOT IN ({reserved}) "
            f"THEN {part(kinds.own_kind(''))} ELSE CASE kind {cases} END END"
        )

    phase, route = by_kind(lambda kind: int(kind.phase)), by_kind(lambda k: _ROUTES[k.route])
    late = "lag <> 0"
    if trace.free:  # which uses the last word heard, except to agree on green
        late += f" AND (lag % {PHASES_A_ROUND} <> 0 OR kind = {ids[kinds.AGREE.name]})"
    return {
        f"({route}) IS NOT 1": "went to an actor that is not its conflict neighbour for that kind",
        f"({phase}) IS NOT phase": "was sent outside its phase",
        late: "was used outside its phase",
        f"lag IS NOT NULL AND fate <> {Fate.DELIVERED}": "was used, though it never arrived",
        "received < sent": "arrived before it was sent",
    }


def _about(message: MessageRecord) -> str:
    return f"round {message.round}: the {message.kind} from {message.sender} to {message.receiver}"


def _rounds(trace: TraceFile, sieve: Sieve, on_round: Callable[[int], object]) -> Iterator[str]:
    torus, before = trace.torus, trace.state(0)
    crossed = np.zeros(torus.links, np.int64)
    records = trace.round_records()
    if not trace.partial and trace.meta("result")["rounds"] != trace.rounds:
        yield f"the rounds after {trace.rounds} are missing"
    for round, record in enumerate(records[1:], start=1):
        state = trace.state(round)
        yield from map(str, violations(torus, before, state))
        if record.longest != state.queues.max():
            yield f"round {round}: the longest queue is not {record.longest}, as recorded"
        for link in np.flatnonzero((state.passed > state.green) | (state.passed < 0)).tolist():
            yield f"round {round}: {torus.name(link)} passed agents without green"
        if not trace.free:  # whose samples are not the links' own rounds
            crossed += state.passed - (0 if state.departed is None else state.departed)
            yield from _movements(trace, before, state)
            yield from _contents(trace, sieve, record, before, crossed.tolist())
            yield from _decisions(trace, sieve, before, state)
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
    trace: TraceFile, sieve: Sieve, record: RoundRecord, before: State, crossed: list[int]
) -> Iterator[str]:
    """Messages say what was so, and none has gone missing."""
    facts = Facts(before.queues.tolist(), crossed, sieve.neighbours.__getitem__)
    if (sent := sieve.sent_if_all_true(record.round, facts)) is None:
        sent = 0
        for m in trace.where("round = ?", record.round):
            sent += not m.copy
            is_true = kinds.kind_named(m.kind, PHASES_NAMED[m.phase]).is_true
            try:
                true = is_true is None or is_true(m.body, trace.names.id(m.sender), facts)
            except (TypeError, ValueError, LookupError):
                true = False
            if not true:
                yield f"{_about(m)} says {m.body}, which was not so"
    settled = not trace.partial or trace.scenario["timing"]["kind"] == "barrier"
    if settled and trace.recorded == Selection() and sent != record.messages:
        yield f"round {record.round}: {record.messages} messages were sent, and {sent} are here"


def _decisions(trace: TraceFile, sieve: Sieve, before: State, state: State) -> Iterator[str]:
    sound, doubtful = sieve.sound_decisions(before, state)
    decisions = [] if doubtful == [] else trace.decisions(state.round, doubtful)
    if trace.recorded == Selection() and (held := sound + len(decisions)) != trace.torus.links:
        yield f"round {state.round}: only {held} links have a decision"
    queues = before.queues.tolist()
    for d in decisions:
        with trace.blaming():
            opening = f"round {state.round}: {trace.names[d.link]}"
            outcome = (state.green[d.link], state.passed[d.link], state.queues[d.link])
        if (d.queue, d.green, d.passed, d.queue_after) != (queues[d.link], *outcome):
            yield f"{opening} has a decision that differs from its queue or green"
        for near in (getattr(d.view, port) for port in PORTS) if d.view else ():
            if any(not seen.age and seen.queue != queues[seen.id] for seen in (near, *near[4:])):
                yield f"{opening} decided on a relay from {trace.names[near.id]} that was stale"
