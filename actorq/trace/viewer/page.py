"""Pack a trace into the viewer's page.

Queues and greens go in for every round. Messages and views are a hundred times as bulky, so they
go in for a window of rounds, each round compressed apart for the page to unpack when it is shown.
"""

import base64
import gzip
import re
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np

from actorq.control.view import LinkView
from actorq.report.summary import setting
from actorq.support import strict_json
from actorq.support.errors import InputError
from actorq.support.spans import Span, SpanLike, span
from actorq.support.text import first_line
from actorq.trace.overview import controls_played
from actorq.trace.reader import TraceFile
from actorq.trace.records import DecisionRecord
from actorq.trace.schema import Fate
from actorq.trace.selection import Selection
from actorq.trace.why import reasons, state_in_words
from actorq.trace.wording import gist, stage

MAX_LINKS = 2 * 128 * 128
MAX_LINK_ROUNDS = 20_000_000
WINDOW_MESSAGES, MAX_WINDOW_MESSAGES = 600_000, 5_000_000

_SCRIPTS = ("run.js", "torus.js", "chart.js", "panel.js", "player.js")
_DOWN, _LOST = 16, 32  # in a link's marks, above two bits of green and two of flow


def page(
    trace: TraceFile, rounds: SpanLike | None, on_round: Callable[[int], object]
) -> tuple[str, str | None]:
    """The page, and what it leaves out."""
    torus, records = trace.torus, trace.round_records()
    if torus.links > MAX_LINKS or torus.links * len(records) > MAX_LINK_ROUNDS:
        raise InputError(
            f"{trace.path} is past the viewer's limit of {MAX_LINKS:,} links "
            f"and {MAX_LINK_ROUNDS:,} link-rounds"
        )
    window = _window(trace, rounds)
    changes = np.zeros((len(records), torus.links), "<i4")
    marks = np.zeros((len(records), torus.links), np.uint8)
    details, in_transit, before = {}, [], np.zeros(torus.links, np.int64)
    for round, record in enumerate(records):
        state, flows = trace.state(round), trace.flows(round)
        changes[round], before = state.queues - before, state.queues
        marks[round] = state.green
        marks[round, list(flows)] |= (np.array(list(flows.values()), int) + 2 << 2).astype(np.uint8)
        in_transit.append(int((state.holdings - state.queues).sum()))
        if record.faulty:
            lost = f"round = ? AND fate IN ({Fate.DROPPED}, {Fate.PARTITIONED}) AND receiver >= 0"
            hit = trace.query(f"SELECT DISTINCT receiver FROM message WHERE {lost}", round)
            marks[round, [link for (link,) in hit]] |= _LOST
            marks[round, [link for link in trace.down(round) if link >= 0]] |= _DOWN
        if window.covers(round):
            details[round] = _packed(
                strict_json.dumps(_details(trace, round, record.control)).encode()
            )
        on_round(round)

    result, controls = trace.meta("result") or {}, controls_played(trace)
    left_out = _left_out(trace, window)
    data = {
        "scenario": trace.scenario,
        "setting": [f"{k}: {v}" for k, v in setting(trace.scenario, controls) if k != "Scenario"],
        "verdict": "partial trace" if trace.partial else result["verdict"],
        "loop": result.get("loop"),
        "ringBound": trace.meta("ring_bound"),
        "cycleBound": records[-1].cycle_bound,
        "critical": []
        if trace.scenario["traffic"]
        else list(map(torus.id, trace.meta("critical_cycle"))),
        "controls": controls,
        "longest": [record.longest for record in records],
        "faulty": [record.faulty for record in records],
        "inTransit": in_transit,
        "coordinatorDown": [
            round for (round,) in trace.query("SELECT round FROM down WHERE actor < 0")
        ],
        "neighbours": _packed(
            np.stack([torus.succ, torus.pred, torus.orth, torus.borth]).astype("<i4").tobytes()
        ),
        "changes": _packed(changes.tobytes()),
        "marks": _packed(marks.tobytes()),
        "details": details,
        "leftOut": left_out,
    }
    parts = {
        "STYLE": _asset("viewer.css"),
        "SCRIPT": "\n".join(map(_asset, _SCRIPTS)),
        "DATA": strict_json.dumps(data).replace(
            "<", r"\u003c"
        ),  # no text of a user's can end the script
    }
    return re.sub(
        r"/\*(STYLE|SCRIPT|DATA)\*/", lambda m: parts[m[1]], _asset("viewer.html")
    ), left_out


def _window(trace: TraceFile, rounds: SpanLike | None) -> Span:
    kept = trace.recorded
    asked = kept.rounds if rounds is None else span("the round", rounds, low=0)
    if rounds is not None:
        trace.require_recorded(Selection(asked))
    first = max(asked.first, kept.rounds.first, 1)
    last, total = min(asked.last, kept.rounds.last, trace.rounds), 0
    for round in range(first, last + 1):
        total += next(trace.query("SELECT count(*) FROM message WHERE round = ?", round))[0]
        if rounds is None and total > WINDOW_MESSAGES and round > first:
            return Span(first, round - 1)
        if total > MAX_WINDOW_MESSAGES:
            raise InputError(
                f"rounds {first}..{last} are past the page's limit of {MAX_WINDOW_MESSAGES:,} "
                f"messages; end the window at round {round - 1}"
            )
    return Span(first, last)


def _left_out(trace: TraceFile, window: Span) -> str | None:
    notes = [f"The trace has only {trace.narrowing()}."] if trace.narrowing() else []
    if trace.unfinished is not None:
        notes.append(
            f"Round {trace.unfinished} did not finish. {first_line(trace.error)} "
            f"See it with: actorq trace why FILE LINK {trace.unfinished}"
        )
    kept = trace.recorded.rounds
    if window != Span(max(kept.first, 1), min(kept.last, trace.rounds)):
        notes.append(
            f"To stay small, this page has messages and decisions for rounds {window} only. "
            "Choose others with: actorq view FILE --rounds FIRST..LAST"
        )
    return " ".join(notes) or None


def _details(trace: TraceFile, round: int, control: str) -> dict[str, Any]:
    ids = trace.names.id
    return {
        "decisions": {
            d.link: [reasons(trace, control, d), d.view and _seen(d.view), *d[4:8], _account(d)]
            for d in trace.decisions(round)
        },
        "messages": [
            [stage(m), m.kind, ids(m.sender), ids(m.receiver), gist(m), m.fate]
            for m in trace.select(Selection(Span(round, round)))
        ],
    }


def _account(decision: DecisionRecord) -> list[str]:
    """A protocol's state, and what a link announced."""
    announced = [] if decision.output is None else [f"It announced {decision.output!r}."]
    return [*announced, *state_in_words(decision)]


def _seen(view: LinkView) -> list[list[int]]:
    """For each neighbour: its queue and age, then those of each of its own four."""
    return [[n for seen in (near, *near[4:]) for n in seen[1:3]] for near in view[6:10]]


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
