"""Pack a trace into the viewer's page.

Queues and greens go in for every round. Messages and decisions are a hundred times as bulky, so
they go in for a window of rounds, in pieces that the page unpacks when it needs them.
"""

import re
from collections.abc import Callable, Iterable
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from actorq.model.maps import Map
from actorq.model.torus import Torus
from actorq.protocol.kinds import TIMER
from actorq.record.fault_log import MOST_FAULTS
from actorq.report.summary import setting
from actorq.scenario.faults import COORDINATOR
from actorq.support import strict_json
from actorq.support.errors import InputError
from actorq.support.spans import Span, SpanLike, span
from actorq.support.text import first_line
from actorq.trace.draw.layout import lay_out
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.selection import Selection
from actorq.trace.viewer.details import Details
from actorq.trace.viewer.incidents import incidents
from actorq.trace.viewer.packing import number_or_label, packed, packed_json

MAX_LINKS = 2 * 128 * 128
MAX_LINK_ROUNDS = 20_000_000
WINDOW_MESSAGES, MAX_WINDOW_MESSAGES = 400_000, 5_000_000

_SCRIPTS = "run map time colours camera board chart diagram panel status player"
# In a link's marks, above two bits of green. `MARKS`, in the page, has the same.
_DOWN, _LOST, _CLOSED, _MISLED, _ADDED = 4, 8, 16, 32, 64
# A notebook stores whatever it shows, and so must be shown little.
_INLINE_BYTES = 3_000_000
_INLINE_LINK_ROUNDS, _INLINE_MESSAGES = 500_000, 50_000


def page(
    trace: TraceFile, window: Span, on_round: Callable[[int], object]
) -> tuple[str, str | None]:
    """The page, with the messages of the rounds in `window`, and a note of what it leaves out."""
    torus, records = trace.torus, trace.round_records()
    if torus.links > MAX_LINKS or torus.links * len(records) > MAX_LINK_ROUNDS:
        raise InputError(
            f"{trace.path} is past the viewer's limit of {MAX_LINKS:,} links "
            f"and {MAX_LINK_ROUNDS:,} link-rounds"
        )
    map_part = _map(torus)  # first, since it may want an extra
    changes = np.zeros((len(records), torus.links), "<i4")
    marks = np.zeros((len(records), torus.links), np.uint8)
    faults = FaultRounds(trace)
    details = Details(trace, window)
    ledger, before = [], np.zeros(torus.links, np.int64)
    for round in range(len(records)):
        state = trace.state(round)
        changes[round], before = state.queues - before, state.queues
        marks[round] = state.green
        for mark, actors in _marked(trace, faults, round).items():
            marks[round, [actor for actor in actors if actor != COORDINATOR]] |= mark
        counts = (state.holdings, state.in_transit, state.arrived, state.departed, state.added)
        ledger.append([0 if by_link is None else int(by_link.sum()) for by_link in counts])
        if window.covers(round):
            with trace.reading():
                details.add(round)
        on_round(round)

    with trace.reading():
        for round in range(max(len(records), window.first), window.last + 1):
            details.add(round)
        struck = packed_json(incidents(trace))
    result, controls = trace.meta("result") or {}, trace.controls_played()
    left_out = _left_out(trace, window, details.is_cut)
    bounds = [record.cycle_bound for record in records]
    opening = setting(torus, trace.scenario, controls)
    data = {
        "scenario": trace.scenario,
        "setting": [f"{label}: {value}" for label, value in opening if label != "Scenario"],
        "verdict": "partial trace" if trace.partial else result["verdict"],
        "findings": _findings(trace, result),
        "loop": result.get("loop"),
        "ringBound": trace.meta("ring_bound"),
        "cycleBound": bounds[-1],
        "boundSince": max((n + 1 for n, b in enumerate(bounds) if b != bounds[-1]), default=0),
        "critical": [] if trace.is_open else list(map(torus.id, trace.meta("critical_cycle"))),
        "controls": controls,
        "longest": [record.longest for record in records],
        "measures": [(k, list(map(number_or_label, v))) for k, v in trace.measures().items()],
        "ledger": ledger,
        "hasTimers": TIMER.name in trace.names.kinds,
        "onARoad": trace.on_a_road,
        "lastOwnRound": _last_round(trace),
        "faults": faults.marks,
        "incidents": struck,
        "coordinatorDown": [round for round, down in faults.down.items() if COORDINATOR in down],
        "map": map_part,
        "changes": packed(changes.tobytes()),
        "marks": packed(marks.tobytes()),
        **details.to_json(),
        "leftOut": left_out,
    }
    parts = {
        "STYLE": _asset("viewer.css"),
        "SCRIPT": "\n".join(_asset(f"{name}.js") for name in _SCRIPTS.split()),
        "DATA": strict_json.dumps(data).replace("<", r"\u003c"),  # so no text can end the script
    }
    html = re.sub(r"/\*(STYLE|SCRIPT|DATA)\*/", lambda m: parts[m[1]], _asset("viewer.html"))
    return html, left_out


def _marked(trace: TraceFile, faults: FaultRounds, round: int) -> dict[int, Iterable[int]]:
    down = faults.down.get(round, ())
    return {
        _DOWN: down,
        _LOST: faults.missed.get(round, ()),
        _CLOSED: trace.events.closed_in(round),
        _MISLED: [link for link, _ in trace.link_faults.striking_in(round) if link not in down],
        _ADDED: trace.events.additions_in(round),
    }


def _findings(trace: TraceFile, result: dict[str, Any]) -> list[tuple[str, object]]:
    """What the run's summary said. A trace of format 1 or 2 has only the figures."""
    keys = ("peak", "cycle_bound", "ring_bound", "wasted_green")
    figures = ((key.replace("_", " ").capitalize(), result.get(key)) for key in keys)
    return [(name, said) for name, said in trace.meta("findings") or figures if said is not None]


def _last_round(trace: TraceFile) -> int:
    """Under free timing, a link with a fast clock plays more rounds than the observer counts."""
    last_sent = trace.value("SELECT max(round) FROM message") or 0
    return max(trace.last_own_round, last_sent) if trace.free else trace.rounds


def _map(torus: Map) -> dict[str, Any]:
    """The links' names, neighbours and courses. `loadMap`, in the page, reads it."""
    layout, is_torus = lay_out(torus), isinstance(torus, Torus)
    curves, wraps = layout.curves, layout.wraps(torus)
    heads = curves.chord.copy()
    heads[wraps] = layout.junctions[torus.head[wraps]] - curves.start[wraps]
    spots = curves.place(curves.share) - curves.start
    offsets = [curves.chord / 2 + curves.bend, curves.chord, heads, spots]  # which compress well
    courses = np.array([curves.start, *offsets, curves.way(curves.share), curves.way(1)], "<c8")
    tables = np.array([torus.succ, torus.pred, torus.orth, torus.borth], "<i4")
    labels = [] if is_torus else layout.labels(torus)  # a torus has its rows and columns
    texts = {
        "names": [torus.name(link) for link in range(torus.links)],
        "labels": [(name, at.real, at.imag, way.real, way.imag) for name, at, way in labels],
    }
    return {
        "title": "{} × {} torus".format(*torus.grid_shape) if is_torus else torus.in_words,
        "isTorus": is_torus,
        "corner": {"x": layout.corner.real, "y": layout.corner.imag},
        "neighbours": packed(tables.tobytes()),
        "courses": packed(courses.tobytes()),
        "texts": packed_json(texts),
    }


def window_of(trace: TraceFile, rounds: SpanLike | None, messages: int) -> Span:
    """The rounds to show in detail: `rounds`, or by default as many as fit in `messages`."""
    kept = trace.recorded
    asked = kept.rounds if rounds is None else span("the round", rounds, low=0)
    if rounds is not None:
        trace.require_recorded(Selection(asked))
    first, last = asked.within(kept.rounds).within(Span(1, _last_round(trace)))
    total = 0
    for round in range(first, last + 1):
        total += trace.value("SELECT count(*) FROM message WHERE round = ?", round)
        if rounds is None and total > messages and round > first:
            return Span(first, round - 1)
        if total > MAX_WINDOW_MESSAGES:
            raise InputError(
                f"rounds {first}..{last} are past the page's limit of {MAX_WINDOW_MESSAGES:,} "
                f"messages; end the window at round {round - 1}"
            )
    return Span(first, last)


def _left_out(trace: TraceFile, window: Span, is_cut: bool) -> str | None:
    notes = [f"The trace has only {trace.narrowed_to}."] if trace.narrowed_to else []
    if trace.unfinished is not None:
        notes.append(
            f"Round {trace.unfinished} did not finish. {first_line(trace.error)} "
            f"See it with: actorq trace why FILE LINK {trace.unfinished}"
        )
    elif trace.error:
        notes.append(f"The run ended with {first_line(trace.error)}")
    if trace.narrowed_to and not trace.logs_every_fault:
        notes.append("Some faults of the messages that it lacks are not shown.")
    if trace.meta("too_many_faults"):
        notes.append(f"Only the first {MOST_FAULTS:,} faults are listed.")
    if trace.format < 3:
        notes.append(
            f"A trace in format {trace.format} has a link's state only as it decided, and the "
            "order within a tick only by hop. Record the run again to see more."
        )
    if is_cut:
        notes.append("Where a link's state changed too much in a round, the rest is left blank.")
    if window != trace.recorded.rounds.within(Span(1, _last_round(trace))):
        notes.append(
            f"To stay small, this page has messages and decisions for rounds {window} only. "
            "Choose others with: actorq view FILE --rounds FIRST..LAST"
        )
    return " ".join(notes) or None


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def inline(trace: TraceFile) -> str:
    """The viewer in a frame, or else a paragraph that says why it cannot be shown."""
    if trace.torus.links * (trace.rounds + 1) <= _INLINE_LINK_ROUNDS:
        try:
            html, _ = page(trace, window_of(trace, None, _INLINE_MESSAGES), lambda round: None)
        except InputError as error:
            return f"<p>{escape(str(error))}</p>"
        # The sandbox keeps the page's scripts away from the notebook.
        frame = (
            f'<iframe srcdoc="{escape(html)}" sandbox="allow-scripts" title="actorq viewer" '
            'style="width: 100%; height: 720px; border: 1px solid #ccc"></iframe>'
        )
        if len(frame.encode()) <= _INLINE_BYTES:
            return frame
    return (
        f"<p>{escape(str(trace.path))} is too large to show in a notebook. Write the viewer to a "
        "file with <code>view('run.html')</code>, or draw a round with <code>draw_map()</code>.</p>"
    )
