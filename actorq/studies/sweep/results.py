"""A sweep's rows, and their means with 95% confidence intervals, as a table or a figure."""

import functools
import math
import statistics
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from operator import itemgetter
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from actorq.record.trend import Trend
from actorq.report.plots import finish, literal, new_figure
from actorq.studies.sweep.grid import AXES
from actorq.studies.sweep.results_file import ResultsFile
from actorq.studies.sweep.rows import COLUMNS, RECOVERY, OwnColumns, Row, by_round
from actorq.support.errors import InputError, unknown
from actorq.support.files import PathLike
from actorq.support.tables import check_names, data_frame
from actorq.support.text import count, table

_CLOSED = ("rounds", "longest", "at_bound", "first_reached")
_OPEN = ("mean_longest", "throughput", "mean_wait", "growing")
_SHARES = ("at_bound", "growing")
_UNKNOWN = "unknown"  # the trend of an open run whose row is in format 1


@attrs.frozen(repr=False)
class Sweep:
    """The results of a `sweep`. Print it for a table of means.

    Attributes:
        rows: One dict for each run. It has the last value of each measure.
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

    @functools.cached_property
    def _own(self) -> OwnColumns:
        """The user's columns in any of the rows."""
        unlike = {len(row) > len(COLUMNS) and tuple(row): row for row in self.rows}.values()
        each = [OwnColumns.listed_in(row.get("scenario")) for row in unlike]
        return OwnColumns(
            {name: None for own in each for name in own.parameters},
            list(dict.fromkeys(name for own in each for name in own.measures)),
            list(dict.fromkeys(name for own in each for name in own.curves)),
        )

    @property
    def _axes(self) -> list[str]:
        return [*AXES, *self._own.parameters]

    def _cells(self) -> Iterator[tuple[dict[str, Any], list[Row]]]:
        """Each combination of settings, with its rows."""
        cells, axes = defaultdict(list), self._axes
        for row in self.rows:
            cells[tuple(row[axis] for axis in axes)].append(row)
        return ((dict(zip(axes, place, strict=True)), rows) for place, rows in cells.items())

    def to_pandas(self) -> Any:
        """Return the `rows` as a ``pandas.DataFrame``. Without pandas it raises `InputError`."""
        return data_frame(self.rows)

    def curves(self, figure: str) -> list[dict[str, Any]]:
        """Return a figure's mean over the seeds, for each combination of settings and each round.

        Each dict has the settings, the ``round``, and the figure as in `means`. A run counts only
        for the rounds that it played.

        Raises:
            InputError: If the figure was not among the sweep's ``curves``.
        """
        if figure not in self._own.curves:
            raise InputError(f"the sweep kept no curve of {figure}; give it curves=[{figure!r}]")
        return [
            place | {"round": round} | _averaged(figure, values)
            for place, rows in self._cells()
            for round, values in enumerate(zip_longest(*(r[by_round(figure)] or () for r in rows)))
        ]

    def means(self) -> list[dict[str, Any]]:
        """Return one dict for each combination of settings, with its means over the seeds.

        A figure such as ``first_reached`` is missing from some runs. Its mean is over the rest, and
        ``first_reached_runs`` says how many those are.

        In open traffic, ``trends`` counts the runs by their trend, and ``unsettled`` is how many
        are not known to be steady. Unless that is 0, the means may not hold for longer runs.

        Each dict has the settings, the numbers of ``runs`` and ``errors``, and for a figure such as
        ``longest`` its mean and ``longest_margin``, the half-width of its 95% confidence interval.
        """
        means = []
        for entry, rows in self._cells():
            entry |= {"runs": len(rows), "errors": sum(row["error"] is not None for row in rows)}
            for figure in (*_CLOSED, *_OPEN, *self._own.measures):
                entry |= _averaged(figure, (row.get(figure) for row in rows))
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
        return [axis for axis in self._axes if len({row[axis] for row in self.rows}) > 1]

    def _figures(self) -> list[str]:
        is_open = any(row["mean_longest"] is not None for row in self.rows)
        is_closed = not is_open or any(row["at_bound"] is not None for row in self.rows)
        shown = (*_OPEN * is_open, *_CLOSED * is_closed, *self._own.measures)
        return [name for name in shown if any(row.get(name) is not None for row in self.rows)]

    def _in_words(self, figure: str) -> str:
        is_users = figure in self._own.measures and figure != RECOVERY
        return figure if is_users else figure.replace("_", " ")

    def _shown(self) -> list[dict[str, Any]]:
        def cell(entry: dict[str, Any], figure: str) -> str | None:
            mean, margin = entry[figure], entry[f"{figure}_margin"]
            if mean is None:
                return None
            if figure in _SHARES:
                text = f"{mean:.0%}"
            else:
                is_far_out = figure in self._own.measures and not 1 <= abs(mean) < 1e15
                form = ".3g" if is_far_out else ".2f"
                text = f"{mean:{form}}" + ("" if margin is None else f" +/- {margin:{form}}")
            if entry["unsettled"] and figure in _OPEN and figure not in _SHARES:
                text += "*"
            behind = entry[f"{figure}_runs"]
            return text if behind == entry["runs"] else f"{text} ({count(behind, 'run')})"

        axes = [axis for axis in self._axes if axis in ("size", "control", *self._varying())]
        counts = ["runs", "errors"] if any(row["error"] for row in self.rows) else ["runs"]
        figures, is_open = self._figures(), bool(_trends(self.rows))
        return [
            {name: entry[name] for name in axes + counts}
            | {self._in_words(figure): cell(entry, figure) for figure in figures}
            | ({"trend": _trends_in_words(entry["trends"])} if is_open else {})
            for entry in self.means()
        ]

    def plot(self, *what: PathLike, path: PathLike | None = None) -> Any:
        """Draw means with their intervals, as in ``plot("margin", "energy")`` or ``plot("a.png")``.

        A mean is crossed out if it includes runs that are not known to have settled.

        Args:
            *what: The axis to draw across, the figures to draw against it, and then `path`, each of
                which may be left out. The axis ``"round"`` draws `curves`. By default it is the
                last axis that varies, and the figures are the measures, or else two built-in ones.
                The other axes that vary have a curve for each value.
            path: Where to save it, in the format that its suffix names.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: If a name is unknown, the extra ``plot`` is not installed, or the file
                cannot be written.
        """
        axes, known = [*self._axes, "round"], [*_CLOSED, *_OPEN, *self._own.measures]
        names: list[Any] = list(what)
        last = names[-1] if names and path is None else ""
        if last is None or (last not in axes + known and Path(str(last)).suffix):
            path = names.pop()
        usual = [axis for axis in self._varying() if axis != "control"] or ["control"]
        across, *figures = [usual[-1], *names] if not names or names[0] in known else names
        if across not in axes:
            raise unknown("axis", across, axes)
        for figure in figures:
            if figure not in known:
                raise unknown("figure", figure, known)
        own = self._own.curves if across == "round" else self._own.measures
        figures = figures or list(own) or self._figures()[:2] or ["rounds"]
        drawing, panels = new_figure(len(figures))
        for panel, figure in zip(panels, figures, strict=True):
            entries = self.curves(figure) if across == "round" else self.means()
            for label, curve in self._by_label(entries, across).items():
                known_ones = [entry for entry in curve if entry[figure] is not None]
                self._draw(panel, label, known_ones, across, figure)
            if across == "control":
                panel.margins(x=0.15)
                panel.tick_params("x", labelrotation=30)
            panel.set(xlabel=literal(across), ylabel=literal(self._in_words(figure)))
        return finish(drawing, path)

    def _by_label(self, entries: list[Row], across: str) -> dict[str, list[Row]]:
        """The points of each curve. What follows from a parameter, as a name may, parts none."""
        own = [axis for axis in self._varying() if axis in self._own.parameters]

        def follows(axis: str) -> bool:
            pairs = {(*(entry[name] for name in own), entry[axis]) for entry in entries}
            return axis in self._varying() and len(pairs) == len({pair[:-1] for pair in pairs})

        others = [a for a in self._varying() if a not in ("control", across)]
        others = [axis for axis in others if axis in own or not follows(axis)]
        is_named, curves = across == "control" or not follows("control"), defaultdict(list)
        for entry in entries:
            words = [entry["control"]] * is_named + [f"{axis} {entry[axis]}" for axis in others]
            curves[", ".join(words)].append(entry)
        return curves

    def _draw(self, panel: Any, label: str, entries: list[Row], across: str, figure: str) -> None:
        is_numeric = across == "round" or all(type(r[across]) in (int, float) for r in self.rows)
        entries = sorted(entries, key=itemgetter(across)) if is_numeric else entries
        x, y = [e[across] for e in entries], [e[figure] for e in entries]
        margins = [e[f"{figure}_margin"] or 0 for e in entries]
        if across == "round":
            (line,) = panel.plot(x, y, gid=label)
            band = np.subtract(y, margins), np.add(y, margins)
            panel.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
            return
        if not is_numeric:
            x = [literal(str(each)) for each in x]  # rates may mix with functions
        (line,) = panel.plot(x, y, marker="o", markersize=4, gid=label)
        panel.errorbar(x, y, margins, fmt="none", capsize=3, ecolor=line.get_color())
        if doubtful := [at for at, entry in enumerate(entries) if entry["unsettled"]]:
            points = [x[at] for at in doubtful], [y[at] for at in doubtful]
            panel.scatter(*points, s=90, marker="x", color=line.get_color())
            panel.set_title("x: includes runs that may not have settled", fontsize="small")


def check_own_names(parameters: list[str], measures: list[str]) -> None:
    """Refuse a name that a row or a mean has for something else."""
    figures = (*_CLOSED, *_OPEN, *measures)
    derived = [f"{figure}_{end}" for figure in figures for end in ("margin", "runs", "by_round")]
    counts = ("runs", "errors", "trends", "unsettled", "round", RECOVERY)
    check_names([*parameters, *measures], [*COLUMNS, *derived, *counts])


def _averaged(figure: str, values: Iterable[Any]) -> dict[str, Any]:
    """A value that is missing, infinite or not a number has no part in a mean."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    mean, margin = mean_and_margin(known)
    return {figure: mean, f"{figure}_margin": margin, f"{figure}_runs": len(known)}


def _trends(rows: list[Row]) -> Counter[str]:
    return Counter(row.get("trend") or _UNKNOWN for row in rows if row["mean_longest"] is not None)


def _trends_in_words(trends: dict[str, int]) -> str | None:
    if len(trends) > 1:
        return ", ".join(f"{runs} {trend}" for trend, runs in sorted(trends.items()))
    return next(iter(trends), None)


def mean_and_margin(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean, and half the width of its interval. One value has no interval."""
    if len(values) < 2:
        return (float(values[0]) if values else None), None
    try:
        error = statistics.stdev(map(float, values)) / math.sqrt(len(values))
        return statistics.fmean(values), t_quantile(len(values) - 1) * error
    except OverflowError:  # they are near the largest float
        return float(statistics.mean(values)), None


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
