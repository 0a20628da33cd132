"""`sweep`: run every cell of a grid on every seed."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from actorq.engines.run import check_fits, cores, fastest_engine
from actorq.scenario.scenario import Scenario, as_scenario, named
from actorq.studies.sweep import grid
from actorq.studies.sweep.cluster import Cluster
from actorq.studies.sweep.inputs import digest_files
from actorq.studies.sweep.jobs import Player
from actorq.studies.sweep.local import play_locally
from actorq.studies.sweep.results import Sweep, check_own_names
from actorq.studies.sweep.results_file import locked
from actorq.studies.sweep.resuming import Saver
from actorq.studies.sweep.runs import Runs
from actorq.support.errors import InputError, unknown, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.usercode.walker import take_apart


def sweep(
    scenario: Scenario | Callable[..., Scenario] | None = None,
    *,
    seeds: int | str | Iterable[int] = 10,
    out: PathLike | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    engine: str | None = None,
    inputs: Iterable[PathLike] | PathLike | None = None,
    resume_anyway: bool = False,
    curves: Iterable[str] | str = (),
    **axes: Any,
) -> Sweep:
    """Run a scenario with every combination of some settings, each on several seeds.

    Each run gets its own copy of your functions and of the objects that they use.

    Args:
        scenario: What to vary, by default ``Scenario()``. Or a function that makes one, whose
            parameters can be axes too.
        seeds: How many seeds, counting from the scenario's. Or the seeds, as a list or ``"1..20"``.
        out: A CSV file to which rows are saved as they finish. The same call again resumes it.
        jobs: How many local processes to use, by default one for each core.
        dask: The address of a Dask scheduler, to run there instead.
        engine: ``"actors"`` or ``"arrays"``. By default, the faster that can do each run.
        inputs: All the files and folders that your code reads. If your code can reach outside
            itself, resuming plays every saved row again. Given this list, it checks these instead.
        resume_anyway: Keep the rows in `out` even if your code or data has changed since.
        curves: The figures to keep for every round: ``"longest"``, and any of the measures.
        **axes: A list of values for any of ``size``, ``control``, ``load``, ``arrive``, ``turn``,
            ``depart``, ``drop``, ``duplicate``, ``drift`` and ``jitter``, and for any of the
            function's parameters.

    Returns:
        A `Sweep`, with one row a run. A run that fails has the reason in its row's ``error``.

    Raises:
        InputError: If an axis or a value cannot be used, or a parameter or a measure has the name
            of another column. Also, with `out` left alone, if your code or data has changed since
            it was saved, or a finished run now gives another row.

    Example:
        >>> import actorq as aq
        >>> done = aq.sweep(aq.Scenario(2), control=["fixed", "balance"], seeds=3, jobs=1)
        >>> [(mean["control"], mean["runs"]) for mean in done.means()]
        [('fixed', 3), ('balance', 3)]
    """
    source = Scenario() if scenario is None else scenario
    cells = grid.cells(source if callable(source) else as_scenario(source), axes)
    kept = list(dict.fromkeys([curves] if isinstance(curves, str) else curves))
    _check_own_columns(cells, kept)
    seed_list = grid.seed_list(cells[0].scenario, seeds, len(cells))
    engines = [engine or _engine_for(cell.scenario) for cell in cells]
    for cell, its_engine in zip(cells, engines, strict=True):
        check_fits(cell.scenario, its_engine)
    if jobs is not None and dask is not None:
        raise InputError("choose local jobs or a Dask cluster, not both")
    if (resume_anyway or inputs is not None) and out is None:
        raise InputError("there is nothing to resume without a results file: name one as out")
    processes = cores() if jobs is None else whole("the number of jobs", jobs, 1, 1024)
    files = None if inputs is None or out is None else digest_files(inputs, out)

    runs = Runs(cells, seed_list, engines, kept)
    if runs.must_stay:
        problem = f"your code {runs.must_stay}"
        if dask is not None:
            raise InputError(f"{problem}, so Dask cannot run it; make that inside the function")
        warnings.warn(f"{problem}, so the runs share that, in this one process", stacklevel=2)
        processes = 1
    elif runs.code.forgotten:
        problem = f"your code {runs.code.forgotten}"
        warnings.warn(f"{problem}; each run starts without that", stacklevel=2)

    with contextlib.ExitStack() as stack:
        play: Player = functools.partial(play_locally, processes=processes)
        if dask is not None:
            play = stack.enter_context(contextlib.closing(Cluster(dask))).play
        saver = None
        if out is not None:
            stack.enter_context(locked(out))
            saver = Saver(out, runs, play, files, resume_anyway)
        rows = dict(saver.rows) if saver else {}
        waiting = [runs.job(run) for run in runs.by_start() if run not in rows]
        on_row = stack.enter_context(progress_bar("runs", len(runs), done=len(rows)))
        for done in stack.enter_context(contextlib.closing(play(waiting))):
            rows[done.run] = runs.row(done)
            if saver:
                saver.add(rows[done.run])
            on_row(len(rows))
        ordered = [rows[run] for run in sorted(rows)]
        if saver:
            saver.finish(ordered)
    return Sweep(ordered)


def _check_own_columns(cells: list[grid.GridCell], curves: list[str]) -> None:
    measures = dict.fromkeys(name for cell in cells for name in cell.scenario.measures)
    check_own_names(list(cells[0].parameters), list(measures))
    for cell, name in itertools.product(cells, curves):
        if name != "longest" and name not in cell.scenario.measures:
            raise unknown("curve", name, ["longest", *cell.scenario.measures])


def _engine_for(scenario: Scenario) -> str:
    """The fastest, unless a measure may ask for a link, which arrays do not have."""
    names = take_apart(named(scenario.measures.values())).names if scenario.measures else ()
    return "actors" if names is None or "link" in names else fastest_engine(scenario)
