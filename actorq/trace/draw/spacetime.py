"""A space-time diagram: a line for each actor, time to the right, and an arrow for each message.

Time is a row of columns. Under the barrier there is one for each instant at which a chosen message
was sent, or landed after a delay, and under neighbours timing for each phase or hop. Under free
timing the links share no steps, so there it is ticks.
"""

import bisect
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import cycle, groupby, islice
from typing import Any, NamedTuple

import attrs
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from actorq.model.maps import PORTS
from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import MANY_HOPS, Phase
from actorq.report.plots import blank_figure, ink, literal
from actorq.scenario.faults import COORDINATOR
from actorq.support.errors import InputError
from actorq.support.spans import Span
from actorq.trace.draw import roads
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.schema import MessageRow
from actorq.trace.file.selection import Selection
from actorq.trace.file.times import Times

_MOST_ACTORS, _MOST_MESSAGES, _MOST_ROUNDS = 64, 5000, 200
_MOST_STEP_LABELS, _MOST_DELAY_LABELS = 72, 30  # more would overlap
_REACH = 0.7  # how far across its last column an arrow goes
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#7f7f7f", "#9467bd")
_USUAL_KINDS = ("queue", "relay", "request", "agree", "transfer", "turn")
_DASHES = {"prompt": "solid", "delayed": "dashed", "duplicate": "dotted"}
# For a message that never arrived: how far along its arrow ends, and in what.
_ENDS = {
    "dropped": (0.6, "x"),
    "partitioned": (0.6, "|"),
    "receiver-down": (1.0, "s"),
    "in-flight": (0.6, "o"),
    "late": (0.6, "D"),
    "cancelled": (0.6, "+"),
}
_END_STYLE: dict[str, Any] = {"ls": "", "color": "#e03030", "mew": 1.6, "ms": 6}


class _Column(NamedTuple):
    round: int
    phase: int
    tick: int = 0
    place: int = 0  # within the tick


def draw(trace: TraceFile, asked: Selection, links: Sequence[int], between: bool, axes: Any) -> Any:
    """Draw what `Trace.draw_spacetime` describes, on `axes` or a new figure. Returns the axes."""
    if between and len(links) < 2:
        raise InputError("to draw the messages between links, choose at least two")
    links = links or [_usual_link(trace, asked.rounds.first)]
    asked = attrs.evolve(asked, links=frozenset(links))
    trace.require_recorded(asked)
    rounds = asked.rounds.within(trace.recorded.rounds).within(Span(1, trace.last_own_round))
    if rounds.last - rounds.first >= _MOST_ROUNDS:
        raise InputError(f"rounds {rounds} are past a diagram's limit of {_MOST_ROUNDS} rounds")
    stored = _rows(trace, attrs.evolve(asked, rounds=rounds), between)
    messages = list(trace.messages(stored))
    actors = _actors(trace, links, messages)
    down = {round: trace.down(round) for round in range(rounds.first, rounds.last + 1)}
    if not messages and not any(link in crashed for crashed in down.values() for link in links):
        only = f": {trace.path} has only {trace.narrowed_to}" if trace.narrowed_to else ""
        raise InputError(f"there are no such messages to draw in rounds {asked.rounds}{only}")

    with trace.reading():
        journeys = _journeys(trace, stored)
    names = _column_names(messages, journeys)
    # A round in which nothing was sent keeps a place, so that the silence shows.
    names |= {_Column(round, Phase.MEASURE): "" for round in down.keys() - {c.round for c in names}}
    columns = sorted(names)
    if axes is None:
        width = np.clip(2.6 + (0.8 if trace.free else 0.45) * len(columns), 6.5, 14)
        axes = blank_figure(width, max(1.7 + 0.36 * len(actors), 3.4)).subplots()

    rows = {trace.names[actor]: y for y, actor in enumerate(actors)}
    labels = _add_lifelines(axes, trace, actors, links)
    if trace.free:
        times: list[tuple[float, float]] = [
            (m.sent, (m.sent if m.received is None else m.received) + _REACH) for m in messages
        ]
        axes.set_xlabel("tick")
        keys: list[Any] = []
        # Its rounds are its own, and the trace does not say at which ticks they fell.
        for y, actor in enumerate(actors):
            if missed := [round for round, crashed in down.items() if actor in crashed]:
                labels[y] += f"\n(down in {len(missed)} of these rounds)"
    else:
        times = [_across(columns, *journey) for journey in journeys]
        keys = _add_steps(axes, {column: names[column] for column in columns}, actors, down)
    axes.set_yticks(range(len(actors)), labels)
    for label, actor in zip(axes.get_yticklabels(), actors, strict=True):
        label.set_fontweight("bold" if actor in links else "normal")
    keys = _add_arrows(axes, messages, times, rows) + keys
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(keys, [key.get_label() for key in keys], frameon=False, fontsize="small", **place)
    axes.set_title(_title(trace, rounds), fontsize="medium")
    return axes


def _usual_link(trace: TraceFile, round: int) -> int:
    """Of the actors that were recorded, the one whose queue was longest as `round` began."""
    queues = trace.state(min(max(round - 1, 0), trace.rounds)).queues
    if trace.recorded.links is None:
        return int(queues.argmax())
    return max(sorted(trace.recorded.links), key=lambda a: -1 if a == COORDINATOR else queues[a])


def _rows(trace: TraceFile, asked: Selection, between: bool) -> list[MessageRow]:
    found = trace.select_rows(asked, timed=True)
    if between:
        found = (row for row in found if all(map(asked.has_link, row[2:4])))
    rows = list(islice(found, _MOST_MESSAGES + 1))
    if len(rows) > _MOST_MESSAGES:
        raise InputError(
            f"that is past a diagram's limit of {_MOST_MESSAGES:,} messages; "
            "choose fewer rounds, links or kinds"
        )
    return rows


def _journeys(trace: TraceFile, rows: list[MessageRow]) -> list[tuple[_Column, _Column]]:
    """When each message left and landed. Only in the barrier's talk can one overtake another."""
    times, journeys = Times(trace), []
    for row in rows:
        round, phase, hop = row[0], row[1], row[12]
        sent = landed = _Column(round, phase, 0, hop)
        if trace.has_barrier and phase in MANY_HOPS:
            left, ended = times.journey(row)
            sent, landed = (_Column(round, phase, t.tick, t.beat) for t in (left, ended or left))
        journeys.append((sent, landed))
    return journeys


def _column_names(
    messages: list[MessageRecord], journeys: list[tuple[_Column, _Column]]
) -> dict[_Column, str]:
    """Talk goes by hops, unless it took time. Then each tick at which some landed shows too."""
    talk = [(sent, landed) for sent, landed in journeys if sent.phase == Phase.TALK]
    ticks = Counter(round for round, _, _ in {column[:3] for pair in talk for column in pair})
    names = {}
    for m, (column, _) in zip(messages, journeys, strict=True):
        in_talk = f"tick {m.sent}" if ticks[m.round] > 1 else f"hop {m.hop}"
        names[column] = in_talk if m.phase == "talk" else m.phase
    named = {column[:3] for column in names}
    for landed in sorted(landed for _, landed in talk):
        if landed[:3] not in named:
            names[landed] = f"tick {landed.tick}"
            named.add(landed[:3])
    return names


def _across(columns: list[_Column], sent: _Column, landed: _Column) -> tuple[float, float]:
    """Where an arrow starts and ends. What took time ends at the tick when it landed."""
    start, following = bisect.bisect_left(columns, sent), bisect.bisect_left(columns, landed)
    opens_a_tick = following < len(columns) and columns[following][:3] == landed[:3]
    if opens_a_tick and columns[following - 1].tick < landed.tick:
        return start, following
    return start, max(start, following - 1) + _REACH


def _actors(trace: TraceFile, links: Sequence[int], messages: list[MessageRecord]) -> list[int]:
    """From the top: the coordinator, those behind the chosen links, the chosen, those ahead."""
    others = {trace.names.id(name) for m in messages for name in (m.sender, m.receiver)} - {*links}
    if len(others) + len(links) > _MOST_ACTORS:
        raise InputError(
            f"those messages join {len(others) + len(links):,} actors, past a diagram's limit of "
            f"{_MOST_ACTORS}; choose fewer links, or only the messages --between them"
        )
    around = [trace.torus.neighbours(link) for link in links if link != COORDINATOR]
    ahead = [actor for succ, _, orth, _ in around for actor in (succ, orth)]
    behind = [actor for _, pred, _, borth in around for actor in (borth, pred)]
    above = [actor for actor in (COORDINATOR, *behind) if actor in others]
    below = [actor for actor in (*ahead, *sorted(others)) if actor in others]
    return list(dict.fromkeys([*above, *links, *below]))


def _add_lifelines(
    axes: Any, trace: TraceFile, actors: list[int], links: Sequence[int]
) -> list[str]:
    """Draw each actor's line, and return the labels. Around one link, they name the ports."""
    roles = defaultdict(list)
    if len(links) == 1 and links[0] != COORDINATOR:
        for port, neighbour in zip(PORTS, trace.torus.neighbours(links[0]), strict=True):
            roles[neighbour].append(port)
    for y, actor in enumerate(actors):
        axes.axhline(y, color=ink(axes, 1 if actor in links else 0.35), lw=0.7, zorder=1)
    axes.set_ylim(len(actors) - 0.5, -0.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.grid(False)
    names = {actor: roads.label(trace.names[actor], 28) for actor in actors}
    return [f"{', '.join(roles[actor])} {names[actor]}".lstrip() for actor in actors]


def _add_steps(
    axes: Any, steps: dict[_Column, str], actors: list[int], down: dict[int, list[int]]
) -> list[Any]:
    """Name the steps and rounds, and shade crashes. Returns what the legend must explain."""
    named = list(enumerate(steps.values()))[:: -(-len(steps) // _MOST_STEP_LABELS)]
    labels = [name for _, name in named]
    places = [x + (0.05 if name.startswith("tick ") else 0.5) for x, name in named]  # an instant
    axes.set_xticks(places, labels, rotation=90, fontsize="small")
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(0, len(steps))
    left, middles, keys, shade = 0, {}, [], ink(axes, 0.2)
    for round, its_steps in groupby(steps, lambda step: step.round):
        width = len(list(its_steps))
        axes.axvline(left, color=ink(axes, 0.35), lw=0.7, zorder=1)
        for y, actor in enumerate(actors):
            if actor in down[round]:
                axes.broken_barh([(left, width)], (y - 0.3, 0.6), color=shade, zorder=0, gid="down")
                keys = [Patch(color=shade, label="down")]
        middles[round], left = left + width / 2, left + width
    shown = list(middles)[:: -(-len(middles) // 12)]
    top = axes.secondary_xaxis("top")
    labels = [f"round {round}" if len(shown) <= 6 else str(round) for round in shown]
    top.set_xticks([middles[round] for round in shown], labels, fontsize="small")
    top.tick_params(length=0)
    top.spines[:].set_visible(False)
    return keys


def _add_arrows(
    axes: Any,
    messages: list[MessageRecord],
    times: Sequence[tuple[float, float]],
    rows: dict[str, int],
) -> list[Any]:
    """Draw each message across its steps or ticks. Returns what the legend must explain."""
    if not messages:
        return []
    colours = _colours(list(dict.fromkeys(m.kind for m in messages)))
    keys = [Line2D([], [], color=colour, label=literal(kind)) for kind, colour in colours.items()]
    tails, heads = _courses(messages, times, rows)
    fates = np.array([m.fate for m in messages])
    for fate, (share, marker) in _ENDS.items():
        if (met := fates == fate).any():
            heads[met] = tails[met] + share * (heads[met] - tails[met])
            style = {"marker": marker, "mfc": ink(axes, 0), **_END_STYLE}
            keys += axes.plot(*heads[met].T, zorder=4, label=fate.replace("-", " "), **style)

    inks, manners = np.array([colours[m.kind] for m in messages]), list(map(_manner, messages))
    shafts = LineCollection(list(np.stack([tails, heads], axis=1)), gid="messages", linewidths=1)
    shafts.set(color=list(inks), linestyle=[_DASHES[manner] for manner in manners])
    axes.add_collection(shafts)
    for manner in ("delayed", "duplicate"):
        if manner in manners:
            keys.append(Line2D([], [], color=ink(axes), lw=1, ls=_DASHES[manner], label=manner))
    if (landed := fates == "delivered").any():
        _add_arrowheads(axes, tails[landed], heads[landed], list(inks[landed]))
    labels = list(map(_label, messages))
    if sum(map(bool, labels)) <= _MOST_DELAY_LABELS:
        box = {"fc": ink(axes, 0), "ec": "none", "pad": 0.4, "alpha": 0.85}
        for label, middle in zip(labels, (tails + 2 * heads) / 3, strict=True):
            if label:
                axes.text(*middle, label, size="x-small", ha="center", va="center", bbox=box)
    axes.autoscale_view()
    return keys


def _courses(
    messages: list[MessageRecord], times: Sequence[tuple[float, float]], rows: dict[str, int]
) -> tuple[Any, Any]:
    """Where each arrow starts and ends. Those that would hide each other lie side by side."""
    routes = [
        (sent, rows[m.sender], received, rows[m.receiver])
        for m, (sent, received) in zip(messages, times, strict=True)
    ]
    alike, placed = Counter(routes), Counter[tuple[float, ...]]()
    courses = np.array(routes, float)
    for course, route in zip(courses, routes, strict=True):
        shift = 0.3 * placed[route] / alike[route]
        course += (0.05 + shift, 0, shift, 0)
        placed[route] += 1
    return courses[:, :2], courses[:, 2:]


def _colours(kinds: list[str]) -> dict[str, str]:
    """A rule's kinds keep their colours from figure to figure, and others take what is left."""
    usual = dict(zip(_USUAL_KINDS, _COLOURS, strict=False))
    taken = {usual.get(kind) for kind in kinds}
    spare = cycle(colour for colour in _COLOURS if colour not in taken)
    return {kind: usual.get(kind) or next(spare) for kind in kinds}


def _manner(message: MessageRecord) -> str:
    if message.copy:
        return "duplicate"
    is_late = (message.received or 0) > message.sent and message.sender != message.receiver
    return "delayed" if is_late else "prompt"


def _label(message: MessageRecord) -> str:
    """How long a delayed message took, or a timer that ran out, out of the time that it had."""
    if message.received is None:
        return ""
    took = message.received - message.sent
    if message.kind == TIMER.name:
        name, ticks = message.body
        return literal(f"{name!s:.20}: {took} of {ticks}")
    return f"+{took}" if _manner(message) == "delayed" else ""


def _add_arrowheads(axes: Any, tails: Any, heads: Any, colours: list[str]) -> None:
    """Draw each head as a very short arrow sized in inches, so that it fits any axes."""
    ways = (heads - tails) / np.hypot(*(heads - tails).T)[:, None]
    size = {"units": "inches", "scale": 1 / 0.08, "width": 0.016, "headwidth": 3.6}
    axes.quiver(*heads.T, *ways.T, color=colours, angles="xy", pivot="tip", zorder=3, **size)


def _title(trace: TraceFile, rounds: Span) -> str:
    controls = dict.fromkeys(map(trace.control_in, range(rounds.first, rounds.last + 1)))
    names = ": ".join(filter(None, (trace.scenario["name"], " then ".join(controls))))
    plural = "s" * (rounds.last > rounds.first)
    lines = [f"{names}, round{plural} {rounds}{' of each sender' * trace.free}"]
    if trace.unfinished is not None and rounds.covers(trace.unfinished):
        lines.append(f"round {trace.unfinished} did not finish")
    if trace.narrowed_to:
        lines.append(f"recorded only {trace.narrowed_to}")
    return literal("\n".join(textwrap.fill(line, 60, max_lines=2) for line in lines))
