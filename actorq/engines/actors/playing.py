"""What a `Simulation` and a `Stepper` have in common."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from actorq.control.switches import Schedule
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.clock import Clock, setup_for
from actorq.engines.actors.free_clock import FreeClock
from actorq.engines.actors.neighbours_clock import NeighbourClock
from actorq.model.torus import Ints
from actorq.protocol.link import LinkNode
from actorq.protocol.subclassing import Link, SubclassedNode
from actorq.record.observer import Observer
from actorq.record.result import Result
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError

MAX_LINKS = 2 * 512 * 512
CLOCKS: dict[str, type[Clock]] = {
    "barrier": BarrierClock,
    "neighbours": NeighbourClock,
    "free": FreeClock,
}


class Playing:
    """A run of the actors that is under way."""

    scenario: Scenario
    _observer: Observer
    _clock: Clock

    @property
    def round(self) -> int:
        """The number of rounds that are over."""
        return self._observer.state.round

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

    def crash(self, actor: str) -> None:
        """Take a link, or ``"coordinator"``, down from the next round that no actor has begun."""
        self._clock.agendas.crash(actor_id(self.scenario.torus, actor))
        self._clock.network.routed = True

    def restart(self, actor: str) -> None:
        """Bring it back, from the next round that no actor has begun."""
        self._clock.agendas.restart(actor_id(self.scenario.torus, actor))


def make_links(
    scenario: Scenario, schedule: Schedule, link: type[Link] = Link
) -> Sequence[LinkNode]:
    if not (isinstance(link, type) and issubclass(link, Link)):
        raise InputError(f"link must be a subclass of actorq.testing.Link, not {link!r}")
    torus, seed, queues = scenario.torus, scenario.seed, enumerate(scenario.queues.tolist())
    setup = setup_for(scenario, schedule)
    if link is Link:
        return [LinkNode(torus, id, queue, seed, setup) for id, queue in queues]
    return [SubclassedNode.of(link, setup, torus, id, queue, seed) for id, queue in queues]


def own_links(links: Sequence[LinkNode]) -> Callable[[], object] | None:
    """For the observer: what gives the code and the attributes of a `Link` subclass, if any."""
    return _OwnLinks(links) if isinstance(links[0], SubclassedNode) else None


@attrs.frozen
class _OwnLinks:
    nodes: Sequence[Any]

    def __call__(self) -> object:
        return type(self.nodes[0].link), [node.own_attributes() for node in self.nodes]


def check_fits(scenario: Scenario) -> None:
    if scenario.torus.links > MAX_LINKS:
        raise InputError(
            f"size {scenario.torus} is past the actors' limit of {MAX_LINKS:,} links; "
            "use the array engine (--engine arrays)"
        )
