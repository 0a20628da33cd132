"""A property is a function of a run, which returns one truth value, or one for each link."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from actorq.control import answers
from actorq.engines.actors.pictures import LinkState, picture_of
from actorq.model.torus import Torus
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


class Claims(NamedTuple):
    """What `verify` is to show."""

    rounds: int  # in which faults may fall
    always: Mapping[str, Property]
    recovers: Mapping[str, Property]
    within: int

    @property
    def properties(self) -> list[Property]:
        return [*self.always.values(), *self.recovers.values()]

    def with_properties(self, properties: Iterable[Property]) -> "Claims":
        others = iter(properties)
        always = {name: next(others) for name in self.always}
        return self._replace(always=always, recovers=dict(zip(self.recovers, others, strict=True)))


def truth_of(answer: Any, torus: Torus) -> Any:
    """A property's answer as an array. A dict counts by its values, and may be keyed by link."""
    if inspect.iscoroutine(answer):
        answer.close()
        raise InputError("a property must be a plain function, not async")
    if not isinstance(answer, Mapping):
        is_many = isinstance(answer, Iterable) and not isinstance(answer, np.ndarray)
        return np.asarray(list(answer) if is_many else answer, bool)
    truth = np.ones(torus.links, bool)
    try:
        for link, value in answer.items():
            truth[torus.id(link)] = np.all(truth_of(value, torus))
    except InputError:
        return np.asarray(all(np.all(truth_of(value, torus)) for value in answer.values()))
    return truth


def ask(name: str, holds: Property, moment: Moment) -> Any:
    """A property's truth under `verify`, where its raising is a failure like any other."""
    try:
        return truth_of(holds(moment), moment.scenario.torus)
    except InputError:
        raise
    except answers.FAILURES as error:
        what = f"property {name!r} raised {answers.summary(error)} in round {moment.round}"
        raised = AssertionError("\n".join([what, *answers.frames(error)]))
        raise located(raised, moment.round, None) from error


def failure(claim: str, answer: Any, run: Any) -> AssertionError | None:
    """None if a property's answer is true, or else an error that says where it is not."""
    torus = run.scenario.torus
    truth = truth_of(answer, torus)
    if truth.all():
        return None
    link = torus.name(int(truth.argmin())) if truth.size == torus.links else None
    where = f"in round {run.round}" + (f" at {link}" if link else "")
    return located(AssertionError(f"{claim} {where}"), run.round, link)
