"""Chart the longest queue by round against the bound, for runs from one start.

The runs are given by the name to put in the legend.
"""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import cycle
from typing import Any

import numpy as np

from actorq.model.maps import Ints
from actorq.record.run_record import RunRecord
from actorq.report.plots import finish, ink, literal, new_figure
from actorq.report.summary import shown_bound
from actorq.scenario.events import spans_of_events
from actorq.support.files import PathLike
from actorq.support.spans import Span

IN_TRANSIT = "with agents in transit"
_FAULT_COLOURS = {
    "add": "#d55e00",
    "close": "#8c564b",
    "lie": "#cc79a7",
    "corrupt": "#56b4e9",
    "timeout": "#0072b2",
    "deliver": "#777",
    "crash": "#e03030",
    "drop": "#a868d8",
    "delay": "#b8860b",
    "duplicate": "#009e73",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777", "#8c564b")


def plot_runs(results: Mapping[str, RunRecord], path: PathLike | None) -> Any:
    """Return the chart as a Matplotlib figure, which is saved too if there is a `path`."""
    first = next(iter(results.values()))
    figure, (axes, *panels) = new_figure(1 + len(first.measures))
    for name, result in results.items():
        longest, waiting = result.longest_by_round, result.most_waiting_by_round
        (curve,) = axes.plot(longest, gid=name, marker="o", markevery=[-1], alpha=0.85)
        if (waiting > longest).any():
            axes.plot(waiting, gid=f"{name}, {IN_TRANSIT}", color=curve.get_color(), ls=":")
        for panel, (measure, values) in zip(panels, result.measures.items(), strict=True):
            panel.plot(values, color=curve.get_color(), marker="o", markevery=[-1], alpha=0.85)
            panel.set(xlabel="round", ylabel=literal(measure))
            panel.locator_params("x", integer=True)
    for after, name in first.controls[1:] if len(results) == 1 else ():
        axes.axvline(after, color=ink(axes, 0.5), linewidth=0.8)
        axes.annotate(f" {literal(name)}", (after, 0.95), xycoords=("data", "axes fraction"))
    bounds = {shown_bound(first)}
    if any(shown_bound(result) == result.ring_bound for result in results.values()):
        bounds.add(first.ring_bound)
    for bound in sorted((bound for bound in bounds if bound is not None), reverse=True):
        kind, dashes = ("ring", ":")
        if any(bound == result.cycle_bound for result in results.values()):
            kind, dashes = ("cycle", "--")
        axes.axhline(bound, color=ink(axes), ls=dashes, linewidth=1, gid=f"{kind} bound {bound}")
    mark_faults(axes, _faults_of(results.values()))
    axes.set(xlabel="round", ylabel="longest queue", title=literal(first.scenario.name))
    axes.locator_params(integer=True)
    return finish(figure, path)


def _faults_of(results: Iterable[RunRecord]) -> dict[str, list[Span]]:
    """The rounds in which each kind of fault or event struck any run, by its words in a legend."""
    found: dict[str, list[Span]] = {}
    for result in results:
        faults = result.fault_spans
        marks = {"too many faults to mark": []} if faults is None else faults
        for words, spans in (
            marks | spans_of_events(result.scenario.events, result.rounds)
        ).items():
            found[words] = sorted({*found.get(words, ()), *spans})
    return found


def mark_faults(axes: Any, faults: Mapping[str, Sequence[Span]]) -> None:
    """Draw a strip for each kind of fault along the foot of a chart whose curves are drawn."""
    if not faults:
        return
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.03 * len(faults) * (high - low), high)
    for row, (words, spans) in enumerate(faults.items()):
        # A curve has each round at its end, and a gap in a line is a point that is not a number.
        xs = [x for first, last in spans for x in (first - 1, last, np.nan)]
        style = {"color": _FAULT_COLOURS.get(words, "none"), "lw": 4, "solid_capstyle": "butt"}
        ys = [0.02 + 0.025 * row] * len(xs)
        axes.plot(xs, ys, transform=axes.get_xaxis_transform(), gid=words, ls="-", **style)


def curves_svg(results: Mapping[str, RunRecord]) -> str:
    """Return the chart as an ``<svg>`` element, so that a notebook needs no plotting library."""
    bound = shown_bound(next(iter(results.values())))
    curves = [result.longest_by_round for result in results.values()]
    levels = [int(f(curve)) for curve in curves for f in (np.min, np.max)]
    levels += [int(result.most_waiting_by_round.max()) for result in results.values()]
    levels += [] if bound is None else [bound]
    low, high, rounds = min(levels), max(levels), max(map(len, curves)) - 1

    def x(round: int) -> str:
        return f"{70 + 430 * round / max(rounds, 1):.1f}"

    def y(level: int) -> float:
        return round(170 - 155 * (level - low) / max(high - low, 1), 1)

    def line(curve: Ints, style: str) -> str:
        sampled = np.unique(np.linspace(0, len(curve) - 1, 800).astype(int)).tolist()
        points = " ".join(f"{x(r)},{y(curve[r])}" for r in sampled)
        return f'<polyline points="{points}" fill="none" {style}/>'

    def text(x: float, y: float, words: object, anchor: str, colour: str = "currentColor") -> str:
        style = f'text-anchor="{anchor}" fill="{colour}"'
        return f'<text x="{x}" y="{y}" {style}>{escape(str(words))}</text>'

    parts = [text(64, y(level) + 4, level, "end") for level in (low, high)]
    parts += [text(70, 190, 0, "start"), text(500, 190, f"round {rounds}", "end")]
    if bound is not None:
        parts.append(f'<path d="M70 {y(bound)}H500" stroke="gray" stroke-dasharray="5 4"/>')
        parts.append(text(506, y(bound) + 4, f"bound {bound}", "start", "gray"))
    keys: dict[str, str] = {}  # each line of the legend, with its colour
    for (name, result), colour in zip(results.items(), cycle(_COLOURS)):
        parts.append(line(result.longest_by_round, f'stroke="{colour}" stroke-width="2"'))
        keys[name] = colour
        if (result.most_waiting_by_round > result.longest_by_round).any():
            style = f'stroke="{colour}" stroke-width="2" stroke-dasharray="2 3"'
            parts.append(line(result.most_waiting_by_round, style))
            keys[f"dotted: {IN_TRANSIT}"] = "currentColor"
    for row, (action, spans) in enumerate(_faults_of(results.values()).items()):
        bars = "".join(f"M{x(first - 1)} {10 - 3 * row}H{x(last)}" for first, last in spans)
        keys[action] = colour = _FAULT_COLOURS.get(action, "currentColor")
        parts.append(f'<path d="{bars}" stroke="{colour}" stroke-width="2"/>')
    for row, (words, colour) in enumerate(keys.items()):
        parts.append(text(590, 20 + 16 * row, words, "start", colour))
    return (
        f'<svg viewBox="0 0 760 200" width="760" font-size="12" role="img">{"".join(parts)}</svg>'
    )
