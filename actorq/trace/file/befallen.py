"""The rounds in which faults befell a run, and whom they befell."""

from collections import defaultdict

from actorq.record.fault_log import spans_of
from actorq.support.spans import Span
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.schema import Fate

_LOGGED = "SELECT DISTINCT round, action, receiver FROM fault WHERE action <> 'crash'"
_SHOWN = f"""
    SELECT DISTINCT round, CASE
        WHEN copy > 0 THEN 'duplicate'
        WHEN fate IN ({Fate.DROPPED:d}, {Fate.PARTITIONED:d}) THEN 'drop'
        WHEN received > sent THEN 'delay' END AS action, receiver
    FROM message WHERE action NOT NULL"""


class Befallen:
    """By round, `down` has the crashed actors, and `missed` those whose messages were dropped."""

    def __init__(self, trace: TraceFile) -> None:
        self.down, self.missed = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
        self._faults: set[tuple[int, str]] = set()
        for round, actor in trace.query("SELECT round, actor FROM down"):
            self.down[round].add(actor)
            self._faults.add((round, "crash"))
        sources = [trace.query(_LOGGED)] if trace.format > 1 else []
        if not trace.logs_every_fault:
            # With no barrier the log is not in the order of rounds, so any round may lack some.
            sources.append(trace.query(_SHOWN))
        for source in sources:
            for round, action, receiver in source:
                self._faults.add((round, action))
                if action == "drop":
                    self.missed[round].add(receiver)

    def spans(self, within: Span) -> dict[str, list[Span]]:
        """For each kind of fault, the first and last round of each unbroken run of it."""
        return spans_of(self._faults, within)
