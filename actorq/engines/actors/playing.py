"""What a `Simulation` and a `Stepper` have in common."""

import warnings

import attrs

from actorq.engines.actors.link_state import LinkState, link_state_of
from actorq.engines.actors.network_controls import NetworkControls
from actorq.engines.actors.world import World
from actorq.model.maps import Ints
from actorq.report.result import Result, as_result
from actorq.scenario.faults import actor_id
from actorq.scenario.script import LinkFault, Script


class Playing:
    """A run of the actors that is under way."""

    __slots__ = ("_clock", "_world", "network", "scenario")

    def __init__(self, world: World) -> None:
        self._world, self._clock = world, world.clock
        self.scenario, self.network = world.clock.scenario, NetworkControls(world.clock)

    @property
    def round(self) -> int:
        """The number of rounds that are over."""
        return self._world.observer.state.round

    @property
    def queues(self) -> Ints:
        """The queues after the last round that is over, as an array by link id."""
        return self._world.observer.state.queues

    @property
    def in_transit(self) -> Ints:
        """By link id, the agents that are still on their way to it because a message was lost."""
        return self._world.observer.state.holdings - self.queues

    @property
    def finished(self) -> bool:
        """Whether `run` would stop here. You may step on regardless."""
        return self._world.observer.finished

    def result(self) -> Result:
        """Return the `Result` of the rounds that are over."""
        with self._world.own_variables():  # which a rate function may read
            result = as_result(self._world.observer.record("actors"))
        fault_log = self._clock.network.fault_log
        log = tuple(fault_log.records) if fault_log.is_whole else None
        return attrs.evolve(
            result, fault_log=log, is_timed=fault_log.is_timed, unmatched=self._unmatched()
        )

    def _unmatched(self) -> Script:
        faults, matched = self.scenario.faults, self._clock.network.fault_log.matched
        due = (each for each in faults.aimed if each.rounds.last > faults.since)
        return Script(each for each in due if each not in matched)

    def _warn_of_unmatched(self) -> None:
        if unmatched := self._unmatched():
            more = f" and {len(unmatched) - 1:,} more" if unmatched[1:] else ""
            missed = "link that was up" if isinstance(unmatched[0], LinkFault) else "message"
            warnings.warn(f"{unmatched[0]!r}{more} matched no {missed}", stacklevel=4)

    def link(self, link: str | int) -> LinkState:
        """Return the `LinkState` of a link, by name or id. An unknown one raises `InputError`."""
        return link_state_of(self._clock.links[self.scenario.torus.id(link)])

    def crash(self, actor: str) -> None:
        """Take an actor down until `restart`, from the next round that no actor has begun.

        `actor` is a link's name or ``"coordinator"``. Any other raises `InputError`.
        """
        self._clock.agendas.crash(actor_id(self.scenario.torus, actor))
        self._clock.network.route_all()

    def restart(self, actor: str) -> None:
        """Bring an `actor` back up, from the next round that no actor has begun.

        This ends a `Crash` of the scenario's too, but not one that is still to come. It takes the
        same names as `crash`.
        """
        self._clock.agendas.restart(actor_id(self.scenario.torus, actor))
