"""`Trace`: the public face of a trace file."""

import contextlib
import os
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, Self, TextIO, TypedDict, Unpack

from actorq.model.maps import Ints, Map
from actorq.record.fault_log import script_of
from actorq.report.plots import check_plot, save
from actorq.scenario.script import Script
from actorq.support.errors import InputError, unknown
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.spans import SpanLike
from actorq.support.text import count
from actorq.support.writing import replacing
from actorq.trace import overview
from actorq.trace.audit import check, diff
from actorq.trace.draw import animation
from actorq.trace.explain import why
from actorq.trace.export import formats, wording
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.schema import MessageRow
from actorq.trace.file.selection import Choice, Selection, actors_named
from actorq.trace.viewer import page


class Filters(TypedDict, total=False):
    """The keywords that choose messages, as `Trace.messages` describes them."""

    rounds: SpanLike | None
    links: Choice
    kinds: Choice
    phases: Choice


class Trace:
    """A recorded run, open for questions. Use it in a ``with`` block, or `close` it.

    Make the file with ``run(scenario, trace=path)`` or ``actorq run --trace``. As the last line of
    a notebook's cell, an open trace shows the viewer.

    Raises:
        InputError: If the file cannot be read, is not a trace, or is from a newer actorq. Any
            method raises it too if it cannot read the file, and all but `check` if it meets damage.

    Attributes:
        torus: The map that it ran on: a `Torus`, or `Streets`.
        scenario: The scenario as plain data, with rules and rate functions by name only.
        rounds: How many rounds finished.
        partial: Whether its run was stopped, failed, or is still going.
        error: The error that ended its run, as text, or None.
        unfinished: The round that the error broke off, or None. `messages` and `why` show that
            round as far as it got.
        narrowed_to: What the recording was limited to, in words, or None if it has everything.

    Example:
        >>> import actorq as aq
        >>> result = aq.run(aq.Scenario(4), trace="run.db")
        >>> with aq.Trace("run.db") as trace:
        ...     print(trace.why("r2c3E", 2).control)
        paper-local
    """

    def __init__(self, path: PathLike) -> None:
        self._file = file = TraceFile(path)
        self.torus: Map = file.torus
        self.scenario: dict[str, Any] = file.scenario
        self.rounds: int = file.rounds
        self.partial: bool = file.partial
        self.error: str | None = file.error
        self.unfinished: int | None = file.unfinished
        self.narrowed_to: str | None = file.narrowed_to

    def close(self) -> None:
        """Close the file. Any later question raises `InputError`."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Trace {self._file.path}: {self.torus.in_words}, {count(self.rounds, 'round')}>"

    def _repr_html_(self) -> str:
        return page.inline(self._file)

    def summary(self) -> overview.Overview:
        """Return an `Overview` of what ran, how it ended and what was recorded."""
        self._file.require_sound()
        with self._file.reading():
            return overview.overview(self._file)

    def queues(self, round: int) -> Ints:
        """Return an array of the queues after a round, by link id. Round 0 is the start.

        Raises:
            InputError: If the trace has no such round.
        """
        return self._file.state(round).queues

    def messages(
        self, *, as_delivered: bool = False, **filters: Unpack[Filters]
    ) -> Iterator[MessageRecord]:
        """Yield each `MessageRecord`, in order of round, phase, hop, sender and receiver.

        Its fields are the columns of the SQL view ``messages``. Give several names as a list, or in
        one string with commas.

        Args:
            as_delivered: Give them in the order in which they landed instead.
            rounds: A round, or a span such as ``"10..30"`` or ``(10, 30)``, ends included.
            links: Only messages to or from these links, or the ``"coordinator"``.
            kinds, phases: Only messages of these, such as ``"agree"`` and ``"talk"``.

        Raises:
            InputError: If a name is unknown, or what you ask for was not recorded.

        For example::

            lost = [m for m in trace.messages(links="r2c3E") if m.fate == "dropped"]
        """
        return self._file.messages(self._rows(filters, as_delivered))

    def _rows(self, filters: Filters, as_delivered: bool = False) -> Iterator[MessageRow]:
        selection = Selection.of(self._file.names, **filters)
        self._file.require_recorded(selection)
        return self._file.select_rows(selection, as_delivered=as_delivered)

    def why(self, link: str, round: int, *, back: int | None = None) -> why.Explanation:
        """Return an `Explanation` of what a link saw, asked for and got in one round, and why.

        Args:
            link, round: A name such as ``"r2c3E"``, and a round counted from 1.
            back: Also follow what the link used through this many earlier rounds, to the few
                faults and switches that most likely mattered. They are the explanation's ``chain``.

        Raises:
            InputError: If there is no such link or round, or the decision was not recorded.
        """
        with self._file.reading():
            return why.why(self._file, link, round, back)

    def script(self) -> Script:
        """Return the faults that happened, including those of a round that failed.

        As ``Faults(script=...)`` they give the same run again.

        Raises:
            InputError: If there were over 100,000 faults, or the trace is narrowed and in format 1.
        """
        self._file.require_sound()
        with self._file.reading():
            is_timed = bool(self._file.meta("read_a_clock"))
            return script_of(self._file.fault_log(), self.torus, self.scenario, is_timed)

    def check(self) -> list[str]:
        """Check that the run kept to the model, and return a sentence for each problem found.

        Links must speak only to their neighbours and the coordinator, messages must be true and
        used in their phase, and no agent may be lost or doubled. Damage to the file counts
        as a problem.
        """
        with progress_bar("rounds", self.rounds) as on_round:
            return check.check(self._file, on_round)

    def diff(self, other: "Trace") -> diff.Difference | None:
        """Return the first `Difference` from `other` in flows, greens or queues, or None."""
        self._file.require_sound()
        other._file.require_sound()
        return diff.diff(self._file, other._file)

    def export(self, to: str, out: PathLike | TextIO, **filters: Unpack[Filters]) -> None:
        """Write messages in a form that other tools read.

        Args:
            to: ``"jsonl"``, ``"csv"`` or ``"perfetto"``.
            out: A path, which is written whole or not at all, or an open text file.
            rounds, links, kinds, phases: Which messages to write, as for `messages`.

        Raises:
            InputError: If the format or a name is unknown, what you ask for was not recorded, or
                the file cannot be written.
        """
        if to not in formats.FORMATS:
            raise unknown("format", to, formats.FORMATS)
        self._file.require_sound()
        texts, rows = formats.FORMATS[to], self._rows(filters)
        if not isinstance(out, str | os.PathLike):
            for text in texts(self._file, rows):
                out.write(text)
            return
        with (
            replacing(out) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
            progress_bar("rounds", self.rounds) as on_round,
        ):
            file.writelines(texts(self._file, _reporting(rows, on_round)))

    def view(self, out: PathLike, *, rounds: SpanLike | None = None) -> str | None:
        """Write the viewer as one offline web page. Return a note of what it leaves out, or None.

        Args:
            out: The page's path.
            rounds: The rounds whose messages and decisions go in, such as ``"10..30"``. By default
                they are as many as keep the page small. Queues go in for every round.

        Raises:
            InputError: If the trace is past the viewer's limits, those rounds were not recorded,
                the file cannot be written, or a map without positions lacks the extra ``plot``.
        """
        self._file.require_sound()
        with replacing(out) as draft, progress_bar("rounds", self.rounds) as on_round:
            window = page.window_of(self._file, rounds, page.WINDOW_MESSAGES)
            html, left_out = page.page(self._file, window, on_round)
            draft.write_text(html, encoding="utf-8")
        return left_out

    def draw_map(
        self, path: PathLike | None = None, *, round: int | None = None, ax: Any = None
    ) -> Any:
        """Draw the map after one round, with its longest queue and any faults marked.

        Up to about 20 junctions a side, each link is an arrow coloured by its queue. A larger map
        is a heat map.

        Args:
            path: A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.
            round: The round, by default the last. Round 0 is the start.
            ax: Matplotlib axes to draw on and return. Otherwise it returns a new figure.

        Raises:
            InputError: If there is no such round, the file cannot be written, or the extra
                ``plot`` is not installed.
        """
        _check_drawing(path, ax)
        from actorq.trace.draw import queue_map

        axes = queue_map.draw(self._file, self.rounds if round is None else round, ax)
        save(axes.figure.figure, path)
        return axes.figure if ax is None else ax

    def draw_spacetime(
        self,
        path: PathLike | None = None,
        *,
        links: Choice = None,
        rounds: SpanLike | None = None,
        kinds: Choice = None,
        phases: Choice = None,
        between: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw a space-time diagram, with a line for each actor and an arrow for each message.

        It shows a protocol's hops, crashes, and messages that were lost, delayed or duplicated.

        Args:
            path, ax: As for `draw_map`.
            links: Whose messages to draw, from the top down, such as ``"r0c0E,r0c1E"`` or
                ``"coordinator"``. By default it is the link with the longest queue as the rounds
                begin.
            rounds: A round or a span, such as ``"10..12"``; by default the first two recorded.
            kinds, phases: Draw only such messages, as for `messages`.
            between: Draw only messages whose sender and receiver are both among `links`.

        Raises:
            InputError: If a name is unknown, no such messages were recorded, there are more than
                64 actors, 200 rounds or 5,000 messages to draw, the file cannot be written, or the
                extra ``plot`` is not installed.
        """
        _check_drawing(path, ax)
        from actorq.trace.draw import spacetime

        file = self._file
        if rounds is None:
            rounds = (file.recorded.rounds.first, file.recorded.rounds.first + 1)
        asked = Selection.of(file.names, rounds, kinds=kinds, phases=phases)
        chosen = list(dict.fromkeys(actors_named(self.torus, links) or ()))
        axes = spacetime.draw(file, asked, chosen, between, ax)
        save(axes.figure.figure, path)
        return axes.figure if ax is None else ax

    def draw_animation(
        self,
        path: PathLike | None = None,
        *,
        rounds: SpanLike | None = None,
        every: int | None = None,
        fps: float = 8,
    ) -> animation.Animation:
        """Return an `Animation` of the map by round, beside the longest queue and its bounds.

        Args:
            path: A ``.gif`` file to save it in.
            rounds: A span such as ``"10..30"``; by default the whole run.
            every: Draw a frame every so many rounds, and one for the last. By default it is the
                least number that keeps to about 100 frames.
            fps: Frames a second, from 0.1 to 50. The first and last frames stay for longer.

        Raises:
            InputError: If there are no such rounds, it would take over 500 steps, the file cannot
                be written, or the extra ``plot`` is not installed.
        """
        check_plot(path, ["gif"])
        drawn = animation.animate(self._file, rounds, every, fps)
        if path is not None:
            with replacing(path) as draft:
                draft.write_bytes(drawn.gif)
        return drawn


def _check_drawing(path: PathLike | None, ax: Any) -> None:
    check_plot(path)
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")


@contextlib.contextmanager
def open_sound(path: PathLike) -> Iterator[Trace]:
    """Open a trace and have SQLite check all its pages, as every command does."""
    with Trace(path) as trace:
        trace._file.require_sound()
        yield trace


def listing(trace: Trace, *, as_delivered: bool, **filters: Unpack[Filters]) -> Iterator[str]:
    """A line of words for each of `Trace.messages`, as ``actorq trace show`` prints them."""
    return wording.lines(trace._file, trace._rows(filters, as_delivered))


def _reporting(
    rows: Iterator[MessageRow], on_round: Callable[[int], object]
) -> Iterator[MessageRow]:
    for round, of_round in groupby(rows, itemgetter(0)):
        on_round(round)
        yield from of_round
