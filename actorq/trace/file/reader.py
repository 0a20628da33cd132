"""Read a trace. Nothing here changes what the file says."""

import contextlib
import os
import sqlite3
import stat
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from actorq.control.view import Dice
from actorq.model.dynamics import FLOWS, Flow
from actorq.model.torus import Torus
from actorq.protocol.messages import Basis, Phase
from actorq.record.fault_log import MOST_FAULTS, FaultRecord
from actorq.record.state import State
from actorq.scenario.faults import COORDINATOR
from actorq.support import database, strict_json
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.spans import MAX_ROUNDS, Span
from actorq.trace.file import schema, views
from actorq.trace.file.records import DecisionRecord, MessageRecord, NameTable, RoundRecord
from actorq.trace.file.selection import Selection

_ALL_PHASES = tuple(map(int, Phase))  # naming them lets a query seek past that column
# Rows that make no sense to Python, a missing table, or a broken page. Anything else that SQLite
# reports, such as a lock or a permission, says nothing against the file.
_DAMAGE = (0, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT)


class Damaged(InputError):
    """The file is a trace, but not one that a run could have written."""


class _CheckedNameTable(NameTable):
    """For ids that come from a file. One that is out of range would take a real link's name."""

    def __init__(self, torus: Torus, kinds: Sequence[str], path: PathLike) -> None:
        super().__init__(torus, kinds)
        self._path = path

    def __missing__(self, actor: int) -> str:
        if actor not in range(COORDINATOR, self.torus.links):
            raise _damaged(self._path, f"there is no actor {actor!r}")
        return super().__missing__(actor)


class TraceFile:
    """An open trace, as it stood when it was opened even if its run goes on."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        with self.blaming():
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise self._no_trace()
            self._db = database.connect(path)
        try:
            self._read_header()
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> None:
        with self.blaming():
            self._db.executescript("PRAGMA trusted_schema = OFF; PRAGMA temp_store = MEMORY")
            if self._db.execute("PRAGMA application_id").fetchone() != (schema.APPLICATION_ID,):
                raise self._no_trace()
            (self.format,) = self._db.execute("PRAGMA user_version").fetchone()
            if self.format > schema.FORMAT:
                raise InputError(
                    f"{self.path} is in trace format {self.format}, newer than this actorq's "
                    f"{schema.FORMAT}; upgrade actorq to read it"
                )
            as_today = schema.AS_TODAY.get(self.format, "")
            self._db.executescript(f"{as_today} PRAGMA query_only = ON; BEGIN")
            self.scenario: dict[str, Any] = self.meta("scenario")
            described = self.scenario
            self.torus = Torus(
                described["rows"],
                described["cols"],
                row_headings=described["row_headings"],
                col_headings=described["col_headings"],
            )
            self.free: bool = described["timing"]["kind"] == "free"
            self.partial: bool = self.meta("status") != "complete"
            self.rounds = int(self._db.execute("SELECT max(round) FROM rounds").fetchone()[0])
            self.error: str | None = self.meta("error")
            self._unfinished = self.meta("unfinished")
            self.unfinished: int | None = self._unfinished and self._unfinished["round"]
            kinds = [name for (name,) in self._db.execute("SELECT name FROM kind ORDER BY id")]
            self.names: NameTable = _CheckedNameTable(self.torus, kinds, self.path)
            self.recorded = Selection.of(self.names, **self.meta("recorded"))

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    @contextlib.contextmanager
    def blaming(self) -> Iterator[None]:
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
            raise _damaged(self.path, error) from None

    def _no_trace(self) -> InputError:
        return InputError(
            f"{self.path} is not an actorq trace, or its start is damaged; "
            "make one with run --trace FILE"
        )

    def require_sound(self) -> None:
        """Have SQLite check every page, which takes as long as reading the file.

        A query does not notice a page that is partly lost: it misses rows, or reads nulls.
        """
        if self._soundness != "ok":
            raise _damaged(self.path, self._soundness.splitlines()[-1])

    @cached_property
    def _soundness(self) -> str:
        return str(self.rows("PRAGMA main.quick_check(1)")[0][0])

    def query(self, sql: str, *values: object) -> Iterator[Any]:
        with self.blaming():
            for row in self._db.execute(sql, values):  # noqa: UP028 (or closing would close it)
                yield row

    def rows(self, sql: str, *values: object) -> list[Any]:
        """A short answer, all at once."""
        with self.blaming():
            return self._db.execute(sql, values).fetchall()

    def meta(self, key: str) -> Any:
        with self.blaming():
            row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
            return row and strict_json.loads(row[0])

    @cached_property
    def last_own_round(self) -> int:
        """The last round that any link began. It may be ahead of the observer, or have failed."""
        last = next(self.query("SELECT max(round) FROM decision"))[0]
        with self.blaming():
            return max(self.rounds, last or 0, self.unfinished or 0)

    def round_records(self, rounds: Span | None = None) -> list[RoundRecord]:
        rows = self.query("SELECT * FROM rounds WHERE round BETWEEN ? AND ?", *rounds or (0, 2**62))
        return list(map(RoundRecord._make, rows))

    def most_waiting(self, rounds: Span) -> list[int]:
        """By round, the longest queue if each counts the agents in transit to it."""
        sql = """SELECT max(queue + in_transit) FROM state WHERE round BETWEEN ? AND ?
            GROUP BY round ORDER BY round"""
        with self.blaming():
            return [int(most) for (most,) in self.query(sql, *rounds)]

    def control_in(self, round: int) -> str:
        if round <= self.rounds:
            return self.round_records(Span(round, round))[0].control
        if round == self.unfinished:
            return str(self._unfinished["control"])
        # With no barrier a link can be ahead of the observer, and may have switched.
        switches = [switch.split(":", 1) for switch in self.scenario["switches"]]
        made = [(int(after), name) for after, name in switches if int(after) < round]
        return str(max(made)[1] if made else self.scenario["control"])

    def flows(self, round: int) -> dict[int, Flow]:
        rows = self.query(
            "SELECT link, flow FROM decision WHERE round = ? AND flow NOT NULL", round
        )
        with self.blaming():
            return {link: FLOWS[flow] for link, flow in rows}

    def down(self, round: int) -> list[int]:
        rows = self.query("SELECT actor FROM down WHERE round = ?", round)
        # By way of its name, which an actor that does not exist lacks.
        return [self.names.id(self.names[actor]) for (actor,) in rows]

    @property
    def logs_every_fault(self) -> bool:
        """Format 1 has no log, and a long log is cut short. There the messages show the faults."""
        return self.format > 1 and not self.meta("too_many_faults")

    def fault_log(self) -> list[FaultRecord] | None:
        """The faults that befell the run, or None if there were too many to keep."""
        if self.format == 1 and (held := self.narrowing()):  # whose messages alone show them
            raise InputError(f"{self.path} does not show every fault: it has only {held}")
        sql = f"SELECT {', '.join(FaultRecord._fields)} FROM fault LIMIT {MOST_FAULTS + 1}"
        log = list(map(FaultRecord._make, self.query(sql)))
        return None if len(log) > MOST_FAULTS or self.meta("too_many_faults") else log

    def state(self, round: int) -> State:
        round = self.require_round(round, first=0)
        rows = self.rows("SELECT * FROM state WHERE round = ? ORDER BY link", round)
        with self.blaming():
            if [row[1] for row in rows] != list(range(self.torus.links)):
                raise ValueError(f"round {round} does not list every link once")
            queues, green, passed, transit, arrived, departed = np.array(rows, np.int64).T[2:]
            (record,) = self.round_records(Span(round, round))
        is_open = self.scenario["traffic"] is not None
        return State(
            round=round,
            queues=queues,
            green=green,
            passed=passed,
            shift=green - 1,
            in_transit=transit,
            arrived=arrived if is_open else None,
            departed=departed if is_open else None,
            faulty=bool(record.faulty),
        )

    def select(self, selection: Selection, order: str = "") -> Iterator[MessageRecord]:
        """Messages by round, phase, hop, sender and receiver, unless `order` comes first."""
        return self.messages(self.select_rows(selection, order))

    def select_rows(self, selection: Selection, order: str = "") -> Iterator[Sequence[Any]]:
        """The same, as they are stored."""
        tests = ["round BETWEEN ? AND ?"]
        if selection.links is not None:
            links = _listed(selection.links)
            tests.append(f"(sender IN {links} OR receiver IN {links})")
        if selection.kinds is not None:
            tests.append(f"kind IN {_listed(self.names.kind_ids[k] for k in selection.kinds)}")
        if selection.phases is not None:
            tests.append(f"phase IN {_listed(selection.phases)}")
        order += " round, phase, hop, sender, receiver, serial, copy"
        return self.rows_where(f"{' AND '.join(tests)} ORDER BY {order}", *selection.rounds)

    def heard_by(self, receivers: Iterable[int], round: int) -> list[MessageRecord]:
        """One round's messages to some actors, by index seeks alone."""
        test = f"round = ? AND phase IN {_ALL_PHASES} AND receiver IN {_listed(receivers)}"
        return list(self.where(test, round))

    def where(self, test: str, *values: object) -> Iterator[MessageRecord]:
        return self.messages(self.rows_where(test, *values))

    def rows_where(self, test: str, *values: object) -> Iterator[Sequence[Any]]:
        """The same, as they are stored."""
        return self.query(f"SELECT {', '.join(schema.MESSAGE)} FROM message WHERE {test}", *values)

    def messages(self, rows: Iterable[Sequence[Any]]) -> Iterator[MessageRecord]:
        with self.blaming():
            yield from map(self.names.message, rows)

    def decisions(self, round: int, links: Iterable[int] | None = None) -> list[DecisionRecord]:
        among = "" if links is None else f" AND link IN {_listed(links)}"
        sql = f"SELECT * FROM decision LEFT JOIN account USING (round, link) WHERE round = ?{among}"
        records = []
        with self.blaming():
            for row in self.query(sql, round):
                _, link, basis, flow, queue, green, passed, after, seen, control, *texts = row
                dice = Dice(self.scenario["seed"], link, round)
                view = views.read_view(self.torus, link, queue, seen, dice) if seen else None
                asked = (round, link, Basis(basis), None if flow is None else FLOWS[flow], queue)
                account = (None if text is None else strict_json.loads(text) for text in texts)
                records.append(
                    DecisionRecord._make((*asked, green, passed, after, view, control, *account))
                )
        return records

    def require_round(self, round: int, first: int = 1) -> int:
        round = whole("the round", round, 0, 4 * MAX_ROUNDS)
        if not first <= round <= (self.last_own_round if first else self.rounds):
            held = f"rounds {first} to {self.rounds}" if self.rounds >= first else "only the start"
            partial = " and is partial" if self.partial else ""
            raise InputError(f"{self.path} has no round {round}: it holds {held}{partial}")
        return round

    def narrowing(self) -> str | None:
        """What the recording was narrowed to, in words."""
        parts = [
            f"{key} {value if isinstance(value, str) else ', '.join(value)}"
            for key, value in self.recorded.describe(self.names).items()
        ]
        return "; ".join(parts) or None

    def require_recorded(self, asked: Selection) -> None:
        """Refuse a question that an empty answer would mislead on."""
        if asked.rounds.first > 1:
            self.require_round(asked.rounds.first)
        kept = self.recorded
        if (
            asked.rounds.last < kept.rounds.first > 1
            or asked.rounds.first > kept.rounds.last
            or (asked.links and kept.links is not None and not asked.links & kept.links)
            or (asked.kinds and kept.kinds is not None and not asked.kinds & kept.kinds)
        ):
            raise InputError(f"that was not recorded: {self.path} has only {self.narrowing()}")


def _damaged(path: PathLike, why: object) -> Damaged:
    return Damaged(f"{path} is damaged and cannot be read: {why}")


def _listed(numbers: Iterable[int]) -> str:
    return f"({', '.join(str(int(number)) for number in sorted(numbers))})"
