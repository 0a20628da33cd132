"""A job is one run of a sweep, as it is sent to a worker and as it comes back.

Jobs are dealt out in batches, so that quick runs share the cost of being sent and set up.
"""

import contextlib
import functools
import sys
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from actorq.model.loads import starting_queues
from actorq.model.maps import Ints
from actorq.optimum.solver import solve_together
from actorq.scenario.scenario import Scenario
from actorq.studies.sweep.grid import unchecked
from actorq.studies.sweep.rows import Row, play_row
from actorq.usercode.libraries import is_users
from actorq.usercode.snapshot import Snapshot

SCENARIO = "the scenario"  # its name in a snapshot

# The last batch's last start, since the next batch may have more controls to run on it.
_last_start: dict[tuple[Snapshot, int], Ints] = {}

_SECONDS = 0.25  # longer batches would leave workers idle at the end, and Dask's rows unsaved
_MOST = 256


class Job(NamedTuple):
    run: int
    seed: int
    group: int  # its cells differ only in their controls
    snapshot: Snapshot
    engine: str
    has_users_code: bool
    start: Snapshot | None  # the group's torus and load, unless they are code of the user's
    needs_bounds: bool
    curves: Sequence[str] = ()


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
    """By seed, the map and the queues that all controls are given, with their bounds solved."""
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
    def play(scenario: Scenario) -> Row:
        return play_row(unchecked(scenario, seed=job.seed, **start), job.engine, job.curves)

    if not job.has_users_code:
        return play(_opened_once(job.snapshot))
    with opened(job.snapshot) as scenario:
        return play(scenario)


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
    """A cached copy of a scenario with none of the user's code, so that runs share its tables."""
    scenario: Scenario = snapshot.copy()[0][SCENARIO]
    return scenario


class Batches:
    """The waiting jobs. A batch is from one group, and is larger the quicker its runs have been."""

    def __init__(self, jobs: Iterable[Job], *, singly: bool = False) -> None:
        self._waiting, self._most = deque(jobs), 1 if singly else _MOST
        self._finished = Counter[int]()
        self._pace = defaultdict[int, float](float)  # seconds a run, lately

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def take(self) -> list[Job]:
        batch = [self._waiting.popleft()]
        group = batch[0].group
        size = min(self._most, self._finished[group], _SECONDS / max(self._pace[group], 1e-9))
        while self._waiting and self._waiting[0].group == group and len(batch) + 1 <= size:
            batch.append(self._waiting.popleft())
        return batch

    def put_back(self, jobs: Sequence[Job]) -> None:
        self._waiting.extendleft(reversed(jobs))

    def learn(self, job: Job, done: Done) -> None:
        self._finished[job.group] += 1
        self._pace[job.group] += (done.seconds - self._pace[job.group]) / 16


def with_retries(
    play: Callable[[Batches, int], Generator[Done, None, None]], jobs: Iterable[Job], at_once: int
) -> Generator[Done, None, None]:
    """Play jobs, `at_once` batches at a time. Then play again, alone, any whose worker died.

    The job may not have been the cause: its worker may have run others, or been short of memory.
    """
    by_run, again = {job.run: job for job in jobs}, []
    with contextlib.closing(play(Batches(by_run.values()), at_once)) as finishing:
        for done in finishing:
            if done.row is None:
                again.append(by_run[done.run])
            else:
                yield done
    yield from play(Batches(again, singly=True), 1)
