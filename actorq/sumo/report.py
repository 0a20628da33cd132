"""`RoadComparison`: how some controls fared on one SUMO network."""

import textwrap
from collections.abc import Iterator
from html import escape
from typing import Any

import attrs

from actorq.model.streets import Streets
from actorq.report.plots import finish, literal, new_figure
from actorq.sumo.session import GRIDLOCK, Settings
from actorq.support.files import PathLike
from actorq.support.text import count, table


@attrs.frozen(repr=False)
class RoadComparison:
    """What `actorq.sumo.compare` found. Print it for a table. It claims no verdict and no bound.

    Attributes:
        rows: A dict for each control, whose keys the manual's page on SUMO lists. The main ones are
            ``control``, ``mean_delay``, ``mean_longest`` and ``arrived``.
        streets: The network, as a map.
    """

    rows: list[dict[str, Any]]
    streets: Streets
    _settings: Settings

    def to_json(self) -> dict[str, Any]:
        """Return the settings, with the rows under ``"controls"``, as a dict for JSON."""
        return self._settings._asdict() | {"controls": self.rows}

    def __str__(self) -> str:
        notes = [textwrap.fill(note, 96, break_on_hyphens=False) for note in self._notes()]
        return "\n\n".join([self._heading(), table(self._shown()), *notes])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        heading, *notes = (f"<p>{escape(text)}</p>" for text in (self._heading(), *self._notes()))
        return "".join([heading, table(self._shown(), html=True), *notes])

    def _heading(self) -> str:
        settings = self._settings
        return (
            f"SUMO, {self.streets.in_words}, seed {settings.seed}\n{settings.seconds:,} s in slots "
            f"of {settings.slot} s, with {settings.yellow} s of yellow; a queue is "
            + ("its halted cars" if settings.halted else "all the cars on its link")
        )

    def _shown(self) -> list[dict[str, Any]]:
        return [
            {
                "control": row["control"],
                "mean delay": None if row["mean_delay"] is None else f"{row['mean_delay']:,.1f} s",
                "mean longest": f"{row['mean_longest']:,.1f}",
                "arrived": f"{row['arrived']:,} of {row['cars']:,}",
                "never got in": f"{row['waiting_to_depart']:,}",
                "teleports": f"{row['teleports']:,}",
                "gridlock": f"by {row['gridlock']['second']:,} s" if row["gridlock"] else "no",
            }
            for row in self.rows
        ]

    def _notes(self) -> Iterator[str]:
        if self.rows and not any(row["cars"] for row in self.rows):
            yield "No car was due in that time. If the routes start later, say when with --begin."
        for row in self.rows:
            facts = []
            if lock := row["gridlock"]:
                facts.append(f"Cars on {lock['link']} could not move in {GRIDLOCK} s of green.")
            if row["teleports"]:
                facts.append(
                    "Teleports lift cars out of jams, so its delay looks lower than it is."
                )
            if row["collisions"]:
                facts.append(f"There were {count(row['collisions'], 'collision')}.")
            if row["warnings"]:
                facts.append(
                    f"SUMO gave {count(row['warnings'], 'warning')}, first: {row['first_warning']}"
                )
            if facts:
                yield f"{row['control']}: {' '.join(facts)}"

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw each control's longest queue over time, and its mean delay.

        It returns the Matplotlib figure, and saves it too if there is a `path`.

        Raises:
            InputError: If the extra ``plot`` is not installed, or the file cannot be written.
        """
        figure, (queues, delays) = new_figure(2)
        settings = self._settings
        seconds = [
            min(2 * settings.slot * (n + 1), settings.seconds) for n in range(settings.rounds)
        ]
        for place, row in enumerate(self.rows):
            (curve,) = queues.plot(seconds, row["longest_by_round"], gid=row["control"], alpha=0.85)
            bars = delays.barh(place, row["mean_delay"] or 0, color=curve.get_color())
            marks = ["gridlock"] * bool(row["gridlock"])
            marks += [count(row["teleports"], "teleport")] * bool(row["teleports"])
            delays.bar_label(bars, [", ".join(marks)], label_type="center")
        queues.set(xlabel="seconds", ylabel="longest queue")
        delays.set_yticks(range(len(self.rows)), [literal(row["control"]) for row in self.rows])
        delays.set(xlabel="mean delay, in seconds")
        delays.invert_yaxis()
        return finish(figure, path)
