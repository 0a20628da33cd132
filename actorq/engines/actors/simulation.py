"""A run on actors that Trio code steps through."""

import contextlib
import random
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TypeVar

import trio

from actorq.engines.actors.barrier import BarrierClock
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.collector import patient_collector
from actorq.engines.actors.free import FreeClock
from actorq.engines.actors.journal import Journal
from actorq.engines.actors.neighbours import NeighbourClock
from actorq.engines.actors.network_controls import NetworkControls
from actorq.engines.actors.probe import own_attributes
from actorq.engines.actors.stage import Stage
from actorq.model.torus import Ints
from actorq.protocol.link import Link
from actorq.protocol.messages import PHASES, STEPS
from actorq.record.observer import Observer
from actorq.record.result import Result
from actorq.record.state import State
from actorq.scenario.faults import actor_id, actor_name
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.support.errors import ActorqError, InputError
from actorq.support.files import PathLike
from actorq.trace.selection import Recording
from actorq.trace.writer import TraceWriter

MAX_LINKS = 2 * 512 * 512
_CLOCKS: dict[str, type[Clock]] = {
    "barrier": BarrierClock,
    "neighbours": NeighbourClock,
    "free": FreeClock,
}


class Simulation:
    """Made by `open_simulation`. Nothing moves unless some task is stepping it."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        history: bool = False,
        trace: Recording | PathLike | None = None,
        link: type[Link] = Link,
        order: int | None = None,
    ) -> None:
        check_fits(as_scenario(scenario))
        self.scenario = scenario
        queues = enumerate(scenario.queues.tolist())
        self._links = links = [link(scenario.torus, id, w, scenario.seed) for id, w in queues]
        own_links = None if link is Link else lambda: (link, list(map(own_attributes, links)))
        self._observer = Observer(scenario, history=history, own_links=own_links)
        self._recording = (
            trace if trace is None or isinstance(trace, Recording) else Recording(trace)
        )
        self._order = order
        self._stepping = trio.StrictFIFOLock()
        self._writer: TraceWriter | None = None
        self._broken: BaseException | None = None

    @property
    def round(self) -> int:
        """The number of rounds that are over."""
        return self._observer.state.round

    @property
    def phase(self) -> str | None:
        """Under the barrier, the latest phase begun of the next round; None between rounds."""
        clock = self._clock
        if isinstance(clock, BarrierClock) and clock.step // STEPS > self.round:
            return PHASES[clock.step % STEPS]
        return None

    @property
    def now(self) -> int:
        """Virtual time, in ticks."""
        return self._stage.network.now

    @property
    def queues(self) -> Ints:
        """The queues after the last round that is over, by link id."""
        return self._observer.state.queues

    @property
    def finished(self) -> bool:
        """Whether `run` would stop here. You may step on regardless."""
        return self._observer.finished

    def result(self) -> Result:
        """The run so far."""
        return self._observer.result("actors")

    async def step(self) -> None:
        """Play one round, or the rest of one.

        If cancelled, it leaves the round paused: actors that were woken finish their turn, nothing
        is lost, and the next step carries on from there. Concurrent steps take turns.
        """
        async with self._stepping:
            await self._play_round()

    async def step_phase(self) -> None:
        """Play one phase, until its messages are in their inboxes. Cancels as `step` does."""
        if not isinstance(self._clock, BarrierClock):
            raise InputError(f"links share no phase under {self.scenario.timing.kind} timing")
        async with self._stepping:
            with self._unbroken():
                if state := await self._clock.play_phase():
                    self._end_round(state)

    async def wait_for_round(self, round: int) -> None:
        """Return once `round` is over, stepping whenever no other task is."""
        await trio.lowlevel.checkpoint()
        while self.round < round:
            async with self._stepping:
                if self.round < round:
                    await self._play_round()

    async def run(self) -> Result:
        """Step until the run is finished."""
        await trio.lowlevel.checkpoint()
        while not self.finished:
            await self.step()
        return self.result()

    def crash(self, actor: str) -> None:
        """Take a link, or ``"coordinator"``, down from the next round that no actor has begun."""
        self._stage.agendas.crash(actor_id(self.scenario.torus, actor))
        self._stage.network.routed = True

    def restart(self, actor: str) -> None:
        """Bring it back, from the next round that no actor has begun."""
        self._stage.agendas.restart(actor_id(self.scenario.torus, actor))

    async def _play_round(self) -> None:
        with self._unbroken():
            self._end_round(await self._clock.play(self.round + 1))

    @contextlib.contextmanager
    def _unbroken(self) -> Iterator[None]:
        """After an error a round may be half-played, so every later step raises it again."""
        if self._broken is not None:
            raise self._broken
        try:
            yield
        except Exception as error:
            self._broken = error
            raise

    @trio.lowlevel.enable_ki_protection  # or Ctrl-C could leave a round out of the trace
    def _end_round(self, state: State) -> None:
        self._observer.observe(state)
        if self._writer is not None and self._stage.journal is not None:
            rows = self._stage.journal.take_rows(state.round)
            self._writer.write_round(rows, self._stage.agendas.down_in(state.round), self.now)

    def _set_stage(self, nursery: trio.Nursery) -> None:
        scenario, journal = self.scenario, None
        if self._recording is not None:
            self._writer = TraceWriter(self._recording, self._observer)
            journal = Journal(self._writer.selection, free=scenario.timing.kind == "free")
        order = None if self._order is None else random.Random(self._order)
        self._stage = stage = Stage(scenario, self._observer.schedule, journal, self._links, order)
        self._clock = _CLOCKS[scenario.timing.kind](stage)
        self.network = NetworkControls(stage)
        serve, turn = stage.gate.serve, self._clock.turn
        for id, actor in stage.actors.items():
            nursery.start_soon(serve, id, turn, actor, name=actor_name(scenario.torus, id))

    @trio.lowlevel.enable_ki_protection
    def _close(self, complete: bool) -> None:
        stage = getattr(self, "_stage", None)  # setting it may be what failed
        if stage is not None:
            stage.gate.close()
            stage.network.intercepts.wake()
        if self._writer is not None:
            rows = stage.journal.take_rows(self.round, last=True) if stage else None
            self._writer.close(rows, complete=complete and self._broken is None)
        self._broken = trio.ClosedResourceError("the simulation is closed")


SimulationT = TypeVar("SimulationT", bound=Simulation)


def check_fits(scenario: Scenario) -> None:
    if scenario.torus.links > MAX_LINKS:
        raise InputError(
            f"size {scenario.torus} is past the actors' limit of {MAX_LINKS:,} links; "
            "use the array engine (--engine arrays)"
        )


def open_simulation(
    scenario: Scenario, *, history: bool = False, trace: Recording | PathLike | None = None
) -> contextlib.AbstractAsyncContextManager[Simulation]:
    """Start one task for each link, and stop them all when the ``async with`` block ends.

    An error leaves the block as itself, never wrapped in an exception group.
    """
    return running(Simulation(scenario, history=history, trace=trace))


async def play_out(simulation: Simulation, on_round: Callable[[int], object]) -> None:
    """Open, finish and close a simulation that no other task will touch."""
    async with running(simulation):
        if isinstance(simulation._clock, BarrierClock):
            simulation._clock.unwatched = simulation._writer is None
        while not simulation.finished:
            await simulation._play_round()
            on_round(simulation.round)


@contextlib.asynccontextmanager
async def running(simulation: SimulationT) -> AsyncIterator[SimulationT]:
    if not trio.lowlevel.in_trio_run():
        raise ActorqError(
            "a simulation is made of Trio tasks, so it opens only under trio.run or pytest-trio; "
            "from plain Python or a notebook, call actorq.run(scenario)"
        )
    complete = False
    try:
        with patient_collector():
            async with trio.open_nursery() as nursery:
                try:
                    simulation._set_stage(nursery)
                    await simulation._stage.gate.rest()
                    yield simulation
                    complete = True
                finally:
                    simulation._close(complete)
                    nursery.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        # Actors report errors through the gate, so this is the block's own error, or Ctrl-C.
        errors = [error for error in group.exceptions if not isinstance(error, trio.Cancelled)]
        if not errors:
            raise
    else:
        return
    raise errors[0]  # outside the handler, so that it keeps its own context
