"""One episode on the actors, which waits within each round for the agents' actions."""

import contextlib
import copy

from actorq.control.view import LinkView
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.clock import OVERRULED
from actorq.engines.actors.inline import at_once
from actorq.engines.actors.stepper import Stepper
from actorq.model.dynamics import Flow
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import Phase
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError

_FORK_EVERY = 32  # rounds. A fork takes about as long as two of them.


class PausingStepper(Stepper):
    """For learning agents: it stops in each round once the links have looked, to take their flows.

    The scenario needs the barrier, and a rule that asks for nothing.
    """

    _warns_of_sharing = False  # an episode forks unasked

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._clock.probe.doubt = OVERRULED

    def look(self) -> list[LinkView | None]:
        """Begin a round, and return each link's view, or None if it is down."""
        clock = self._clock
        assert isinstance(clock, BarrierClock)
        with self._whole_round():
            while clock.step[:2] != (self.round + 1, Phase.REQUEST):
                at_once(self._world.play(one_phase=True))
        return [link.talk.view if isinstance(link.talk, RuleTalk) else None for link in clock.links]

    def cross(self, forward: list[int]) -> None:
        """End the round, with forward flows by some links.

        They can be set this late, since only a backward flow changes the request already sent.
        """
        for id in forward:
            self._clock.links[id].flow = Flow.FORWARD
        with self._whole_round():
            at_once(self._world.play())

    @property
    def bounds(self) -> tuple[int | None, int | None]:
        """The ring bound and the cycle bound, where they bind."""
        return self._world.observer.ring_bound, self._world.observer.cycle_bound


class Episode:
    """A run paused within a round. `views` has each link's view by id, or None if it is down.

    A stepper cannot be forked within a round. So an episode keeps a recent fork from between two
    rounds, and a copy plays the moves since then again.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.stepper = PausingStepper(scenario)
        self._saved: Stepper | Scenario = scenario
        self._moves: list[list[int]] = []  # since then, the links that went forward in each round
        self._save()
        self.views: list[LinkView | None] = self.stepper.look()

    def play(self, forward: list[int]) -> None:
        """End this round with forward flows by some links, and begin the next."""
        self.stepper.cross(forward)
        self._moves.append(forward)
        if self.stepper.round % _FORK_EVERY == 0:
            self._save()
        self.views = self.stepper.look()

    def _save(self) -> None:
        with contextlib.suppress(InputError):  # if a rate cannot be forked, copies play more rounds
            self._saved, self._moves = self.stepper.fork(), []

    def _catch_up(self) -> None:
        """Play the moves on what was saved, so that many copies of one moment do that only once."""
        if isinstance(saved := self._saved, PausingStepper) and self._moves:
            self._saved, self._moves = _played(saved.fork(), self._moves), []

    def __deepcopy__(self, memo: object) -> "Episode":
        return copy.copy(self)  # they can share what is saved, which is only ever forked

    def __getstate__(self) -> tuple[Stepper | Scenario, list[list[int]]]:
        self._catch_up()
        return self._saved, list(self._moves)

    def __setstate__(self, state: tuple[Stepper | Scenario, list[list[int]]]) -> None:
        self._saved, self._moves = state
        saved = self._saved
        start = PausingStepper(saved) if isinstance(saved, Scenario) else saved.fork()
        self.stepper = _played(start, self._moves)
        self.views = self.stepper.look()


def _played(stepper: Stepper, moves: list[list[int]]) -> PausingStepper:
    assert isinstance(stepper, PausingStepper)
    for forward in moves:
        stepper.look()
        stepper.cross(forward)
    return stepper
