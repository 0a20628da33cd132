"""All the runs of a sweep by number, and the fingerprint that their rows carry."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs

from actorq.control.controls import Plan, is_own
from actorq.model.torus import Torus
from actorq.scenario.packing import Package, opened, pack
from actorq.scenario.scenario import Scenario
from actorq.scenario.users_code import users_pieces
from actorq.studies.sweep.grid import Cell, unchecked
from actorq.studies.sweep.inventory import take_inventory
from actorq.studies.sweep.jobs import Done, Job
from actorq.studies.sweep.rows import COLUMNS, FORMAT, Row

_PLAIN = Scenario()


class Runs:
    """Each cell on each seed in turn. If `watched`, runs report what the user's code reads."""

    def __init__(
        self, cells: list[Cell], seeds: list[int], engines: list[str], *, watched: bool
    ) -> None:
        self.cells, self._seeds, self._engines, self._watched = cells, seeds, engines, watched
        self._packages = [pack(cell.scenario) for cell in cells]
        self._has_users_code = [any(users_pieces(cell.scenario)) for cell in cells]
        one_of_each = {cell.group: cell.scenario for cell in cells}
        self._starts = {group: _packed_start(each) for group, each in one_of_each.items()}
        self._needs_bounds = {group: _needs_bounds(each) for group, each in one_of_each.items()}
        self._blanks = [
            dict.fromkeys(COLUMNS) | cell.place | {"engine": engine, "sweep_format": FORMAT}
            for cell, engine in zip(cells, engines, strict=True)
        ]
        self.inventory = take_inventory(cell.scenario for cell in cells)
        for cell, package in zip(cells, self._packages, strict=True):
            if cell.scenario.traffic.varies:
                with opened(package) as copy:
                    copy.traffic.check(copy.torus)  # now, so that a mistake costs no work

    def __len__(self) -> int:
        return len(self.cells) * len(self._seeds)

    def cell(self, run: int) -> Cell:
        return self.cells[run // len(self._seeds)]

    def by_start(self) -> Iterator[int]:
        """Every run, with those that have the same start side by side."""
        seeds = len(self._seeds)
        for _, cells in itertools.groupby(range(len(self.cells)), lambda c: self.cells[c].group):
            for seed, cell in itertools.product(range(seeds), cells):
                yield cell * seeds + seed

    def job(self, run: int) -> Job:
        cell, seed = divmod(run, len(self._seeds))
        group = self.cells[cell].group
        return Job(
            run=run,
            seed=self._seeds[seed],
            group=group,
            package=self._packages[cell],
            engine=self._engines[cell],
            has_users_code=self._has_users_code[cell],
            watched=self._watched,
            start=self._starts[group],
            needs_bounds=self._needs_bounds[group],
        )

    def blank_row(self, run: int) -> Row:
        """What is known of a row before its run."""
        cell, place = divmod(run, len(self._seeds))
        seed = self._seeds[place]
        scenario = json.dumps(self.cells[cell].scenario.describe() | {"seed": seed})
        return self._blanks[cell] | {"run": run, "seed": seed, "scenario": scenario}

    def row(self, done: Done) -> Row:
        row = done.row or self.blank_row(done.run) | {"error": "its worker died"}
        blank = self._blanks[done.run // len(self._seeds)]
        return {**blank, **row, "run": done.run, "sweep": self.name}

    @property
    def uncopied(self) -> list[str]:
        """The kinds of object that every run must share."""
        return sorted({type(each).__name__ for p in self._packages for each in p.shared})

    @cached_property
    def grid(self) -> str:
        """A fingerprint of all but the user's code. Stored files rely on these very bytes."""
        digest = hashlib.sha256(json.dumps([self._seeds, self._engines]).encode())
        for scenario, _, _ in self.cells:
            rates = [rate for rate in attrs.astuple(scenario.traffic) if not callable(rate)]
            digest.update(repr((_described(scenario), rates)).encode() + scenario.queues.tobytes())
        return "sweep-" + digest.hexdigest()[:12]

    @cached_property
    def name(self) -> str:
        """The fingerprint of new rows. Rows of version 0.1.0 have `grid` in its place."""
        scenarios = [cell.scenario for cell in self.cells]
        if not self.inventory.parts and not any(s.traffic or was_wrong(s) for s in scenarios):
            return self.grid
        text = json.dumps([self.grid, self.inventory.parts], sort_keys=True)
        return "sweep-" + hashlib.sha256(text.encode()).hexdigest()[:12]


def _packed_start(scenario: Scenario) -> Package | None:
    """Its torus and load, if runs may share them."""
    start = unchecked(_PLAIN, torus=scenario.torus, load=scenario.load)
    return pack(start) if type(start.torus) is Torus and not any(users_pieces(start)) else None


def _needs_bounds(scenario: Scenario) -> bool:
    """Whether its runs are sure to ask for the bounds of their starts."""
    return not (scenario.traffic or scenario.faults or scenario.timing.kind == "free")


def was_wrong(scenario: Scenario) -> bool:
    """Whether version 0.1.0 may have got a run wrong: it took a lost report for an empty queue."""
    return bool(scenario.faults) and any(isinstance(c, Plan) for c in scenario.controls)


def _described(scenario: Scenario) -> dict[str, Any]:
    """Without the names of the user's controls, which may hold an address or a set's order."""

    def nameless(control: Any) -> Any:
        return attrs.evolve(control, name="own") if is_own(control) else control

    if not any(users_pieces(scenario)):
        return scenario.describe()
    return unchecked(
        scenario,
        control=nameless(scenario.control),
        switches=[attrs.evolve(s, control=nameless(s.control)) for s in scenario.switches],
        faults=attrs.evolve(scenario.faults, fallback=nameless(scenario.faults.fallback)),
    ).describe()
