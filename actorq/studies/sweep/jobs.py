"""One run of a sweep, as it is sent to a worker and as it comes back."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple

from actorq.model.loads import starting_queues
from actorq.model.torus import Ints
from actorq.optimum.solver import solve_together
from actorq.scenario.scenario import Scenario
from actorq.studies.sweep.grid import unchecked
from actorq.studies.sweep.rows import Row, measure
from actorq.usercode.libraries import is_users
from actorq.usercode.snapshot import Snapshot

SCENARIO = "the scenario"  # its name in a snapshot

# The last batch's last start, since the next batch may have more controls to run on it.
_last_start: dict[tuple[Snapshot, int], Ints] = {}


class Job(NamedTuple):
    run: int
    seed: int
    group: int  # its cells differ only in their controls
    snapshot: Snapshot
    engine: str
    has_users_code: bool
    start: Snapshot | None  # the group's torus and load, unless they are code of the user's
    needs_bounds: bool


class Done(NamedTuple):
    """A job that has ended, one way or the other."""

    run: int
    row: Row | None  # the part that the run decides, or None if it killed its worker
    seconds: float = 0.0


Player = Callable[[list[Job]], Generator[Done, None, None]]  # yields each job as it ends


def work(batch: Sequence[Job]) -> Iterator[Done]:
    """Play some jobs of one group, and yield each as it finishes."""
    began = time.perf_counter()
    starts: dict[int, dict[str, Any]] = {}
    with contextlib.suppress(MemoryError):  # each run then tries alone, and its row says so
        starts = _shared_starts(batch)
    share = (time.perf_counter() - began) / len(batch)
    for job in batch:
        began = time.perf_counter()
        row = _play(job, starts.get(job.seed, {}))
        yield Done(job.run, row, share + time.perf_counter() - began)


def _shared_starts(batch: Sequence[Job]) -> dict[int, dict[str, Any]]:
    """By seed, the torus and the queues that all controls are given, with their bounds solved."""
    if (snapshot := batch[0].start) is None:
        return {}
    start, queues, new = _opened_once(snapshot), {}, []
    for seed in dict.fromkeys(job.seed for job in batch):
        if (kept := _last_start.get((snapshot, seed))) is None:
            new.append(kept := starting_queues(start.load, start.torus, seed))
        queues[seed] = kept
    if len(new) > 1 and batch[0].needs_bounds:
        solve_together(start.torus, new)
    _last_start.clear()
    _last_start[snapshot, batch[-1].seed] = queues[batch[-1].seed]
    return {seed: {"torus": start.torus, "queues": each} for seed, each in queues.items()}


def _play(job: Job, start: dict[str, Any]) -> Row:
    if not job.has_users_code:
        return measure(unchecked(_opened_once(job.snapshot), seed=job.seed, **start), job.engine)
    with opened(job.snapshot) as scenario:
        return measure(unchecked(scenario, seed=job.seed, **start), job.engine)


@contextlib.contextmanager
def opened(snapshot: Snapshot) -> Iterator[Scenario]:
    """A new copy of a scenario, whose code leaves nothing behind after the block."""
    values, variables = snapshot.copy()
    with variables.in_place():
        loaded = set(sys.modules)
        try:
            yield values[SCENARIO]
        finally:
            for name in sys.modules.keys() - loaded:  # imported by a name that the code computed
                if hasattr(sys.modules[name], "__file__") and is_users(vars(sys.modules[name])):
                    del sys.modules[name]


@functools.lru_cache(maxsize=32)
def _opened_once(snapshot: Snapshot) -> Scenario:
    """With nothing of the user's in it, a scenario cannot change, and its tables can be reused."""
    scenario: Scenario = snapshot.copy()[0][SCENARIO]
    return scenario
