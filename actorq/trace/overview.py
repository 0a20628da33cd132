"""`Overview`: the summary of a trace that ``actorq trace summary`` prints."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from actorq.model.maps import Map
from actorq.record.run_record import Output
from actorq.report.summary import (
    announced,
    chart,
    faults_in_words,
    measures_in_words,
    most_waiting,
    setting,
)
from actorq.support import strict_json
from actorq.support.spans import Span
from actorq.support.text import count, fields, first_line
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import RoundRecord
from actorq.trace.file.schema import FATES

_MOST_RISES = 8  # in the text


@attrs.frozen
class Rise:
    """A round in which the longest queue rose.

    Attributes:
        link: The name of the link that then held it. Of links that tie, it has the lowest id.
        before, after: The longest queue before the round and after it.
    """

    round: int
    link: str
    before: int
    after: int

    def __str__(self) -> str:
        return f"round {self.round} to {self.after:,} at {self.link}"


@attrs.frozen(kw_only=True)
class Overview:
    """What a trace holds, from `Trace.summary`. Print it to read it.

    Attributes:
        format: The version of the file's format.
        scenario, rounds, partial, error, unfinished, narrowed_to: As in a `Trace`.
        verdict: The text of the run's `Verdict`, or None if the run did not finish.
        ring_bound, cycle_bound, controls, longest_by_round: As in a `Result`.
        most_waiting_by_round, measures, outputs: Likewise. A run that did not finish has no outputs
            here.
        faults: By kind of fault, each `Span` of rounds in which it struck.
        messages, messages_by_kind, messages_by_fate: Counts of messages, but not of timers.
        rises: A `Rise` for each round in which the longest queue rose.
    """

    format: int
    partial: bool
    rounds: int
    verdict: str | None
    error: str | None
    unfinished: int | None
    ring_bound: int | None
    cycle_bound: int | None
    controls: list[tuple[int, str]]
    narrowed_to: str | None
    messages: int
    messages_by_kind: dict[str, int]
    messages_by_fate: dict[str, int]
    scenario: dict[str, Any]
    longest_by_round: list[int]
    most_waiting_by_round: list[int]
    measures: dict[str, list[float]]
    outputs: dict[str, Output]
    faults: dict[str, list[Span]]
    rises: list[Rise]
    _torus: Map = attrs.field(repr=False)

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        controls = [{"after": after, "control": name} for after, name in self.controls]
        return attrs.asdict(self, recurse=False, filter=attrs.filters.exclude("_torus")) | {
            "controls": controls,
            "measures": strict_json.finite(self.measures),
            "outputs": strict_json.finite({k: attrs.asdict(v) for k, v in self.outputs.items()}),
            "faults": {action: list(map(list, spans)) for action, spans in self.faults.items()},
            "rises": list(map(attrs.asdict, self.rises)),
        }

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
            *setting(self._torus, self.scenario, self.controls),
            ("Announced", announced(self.outputs.values())),
            ("Longest queue", f"from {longest[0]:,} to {longest[-1]:,}"),
            ("  rose in", "; ".join(rises) or None),
            ("Measures", measures_in_words(self.measures)),
            ("Most waiting", most_waiting(np.array(longest), np.array(self.most_waiting_by_round))),
            ("Faults struck", faults_in_words(self.faults)),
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


def _rises(trace: TraceFile, records: list[RoundRecord]) -> Iterator[Rise]:
    sql = "SELECT link FROM state WHERE round = ? AND queue = ? ORDER BY link LIMIT 1"
    for before, after in pairwise(records):
        if after.longest > before.longest:
            for (link,) in trace.query(sql, after.round, after.longest):
                yield Rise(after.round, trace.names[link], before.longest, after.longest)


def overview(trace: TraceFile) -> Overview:
    kinds: Counter[str] = Counter()
    fates: Counter[str] = Counter()
    sql = "SELECT kind, fate, count(*) FROM message WHERE sender <> receiver GROUP BY 1, 2"
    for kind, fate, number in trace.query(sql):
        kinds[trace.names.kinds[kind]] += number
        fates[FATES[fate]] += number
    records, outputs = trace.round_records(), (trace.meta("result") or {}).get("outputs", {})
    return Overview(
        format=trace.format,
        partial=trace.partial,
        rounds=trace.rounds,
        verdict=None if trace.partial else trace.meta("result")["verdict"],
        error=trace.error,
        unfinished=trace.unfinished,
        ring_bound=trace.meta("ring_bound"),
        cycle_bound=records[-1].cycle_bound,
        controls=trace.controls_played(),
        narrowed_to=trace.narrowed_to,
        messages=kinds.total(),
        messages_by_kind=dict(kinds),
        messages_by_fate=dict(fates),
        scenario=trace.scenario,
        longest_by_round=[record.longest for record in records],
        most_waiting_by_round=trace.most_waiting(Span(0, trace.rounds)),
        measures=trace.measures(),
        outputs={link: Output(**output) for link, output in outputs.items()},
        faults=FaultRounds(trace).spans,
        rises=list(_rises(trace, records)),
        torus=trace.torus,
    )
