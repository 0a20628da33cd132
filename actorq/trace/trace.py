"""`Trace`: the public face of a trace file."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Self, TextIO, TypedDict, Unpack

from actorq.model.torus import Ints, Torus
from actorq.record.mishaps import script_of
from actorq.scenario.script import Script
from actorq.support.errors import unknown
from actorq.support.files import PathLike, replacing
from actorq.support.progress import progress_bar
from actorq.support.spans import SpanLike
from actorq.trace import check, diff, export, overview, why, wording
from actorq.trace.parts import Rows, write
from actorq.trace.reader import TraceFile
from actorq.trace.records import MessageRecord
from actorq.trace.selection import Choice, Selection
from actorq.trace.viewer.page import page


class Filters(TypedDict, total=False):
    rounds: SpanLike | None
    links: Choice
    kinds: Choice
    phases: Choice


class Trace:
    """An open trace. Use it in a ``with`` block, or `close` it.

    Attributes:
        rounds: How many rounds finished.
        partial: Whether its run was stopped, failed, or is still going.
        error: The error that ended its run, as text, or None.
        unfinished: The round that the error broke off, or None. `messages` and `why` show that
            round as far as it got.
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
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def summary(self) -> overview.Overview:
        return overview.overview(self._file)

    def queues(self, round: int) -> Ints:
        """Every queue after `round`, by link id. Round 0 is the start."""
        return self._file.state(round).queues

    def messages(
        self, *, as_delivered: bool = False, **filters: Unpack[Filters]
    ) -> Iterator[MessageRecord]:
        """Stream messages by round, phase, hop, sender and receiver, or as they landed."""
        return self._file.messages(self._rows(as_delivered=as_delivered, **filters))

    def _rows(self, *, as_delivered: bool = False, **filters: Unpack[Filters]) -> Rows:
        selection = Selection.of(self._file.names, **filters)
        self._file.require_recorded(selection)
        return self._file.select_rows(selection, "position NULLS LAST," * as_delivered)

    def why(self, link: str, round: int, *, back: int | None = None) -> why.Explanation:
        """What a link saw, asked for and got in one round, and on what ground.

        Print the answer to read it. Its `earlier` lists the faults of earlier rounds whose effect
        lands in this one. With `back`, its `chain` follows what the link used through that many
        earlier rounds, to the few faults and switches that are most likely to have mattered.
        """
        return why.why(self._file, link, round, back)

    def script(self) -> Script:
        """The faults that befell the run, as `Result.script` has them, a failed round's too."""
        file = self._file
        with file.blaming():
            return script_of(file.mishaps(), self.torus, self.scenario)

    def check(self) -> list[str]:
        """Problems with locality, phases or conservation. Empty if there are none."""
        with progress_bar("rounds", self.rounds) as on_round:
            return check.check(self._file, on_round)

    def diff(self, other: "Trace") -> diff.Difference | None:
        """The first round and link where two runs part, or None."""
        return diff.diff(self._file, other._file)

    def export(self, to: str, out: PathLike | TextIO, **filters: Unpack[Filters]) -> None:
        """Write messages as ``"jsonl"``, ``"csv"`` or ``"perfetto"``, to a path or an open file."""
        if to not in export.FORMATS:
            raise unknown("format", to, export.FORMATS)
        texts, rows = export.FORMATS[to], self._rows(**filters)
        if not isinstance(out, str | os.PathLike):
            return write(out, texts(self._file, rows))
        with (
            replacing(out) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
            progress_bar("rounds", self.rounds) as on_round,
        ):
            write(file, texts(self._file, _reporting(rows, on_round)))

    def view(self, out: PathLike, *, rounds: SpanLike | None = None) -> str | None:
        """Write the viewer's page, with messages for `rounds`. Returns what it left out, if any."""
        with replacing(out) as draft, progress_bar("rounds", self.rounds) as on_round:
            html, left_out = page(self._file, rounds, on_round)
            draft.write_text(html, encoding="utf-8")
        return left_out


def listing(trace: Trace, *, as_delivered: bool, **filters: Unpack[Filters]) -> Iterator[str]:
    """The lines of ``actorq trace show``."""
    return wording.lines(trace._file, trace._rows(as_delivered=as_delivered, **filters))


def _reporting(rows: Rows, on_round: Callable[[int], object]) -> Iterator[Sequence[Any]]:
    for round, of_round in groupby(rows, itemgetter(0)):
        on_round(round)
        yield from of_round
