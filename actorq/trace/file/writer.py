"""Write a trace, one transaction a round, so that whatever stops the run leaves whole rounds.

While a run lasts the file is in write-ahead mode, so that a reader never blocks it. Closing folds
the log back in and leaves one file. If an error ended the run, closing also adds what there is of
the round that did not finish, and the error.
"""

import contextlib
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from actorq.model.streets import Streets
from actorq.model.traffic import Road
from actorq.optimum import solver
from actorq.protocol import kinds
from actorq.protocol.messages import PHASE_NAMES, Basis
from actorq.record.fault_log import FaultLog, FaultRecord
from actorq.record.observer import Observer
from actorq.report.summary import findings
from actorq.scenario.faults import COORDINATOR
from actorq.scenario.scenario import Scenario, faults_on
from actorq.support import strict_json
from actorq.support.database import delete, error_code
from actorq.support.errors import InputError
from actorq.support.writing import blaming, check_writable
from actorq.trace.file import schema
from actorq.trace.file.records import NameTable, RoundRecord
from actorq.trace.file.selection import Recording, Selection

_BATCH = 56  # rows a statement, which in an old SQLite takes only 999 values


class EarlyEnd(NamedTuple):
    """How a run ended, if an error ended it or it stopped in the middle of a round."""

    error: str | None
    unfinished: bool  # whether a round had begun
    down: Iterable[int]  # in that round


class TraceWriter:
    def __init__(self, recording: Recording, observer: Observer) -> None:
        scenario = observer.scenario
        self._observer, self._torus, self._path = observer, scenario.torus, recording.path
        self.names = NameTable(self._torus, kinds.names(scenario.controls))
        self.selection = Selection.of(
            self.names, recording.rounds, recording.links, recording.kinds
        )
        self._written, self._is_timed = 0, False
        self.fault_log, self._faults_written = FaultLog(), 0  # the run's log, once it has begun
        path = Path(recording.path).absolute()
        check_writable(self._path, regular=True, database=True)
        try:
            with blaming(self._path), _creation_lock(path), contextlib.ExitStack() as on_failure:
                if os.path.lexists(path) and not recording.overwrite:
                    raise InputError(
                        f"{self._path} exists; choose another name, or overwrite it (--force)"
                    )
                _remove_older(path)
                on_failure.callback(path.unlink, missing_ok=True)  # it holds nothing yet
                path.touch()  # with the user's usual permissions, where SQLite has its own
                self._db = sqlite3.connect(path, isolation_level=None)
                on_failure.callback(self._db.close)
                self._begin()
                on_failure.pop_all()
        except sqlite3.Error as error:
            if error_code(error) == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self._path} is in use by another run or reader") from None
            raise InputError(f"cannot write {self._path}: {error}") from None

    def _begin(self) -> None:
        self._db.executescript("PRAGMA synchronous = OFF; BEGIN;" + schema.SCHEMA)
        self._write_header()
        self._write_state((), 0)
        self._db.execute("COMMIT")
        # From its first read in write-ahead mode until it is closed, a connection holds a lock.
        self._db.executescript("PRAGMA journal_mode = WAL; SELECT 1 FROM meta")

    def write_round(self, rows: schema.RoundRows, down: Iterable[int], tick: int) -> None:
        try:
            self._db.execute("BEGIN")
            self._write_rows(rows)
            self._write_state(down, tick)
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            raise InputError(
                f"cannot write {self._path}: {error}; it holds rounds 0 to {self._written}"
            ) from None
        self._written = self._observer.state.round

    def close(
        self, leftovers: schema.RoundRows | None, *, complete: bool, failure: EarlyEnd | None = None
    ) -> None:
        # If this fails, the file still holds its rounds and says that it is partial.
        with contextlib.closing(self._db), contextlib.suppress(sqlite3.Error):
            self._db.rollback()
            self._db.execute("BEGIN")
            if leftovers and self._written == self._observer.state.round:
                self._write_rows(leftovers)
                if failure is not None:
                    self._write_failure(failure)
            if complete:
                record = self._observer.record("actors")
                result = record.to_json()
                del result["scenario"], result["longest_by_round"], result["unmatched"]
                self._write_meta(status="complete", result=result, findings=list(findings(record)))
            self._db.execute("COMMIT")
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")

    def _write_header(self) -> None:
        torus, scenario = self._torus, self._observer.scenario
        self._db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {schema.FORMAT}")
        self._write_meta(
            status="partial",
            scenario=scenario.describe(),
            fallback=faults_on(torus, scenario.faults).fallback.name,
            rates=_rates_by_link(scenario),
            recorded=self.selection.describe(self.names),
            ring_bound=self._observer.ring_bound,
            critical_cycle=()
            if torus.is_open or isinstance(scenario.traffic, Road)
            else solver.critical_cycle(torus, scenario.queues),
        )
        if isinstance(torus, Streets):
            self._write_meta(map=torus.to_json())
        actors: list[Any] = [(COORDINATOR, "coordinator", None, None, None, None)]
        actors += [(link, torus.name(link), *torus.neighbours(link)) for link in range(torus.links)]
        self._db.executemany("INSERT INTO actor VALUES (?, ?, ?, ?, ?, ?)", actors)
        tables: dict[str, Iterable[tuple[int, str]]] = {
            "phase": ((int(phase), name) for phase, name in PHASE_NAMES.items()),
            "kind": enumerate(self.names.kinds),
            "fate": enumerate(schema.FATES),
            "basis": ((int(basis), basis.name.lower()) for basis in Basis),
        }
        for table, rows in tables.items():
            self._db.executemany(f"INSERT INTO {table} VALUES (?, ?)", rows)

    def _write_failure(self, failure: EarlyEnd) -> None:
        round, unfinished = self._written + 1, None
        if failure.unfinished:
            self._write_down(round, failure.down)
            unfinished = {"round": round, "control": self._observer.schedule.control_in(round).name}
        self._write_meta(error=failure.error, unfinished=unfinished)

    def _write_down(self, round: int, actors: Iterable[int]) -> None:
        self._db.executemany("INSERT INTO down VALUES (?, ?)", [(round, a) for a in actors])

    def _write_meta(self, **values: object) -> None:
        rows = [(key, strict_json.dumps(value)) for key, value in values.items()]
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)

    def _write_rows(self, rows: schema.RoundRows) -> None:
        self._insert("message", schema.DIRECT, rows.direct)
        self._insert("message", schema.TIMED, rows.routed)
        self._insert("decision", schema.DECISION, rows.decisions)
        self._insert("account", schema.ACCOUNT, rows.accounts)
        self._insert("turn", schema.TURN, rows.turns)
        if news := self.fault_log.records[self._faults_written :]:
            self._insert("fault", FaultRecord._fields, list(chain.from_iterable(news)))
            self._faults_written += len(news)
        if not self.fault_log.is_whole:
            self._write_meta(too_many_faults=True)
        if self.fault_log.is_timed and not self._is_timed:
            self._is_timed = True
            self._write_meta(read_a_clock=True)

    def _write_state(self, down: Iterable[int], tick: int) -> None:
        observer, links = self._observer, self._torus.links
        state = observer.state
        keys = (np.full(links, state.round), np.arange(links))
        optional = (state.in_transit, state.arrived, state.departed)
        arrays = (*keys, state.queues, state.green, state.passed, *optional)
        columns = {name: a for name, a in zip(schema.STATE, arrays, strict=True) if a is not None}
        self._insert("state", list(columns), np.stack([*columns.values()], 1).ravel().tolist())
        self._write_down(state.round, down)
        if state.added is not None:
            self._write_meta(ring_bound=observer.ring_bound)
            for link in state.added.nonzero()[0].tolist():
                row = [state.round, link, state.added.item(link)]
                self._insert("added", ("round", "link", "agents"), row)
        for name, values in observer.measures.items():
            self._insert("measure", ("round", "name", "value"), [state.round, name, values[-1]])
        control, longest = observer.schedule.control_in(state.round).name, int(state.queues.max())
        figures = (observer.cycle_bound, sum(state.messages.values()), state.wasted, state.faulty)
        self._insert("rounds", RoundRecord._fields, [state.round, control, longest, *figures, tick])

    def _insert(self, table: str, columns: Sequence[str], values: list[Any]) -> None:
        """Insert a flat list of rows, many to a statement, which about halves the time."""
        opening = f"INSERT INTO {table} ({', '.join(columns)}) VALUES "
        row = f"({','.join('?' * len(columns))})"
        done = 0
        for rows in (_BATCH, 1):
            size = rows * len(columns)
            starts = range(done, len(values) - size + 1, size)
            if starts:
                batches = (values[start : start + size] for start in starts)
                self._db.executemany(opening + ",".join([row] * rows), batches)
                done = starts[-1] + size


def _rates_by_link(scenario: Scenario) -> dict[str, list[float]]:
    """The rates that were given link by link, which `Scenario.describe` leaves out."""
    described = scenario.traffic.describe().items()
    names = (name for name, words in described if words == "varies by link")
    return {name: scenario.traffic.rates(name, scenario.torus, 1).tolist() for name in names}


@contextlib.contextmanager
def _creation_lock(path: Path) -> Iterator[None]:
    """Keep other runs from replacing `path` while it is made, and so has no lock of its own.

    The lock is SQLite's, on an empty file beside it, since that is portable and ends with a kill.
    """
    claim = path.with_name(f".{path.name}.claim")
    with contextlib.closing(sqlite3.connect(claim, timeout=0, isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE")
        try:
            yield
        finally:
            db.close()
            with contextlib.suppress(OSError):  # another run may have it by now
                claim.unlink()


def _remove_older(path: Path) -> None:
    """Remove an older trace, unless it is in use, in which case SQLite raises that it is busy."""
    if path.is_file():
        try:
            with contextlib.closing(sqlite3.connect(path, timeout=0)) as db:
                db.executescript("PRAGMA journal_mode = DELETE; BEGIN EXCLUSIVE; ROLLBACK")
        except sqlite3.DatabaseError as error:
            if error_code(error) == sqlite3.SQLITE_BUSY:
                raise
    delete([path])
