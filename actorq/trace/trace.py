"""`Trace`: the public face of a trace file."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Self, TextIO, TypedDict, Unpack

from actorq.model.torus import Ints, Torus
from actorq.record.fault_log import script_of
from actorq.report.plots import check_plot, save
from actorq.scenario.faults import actor_id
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
from actorq.trace.export.parts import Rows, write
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.selection import Choice, Selection
from actorq.trace.viewer.inline import inline
from actorq.trace.viewer.page import page


class Filters(TypedDict, total=False):
    """The keywords that choose messages. Names come as a list, or in one string with commas.

    Attributes:
        rounds: A round, or a span such as ``"10..30"`` or ``(10, 30)``, with both ends included.
        links: Only messages to or from these links, or the ``"coordinator"``.
        kinds: Only messages of these kinds, such as ``"agree"``.
        phases: Only messages of these phases, such as ``"talk"``.
    """

    rounds: SpanLike | None
    links: Choice
    kinds: Choice
    phases: Choice


class Trace:
    """A recorded run, open for questions. Use it in a ``with`` block, or `close` it.

    As the last line of a notebook's cell, an open trace shows the viewer.

    Args:
        path: A file made by ``run(scenario, trace=path)`` or ``actorq run --trace``.

    Raises:
        InputError: If the file cannot be read, is not a trace, or is from a newer actorq.

    Attributes:
        torus: The torus that it ran on.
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
        self.torus: Torus = file.torus
        self.scenario: dict[str, Any] = file.scenario
        self.rounds: int = file.rounds
        self.partial: bool = file.partial
        self.error: str | None = file.error
        self.unfinished: int | None = file.unfinished
        self.narrowed_to: str | None = file.narrowing()

    def close(self) -> None:
        """Close the file. Any later question raises `InputError`."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Trace {self._file.path}: {self.torus} torus, {count(self.rounds, 'round')}>"

    def _repr_html_(self) -> str:
        return inline(self._file)

    def summary(self) -> overview.Overview:
        """Say what ran, how it ended and what was recorded.

        Returns:
            An overview to print. Its attributes, such as ``verdict``, ``longest_by_round`` and
            ``messages_by_kind``, are also the keys of its ``to_json()``.

        Raises:
            InputError: If the file is damaged.
        """
        self._file.require_sound()
        with self._file.blaming():
            return overview.overview(self._file)

    def queues(self, round: int) -> Ints:
        """Read every queue as it stood after a round.

        Args:
            round: The round. Round 0 is the start.

        Returns:
            An array of queue lengths, by link id.

        Raises:
            InputError: If the trace has no such round.
        """
        return self._file.state(round).queues

    def messages(
        self, *, as_delivered: bool = False, **filters: Unpack[Filters]
    ) -> Iterator[MessageRecord]:
        """Read messages one at a time, in order of round, phase, hop, sender and receiver.

        Args:
            as_delivered: Give them in the order in which they landed instead.
            rounds: A round, or a range such as ``"10..30"``.
            links: One name or several. A message matches if either of its ends does.
            kinds, phases: One name or several.

        Returns:
            An iterator of named tuples, whose fields are the columns of the SQL view ``messages``.

        Raises:
            InputError: If a name is unknown, or what you ask for was not recorded.

        For example::

            lost = [m for m in trace.messages(links="r2c3E") if m.fate == "dropped"]
        """
        return self._file.messages(self._rows(as_delivered=as_delivered, **filters))

    def _rows(self, *, as_delivered: bool = False, **filters: Unpack[Filters]) -> Rows:
        selection = Selection.of(self._file.names, **filters)
        self._file.require_recorded(selection)
        order = "position IS NULL, position," if as_delivered else ""
        return self._file.select_rows(selection, order)

    def why(self, link: str, round: int, *, back: int | None = None) -> why.Explanation:
        """Explain what a link saw, asked for and got in one round, and on what ground.

        Args:
            link: The link's name, such as ``"r2c3E"``.
            round: The round, counted from 1.
            back: Also follow what the link used through this many earlier rounds, to the few
                faults and switches that are most likely to have mattered.

        Returns:
            An explanation to print. Its ``earlier`` lists the faults of earlier rounds whose effect
            lands in this one, and its ``chain`` has what `back` found.

        Raises:
            InputError: If there is no such link or round, or the decision was not recorded.
        """
        with self._file.blaming():
            return why.why(self._file, link, round, back)

    def script(self) -> Script:
        """List the faults that befell the run, including those of a round that failed.

        Returns:
            A script which, as ``Faults(script=...)``, gives the same run again.

        Raises:
            InputError: If there were over 100,000 faults, or the trace is narrowed and in format 1.
        """
        file = self._file
        file.require_sound()
        with file.blaming():
            return script_of(file.fault_log(), self.torus, self.scenario)

    def check(self) -> list[str]:
        """Check that the run kept to the model.

        Links must speak only to their neighbours and the coordinator, messages must be true and
        used in their phase, and no agent may be lost or doubled.

        Returns:
            A sentence for each problem found. The list is empty if there are none.

        Raises:
            InputError: If the file cannot be read.
        """
        with progress_bar("rounds", self.rounds) as on_round:
            return check.check(self._file, on_round)

    def diff(self, other: "Trace") -> diff.Difference | None:
        """Find where two runs part.

        Args:
            other: Another open trace.

        Returns:
            The first round and link at which flows, greens or queues differ, or None.

        Raises:
            InputError: If the runs are on different tori, or a file cannot be read.
        """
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
        texts, rows = formats.FORMATS[to], self._rows(**filters)
        if not isinstance(out, str | os.PathLike):
            return write(out, texts(self._file, rows))
        with (
            replacing(out) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
            progress_bar("rounds", self.rounds) as on_round,
        ):
            write(file, texts(self._file, _reporting(rows, on_round)))

    def view(self, out: PathLike, *, rounds: SpanLike | None = None) -> str | None:
        """Write the viewer, as one web page that works offline.

        Args:
            out: The page's path.
            rounds: The rounds whose messages and decisions go in, such as ``"10..30"``. By default
                they are as many as keep the page small. Queues go in for every round.

        Returns:
            A note of what the page leaves out, or None if it has everything.

        Raises:
            InputError: If the trace is past the viewer's limits, those rounds were not recorded,
                or the file cannot be written.
        """
        self._file.require_sound()
        with replacing(out) as draft, progress_bar("rounds", self.rounds) as on_round:
            html, left_out = page(self._file, rounds, on_round)
            draft.write_text(html, encoding="utf-8")
        return left_out

    def draw_map(
        self, path: PathLike | None = None, *, round: int | None = None, ax: Any = None
    ) -> Any:
        """Draw the torus after one round, with its longest queue and any faults marked.

        Up to 20 junctions a side, each link is an arrow coloured by its queue. A larger torus is a
        heat map.

        Args:
            path: A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.
            round: The round, by default the last. Round 0 is the start.
            ax: Matplotlib axes to draw on, in place of a new figure.

        Returns:
            The new Matplotlib figure, or `ax` if you gave one.

        Raises:
            InputError: If there is no such round, the file cannot be written, or the extra
                ``plot`` is not installed.

        For example::

            trace.draw_map("start.pdf", round=0)
        """
        _check_drawing(path, ax)
        from actorq.trace.draw import torus_map

        axes = torus_map.draw(self._file, self.rounds if round is None else round, ax)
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
            path: A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in.
            links: Whose messages to draw, from the top down, such as ``"r0c0E,r0c1E"`` or
                ``"coordinator"``. By default it is the link with the longest queue as the rounds
                begin.
            rounds: A round or a span, such as ``"10..12"``; by default the first two recorded.
            kinds: Draw only messages of these kinds.
            phases: Draw only messages of these phases.
            between: Draw only messages whose sender and receiver are both among `links`.
            ax: Matplotlib axes to draw on, in place of a new figure.

        Returns:
            The new Matplotlib figure, or `ax` if you gave one.

        Raises:
            InputError: If a name is unknown, no such messages were recorded, there are more than
                64 actors, 200 rounds or 5,000 messages to draw, the file cannot be written, or the
                extra ``plot`` is not installed.

        For example::

            trace.draw_spacetime("talk.svg", links="r2c3E", rounds="5..6")
        """
        _check_drawing(path, ax)
        from actorq.trace.draw import spacetime

        file = self._file
        if rounds is None:
            rounds = (file.recorded.rounds.first, file.recorded.rounds.first + 1)
        asked = Selection.of(file.names, rounds, kinds=kinds, phases=phases)
        names = links.split(",") if isinstance(links, str) else links or ()
        chosen = list(dict.fromkeys(actor_id(self.torus, name) for name in names))
        if between and len(chosen) < 2:
            raise InputError("to draw the messages between links, choose at least two")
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
        """Draw the map round by round, beside the longest queue and its bounds, as a GIF.

        Args:
            path: A ``.gif`` file to save it in.
            rounds: A span such as ``"10..30"``; by default the whole run.
            every: Draw a frame every so many rounds, and one for the last. By default it is the
                least number that keeps to about 100 frames.
            fps: Frames a second, from 0.1 to 50. The first and last frames stay for longer.

        Returns:
            The animation, which a notebook plays. Its ``gif`` is the file's bytes, and its
            ``rounds`` has the round of each frame.

        Raises:
            InputError: If there are no such rounds, it would take over 500 steps, the file cannot
                be written, or the extra ``plot`` is not installed.

        For example::

            trace.draw_animation("run.gif", rounds="0..40", fps=4)
        """
        check_plot(path, ["gif"])
        shown = animation.rounds_to_show(self._file, rounds, every)
        with progress_bar("frames", len(shown)) as on_frame:
            drawn = animation.animate(self._file, shown, fps, on_frame)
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
def checked(path: PathLike) -> Iterator[Trace]:
    """Open a trace and check all its pages, as a command does even to look up a few rows.

    Args:
        path: The file.

    Raises:
        InputError: If it is damaged, or as `Trace` does.
    """
    with Trace(path) as trace:
        trace._file.require_sound()
        yield trace


def listing(trace: Trace, *, as_delivered: bool, **filters: Unpack[Filters]) -> Iterator[str]:
    """Put messages into words, as ``actorq trace show`` does.

    Args:
        trace: The run.
        as_delivered: Whether to list them in the order in which they landed.
        **filters: Which messages, as for `Trace.messages`.

    Returns:
        A line for each message.

    Raises:
        InputError: As `Trace.messages` does.
    """
    return wording.lines(trace._file, trace._rows(as_delivered=as_delivered, **filters))


def _reporting(rows: Rows, on_round: Callable[[int], object]) -> Iterator[Sequence[Any]]:
    for round, of_round in groupby(rows, itemgetter(0)):
        on_round(round)
        yield from of_round
