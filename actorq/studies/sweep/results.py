"""A sweep's rows, and their means with 95% confidence intervals, as a table or a figure."""

import functools
import math
import statistics
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import attrs

from actorq.record.trend import Trend
from actorq.report.plots import finish, literal, new_figure
from actorq.studies.sweep.grid import AXES
from actorq.studies.sweep.results_file import ResultsFile
from actorq.studies.sweep.rows import Row
from actorq.support.files import PathLike
from actorq.support.text import count, table

_CLOSED = ("rounds", "longest", "at_bound", "first_reached")
_OPEN = ("mean_longest", "throughput", "mean_wait", "growing")
_SHARES = ("at_bound", "growing")
_UNKNOWN = "unknown"  # the trend of an open run whose row is in format 1


@attrs.frozen(repr=False)
class Sweep:
    """The results of a `sweep`. Print it for a table of means.

    Attributes:
        rows: One flat dict for each run, ready for ``pandas.DataFrame``.
    """

    rows: list[Row]

    @classmethod
    def read(cls, path: PathLike) -> "Sweep":
        """Open the CSV file that was a sweep's ``out``, whether or not the sweep finished.

        Lines that no sweep wrote are left out.

        Raises:
            InputError: If the file cannot be read, or is not a sweep's.
        """
        rows = ResultsFile.read(path).rows
        return cls([rows[run] for run in sorted(rows)])

    def means(self) -> list[dict[str, Any]]:
        """Return one dict for each combination of settings, with its means over the seeds.

        A figure such as ``first_reached`` is missing from some runs. Its mean is over the rest, and
        ``first_reached_runs`` says how many those are.

        In open traffic, ``trends`` counts the runs by their trend, and ``unsettled`` is how many
        are not known to be steady. Unless that is 0, the means may not hold for longer runs.

        Each dict has the settings, the numbers of ``runs`` and ``errors``, and for a figure such as
        ``longest`` its mean and ``longest_margin``, the half-width of its 95% confidence interval.
        """
        cells = defaultdict(list)
        for row in self.rows:
            cells[tuple(row[axis] for axis in AXES)].append(row)
        means = []
        for place, rows in cells.items():
            entry = dict(zip(AXES, place, strict=True))
            entry |= {"runs": len(rows), "errors": sum(row["error"] is not None for row in rows)}
            for figure in (*_CLOSED, *_OPEN):
                values = [row[figure] for row in rows if row[figure] is not None]
                entry[figure], entry[f"{figure}_margin"] = mean_and_margin(values)
                entry[f"{figure}_runs"] = len(values)
            trends = _trends(rows)
            entry |= {"trends": dict(trends), "unsettled": trends.total() - trends[Trend.STEADY]}
            means.append(entry)
        return means

    def to_json(self) -> dict[str, Any]:
        """Return a dict for JSON, with the number of ``runs`` and the `means`."""
        return {"runs": len(self.rows), "means": self.means()}

    def __str__(self) -> str:
        failed = [row for row in self.rows if row["error"]]
        lines = [table(self._shown()), "", "Means over the seeds, with 95% confidence intervals."]
        if note := self._unsettled_note():
            lines.append(textwrap.fill(note, 96))
        if failed:
            lines.append(f"{count(len(failed), 'run')} failed. The first: {failed[0]['error']}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows, note = table(self._shown(), html=True), self._unsettled_note()
        return f"<div>{rows}<p>{note}</p></div>" if note else rows

    def _unsettled_note(self) -> str | None:
        trends = _trends(self.rows)
        if trends.keys() <= {Trend.STEADY}:
            return None
        note = (
            "* Includes runs that had not settled, or may not have, so it may not hold for longer "
            "runs. To see why and what to try, give one such cell to `actorq run`."
        )
        if _UNKNOWN in trends:
            note += " Rows that an earlier actorq saved have no trend."
        return note

    def _varying(self) -> list[str]:
        return [axis for axis in AXES if len({row[axis] for row in self.rows}) > 1]

    def _figures(self) -> list[str]:
        figures = _OPEN if any(row["mean_longest"] is not None for row in self.rows) else _CLOSED
        return [name for name in figures if any(row[name] is not None for row in self.rows)]

    def _shown(self) -> list[dict[str, Any]]:
        def cell(entry: dict[str, Any], figure: str) -> str | None:
            mean, margin = entry[figure], entry[f"{figure}_margin"]
            if mean is None:
                return None
            if figure in _SHARES:
                text = f"{mean:.0%}"
            else:
                text = f"{mean:.2f}" if margin is None else f"{mean:.2f} +/- {margin:.2f}"
            if entry["unsettled"] and figure in _OPEN and figure not in _SHARES:
                text += "*"
            behind = entry[f"{figure}_runs"]
            return text if behind == entry["runs"] else f"{text} ({count(behind, 'run')})"

        axes = [axis for axis in AXES if axis in ("size", "control", *self._varying())]
        counts = ["runs", "errors"] if any(row["error"] for row in self.rows) else ["runs"]
        figures, is_open = self._figures(), bool(_trends(self.rows))
        return [
            {name: entry[name] for name in axes + counts}
            | {figure.replace("_", " "): cell(entry, figure) for figure in figures}
            | ({"trend": _in_words(entry["trends"])} if is_open else {})
            for entry in self.means()
        ]

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw two of the means against the last axis that varies, with a curve for each control.

        If only the control varies, the means are drawn side by side, by control. A mean is crossed
        out if it includes runs that are not known to have settled. It returns the Matplotlib
        figure, and saves it to any `path`, in the format that its suffix names.

        Raises:
            InputError: If the extra ``plot`` is not installed, or the file cannot be written.
        """
        *others, across = [axis for axis in self._varying() if axis != "control"] or ["control"]
        curves = defaultdict(list)
        for entry in self.means():
            label = ", ".join([entry["control"], *(f"{axis} {entry[axis]}" for axis in others)])
            curves[label].append(entry)
        figures = self._figures()[:2] or ["rounds"]
        drawing, panels = new_figure(len(figures))
        for axes, figure in zip(panels, figures, strict=True):
            for label, all_entries in curves.items():
                entries = [entry for entry in all_entries if entry[figure] is not None]
                x, y = [e[across] for e in entries], [e[figure] for e in entries]
                if any(isinstance(row[across], str) for row in self.rows):
                    x = [literal(str(each)) for each in x]  # rates may mix with functions
                (line,) = axes.plot(x, y, marker="o", markersize=4, gid=label)
                margins = [e[f"{figure}_margin"] or 0 for e in entries]
                axes.errorbar(x, y, margins, fmt="none", capsize=3, ecolor=line.get_color())
                if doubtful := [at for at, entry in enumerate(entries) if entry["unsettled"]]:
                    points = [x[at] for at in doubtful], [y[at] for at in doubtful]
                    axes.scatter(*points, s=90, marker="x", color=line.get_color())
                    axes.set_title("x: includes runs that may not have settled", fontsize="small")
            if across == "control":
                axes.margins(x=0.15)
                axes.tick_params("x", labelrotation=30)
            axes.set(xlabel=across, ylabel=figure.replace("_", " "))
        return finish(drawing, path)


def _trends(rows: list[Row]) -> Counter[str]:
    return Counter(row.get("trend") or _UNKNOWN for row in rows if row["mean_longest"] is not None)


def _in_words(trends: dict[str, int]) -> str | None:
    if len(trends) > 1:
        return ", ".join(f"{runs} {trend}" for trend, runs in sorted(trends.items()))
    return next(iter(trends), None)


def mean_and_margin(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean, and half the width of its interval. One value has no interval."""
    if len(values) < 2:
        return (float(values[0]) if values else None), None
    error = statistics.stdev(map(float, values)) / math.sqrt(len(values))
    return statistics.fmean(values), t_quantile(len(values) - 1) * error


@functools.cache
def t_quantile(degrees: int) -> float:
    """The t within which 95% of the distribution lies. SciPy is too heavy to need for this."""
    # With t = sqrt(degrees) tan(angle), the density of the angle is a power of its cosine.
    scale = 2 * math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.pi**0.5
    step = min(math.pi / 2, 3 / math.sqrt(degrees)) / 20_000
    angle = mass = 0.0
    while mass + (slab := scale * math.cos(angle + step / 2) ** (degrees - 1) * step) < 0.95:
        angle, mass = angle + step, mass + slab
    return math.sqrt(degrees) * math.tan(angle + step * (0.95 - mass) / slab)
