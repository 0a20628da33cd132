"""`sweep`: run every cell of a grid on every seed."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterable
from typing import Any

from actorq.engines.run import check_fits, cores, fastest_engine
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.studies.sweep import grid, workers
from actorq.studies.sweep.results import Sweep
from actorq.studies.sweep.results_file import append_row, resuming, write_rows
from actorq.studies.sweep.users_code import fingerprint, pickled
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar


def sweep(
    scenario: Scenario | None = None,
    *,
    seeds: int | str | Iterable[int] = 10,
    out: PathLike | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    engine: str | None = None,
    **axes: Any,
) -> Sweep:
    """Vary `scenario` along some axes, each a list of values, and run each cell on each seed.

    The axes are ``size``, ``control``, ``load``, ``arrive``, ``turn``, ``depart``, ``drop``,
    ``duplicate``, ``drift`` and ``jitter``. Rows are saved to `out` as they finish, and the same
    call resumes. Runs go to `jobs` local processes, or to the scheduler at the address `dask`, on
    the fastest engine that can run them unless `engine` says otherwise.
    """
    base = Scenario() if scenario is None else as_scenario(scenario)
    cells = grid.cells(base, axes)
    seed_list = grid.seed_list(base, seeds, len(cells))
    engines = [engine or fastest_engine(cell) for cell in cells]
    for cell, its_engine in zip(cells, engines, strict=True):
        check_fits(cell, its_engine)
    if jobs is not None and dask is not None:
        raise InputError("choose local jobs or a Dask cluster, not both")
    processes = cores() if jobs is None else whole("the number of jobs", jobs, 1, 1024)

    name = fingerprint(cells, seed_list, engines)
    runs = itertools.product(zip(map(pickled, cells), engines, strict=True), seed_list)
    every = [workers.Job(n, cell, seed, its) for n, ((cell, its), seed) in enumerate(runs)]

    with contextlib.ExitStack() as stack:
        rows = {} if out is None else stack.enter_context(resuming(out, name))
        waiting = deque(job for job in every if job.run not in rows)
        if dask is not None:
            finishing = workers.on_dask(waiting, stack.enter_context(workers.connect(dask)))
        elif processes > 1 and len(waiting) > 1:
            finishing = workers.on_processes(waiting, min(processes, len(waiting)))
        else:
            finishing = (workers.work(job) for job in waiting)
        stack.callback(finishing.close)
        on_row = stack.enter_context(progress_bar("runs", len(every), done=len(rows)))
        if out is not None:
            write_rows(out, rows.values())  # which drops a row that was cut short
        for row in finishing:
            rows[row["run"]] = row = row | {"sweep": name}
            if out is not None:
                append_row(out, row)
            on_row(len(rows))
        ordered = [rows[number] for number in sorted(rows)]
        if out is not None:
            write_rows(out, ordered)
    return Sweep(ordered)
