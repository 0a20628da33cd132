"""A run on actors that Trio code steps through."""

import contextlib
import math
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import trio

from actorq.control.answers import summary
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.collector import patient_collector
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.playing import Playing
from actorq.engines.actors.world import World
from actorq.protocol.messages import PHASE_NAMES
from actorq.protocol.subclassing import Link, SubclassedNode
from actorq.record.state import State
from actorq.report.result import Result
from actorq.scenario.faults import actor_name
from actorq.scenario.scenario import Scenario
from actorq.support.errors import ActorqError, InputError
from actorq.support.files import PathLike
from actorq.trace.file.selection import Recording, as_recording
from actorq.trace.file.writer import EarlyEnd, TraceWriter


class Simulation(Playing):
    """A run that is under way, with one Trio task for each link. `open_simulation` makes it.

    Nothing moves unless some task is stepping it. A step raises the errors that `run` would, and
    every later step then raises the same one.

    Attributes:
        scenario: What it runs.
        network: The `NetworkControls`, to watch, hold, drop or delay messages.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        history: bool = False,
        trace: Recording | PathLike | None = None,
        link: type[Link] = Link,
        order: int | None = None,
    ) -> None:
        super().__init__(World(scenario, inline=False, history=history, link=link, order=order))
        self._recording = as_recording(trace)
        self._stepping = trio.StrictFIFOLock()
        self._writer: TraceWriter | None = None
        self._broken: BaseException | None = None
        self._begun = 0  # the latest round that a step has set out to play
        self._is_stalled = False  # the latest step did not return

    @property
    def phase(self) -> str | None:
        """The name of the latest phase that has begun, while a round is half played.

        It is None between rounds, and under any timing but the barrier.
        """
        clock = self._clock
        if isinstance(clock, BarrierClock) and clock.step.round > self.round:
            return PHASE_NAMES[clock.step.phase]
        return None

    @property
    def now(self) -> int:
        """Virtual time, in ticks."""
        return self._clock.network.time.now

    async def step(self) -> None:
        """Play one round, or the rest of one.

        If cancelled, it leaves the round paused: actors that were woken finish their turn, nothing
        is lost, and the next step carries on from there. Concurrent steps take turns.
        """
        async with self._stepping:
            await self._play()

    async def step_phase(self) -> None:
        """Play one phase, until its messages are in their inboxes. Cancels as `step` does.

        A protocol's talk, and a switch, take one call for each hop.

        Raises:
            InputError: If the scenario's timing is not the barrier.
        """
        if not isinstance(self._clock, BarrierClock):
            raise InputError(f"links share no phase under {self.scenario.timing.kind} timing")
        async with self._stepping:
            await self._play(one_phase=True)

    async def wait_for_round(self, round: int) -> None:
        """Return once the round of that number is over, stepping whenever no other task is."""
        await trio.lowlevel.checkpoint()
        while self.round < round:
            async with self._stepping:
                if self.round < round:
                    await self._play()

    async def run(self) -> Result:
        """Step until the run is `finished`, and return its `Result`."""
        await trio.lowlevel.checkpoint()
        while not self.finished:
            await self.step()
        return self.result()

    async def _play(self, *, one_phase: bool = False) -> None:
        """After an error a round may be half-played, so every later step raises it again."""
        if self._broken is not None:
            raise self._broken
        self._begun, self._is_stalled = self.round + 1, True
        try:
            if await self._world.play(one_phase=one_phase):
                self._check()
        except Exception as error:
            self._broken = error
            raise
        self._is_stalled = False

    def _check(self) -> None:
        """For a subclass: what else must hold after each round."""

    def _start(self, nursery: trio.Nursery) -> None:
        if self._recording is not None:
            self._record(self._recording)
        clock = self._clock
        for id, actor in clock.actors.items():
            name = actor_name(self.scenario.torus, id)
            nursery.start_soon(actor.live, clock.barrier, name=name)

    def _record(self, recording: Recording) -> None:
        scenario, clock, network = self.scenario, self._clock, self._clock.network
        self._writer = writer = TraceWriter(recording, self._world.observer)
        writer.fault_log = network.fault_log
        network.journal = journal = Journal(
            writer.selection,
            writer.names.kind_ids,
            clock.schedule,
            network.time,
            timing=scenario.timing.kind,
            is_unusual=bool(scenario.switches) or isinstance(clock.links[0], SubclassedNode),
        )
        if scenario.faults:
            network.route_all()  # so that every message has its ticks

        def write(state: State) -> None:
            rows = journal.take_rows(state.round)
            writer.write_round(rows, clock.agendas.down_in(state.round), network.time.now)

        self._world.on_round.append(write)

    def _stop(self) -> None:
        self._clock.barrier.close()
        self._clock.network.intercepts.wake()

    @trio.lowlevel.enable_ki_protection
    def _close(self, error: BaseException | None) -> None:
        """`error` is what left the ``async with`` block, if anything did."""
        clock, journal = self._clock, self._clock.network.journal
        interrupted = isinstance(error, KeyboardInterrupt)
        if not isinstance(self._broken, trio.ClosedResourceError):
            error = self._broken or error
        self._broken = trio.ClosedResourceError("the simulation is closed")
        if self._writer is None:
            return
        if journal is None:
            self._writer.close(None, complete=False)
        elif interrupted or (error is None and self._begun <= self.round):
            rows = journal.take_rows(self.round, last=True)
            self._writer.close(rows, complete=not interrupted)
        else:  # what went wrong is likely in the round that did not finish, so keep that too
            clock.network.dispatch()
            journal.broke_off(clock.links)
            rows = journal.take_rows(math.inf, last=True)
            unfinished = self._begun > self.round
            cause = _cause(error, stalled=self._is_stalled)
            down = clock.agendas.down_in(self.round + 1)
            self._writer.close(rows, complete=not cause, failure=EarlyEnd(cause, unfinished, down))


def _cause(error: BaseException | None, *, stalled: bool) -> str | None:
    if error is not None and _only_cancelled(error):
        return "the simulation was cancelled"
    if error is not None:
        return summary(error)
    return "the simulation was closed while a step was still waiting" if stalled else None


def _only_cancelled(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return all(map(_only_cancelled, error.exceptions))
    return isinstance(error, trio.Cancelled)


SimulationT = TypeVar("SimulationT", bound=Simulation)


def open_simulation(
    scenario: Scenario, *, history: bool = False, trace: Recording | PathLike | None = None
) -> contextlib.AbstractAsyncContextManager[Simulation]:
    """Open a run that Trio code can step through, in an ``async with`` block.

    It starts one task for each link, and stops them all when the block ends. An error leaves the
    block as itself, never wrapped in an exception group. Outside Trio, use a `Stepper`.

    Args:
        scenario: What to run.
        history, trace: As for `run`.

    Returns:
        An async context manager that gives a `Simulation`.

    Raises:
        InputError: If the map is too large for actors, or the trace cannot be written.
        ActorqError: If the block is entered outside Trio.

    Example:
        >>> import actorq as aq
        >>> import trio
        >>> async def main():
        ...     async with aq.open_simulation(aq.Scenario(2)) as sim:
        ...         await sim.step()
        ...         return sim.round
        >>> trio.run(main)
        1
    """
    return running(Simulation(scenario, history=history, trace=trace))


async def play_out(
    simulation: Simulation, on_round: Callable[[State], object], at_least: int = 0
) -> None:
    """Open, finish and close a simulation that no other task will touch."""
    async with running(simulation):
        if isinstance(simulation._clock, BarrierClock):
            simulation._clock.unwatched = simulation._writer is None
        while simulation.round < at_least or not simulation.finished:
            await simulation._play()
            on_round(simulation._world.observer.state)


@contextlib.asynccontextmanager
async def running(simulation: SimulationT) -> AsyncIterator[SimulationT]:
    if not trio.lowlevel.in_trio_run():
        raise ActorqError(
            "a simulation is made of Trio tasks, so it opens only under trio.run or pytest-trio; "
            "from plain Python or a notebook, use actorq.run or actorq.Stepper"
        )
    error: BaseException | None = None
    try:
        with patient_collector():
            async with trio.open_nursery() as nursery:
                try:
                    simulation._start(nursery)
                    await simulation._clock.barrier.all_back()
                    yield simulation
                finally:
                    simulation._stop()
                    nursery.cancel_scope.cancel()
    except BaseException as raised:
        error = _unwrapped(raised)
    simulation._close(error)
    if error is not None:
        raise error  # outside the handler, so that it keeps its own context
    simulation._warn_of_unmatched()


def _unwrapped(raised: BaseException) -> BaseException:
    """Actors report errors through the barrier, so a group holds the block's own, or Ctrl-C."""
    if not isinstance(raised, BaseExceptionGroup):
        return raised
    errors = [error for error in raised.exceptions if not isinstance(error, trio.Cancelled)]
    # Ctrl-C in an actor's task cancels the others, which makes a waiting step raise too.
    interrupts = [error for error in errors if isinstance(error, KeyboardInterrupt)]
    return next(iter([*interrupts, *errors]), raised)
