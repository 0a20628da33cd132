"""What a trace holds."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from actorq.report.summary import setting
from actorq.support.text import chart, count, fields, first_line
from actorq.trace.reader import TraceFile
from actorq.trace.records import RoundRecord
from actorq.trace.schema import FATES

_MOST_RISES = 8  # in the text


@attrs.frozen
class Rise:
    """A round in which the longest queue rose. Of links that tie, `link` has the lowest id."""

    round: int
    link: str
    before: int
    after: int

    def __str__(self) -> str:
        return f"round {self.round} to {self.after:,} at {self.link}"


@attrs.frozen(kw_only=True)
class Overview:
    format: int
    partial: bool
    rounds: int
    verdict: str | None  # None if the run did not finish
    error: str | None  # that ended the run
    unfinished: int | None  # the round that it broke off
    ring_bound: int | None
    cycle_bound: int | None
    controls: list[tuple[int, str]]
    narrowed_to: str | None
    messages: int
    messages_by_kind: dict[str, int]
    messages_by_fate: dict[str, int]
    scenario: dict[str, Any]
    longest_by_round: list[int]
    rises: list[Rise]

    def to_json(self) -> dict[str, Any]:
        controls = [{"after": after, "control": name} for after, name in self.controls]
        return attrs.asdict(self) | {"controls": controls}

    def __str__(self) -> str:
        def listed(counts: dict[str, int]) -> str | None:
            return ", ".join(f"{number:,} {name}" for name, number in counts.items()) or None

        status = "partial: its run has not finished" if self.partial else "complete"
        status = "partial: its run ended with an error" if self.error else status
        longest = self.longest_by_round
        rises = [str(rise) for rise in self.rises[:_MOST_RISES]]
        if more := len(self.rises) - len(rises):
            rises.append(f"and {more:,} more, which --json lists")
        facts = [
            ("Trace", f"format {self.format}, {count(self.rounds, 'round')}, {status}"),
            *setting(self.scenario, self.controls),
            ("Longest queue", f"from {longest[0]:,} to {longest[-1]:,}"),
            ("  rose in", "; ".join(rises) or None),
            ("Cycle bound", self.cycle_bound),
            ("Ring bound", self.ring_bound),
            ("Verdict", self.verdict),
            ("Error", first_line(self.error) or None),
            ("Unfinished", self.unfinished and f"round {self.unfinished}, kept as far as it got"),
            ("Recorded only", self.narrowed_to),
            ("Messages", f"{self.messages:,} recorded"),
            ("  by kind", listed(self.messages_by_kind)),
            ("  by fate", listed(self.messages_by_fate)),
        ]
        bound = self.ring_bound if self.cycle_bound is None else self.cycle_bound
        drawing = chart(np.array(longest), bound, self.ring_bound)
        return "\n".join([*fields(facts), "", *drawing]).rstrip()


def controls_played(trace: TraceFile) -> list[tuple[int, str]]:
    """Each control, with the round after which it took over."""
    first = trace.query("SELECT round, control FROM rounds WHERE round = 0")
    return [*first, *trace.query("SELECT after_round, new_control FROM switches ORDER BY 1")]


def _rises(trace: TraceFile, records: list[RoundRecord]) -> Iterator[Rise]:
    sql = "SELECT link FROM state WHERE round = ? AND queue = ? ORDER BY link LIMIT 1"
    for before, after in pairwise(records):
        if after.longest > before.longest:
            for (link,) in trace.query(sql, after.round, after.longest):
                yield Rise(after.round, trace.names[link], before.longest, after.longest)


def overview(trace: TraceFile) -> Overview:
    kinds: Counter[str] = Counter()
    fates: Counter[str] = Counter()
    for kind, fate, number in trace.query("SELECT kind, fate, count(*) FROM message GROUP BY 1, 2"):
        kinds[trace.names.kinds[kind]] += number
        fates[FATES[fate]] += number
    records = trace.round_records()
    return Overview(
        format=trace.format,
        partial=trace.partial,
        rounds=trace.rounds,
        verdict=None if trace.partial else trace.meta("result")["verdict"],
        error=trace.error,
        unfinished=trace.unfinished,
        ring_bound=trace.meta("ring_bound"),
        cycle_bound=records[-1].cycle_bound,
        controls=controls_played(trace),
        narrowed_to=trace.narrowing(),
        messages=kinds.total(),
        messages_by_kind=dict(kinds),
        messages_by_fate=dict(fates),
        scenario=trace.scenario,
        longest_by_round=[record.longest for record in records],
        rises=list(_rises(trace, records)),
    )
