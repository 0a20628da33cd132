"""A property is a function of a run, which returns one truth value, or one for each link."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from actorq.engines.actors.pictures import LinkState, picture_of
from actorq.protocol.link import LinkNode
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, located

Property = Callable[[Any], Any]


class Moment:
    """What a property sees under `verify`: the present alone, since many pasts may lead to it."""

    def __init__(self, scenario: Scenario, state: State, links: Sequence[LinkNode]) -> None:
        self.scenario, self.round, self.queues = scenario, state.round, state.queues
        self._state, self._links = state, links

    @property
    def in_transit(self) -> Any:
        return self._state.holdings - self._state.queues

    def link(self, link: str | int) -> LinkState:
        return picture_of(self._links[self.scenario.torus.id(link)])

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(
            f"under verify a property can read round, queues, in_transit, link() and scenario, "
            f"but not {name}"
        )


def failure(claim: str, holds: Property, run: Any) -> AssertionError | None:
    """None if the property is true of the run, or else an error that says where it is not."""
    answer, torus = holds(run), run.scenario.torus
    if inspect.iscoroutine(answer):
        answer.close()
        raise InputError("a property must be a plain function, not async")
    truth = np.asarray(list(answer) if isinstance(answer, Iterable) else answer, bool)
    if truth.all():
        return None
    link = torus.name(int(truth.argmin())) if truth.size == torus.links else None
    where = f"in round {run.round}" + (f" at {link}" if link else "")
    return located(AssertionError(f"{claim} {where}"), run.round, link)
