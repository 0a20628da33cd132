"""Let the actors run the lights of a road whose cars some other simulator moves.

The links talk and agree on green as in any run, but pass nobody. Each round pauses once they have
agreed: the road plays their greens, and then each link reads its own queue from it.
"""

from collections.abc import Callable, Sequence

import numpy as np
import trio

from actorq.engines.actors.simulation import Simulation, running
from actorq.scenario.scenario import Scenario
from actorq.support.errors import ActorqError
from actorq.trace.file.selection import Recording

MoveCars = Callable[[list[int]], Sequence[int]]  # from green slots to queues, both by link id


def run_on_road(scenario: Scenario, move_cars: MoveCars, trace: Recording | None) -> None:
    """The scenario needs the barrier, and a `Road` as its traffic."""
    if trio.lowlevel.in_trio_run():
        raise ActorqError("SUMO cannot be run inside Trio; use trio.to_thread.run_sync")
    trio.run(_drive, Simulation(scenario, trace=trace), move_cars)


async def _drive(simulation: Simulation, move_cars: MoveCars) -> None:
    clock = simulation._clock
    async with running(simulation):
        while not simulation.finished:
            while simulation.phase != "transfer":
                await simulation.step_phase()
            queues = move_cars([link.crossing.green for link in clock.links])
            demand = clock.agendas[simulation.round + 1].demand
            assert demand is not None
            demand.arrivals[:] = np.subtract(queues, simulation.queues)
            await simulation.step()
