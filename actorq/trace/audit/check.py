"""Verify a trace from the file alone: locality, phases, conservation, and that its parts agree.

A trace has millions of rows, so few are read one by one. SQL tests each message on its own. What a
message says is judged once for all its receivers. A relay or a view is sound if its text is the one
that the true queues would give, and is parsed only if it is not.
"""

import operator
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from actorq.control.protocols import RESERVED_KINDS
from actorq.control.view import NO_NEIGHBOUR
from actorq.model.dynamics import FLOWS
from actorq.model.maps import ABSENT, NOBODY, PORTS
from actorq.protocol import kinds
from actorq.protocol.messages import PHASES_A_ROUND, Basis, Facts, Kind, Phase, Route
from actorq.record.state import State, violations
from actorq.scenario.events import added_to
from actorq.scenario.faults import COORDINATOR
from actorq.support.text import first_line
from actorq.trace.file.reader import DamagedTrace, TraceFile
from actorq.trace.file.records import MessageRecord, RoundRecord, read_body
from actorq.trace.file.schema import FATES, MESSAGE, Fate

MOST_PROBLEMS = 20  # after which it stops looking

_IS_LINK = "{} IN (SELECT id FROM actor WHERE id >= 0)".format
_ROUTES = {
    Route.NEIGHBOURS: "(SELECT receiver IN (succ, pred, orth, borth) FROM actor WHERE id = sender)",
    Route.ITSELF: "receiver = sender",
    Route.TO_COORDINATOR: f"receiver = {COORDINATOR} AND {_IS_LINK('sender')}",
    Route.FROM_COORDINATOR: f"sender = {COORDINATOR} AND {_IS_LINK('receiver')}",
    **{Route(p): f"receiver IN (SELECT {p} FROM actor WHERE id = sender)" for p in PORTS},
}
# To SQLite, any text is above any number.
_NOT_A_NUMBER = " OR ".join(f"{column} > 1e99" for column in MESSAGE[MESSAGE.index("lag") :])
_NOT_A_PROTOCOLS = (*RESERVED_KINDS, kinds.TIMER.name)
_BASES, _FLOWS = frozenset(Basis), frozenset({None, *FLOWS})
_WHOLE = "-?(?:0|[1-9][0-9]{0,17})"
_VIEW_OPENING = re.compile(rf"\[{_WHOLE},{_WHOLE},{_WHOLE},")  # two shifts and a memory


def check(trace: TraceFile, on_round: Callable[[int], object]) -> list[str]:
    """The first problems found, each naming a round and a link. Empty if all is well."""
    problems: list[str] = []
    if trace.unfinished is not None and trace.error:
        problems.append(f"round {trace.unfinished} did not finish: {first_line(trace.error)}")
    try:
        for problem in islice(_problems(trace, on_round), MOST_PROBLEMS - len(problems)):
            problems.append(problem)
    except DamagedTrace as error:  # damage is a finding too
        problems.append(str(error))
    return problems


def _problems(trace: TraceFile, on_round: Callable[[int], object]) -> Iterator[str]:
    trace.require_sound()
    with trace.reading():
        operator.index(trace.scenario["seed"])  # without which no view can be read
    yield from _geometry(trace)
    flaws = _flaws(trace)
    if trace.value(f"SELECT 1 FROM message WHERE ({') OR ('.join(flaws)}) LIMIT 1"):
        for test, problem in flaws.items():
            for message in trace.where(f"{test} LIMIT {MOST_PROBLEMS}"):
                yield f"{_about(message)} {problem}"
    yield from _rounds(trace, on_round)


def _geometry(trace: TraceFile) -> Iterator[str]:
    torus = trace.torus
    listed = {id: row for id, *row in trace.query("SELECT * FROM actor")}
    for link in range(torus.links):
        if listed.get(link) != [torus.name(link), *torus.neighbours(link)]:
            yield f"the file's map of {torus.name(link)} is not the one that it describes"
    if listed.get(COORDINATOR, [])[1:] != [None] * 4 or len(listed) > torus.links + 1:
        yield "the file's actors are not the links and the coordinator"


def _flaws(trace: TraceFile) -> dict[str, str]:
    """What may be wrong with a message on its own: a test in SQL, and the words for it."""
    ids = trace.names.kind_ids

    def by_kind(part: Callable[[Kind], object]) -> str:
        """As SQL, one part of each message's kind. In talk, every kind is a protocol's own."""
        declared = (kind for kind in (*kinds.BUILT_IN.values(), kinds.TIMER) if kind.name in ids)
        cases = " ".join(f"WHEN {ids[kind.name]} THEN {part(kind)}" for kind in declared)
        reserved = ", ".join(str(ids[name]) for name in _NOT_A_PROTOCOLS if name in ids)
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
        f"lag <> (lag | 0) OR {_NOT_A_NUMBER}": "has a value that is not a whole number",
        f"(fate = 0 OR fate IN {tuple(range(len(FATES)))}) IS NOT 1": "has an unknown fate",
    }


def _about(message: MessageRecord) -> str:
    return f"round {message.round}: the {message.kind} from {message.sender} to {message.receiver}"


def _rounds(trace: TraceFile, on_round: Callable[[int], object]) -> Iterator[str]:
    torus, before = trace.torus, trace.state(0)
    crossed = np.zeros(torus.links, np.int64)
    records, neighbours = trace.round_records(), list(map(torus.around, range(torus.links)))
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
            detected = [*before.queues.tolist(), *NOBODY]
            for link, queue in trace.link_faults.lies_in(round).items():
                detected[link] = queue
            facts = Facts(detected, crossed.tolist(), neighbours.__getitem__)
            relays = _true_relays(facts)
            yield from _movements(trace, before, state)
            yield from _contents(trace, record, facts, relays)
            yield from _decisions(trace, before, state, facts, relays)
        before = state
        on_round(round)


def _movements(trace: TraceFile, before: State, state: State) -> Iterator[str]:
    """Agents reach a link only from the junction that it leaves, or by an event."""
    torus = trace.torus
    joined = state.holdings - before.holdings + state.passed
    if state.added is not None:
        joined -= state.added
        additions, without = trace.events.additions_in(state.round), state.queues - state.added
        for link in sorted({*additions, *state.added.nonzero()[0].tolist()}):
            if added_to(without[link], additions.get(link, ())) != state.queues[link]:
                yield f"round {state.round}: {torus.name(link)} gained other than its events say"
    for link in sorted(trace.events.closed_in(state.round)):
        if state.passed[link]:
            yield f"round {state.round}: {torus.name(link)} passed agents while it was closed"
    if state.departed is not None:
        for link in np.flatnonzero(
            (torus.succ == ABSENT) & (state.departed != state.passed)
        ).tolist():
            yield f"round {state.round}: {torus.name(link)} passed agents that did not leave"
    unexplained = joined - torus.beside("pred", state.passed)
    if state.arrived is not None and state.departed is not None:
        unexplained += torus.beside("pred", state.departed) - state.arrived
        unexplained += torus.beside("borth", unexplained)  # what one lacks, the other got by a turn
    for link in np.flatnonzero(unexplained).tolist():
        yield f"round {state.round}: {torus.name(link)} changed by more than what crossed"


def _true_relays(facts: Facts) -> list[str]:
    """Each link's relay as it is stored, if it has no note and all its queues are true."""
    said = list(map(str, facts.queues))
    around = enumerate(map(facts.neighbours, range(len(facts.crossed))))
    relays = [
        f"[{said[own]},{said[a]},{said[b]},{said[c]},{said[d]}]" for own, (a, b, c, d) in around
    ]
    return relays + [kinds.RELAY.stored(NO_NEIGHBOUR)] * len(NOBODY)


def _contents(
    trace: TraceFile, record: RoundRecord, facts: Facts, relays: list[str]
) -> Iterator[str]:
    """Messages say what was so, and none has gone missing."""
    tests = _tests_of_truth(tuple(trace.names.kinds))
    # A kind that claims nothing is only read, and so once for all its senders too.
    claims = ", ".join({str(kind) for (_, kind), is_true in tests.items() if is_true})
    sql = f"""SELECT DISTINCT phase, kind, CASE WHEN kind IN ({claims}) THEN sender END, body
        FROM message WHERE round = ?"""
    untrue = set()
    with trace.reading():
        for phase, kind, sender, text in trace.query(sql, record.round):
            is_true = tests[phase, kind]
            if is_true is kinds.RELAY.is_true and text == relays[sender]:
                continue
            body = read_body(text)
            try:
                if is_true and not is_true(body, sender, facts):
                    untrue.add((phase, kind, sender, text))
            except (TypeError, ValueError, LookupError):
                untrue.add((phase, kind, sender, text))
    for row in trace.rows_where("round = ?", record.round) if untrue else ():
        if (row[1], row[4], row[3], row[5]) in untrue:
            (message,) = trace.messages([row])
            yield f"{_about(message)} says {message.body}, which was not so"
    sql = "SELECT count(*) FROM message WHERE round = ? AND copy = 0 AND sender <> receiver"
    sent = trace.value(sql, record.round)
    settled = not trace.partial or trace.has_barrier
    if settled and not trace.narrowed_to and sent != record.messages:
        yield f"round {record.round}: {record.messages} messages were sent, and {sent} are here"


@lru_cache(1)
def _tests_of_truth(names: tuple[str, ...]) -> dict[tuple[int, int], Any]:
    """The `Kind.is_true` of a stored message, by its phase and the id of its kind."""
    return {(p, id): kinds.kind_named(n, p).is_true for p in Phase for id, n in enumerate(names)}


def _decisions(
    trace: TraceFile, before: State, state: State, facts: Facts, relays: list[str]
) -> Iterator[str]:
    """Each link has a decision, which agrees with its queues and green and rests on true relays."""
    queues, columns = facts.queues, (before.queues, state.green, state.passed, state.queues)
    outcomes = dict(enumerate(zip(*(each.tolist() for each in columns), strict=True)))

    def is_true_view(seen: object, link: int) -> bool:
        a, b, c, d = facts.neighbours(link)
        if not isinstance(seen, str) or not (opening := _VIEW_OPENING.match(seen)):
            return False
        return seen[opening.end() :] == f"{relays[a]},{relays[b]},{relays[c]},{relays[d]}]"

    sql = """SELECT link, basis, flow, queue, green, passed, queue_after, seen,
        coalesce(control, reasons, output, state, stored) IS NULL
        FROM decision LEFT JOIN account USING (round, link) WHERE round = ?"""
    rows = list(trace.query(sql, state.round))
    doubtful = [
        link
        for link, basis, flow, queue, green, passed, left, seen, is_bare in rows
        if outcomes.get(link) != (queue, green, passed, left)
        or not (is_bare and basis in _BASES and flow in _FLOWS)
        or not (seen is None or is_true_view(seen, link))
    ]
    if not trace.narrowed_to and len(rows) != trace.torus.links:
        yield f"round {state.round}: only {len(rows)} links have a decision"
    if unknown := [link for link in doubtful if link not in outcomes]:
        yield f"round {state.round}: there is a decision of no link, {unknown[0]!r}"
        return
    for d in trace.decisions(state.round, doubtful) if doubtful else ():
        opening = f"round {state.round}: {trace.names[d.link]}"
        if (d.queue, d.green, d.passed, d.queue_after) != outcomes[d.link]:
            yield f"{opening} has a decision that differs from its queue or green"
        for near in (getattr(d.view, port) for port in PORTS) if d.view else ():
            if any(not seen.age and seen.queue != queues[seen.id] for seen in (near, *near[4:])):
                yield f"{opening} decided on a relay from {trace.names[near.id]} that was stale"
