"""One run of a sweep, as it is sent to a worker and as it comes back."""

import contextlib
import functools
import threading
from typing import NamedTuple

from actorq.scenario.packing import Package, opened
from actorq.scenario.scenario import Scenario
from actorq.studies.sweep.grid import unchecked
from actorq.studies.sweep.rows import Row, measured_row
from actorq.studies.sweep.watching import Reads, watching

# A run of the user's code borrows sys.modules, and a Dask worker may have several threads.
_one_at_a_time = threading.RLock()


class Job(NamedTuple):
    run: int
    package: Package
    seed: int
    engine: str
    has_users_code: bool
    watched: bool


class Done(NamedTuple):
    run: int
    row: Row | None  # None if the run killed its worker
    reads: Reads


def work(job: Job) -> Done:
    if not job.has_users_code:
        scenario = _opened_once(job.package).replace(seed=job.seed)
        return Done(job.run, measured_row(scenario, job.engine), {})
    watch = watching() if job.watched else contextlib.nullcontext(Reads())
    with _one_at_a_time, opened(job.package) as scenario, watch as reads:
        row = measured_row(unchecked(scenario, seed=job.seed), job.engine)
    return Done(job.run, row, reads)


@functools.lru_cache(maxsize=16)
def _opened_once(package: Package) -> Scenario:
    """With nothing of the user's in it, a scenario cannot change, and its tables can be reused."""
    with opened(package) as scenario:
        return scenario
