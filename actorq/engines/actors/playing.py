"""What a `Simulation` and a `Stepper` have in common."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from actorq.control.switches import Schedule
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.clock import Clock, setup_for
from actorq.engines.actors.free_clock import FreeClock
from actorq.engines.actors.neighbours_clock import NeighbourClock
from actorq.engines.actors.pictures import LinkState, picture_of
from actorq.model.torus import Ints
from actorq.protocol import kinds
from actorq.protocol.link import LinkNode
from actorq.protocol.subclassing import Link, SubclassedNode
from actorq.record.observer import Observer
from actorq.report.result import Result, as_result
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import MessageFault, Script
from actorq.support.errors import InputError, unknown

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
        """The queues after the last round that is over, as an array by link id."""
        return self._observer.state.queues

    @property
    def in_transit(self) -> Ints:
        """By link id, the agents that are still on their way to it because a message was lost."""
        return self._observer.state.holdings - self.queues

    @property
    def finished(self) -> bool:
        """Whether `run` would stop here. You may step on regardless."""
        return self._observer.finished

    def result(self) -> Result:
        """Return the `Result` of the rounds that are over."""
        result = as_result(self._observer.record("actors"))
        if not hasattr(self, "_clock"):  # Ctrl-C came before the first round
            return result
        fault_log = self._clock.network.fault_log
        log = tuple(fault_log.records) if fault_log.is_whole else None
        return attrs.evolve(result, fault_log=log, unmatched=self._unmatched())

    def _unmatched(self) -> Script:
        faults, matched = self.scenario.faults, self._clock.network.fault_log.matched
        listed = faults.scripted(MessageFault)
        return Script(each for each in listed if each.round > faults.since and each not in matched)

    def _warn_of_unmatched(self) -> None:
        if unmatched := self._unmatched():
            more = f" and {len(unmatched) - 1:,} more" if unmatched[1:] else ""
            warnings.warn(f"{unmatched[0]!r}{more} matched no message", stacklevel=4)

    def link(self, link: str | int) -> LinkState:
        """Return a `LinkState`: a snapshot of one link as it stands now.

        Args:
            link: Its name or id.

        Raises:
            InputError: If there is no such link.
        """
        return picture_of(self._clock.links[self.scenario.torus.id(link)])

    def crash(self, actor: str) -> None:
        """Take an actor down until `restart`, from the next round that no actor has begun.

        Args:
            actor: A link's name, or ``"coordinator"``.

        Raises:
            InputError: If there is no such actor.
        """
        self._clock.agendas.crash(actor_id(self.scenario.torus, actor))
        self._clock.network.routed = True

    def restart(self, actor: str) -> None:
        """Bring an actor back up, from the next round that no actor has begun.

        This ends a `Crash` of the scenario's too, but not one that is still to come.

        Args:
            actor: A link's name, or ``"coordinator"``.

        Raises:
            InputError: If there is no such actor.
        """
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


def own_links(links: Sequence[LinkNode]) -> Callable[[], dict[str, object]] | None:
    """For the observer: what gives the code and the attributes of a `Link` subclass, if any."""
    return _OwnLinks(links) if isinstance(links[0], SubclassedNode) else None


@attrs.frozen
class _OwnLinks:
    nodes: Sequence[Any]

    def __call__(self) -> dict[str, object]:
        kind = type(self.nodes[0].link)
        return {kind.__name__: kind, "the links": [node.own_attributes() for node in self.nodes]}


def check_fits(scenario: Scenario) -> None:
    if listed := scenario.faults.scripted(MessageFault):
        known = kinds.names(scenario.controls)
        for fault in listed:
            if fault.kind is not None and fault.kind not in known:
                raise InputError(f"{fault!r}: {unknown('kind', fault.kind, known)}")
    if scenario.torus.links > MAX_LINKS:
        raise InputError(
            f"size {scenario.torus} is past the actors' limit of {MAX_LINKS:,} links; "
            "use the array engine (--engine arrays)"
        )
