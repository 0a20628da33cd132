"""A result as HTML, with a chart that needs no plotting library."""

from collections.abc import Mapping
from html import escape
from itertools import cycle

import numpy as np

from actorq.model.torus import Ints
from actorq.record.result import Result
from actorq.report.plots import FAULT_COLOURS, IN_TRANSIT, faults_of
from actorq.report.summary import findings, headline, only_computes, opening, shown_bound

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777", "#8c564b")


def result_html(result: Result) -> str:
    """Lay out a result for a notebook.

    Args:
        result: The run.

    Returns:
        HTML with a sentence on how it went, a chart, and a table of its figures.
    """
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(label)}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for label, value in (*opening(result), *findings(result))
        if value is not None
    )
    drawing = "" if only_computes(result) else curves_svg({result.scenario.control.name: result})
    return f"<div><p>{escape(headline(result))}</p>{drawing}<table>{rows}</table></div>"


def curves_svg(results: Mapping[str, Result]) -> str:
    """Chart each run's longest queue against the bound.

    Args:
        results: Runs from one start, by the name to put in the legend.

    Returns:
        An ``<svg>`` element.
    """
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
    for row, (action, spans) in enumerate(faults_of(results.values()).items()):
        bars = "".join(f"M{x(first - 1)} {10 - 3 * row}H{x(last)}" for first, last in spans)
        keys[action] = colour = FAULT_COLOURS.get(action, "currentColor")
        parts.append(f'<path d="{bars}" stroke="{colour}" stroke-width="2"/>')
    for row, (words, colour) in enumerate(keys.items()):
        parts.append(text(590, 20 + 16 * row, words, "start", colour))
    return (
        f'<svg viewBox="0 0 760 200" width="760" font-size="12" role="img">{"".join(parts)}</svg>'
    )
