"""Run jobs here, on local processes or on a Dask cluster, and yield rows as they finish."""

import contextlib
import functools
import pickle
import signal
import sys
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple

from actorq.scenario.scenario import Scenario
from actorq.studies.sweep.rows import Row, blank_row, measured_row
from actorq.support.errors import InputError, import_extra, one_line


class Job(NamedTuple):
    run: int
    cell: bytes
    seed: int
    engine: str

    @property
    def scenario(self) -> Scenario:
        return _unpickled(self.cell).replace(seed=self.seed)


@functools.lru_cache(maxsize=16)
def _unpickled(cell: bytes) -> Scenario:
    scenario: Scenario = pickle.loads(cell)  # from the sweep's own process, never from a file
    return scenario


def work(job: Job) -> Row:
    return measured_row(job.scenario, job.engine) | {"run": job.run}


def _died(job: Job) -> Row:
    return blank_row(job.scenario, job.engine) | {"run": job.run, "error": "its worker died"}


def _finishing(executor: Any, jobs: deque[Job], window: int) -> Iterator[tuple[Job, Future[Row]]]:
    """Keep `window` jobs out at once. If the executor breaks, the unsent ones stay in `jobs`."""
    out: dict[Future[Row], Job] = {}
    while True:
        with contextlib.suppress(BrokenExecutor):
            while jobs and len(out) < window:
                future = executor.submit(work, jobs[0])
                out[future] = jobs.popleft()
        if not out:
            return
        for future in wait(out, return_when=FIRST_COMPLETED).done:
            yield out.pop(future), future


def _settle_in() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    sys.stdout = sys.stderr  # a rule's prints must not mix with the parent's JSON
    warnings.formatwarning = one_line


def on_processes(jobs: deque[Job], processes: int) -> Generator[Row, None, None]:
    from loky import ProcessPoolExecutor

    while jobs:
        # Idle workers time out, in case the parent was killed.
        pool, suspects = (
            ProcessPoolExecutor(processes, timeout=10, initializer=_settle_in),
            deque[Job](),
        )
        try:
            for job, future in _finishing(pool, jobs, 1 if processes == 1 else 4 * processes):
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(job)
                else:
                    yield future.result()
        finally:
            pool.shutdown(kill_workers=True)
        # One death fails every job that was out. Alone, only the guilty one fails again.
        yield from map(_died, suspects) if processes == 1 else on_processes(suspects, 1)


def connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "a sweep on Dask")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def on_dask(jobs: deque[Job], client: Any) -> Generator[Row, None, None]:
    from distributed import KilledWorker

    window = 8 * max(sum(client.nthreads().values()), 4)
    for job, future in _finishing(client.get_executor(pure=False), jobs, window):
        try:
            yield future.result()
        except KilledWorker:  # after Dask's own retries on other workers
            yield _died(job)
        except Exception as error:
            raise InputError(f"the Dask cluster failed: {error!r}; run again to resume") from None
