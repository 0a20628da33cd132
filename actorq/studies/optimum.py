"""The optimum of a scenario's start, solved and checked."""

import itertools

import numpy as np

from actorq.control.even import Even, fewest_rounds_at_least
from actorq.control.plans import NetworkView
from actorq.model import dynamics
from actorq.model.streets import Streets
from actorq.model.torus import Torus
from actorq.optimum import checker, schedule_file, solver
from actorq.optimum.certificate import GreenSchedule, Optimum
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.support.errors import ActorqError, InputError
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.writing import check_writable

_LETTERS = np.frombuffer(b"-0+", np.uint8)


def find_optimum(scenario: Scenario) -> Optimum:
    """Work out exactly how short the longest queue can be made, without running anything.

    Only the scenario's map and starting queues matter. The `Optimum` that is returned has the
    bounds, with a certificate for each.

    Raises:
        InputError: If the map has an open street, or the scenario has events.

    Example:
        >>> import actorq as aq
        >>> start = aq.Scenario(8, seed=1)
        >>> best = aq.find_optimum(start)
        >>> best.ring_bound, best.cycle_bound, best.fewest_rounds
        (45, 51, 9)
        >>> aq.check_optimum(start, best)
        []
    """
    return solver.optimum(_undisturbed(scenario).torus, scenario.queues)


def check_optimum(scenario: Scenario, optimum: Optimum) -> list[str]:
    """Verify the optimum of a scenario, with a checker that shares no code with the solver.

    Returns:
        Each way in which the certificate fails to prove the figures, in words. Empty if it holds.

    Raises:
        InputError: If the map has an open street, or the scenario has events.
    """
    torus, queues = _undisturbed(scenario).torus, scenario.queues.tolist()
    if isinstance(torus, Torus):
        start = checker.on_torus(torus.row_headings, torus.col_headings, queues)
    else:
        assert isinstance(torus, Streets)
        start = checker.on_streets(torus.streets, queues)
    return list(checker.flaws(start, optimum))


def save_schedule(scenario: Scenario, path: PathLike) -> int:
    """Write the greens by which the control ``even`` takes a start to its ring bound, as JSON.

    The file is a certificate that the ring bound can be reached, which `check_schedule` verifies.
    Only the scenario's torus and starting queues matter. It returns the number of rounds.

    Raises:
        InputError: If the map is no `Torus`, the file cannot be written, or the schedule is too
            long to replay.

    Example:
        >>> import actorq as aq
        >>> rounds = aq.save_schedule(aq.Scenario(2), "schedule.json")
        >>> aq.check_schedule("schedule.json")
        []
    """
    torus, queues = _undisturbed(scenario).torus, scenario.queues
    if not isinstance(torus, Torus):
        raise InputError(
            "a schedule to the ring bound needs a Torus; on a map of Streets, run the control "
            "fastest, which reaches the saturated optimum"
        )
    check_writable(path)
    most = schedule_file.most_rounds(torus.links)
    too_long = InputError(f"the schedule would pass the limit of {most:,} rounds on {torus}")
    if fewest_rounds_at_least(torus, queues) > most:
        raise too_long
    plan, bound = Even(torus), solver.ring_bound(torus, queues)
    rounds: list[str] = []
    with progress_bar("rounds") as on_round:
        while queues.max() > bound:
            if len(rounds) == most:
                raise too_long
            shifts = plan(NetworkView(torus, queues))
            green = dynamics.greens(torus, dynamics.flows_for(torus, shifts))
            queues, _ = dynamics.cross(torus, queues, green)
            rounds.append(_LETTERS[shifts + 1].tobytes().decode())
            on_round(len(rounds))
    schedule = GreenSchedule(
        row_headings=torus.row_headings,
        col_headings=torus.col_headings,
        queues=tuple(scenario.queues.tolist()),
        ring_bound=bound,
        steps=tuple((len(list(same)), shifts) for shifts, same in itertools.groupby(rounds)),
    )
    for flaw in checker.schedule_flaws(schedule):
        raise ActorqError(f"the schedule does not hold, which is a bug in actorq: {flaw}")
    schedule_file.write_schedule(path, schedule)
    return schedule.rounds


def check_schedule(path: PathLike) -> list[str]:
    """Replay a file from `save_schedule`, with a checker that shares no code with the planner.

    Returns:
        Each way in which it fails to reach its start's ring bound, in words. Empty if it holds.

    Raises:
        InputError: If the file cannot be read, is no schedule, or is too long to replay.
    """
    return list(checker.schedule_flaws(schedule_file.read_schedule(path)))


def _undisturbed(scenario: Scenario) -> Scenario:
    if as_scenario(scenario).events:
        raise InputError(
            "events change the optimum; give a scenario that starts after them, or has none"
        )
    if (torus := scenario.torus).is_open:
        raise InputError(
            f"the optimum needs closed streets, and agents leave this map at "
            f"{torus.name(int(torus.succ.argmin()))}; to compare controls on it, use compare"
        )
    return scenario
