"""One episode on the actors, which waits within each round for the agents' actions."""

import contextlib
import copy

from actorq.control.view import LinkView
from actorq.engines.actors.stepper import PausingStepper, Stepper
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError

_FORK_EVERY = 32  # rounds. A fork takes about as long as two of them.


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
