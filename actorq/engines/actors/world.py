"""A `World` is the whole of a run on actors, and `World.play` is the one way to play a round of it.

Those who call it differ in who makes the environment's choices. A `Simulation` leaves them to the
scenario's seed and to a test. A `Stepper` lets its user overrule flows, and the search tries every
fault in turn. All of them play the same links, network and clock.
"""

import contextlib
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import trio

from actorq.control.switches import Schedule
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.clock import Clock, setup_for
from actorq.engines.actors.copying import Image, UsersCode
from actorq.engines.actors.free_clock import FreeClock
from actorq.engines.actors.link_state import LinkStates
from actorq.engines.actors.neighbours_clock import NeighbourClock
from actorq.protocol import kinds
from actorq.protocol.link import LinkNode
from actorq.protocol.subclassing import Link, SubclassedLinks
from actorq.record.observer import Observer
from actorq.record.state import State
from actorq.scenario.scenario import Scenario, as_scenario, limit_of, schedule_of
from actorq.support.errors import InputError
from actorq.usercode.variables import Variables

MAX_LINKS = 2 * 512 * 512
_CLOCKS: dict[str, type[Clock]] = {
    "barrier": BarrierClock,
    "neighbours": NeighbourClock,
    "free": FreeClock,
}


class World:
    """One run: its links, network, clock and observer. Between rounds an `Image` can copy it.

    Args:
        scenario: What to run.
        inline: Take the actors' turns one after another, with no tasks, so that no await waits.
        observed: Whether to check and judge each round. If not, it has no `observer`.
        history, link, order: As for `actorq.testing.simulate`.

    Attributes:
        on_round: Is told of each round as it ends, and Ctrl-C cannot come between the two.
        variables: Its own values for the user's variables, once it has a copy or is one.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        inline: bool,
        observed: bool = True,
        history: bool = False,
        link: type[Link] = Link,
        order: int | None = None,
    ) -> None:
        check_fits(as_scenario(scenario))
        schedule, self._has_history = schedule_of(scenario), history
        links = _make_links(scenario, schedule, link)
        self.observer: Observer
        own = SubclassedLinks(link, links) if observed and link is not Link else None
        if observed:
            limit = limit_of(scenario, shuffled=order is not None)
            self.observer = Observer(scenario, schedule, history, own, limit, LinkStates(links))
        shuffler = None if order is None else random.Random(order)
        self.clock = _CLOCKS[scenario.timing.kind](scenario, schedule, links, shuffler, inline)
        self.clock.probe.own_links, self.clock.probe.doubt = own, own.doubt if own else None
        self.clock.probe.looks_for_loops = (
            observed and not scenario.is_open and scenario.timing.kind != "free"
        )
        self.on_round: list[Callable[[State], object]] = [self.observer.observe] if observed else []
        self.variables: Variables | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"variables": None}  # pickle has its own way with the user's code

    async def play(self, *, one_phase: bool = False) -> State | None:
        """Play a round, or the rest of one, and return its state if it is over.

        If this is cancelled, call it again. `one_phase` stops sooner, and needs the barrier.
        """
        with self.own_variables():
            state = await self.clock.play(one_phase)
            if state is not None:
                self._end_round(state)
        return state

    @trio.lowlevel.enable_ki_protection
    def _end_round(self, state: State) -> None:
        for tell in self.on_round:
            tell(state)

    def own_variables(self) -> contextlib.AbstractContextManager[None]:
        """Any code of the user's that belongs to this world must run within this block."""
        return self.variables.in_place() if self.variables else _NO_VARIABLES

    def take_users_code_apart(self, more: Mapping[str, Any]) -> UsersCode | None:
        """All that is the user's in it, with some `more` values. Raises `CannotCopy`."""
        with self.own_variables():
            return UsersCode.in_run(self.clock, more)

    def go_on_as(self, scenario: Scenario, *, same_controls: bool) -> None:
        """Between two rounds, go on as a scenario that is the same as its own so far."""
        check_fits(scenario)
        clock = self.clock
        if not same_controls:
            clock.schedule.go_on_as(clock.round, schedule_of(scenario))
        clock.go_on_as(scenario)
        with self.own_variables():
            if clock.round:
                self.observer.go_on_as(scenario, same_controls=same_controls)
            else:  # when even the verdict on the start depends on them
                self.observer = Observer(
                    scenario,
                    clock.schedule,
                    self._has_history,
                    link_states=LinkStates(clock.links),
                    measures=self.observer.measures,
                )
                self.on_round = [self.observer.observe]


_NO_VARIABLES = contextlib.nullcontext()


def copy_from(image: Image) -> tuple[World, dict[str, Any]]:
    """A new world as the image's was, and the copies of the user's values that go with it."""
    world, values, variables = image.copy()
    world.variables = variables
    return world, values


def _make_links(scenario: Scenario, schedule: Schedule, link: type[Link]) -> Sequence[LinkNode]:
    if not (isinstance(link, type) and issubclass(link, Link)):
        raise InputError(f"link must be a subclass of actorq.testing.Link, not {link!r}")
    torus, seed, queues = scenario.torus, scenario.seed, enumerate(scenario.queues.tolist())
    setup = setup_for(scenario, schedule)
    if link is Link:
        return [LinkNode(torus, id, queue, seed, setup) for id, queue in queues]
    nodes = [link(torus, id, queue, seed)._node for id, queue in queues]
    for node in nodes:
        node.set_up(setup)
    return nodes


def check_fits(scenario: Scenario) -> None:
    """Refuse what the actors cannot run."""
    kinds.check_faults(scenario.faults, scenario.controls)
    if scenario.torus.links > MAX_LINKS:
        raise InputError(
            f"size {scenario.torus} is past the actors' limit of {MAX_LINKS:,} links; "
            "use the array engine (--engine arrays)"
        )
