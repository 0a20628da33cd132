"""`run`: a scenario to its end, on either engine."""

from collections.abc import Callable

import trio

from actorq.engines.actors import playing
from actorq.engines.actors import simulation as actors
from actorq.engines.arrays import engine as arrays
from actorq.record.result import Interrupted, Result
from actorq.record.state import State
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.support.errors import ActorqError, unknown
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.trace.selection import Recording

ENGINES = ("actors", "arrays")


def run(
    scenario: Scenario,
    *,
    engine: str = "actors",
    history: bool = False,
    trace: Recording | PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Run a scenario until its verdict is proved, or to its limit.

    `history` keeps every round's queues and greens, and `trace` writes a trace. Ctrl-C raises
    `Interrupted`, a `KeyboardInterrupt` that carries the result so far.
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
    """`at_least` so many rounds are played, even if the run is finished sooner."""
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
        playing.check_fits(scenario)


def fastest_engine(scenario: Scenario) -> str:
    return "actors" if arrays.refusal(scenario) else "arrays"


def cores() -> int:
    """The cores that this process may use, given its affinity and any container's CPU quota."""
    import loky  # late, since a run on actors has no use for it

    return int(loky.cpu_count())
