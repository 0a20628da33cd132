"""`sweep`: run every cell of a grid on every seed."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Iterable
from typing import Any

from actorq.engines.run import check_fits, cores, fastest_engine
from actorq.model.errors import InputError, whole
from actorq.model.files import PathLike, check_writable
from actorq.report.progress import progress_bar
from actorq.scenario.scenario import Scenario
from actorq.studies.sweep import grid, workers
from actorq.studies.sweep.results import Sweep
from actorq.studies.sweep.rows import Row, append_row, read_rows, write_rows
from actorq.studies.sweep.users_code import fingerprint, pickled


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
    base = scenario or Scenario()
    cells = grid.cells(base, axes)
    seed_list = grid.seed_list(base, seeds, len(cells))
    engines = [engine or fastest_engine(cell) for cell in cells]
    for cell, its_engine in zip(cells, engines, strict=True):
        check_fits(cell, its_engine)
    if jobs is not None and dask is not None:
        raise InputError("choose local jobs or a Dask cluster, not both")
    processes = cores() if jobs is None else whole("the number of jobs", jobs, 1, 1024)

    name = fingerprint(cells, seed_list, engines)
    rows: dict[int, Row] = {}
    if out is not None:
        check_writable(out)
        if os.path.isfile(out):
            rows = {row["run"]: row for row in read_rows(out, name)}
    runs = itertools.product(zip(map(pickled, cells), engines, strict=True), seed_list)
    waiting = deque(
        workers.Job(number, cell, seed, its_engine)
        for number, ((cell, its_engine), seed) in enumerate(runs)
        if number not in rows
    )

    with contextlib.ExitStack() as stack:
        if dask is not None:
            finishing = workers.on_dask(waiting, stack.enter_context(workers.connect(dask)))
        elif processes > 1 and len(waiting) > 1:
            finishing = workers.on_processes(waiting, min(processes, len(waiting)))
        else:
            finishing = (workers.work(job) for job in waiting)
        stack.callback(finishing.close)
        on_row = stack.enter_context(
            progress_bar("runs", len(cells) * len(seed_list), done=len(rows))
        )
        if out is not None:
            write_rows(out, rows.values())  # which drops a row that was cut short
        for row in finishing:
            rows[row["run"]] = row = row | {"sweep": name}
            if out is not None:
                append_row(out, row)
            on_row(len(rows))

    ordered = [rows[number] for number in sorted(rows)]
    if out is not None and os.path.isfile(out):
        write_rows(out, ordered)
    return Sweep(ordered)
