"""All the runs of a sweep by number, and the fingerprint that their rows carry."""

import hashlib
import itertools
import json
import pickle
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs

from actorq.control.controls import Plan, is_own
from actorq.model.streets import MAPS
from actorq.scenario.scenario import Scenario, named, users_code
from actorq.scenario.script import Script
from actorq.studies.sweep.grid import GridCell, unchecked
from actorq.studies.sweep.jobs import SCENARIO, Done, Job, opened
from actorq.studies.sweep.rows import COLUMNS, FORMAT, RECOVERY, OwnColumns, Row
from actorq.usercode.snapshot import CannotCopy, Snapshot
from actorq.usercode.walker import take_apart

_PLAIN = Scenario()


class Runs:
    """The runs of a sweep, numbered cell by cell, and within a cell seed by seed.

    Attributes:
        code: A snapshot of all that is the user's, which is empty if nothing is.
        must_stay: Why the runs cannot go to other processes, as words after "your code", or None.
    """

    def __init__(
        self, cells: list[GridCell], seeds: list[int], engines: list[str], curves: list[str]
    ) -> None:
        self.cells, self._seeds, self._engines = cells, seeds, engines
        self._own = [OwnColumns(c.parameters, _measures(c.scenario), curves) for c in cells]
        self.own_columns = list(dict.fromkeys(name for own in self._own for name in own.names))
        pieces = [users_code(cell.scenario) for cell in cells]
        self.code = take_apart(named(piece for each in pieces for piece in each.values()))
        self.must_stay: str | None = None
        one_of_each = {cell.group: cell.scenario for cell in cells}
        starts = {group: _shared_start(scenario) for group, scenario in one_of_each.items()}
        self._jobs = [  # one for each cell, which lacks only a run's number and seed
            Job(
                run=0,
                seed=0,
                group=cell.group,
                snapshot=self._take_apart(cell.scenario),
                engine=engine,
                has_users_code=bool(code),
                start=starts[cell.group],
                needs_bounds=_needs_bounds(cell.scenario),
                curves=curves,
            )
            for cell, engine, code in zip(cells, engines, pieces, strict=True)
        ]
        self._blanks = [
            dict.fromkeys([*COLUMNS, *own.names])
            | cell.place
            | {"engine": engine, "sweep_format": FORMAT}
            for cell, engine, own in zip(cells, engines, self._own, strict=True)
        ]
        for cell, job in zip(cells, self._jobs, strict=True):
            if cell.scenario.traffic.varies:
                with opened(job.snapshot) as copy:
                    copy.traffic.check(copy.torus)  # now, so that a mistake costs no work

    def _take_apart(self, scenario: Scenario) -> Snapshot:
        if not (code := users_code(scenario)):
            return take_apart({SCENARIO: scenario}, shared=[Scenario])
        snapshot = take_apart(code | {SCENARIO: scenario}, shared=[*MAPS, Script], for_workers=True)
        self.must_stay = self.must_stay or snapshot.opaque
        try:
            snapshot.copy()
        except CannotCopy as error:  # so the runs must make do with the originals
            self.must_stay = self.must_stay or str(error)
            return take_apart({SCENARIO: scenario}, shared=[Scenario])
        try:
            if not self.must_stay:
                pickle.loads(pickle.dumps(snapshot)).copy()
        except Exception as error:
            self.must_stay = f"holds something that cannot go to another process ({error})"
        return snapshot

    def __len__(self) -> int:
        return len(self.cells) * len(self._seeds)

    def cell(self, run: int) -> GridCell:
        return self.cells[run // len(self._seeds)]

    def by_start(self) -> Iterator[int]:
        """Every run, with those that have the same start side by side."""
        seeds = len(self._seeds)
        for _, cells in itertools.groupby(range(len(self.cells)), lambda c: self.cells[c].group):
            for seed, cell in itertools.product(range(seeds), cells):
                yield cell * seeds + seed

    def job(self, run: int) -> Job:
        cell, seed = divmod(run, len(self._seeds))
        return self._jobs[cell]._replace(run=run, seed=self._seeds[seed])

    def blank_row(self, run: int) -> Row:
        """What is known of a row before its run."""
        cell, place = divmod(run, len(self._seeds))
        seed = self._seeds[place]
        scenario = json.dumps(
            self.cells[cell].scenario.describe() | {"seed": seed} | self._more(cell)
        )
        return self._blanks[cell] | {"run": run, "seed": seed, "scenario": scenario}

    def row(self, done: Done) -> Row:
        row = done.row or self.blank_row(done.run) | {"error": "its worker died"}
        if more := self._more(cell := done.run // len(self._seeds)):
            row = row | {"scenario": json.dumps(json.loads(row["scenario"]) | more)}
        return {**self._blanks[cell], **row, "run": done.run, "sweep": self.fingerprint}

    def _more(self, cell: int) -> dict[str, Any]:
        """What a row's ``scenario`` says of its own columns, if it has any."""
        return {key: value for key, value in self._own[cell]._asdict().items() if value}

    @cached_property
    def digests(self) -> dict[str, str]:
        return self.code.digests()

    @cached_property
    def grid(self) -> str:
        """A fingerprint of all but the user's code. Stored files rely on these very bytes."""
        digest = hashlib.sha256(json.dumps([self._seeds, self._engines]).encode())
        for number, scenario in enumerate(cell.scenario for cell in self.cells):
            digest.update(json.dumps(more).encode() if (more := self._more(number)) else b"")
            rates = [rate for rate in attrs.astuple(scenario.traffic) if not callable(rate)]
            digest.update(repr((_described(scenario), rates)).encode() + scenario.queues.tobytes())
        return "sweep-" + digest.hexdigest()[:12]

    @cached_property
    def fingerprint(self) -> str:
        """The fingerprint of new rows. Rows of version 0.1.0 have `grid` in its place."""
        scenarios = [cell.scenario for cell in self.cells]
        if not self.digests and not any(s.traffic or has_plan_under_faults(s) for s in scenarios):
            return self.grid
        text = json.dumps([self.grid, self.digests], sort_keys=True)
        return "sweep-" + hashlib.sha256(text.encode()).hexdigest()[:12]


def _measures(scenario: Scenario) -> list[str]:
    return [*scenario.measures, *[RECOVERY] * bool(scenario.events)]


def _shared_start(scenario: Scenario) -> Snapshot | None:
    """Its map and load, or None if they are the user's code, which runs may not share."""
    start = unchecked(_PLAIN, torus=scenario.torus, load=scenario.load)
    is_ours = type(start.torus) in MAPS and not users_code(start)
    return take_apart({SCENARIO: start}, shared=[Scenario]) if is_ours else None


def _needs_bounds(scenario: Scenario) -> bool:
    """Whether its runs are sure to ask for the bounds of their starts."""
    return not (
        scenario.is_open or scenario.faults or scenario.events or scenario.timing.kind == "free"
    )


def has_plan_under_faults(scenario: Scenario) -> bool:
    """Rows of version 0.1.0 may then be wrong, since it took a lost report for an empty queue."""
    return bool(scenario.faults) and any(isinstance(c, Plan) for c in scenario.controls)


def _described(scenario: Scenario) -> dict[str, Any]:
    """`describe`, less the names of the user's controls, which can differ between processes."""

    def nameless(control: Any) -> Any:
        return attrs.evolve(control, name="own") if is_own(control) else control

    if not users_code(scenario):
        return scenario.describe()
    return unchecked(
        scenario,
        control=nameless(scenario.control),
        switches=[attrs.evolve(s, control=nameless(s.control)) for s in scenario.switches],
        faults=attrs.evolve(scenario.faults, fallback=nameless(scenario.faults.fallback)),
    ).describe()
