"""`run`: a scenario to its end, on either engine."""

from collections.abc import Callable

import trio

from actorq.engines.actors import simulation as actors
from actorq.engines.actors import world
from actorq.engines.arrays import engine as arrays
from actorq.record.state import State
from actorq.report.result import Interrupted, Result
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.support.errors import ActorqError, unknown
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.trace.file.selection import Recording

ENGINES = ("actors", "arrays")


def run(
    scenario: Scenario,
    *,
    engine: str = "actors",
    history: bool = False,
    trace: Recording | PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Run a scenario until its verdict is proved or its rounds are up, and return the `Result`.

    Args:
        engine: ``"actors"`` runs each link as a task that exchanges messages. ``"arrays"`` gives
            the same queues far sooner, but has no messages, and so no traces, faults, protocols or
            timing other than the barrier.
        history: Whether to keep every round's queues and greens in the result.
        trace: A path or a `Recording`, to write every message and decision for `Trace` to read.
        progress: Whether a long run shows a progress bar on a terminal.

    Raises:
        InputError: If the engine cannot run the scenario, or the trace cannot be written.
        RuleError: If a control or a rate function of yours fails.
        ProtocolError: If a protocol of yours sends what it may not.
        ActorqError: If actors are asked for inside Trio. Use `open_simulation` there.
        Interrupted: On Ctrl-C. It carries the result so far.

    Example:
        >>> import actorq as aq
        >>> result = aq.run(aq.Scenario(4, "hot-spot:10:18", control="balance"))
        >>> result.peak, result.longest, result.ring_bound
        (18, 12, 12)
    """
    check_fits(scenario, engine, traced=trace is not None)
    with progress_bar("rounds", scenario.rounds, show=progress) as on_round:
        if engine == "arrays":
            # Counting the cores takes longer than a short run.
            threads = cores() if scenario.torus.links > arrays.LINKS_A_THREAD else 1
            return arrays.run_on_arrays(scenario, history, on_round, threads)
        return run_on_actors(scenario, history, trace, lambda state: on_round(state.round))


def run_on_actors(
    scenario: Scenario,
    history: bool,
    trace: Recording | PathLike | None,
    on_round: Callable[[State], object],
    at_least: int = 0,
) -> Result:
    """Run a scenario on Trio tasks, for `at_least` so many rounds even if it is finished sooner."""
    if trio.lowlevel.in_trio_run():
        raise ActorqError(
            "run() cannot be called inside Trio; use "
            "`async with actorq.open_simulation(scenario) as sim: result = await sim.run()`"
        )
    simulation = actors.Simulation(scenario, history=history, trace=trace)
    try:
        trio.run(actors.play_out, simulation, on_round, at_least)
    except KeyboardInterrupt:
        raise Interrupted(simulation.result()) from None
    return simulation.result()


def check_fits(scenario: Scenario, engine: str, traced: bool = False) -> None:
    """Refuse, before any work, what the engine cannot run."""
    as_scenario(scenario)
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if engine == "arrays":
        arrays.check_fits(scenario, traced)
    else:
        world.check_fits(scenario)


def fastest_engine(scenario: Scenario) -> str:
    return "actors" if arrays.refusal(scenario) else "arrays"


def cores() -> int:
    """The cores that this process may use, given its affinity and any container's CPU quota."""
    import loky  # late, since a run on actors has no use for it

    return int(loky.cpu_count())
