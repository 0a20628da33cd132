"""Fast tests that rows of a trace are sound, so that `check` need not read them one by one.

Nothing here reports a problem. Whatever it cannot vouch for, damage included, is left to `check`.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from actorq.model.dynamics import Flow
from actorq.protocol import kinds
from actorq.protocol.messages import Basis, Facts, Phase
from actorq.record.state import State
from actorq.scenario.faults import COORDINATOR
from actorq.trace.file import schema
from actorq.trace.file.reader import Damaged, TraceFile
from actorq.trace.file.records import read_body

_BASES, _FLOWS = frozenset(Basis), frozenset({None, *Flow})
_WHOLE = "-?(?:0|[1-9][0-9]{0,17})"
_VIEW_OPENING = re.compile(rf"\[{_WHOLE},{_WHOLE},{_WHOLE},")  # two shifts and a memory
# What else could keep a message from being read. To SQLite, any text is above any number.
_UNREADABLE = (
    "lag <> (lag | 0)",
    f"(fate = 0 OR fate IN {tuple(range(len(schema.FATES)))}) IS NOT 1",
    *(f"{column} > 1e99" for column in ("copy", "sent", "received", "position", "hop", "serial")),
)


class Sieve:
    """`flaws` are SQL tests that no sound message meets. They must cover its route and phase."""

    def __init__(self, trace: TraceFile, flaws: Iterable[str]) -> None:
        self._trace = trace
        self.neighbours = list(map(trace.torus.neighbours, range(trace.torus.links)))
        self.flawless = self._has_the_right_actors() and self._none_meets([*flaws, *_UNREADABLE])
        self._read_claim = lru_cache(2**10)(read_body)
        self._queues: Sequence[int] = []
        self._relays: list[str] = []
        self._tests = {
            (phase, id): kinds.kind_named(name, phase).is_true
            for phase in Phase
            for id, name in enumerate(trace.names.kinds)
        }

    def _has_the_right_actors(self) -> bool:
        """If so, a message that keeps to its route has a real sender and receiver."""
        right = [(COORDINATOR, *[None] * 4), *((i, *n) for i, n in enumerate(self.neighbours))]
        return [(id, *near) for id, _, *near in self._trace.rows("SELECT * FROM actor")] == right

    def _none_meets(self, tests: Iterable[str]) -> bool:
        sql = f"SELECT 1 FROM message WHERE ({') OR ('.join(tests)}) LIMIT 1"
        try:
            return not self._trace.rows(sql)
        except Damaged:
            return False

    def _fresh_relays(self, queues: Sequence[int]) -> list[str]:
        """Each link's relay as it is stored, if all that it says is so and it has no note."""
        if queues != self._queues:
            said = list(map(str, queues))
            self._queues = queues
            self._relays = [
                f"[{own},{said[a]},{said[b]},{said[c]},{said[d]}]"
                for own, (a, b, c, d) in zip(said, self.neighbours, strict=True)
            ]
        return self._relays

    def sent_if_all_true(self, round: int, facts: Facts) -> int | None:
        """How many messages a round has, duplicates apart, if each surely says what was so."""
        if not self.flawless:
            return None
        trace, tests = self._trace, self._tests
        relays, relay_test = self._fresh_relays(facts.queues), kinds.RELAY.is_true
        # A message is judged once for all its receivers, and if it claims nothing, only read.
        claims = ", ".join({str(kind) for (_, kind), is_true in tests.items() if is_true})
        sql = f"""SELECT DISTINCT phase, kind, CASE WHEN kind IN ({claims}) THEN sender END, body
            FROM message WHERE round = ?"""
        try:
            for phase, kind, sender, text in trace.query(sql, round):
                if (is_true := tests[phase, kind]) is None:
                    read_body(text)  # and not remembered, since a protocol's may be of any size
                elif is_true is relay_test and text == relays[sender]:
                    continue
                elif not is_true(self._read_claim(text), sender, facts):
                    return None
            sql = "SELECT count(*) FROM message WHERE round = ? AND copy = 0"
            return int(trace.rows(sql, round)[0][0])
        except (Damaged, TypeError, ValueError, LookupError, AttributeError):
            return None

    def sound_decisions(self, before: State, state: State) -> tuple[int, list[int] | None]:
        """How many of a round's decisions are surely sound, and the other links, or None for all.

        Such a decision agrees with the states, and any view in it is the very text of a fresh one.
        """
        trace, queues, neighbours = self._trace, before.queues.tolist(), self.neighbours
        if not isinstance(trace.scenario.get("seed"), int):  # without which none can be read
            return 0, None
        if not trace.recorded.rounds.covers(state.round):  # so there should be none to read
            return 0, None
        after = (state.green.tolist(), state.passed.tolist(), state.queues.tolist())
        outcomes = dict(enumerate(zip(queues, *after, strict=True)))
        relays = self._fresh_relays(queues)

        def is_fresh(seen: object, link: int) -> bool:
            a, b, c, d = neighbours[link]
            if not isinstance(seen, str) or not (opening := _VIEW_OPENING.match(seen)):
                return False
            return seen[opening.end() :] == f"{relays[a]},{relays[b]},{relays[c]},{relays[d]}]"

        sql = """SELECT link, basis, flow, queue, green, passed, queue_after, seen,
            coalesce(control, reasons, output, state) IS NULL
            FROM decision LEFT JOIN account USING (round, link) WHERE round = ?"""
        try:
            rows = trace.rows(sql, state.round)
            doubtful = [
                link
                for link, basis, flow, queue, green, passed, left, seen, is_bare in rows
                if outcomes[link] != (queue, green, passed, left)
                or not (is_bare and basis in _BASES and flow in _FLOWS)
                or not (seen is None or is_fresh(seen, link))
            ]
        except (Damaged, KeyError):
            return 0, None
        return len(rows) - len(doubtful), doubtful
