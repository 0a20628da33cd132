"""The rounds in which faults struck a recorded run, and the actors that they struck."""

from collections import defaultdict

from actorq.record.fault_log import spans_of
from actorq.scenario.events import events_in, spans_of_events
from actorq.support.spans import ALWAYS, Span
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.schema import Fate

_IN_LOG = "SELECT DISTINCT round, action, receiver FROM fault WHERE action <> 'crash'"
_IN_MESSAGES = f"""
    SELECT DISTINCT round, CASE
        WHEN copy > 0 THEN 'duplicate'
        WHEN fate IN ({Fate.DROPPED:d}, {Fate.PARTITIONED:d}) THEN 'drop'
        WHEN received > sent THEN 'delay' END AS action, receiver
    FROM message WHERE action NOT NULL AND sender <> receiver"""


class FaultRounds:
    """The faults of some rounds.

    By round, `down` has the crashed actors, and `missed` those whose incoming messages were
    dropped. By kind of fault, `spans` has each unbroken run of whole rounds in which it struck.
    `marks` has those of events too, for a chart.
    """

    def __init__(self, trace: TraceFile, rounds: Span = ALWAYS) -> None:
        self.down, self.missed = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
        queries = ["SELECT round, 'crash', actor FROM down WHERE 1"]
        if trace.format > 1:
            queries.append(_IN_LOG)
        if not trace.logs_every_fault:
            # With no barrier the log is not in the order of rounds, so any round may lack some.
            queries.append(_IN_MESSAGES)
        struck, marked = set(), {"crash": self.down, "drop": self.missed}
        for sql in queries:
            for round, action, actor in trace.query(f"{sql} AND round BETWEEN ? AND ?", *rounds):
                struck.add((round, action))
                if action in marked:
                    marked[action][round].add(actor)
        self.spans = spans_of(struck, Span(1, trace.rounds))
        with trace.reading():
            self.marks = self.spans | spans_of_events(events_in(trace.scenario), trace.rounds)
