"""A sweep's rows, and their means as a table or a figure."""

from collections import defaultdict
from typing import Any

import attrs

from actorq.report.plots import finish, new_figure
from actorq.studies.sweep.grid import AXES
from actorq.studies.sweep.means import mean_and_margin
from actorq.studies.sweep.results_file import ResultsFile
from actorq.studies.sweep.rows import Row
from actorq.support.files import PathLike
from actorq.support.text import count, table

_CLOSED = ("rounds", "longest", "at_bound", "first_reached")
_OPEN = ("mean_longest", "throughput", "mean_wait", "growing")
_SHARES = ("at_bound", "growing")


@attrs.frozen(repr=False)
class Sweep:
    """`rows` has one dict a run, ready for ``pandas.DataFrame``."""

    rows: list[Row]

    @classmethod
    def read(cls, path: PathLike) -> "Sweep":
        """Open a results file, finished or not. Lines that no sweep wrote are left out."""
        rows = ResultsFile.read(path).rows
        return cls([rows[run] for run in sorted(rows)])

    def means(self) -> list[dict[str, Any]]:
        """For each cell, the mean of each figure over its seeds, and its 95% margin.

        A figure such as ``first_reached`` is missing from some runs. Its mean is over the rest, and
        ``first_reached_runs`` says how many those are.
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
            means.append(entry)
        return means

    def to_json(self) -> dict[str, Any]:
        return {"runs": len(self.rows), "means": self.means()}

    def __str__(self) -> str:
        failed = [row for row in self.rows if row["error"]]
        lines = [table(self._shown()), "", "Means over the seeds, with 95% confidence intervals."]
        if failed:
            lines.append(f"{count(len(failed), 'run')} failed. The first: {failed[0]['error']}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return table(self._shown(), html=True)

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
            behind = entry[f"{figure}_runs"]
            return text if behind == entry["runs"] else f"{text} ({count(behind, 'run')})"

        axes = [axis for axis in AXES if axis in ("size", "control", *self._varying())]
        counts = ["runs", "errors"] if any(row["error"] for row in self.rows) else ["runs"]
        figures = self._figures()
        return [
            {name: entry[name] for name in axes + counts}
            | {figure.replace("_", " "): cell(entry, figure) for figure in figures}
            for entry in self.means()
        ]

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw two figures against the last axis that varies, and return the Matplotlib figure."""
        *others, across = [axis for axis in self._varying() if axis != "control"] or ["size"]
        curves = defaultdict(list)
        for entry in self.means():
            curves[", ".join([entry["control"], *(f"{a} {entry[a]}" for a in others)])].append(
                entry
            )
        figures = self._figures()[:2] or ["rounds"]
        drawing, panels = new_figure(len(figures))
        for axes, figure in zip(panels, figures, strict=True):
            for label, all_entries in curves.items():
                entries = [entry for entry in all_entries if entry[figure] is not None]
                x, y = [e[across] for e in entries], [e[figure] for e in entries]
                if any(isinstance(row[across], str) for row in self.rows):
                    x = list(map(str, x))  # an axis of rates may mix numbers with functions
                (line,) = axes.plot(x, y, marker="o", markersize=4, gid=label)
                margins = [e[f"{figure}_margin"] or 0 for e in entries]
                axes.errorbar(x, y, margins, fmt="none", capsize=3, ecolor=line.get_color())
            axes.set(xlabel=across, ylabel=figure.replace("_", " "))
        return finish(drawing, path)
