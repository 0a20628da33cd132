"""Read a trace. Nothing here changes what the file says."""

import contextlib
import math
import os
import sqlite3
import stat
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from actorq.control.view import Dice
from actorq.model import streets
from actorq.model.dynamics import FLOWS, Flow
from actorq.model.maps import Ints, Map
from actorq.model.torus import Torus
from actorq.protocol.messages import Basis
from actorq.record.fault_log import MOST_FAULTS, FaultRecord
from actorq.record.state import State
from actorq.scenario.events import Events, events_in
from actorq.scenario.link_faults import LinkFaults
from actorq.support import database, strict_json
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.spans import MAX_ROUNDS, Span
from actorq.trace.file import schema
from actorq.trace.file.records import (
    DecisionRecord,
    MessageRecord,
    NameTable,
    RoundRecord,
    read_view,
)
from actorq.trace.file.schema import IN_ANY_PHASE, MessageRow
from actorq.trace.file.selection import Selection

# Rows that make no sense to Python, a missing table, or a broken page. Anything else that SQLite
# reports, such as a lock or a permission, says nothing against the file.
_DAMAGE = (0, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT)


class DamagedTrace(InputError):
    """The file is a trace, but not one that a run could have written."""


class TraceFile:
    """An open trace, as it stood when it was opened even if its run goes on.

    Most attributes are as in `Trace`. `recorded` is the `Selection` that the recording kept,
    `free` says whether the timing was free, and `is_open` whether agents arrived and departed.
    If it was `on_a_road`, SUMO moved them, and what arrived at a link is its net change.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path
        with self.reading():
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise self._no_trace()
            self._db = database.connect(path)
        try:
            self._read_header()
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> None:
        with self.reading():
            self._db.executescript("PRAGMA trusted_schema = OFF; PRAGMA temp_store = MEMORY")
            if self.value("PRAGMA application_id") != schema.APPLICATION_ID:
                raise self._no_trace()
            self.format: int = self.value("PRAGMA user_version")
            if self.format > schema.FORMAT:
                raise InputError(
                    f"{self.path} is in trace format {self.format}, newer than this actorq's "
                    f"{schema.FORMAT}; upgrade actorq to read it"
                )
            upgrade = schema.UPGRADES.get(self.format, "")
            self._db.executescript(f"{upgrade} PRAGMA query_only = ON; BEGIN")
            self.scenario: dict[str, Any] = self.meta("scenario")
            self.torus = self._read_map()
            timing: str = self.scenario["timing"]["kind"]
            self.free, self.has_barrier = timing == "free", timing == "barrier"
            self.is_open = self.scenario["traffic"] is not None
            self.on_a_road = "sumo" in (self.scenario["traffic"] or {})
            self.partial: bool = self.meta("status") != "complete"
            self.rounds = int(self.value("SELECT max(round) FROM rounds"))
            self.error: str | None = self.meta("error")
            self._unfinished = self.meta("unfinished")
            self.unfinished: int | None = self._unfinished and self._unfinished["round"]
            kinds = [name for (name,) in self._db.execute("SELECT name FROM kind ORDER BY id")]
            self.names = NameTable(self.torus, kinds)
            self.recorded = Selection.of(self.names, **self.meta("recorded"))
            self.narrowed_to = self.recorded.in_words(self.names)

    def _read_map(self) -> Map:
        if "map" in self.scenario:
            try:
                return streets.from_json(self.meta("map"))
            except InputError as error:
                raise ValueError(str(error)) from None  # which `reading` reports as damage
        headings = {key: self.scenario[key] for key in ("row_headings", "col_headings")}
        return Torus(self.scenario["rows"], self.scenario["cols"], **headings)

    @property
    def fallback(self) -> str:
        """The name of the rule by which links decided when they heard no plan."""
        return str(self.meta("fallback"))

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Turn an error in the block into one line that says the file is unreadable or damaged."""
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        except (sqlite3.Error, LookupError, TypeError, ValueError, AttributeError) as error:
            code = database.error_code(error)
            if code == sqlite3.SQLITE_NOTADB:
                raise self._no_trace() from None
            if isinstance(error, sqlite3.ProgrammingError) or code not in _DAMAGE:
                raise InputError(f"cannot read {self.path}: {error}") from None
            raise DamagedTrace(f"{self.path} is damaged and cannot be read: {error}") from None

    def _no_trace(self) -> InputError:
        return InputError(
            f"{self.path} is not an actorq trace, or its start is damaged; "
            "make one with run --trace FILE"
        )

    def require_sound(self) -> None:
        """Have SQLite check every page, which takes as long as reading the file.

        A query does not notice a page that is partly lost: it misses rows, or reads nulls.
        """
        with self.reading():
            if self._soundness != "ok":
                raise ValueError(self._soundness.splitlines()[-1])

    @cached_property
    def _soundness(self) -> str:
        return str(self.value("PRAGMA main.quick_check(1)"))

    def query(self, sql: str, *values: object) -> Iterator[Any]:
        with self.reading():
            for row in self._db.execute(sql, values):  # noqa: UP028 (or it closes the cursor)
                yield row

    def value(self, sql: str, *values: object) -> Any:
        """The first column of a query's first row, or None if there is no row."""
        return next(self.query(sql, *values), [None])[0]

    def meta(self, key: str) -> Any:
        with self.reading():
            text = self.value("SELECT value FROM meta WHERE key = ?", key)
            return None if text is None else strict_json.loads(text)

    @cached_property
    def last_own_round(self) -> int:
        """The last round that any link began, which may be later than the last that finished."""
        last = self.value("SELECT max(round) FROM decision")
        with self.reading():
            return max(self.rounds, last or 0, self.unfinished or 0)

    def round_records(self, first: int = 0, last: int = 2**62) -> list[RoundRecord]:
        rows = self.query("SELECT * FROM rounds WHERE round BETWEEN ? AND ?", first, last)
        return list(map(RoundRecord._make, rows))

    def controls_played(self) -> list[tuple[int, str]]:
        """For each control, the round after which it took over, and its name."""
        first = self.query("SELECT round, control FROM rounds WHERE round = 0")
        return [*first, *self.query("SELECT after_round, new_control FROM switches ORDER BY 1")]

    def switches(self) -> list[list[str]]:
        """The scenario's switches. Each is a round or ``"stuck"``, and a control's name."""
        return [switch.split(":", 1) for switch in self.scenario["switches"]]

    def most_waiting(self, rounds: Span) -> list[int]:
        """By round, the longest queue if each counts the agents in transit to it."""
        sql = """SELECT max(queue + in_transit) FROM state WHERE round BETWEEN ? AND ?
            GROUP BY round ORDER BY round"""
        with self.reading():
            return [int(most) for (most,) in self.query(sql, *rounds)]

    def measures(self) -> dict[str, list[float]]:
        """Each measure's values by round. SQLite keeps what is not a number as null."""
        sql = "SELECT value FROM measure WHERE name = ? ORDER BY round"
        return {
            name: [math.nan if value is None else value for (value,) in self.query(sql, name)]
            for name in self.scenario.get("measures", ())
        }

    @cached_property
    def events(self) -> Events:
        with self.reading():
            return Events(events_in(self.scenario), self.torus)

    @cached_property
    def link_faults(self) -> LinkFaults:
        with self.reading():
            return LinkFaults.described(self.scenario["faults"], self.torus)

    def added(self, round: int) -> Ints | None:
        """By link, the agents that events put on it as a round ended. None if there were none."""
        if not self.events.additions_in(round):
            return None
        added = np.zeros(self.torus.links, np.int64)
        with self.reading():
            for link, agents in self.query("SELECT link, agents FROM added WHERE round = ?", round):
                added[link] = agents
        return added

    def control_in(self, round: int) -> str:
        if round <= self.rounds:
            return self.round_records(round, round)[0].control
        if round == self.unfinished:
            return str(self._unfinished["control"])
        # With no barrier a link can be ahead of the observer, and may have switched.
        made = [(int(after), name) for after, name in self.switches() if int(after) < round]
        return str(max(made)[1] if made else self.scenario["control"])

    def flows(self, round: int) -> dict[int, Flow]:
        sql = "SELECT link, flow FROM decision WHERE round = ? AND flow NOT NULL"
        with self.reading():
            return {link: FLOWS[flow] for link, flow in self.query(sql, round)}

    def down(self, round: int) -> list[int]:
        rows = self.query("SELECT actor FROM down WHERE round = ?", round)
        with self.reading():  # looking up each name refuses an actor that does not exist
            return [self.names.id(self.names[actor]) for (actor,) in rows]

    @property
    def logs_every_fault(self) -> bool:
        """Whether the log of faults is whole. Format 1 has none, and a long one is cut short."""
        return self.format > 1 and not self.meta("too_many_faults")

    def fault_log(self) -> list[FaultRecord] | None:
        """The faults that happened, or None if there were too many to keep."""
        if self.format == 1 and (held := self.narrowed_to):  # it has no log, only messages
            raise InputError(f"{self.path} does not show every fault: it has only {held}")
        sql = f"SELECT {', '.join(FaultRecord._fields)} FROM fault LIMIT {MOST_FAULTS + 1}"
        log = list(map(FaultRecord._make, self.query(sql)))
        return None if len(log) > MOST_FAULTS or self.meta("too_many_faults") else log

    def state(self, round: int) -> State:
        round = self.require_round(round, first=0)
        rows = list(self.query("SELECT * FROM state WHERE round = ? ORDER BY link", round))
        with self.reading():
            if [row[1] for row in rows] != list(range(self.torus.links)):
                raise ValueError(f"round {round} does not list every link once")
            queues, green, passed, transit, arrived, departed = np.array(rows, np.int64).T[2:]
            (record,) = self.round_records(round, round)
        return State(
            round=round,
            queues=queues,
            green=green,
            passed=passed,
            shift=green - 1,
            in_transit=transit,
            arrived=arrived if self.is_open else None,
            departed=departed if self.is_open else None,
            added=self.added(round),
            faulty=bool(record.faulty),
        )

    def select_rows(
        self, selection: Selection, *, as_delivered: bool = False, timed: bool = False
    ) -> Iterator[MessageRow]:
        """Messages by round, phase, hop, sender and receiver, or in the order of landing."""
        tests = ["round BETWEEN ? AND ?"]
        if selection.links is not None:
            links = _sql_list(selection.links)
            tests.append(f"(sender IN {links} OR receiver IN {links})")
        if selection.kinds is not None:
            tests.append(f"kind IN {_sql_list(self.names.kind_ids[k] for k in selection.kinds)}")
        if selection.phases is not None:
            tests.append(f"phase IN {_sql_list(selection.phases)}")
        order = "position IS NULL, position," if as_delivered else ""
        order += " round, phase, hop, sender, receiver, serial, copy"
        test = f"{' AND '.join(tests)} ORDER BY {order}"
        return self.rows_where(test, *selection.rounds, timed=timed)

    def rows_to(
        self, receivers: Iterable[int], round: int, sender: int | None = None
    ) -> Iterator[MessageRow]:
        """One round's messages to some actors, found without reading any others."""
        test = f"round = ? AND {IN_ANY_PHASE} AND receiver IN {_sql_list(receivers)}"
        return self.rows_where(test if sender is None else f"{test} AND sender = {sender:d}", round)

    def where(self, test: str, *values: object) -> Iterator[MessageRecord]:
        return self.messages(self.rows_where(test, *values))

    def rows_where(self, test: str, *values: object, timed: bool = False) -> Iterator[MessageRow]:
        """The messages that meet a test in SQL, as they are stored: if `timed`, with beats."""
        columns = ", ".join(schema.TIMED if timed else schema.MESSAGE)
        return self.query(f"SELECT {columns} FROM message WHERE {test}", *values)

    def messages(self, rows: Iterable[MessageRow]) -> Iterator[MessageRecord]:
        with self.reading():
            yield from map(self.names.message, rows)

    def decisions(self, round: int, links: Iterable[int] | None = None) -> list[DecisionRecord]:
        among = "" if links is None else f" AND link IN {_sql_list(links)}"
        sql = f"SELECT * FROM decision LEFT JOIN account USING (round, link) WHERE round = ?{among}"
        records, lies = [], self.link_faults.lies_in(round)
        with self.reading():
            for row in self.query(sql, round):
                _, link, basis, flow, queue, green, passed, after, seen, control, *texts = row
                dice = Dice(self.scenario["seed"], link, round)
                read = lies.get(link, queue)
                view = read_view(self.torus, link, read, seen, dice) if seen else None
                asked = (round, link, Basis(basis), None if flow is None else FLOWS[flow], queue)
                account = (None if text is None else strict_json.loads(text) for text in texts)
                fields = (*asked, green, passed, after, view, control, *account)
                records.append(DecisionRecord._make(fields))
        return records

    def require_round(self, round: int, first: int = 1) -> int:
        round = whole("the round", round, 0, 4 * MAX_ROUNDS)
        if not first <= round <= (self.last_own_round if first else self.rounds):
            held = f"rounds {first} to {self.rounds}" if self.rounds >= first else "only the start"
            partial = " and is partial" if self.partial else ""
            raise InputError(f"{self.path} has no round {round}: it holds {held}{partial}")
        return round

    def require_recorded(self, asked: Selection) -> None:
        """Refuse to look for what was not recorded, since an empty answer would mislead."""
        if asked.rounds.first > 1:
            self.require_round(asked.rounds.first)
        kept = self.recorded
        if (
            asked.rounds.last < kept.rounds.first > 1
            or asked.rounds.first > kept.rounds.last
            or (asked.links and kept.links is not None and not asked.links & kept.links)
            or (asked.kinds and kept.kinds is not None and not asked.kinds & kept.kinds)
        ):
            raise InputError(f"that was not recorded: {self.path} has only {self.narrowed_to}")


def _sql_list(numbers: Iterable[int]) -> str:
    return f"({', '.join(str(int(number)) for number in sorted(numbers))})"
