"""A measure is a user's function that gives a number for each round. It sees a `Moment`."""

import contextlib
import numbers
import random
import reprlib
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from actorq.control import answers
from actorq.model import draws
from actorq.model.maps import Ints, read_only
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, RuleError, located

StateOfLink = Callable[[int], Any]  # from a link's id to its `LinkState`


class Moment:
    """What a measure sees, and a property under `verify`: one round, and nothing of its past."""

    def __init__(self, scenario: Scenario, state: State, link_states: StateOfLink | None) -> None:
        self.scenario, self.round = scenario, state.round
        self.queues = read_only(state.queues.copy())  # since the flag alone can be cleared
        self._state, self._link_states = state, link_states

    @property
    def in_transit(self) -> Ints:
        return self._state.holdings - self._state.queues

    def link(self, link: str | int) -> Any:
        if self._link_states is None:
            raise InputError(
                "link() needs the actors and the barrier, where links end rounds together"
            )
        return self._link_states(self.scenario.torus.id(link))

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(
            "a measure, or a property under verify, can read round, queues, in_transit, link() and "
            f"scenario, but not {name}"
        )


@contextlib.contextmanager
def generators_for_measures(seed: int, round: int) -> Iterator[None]:
    """Seed the global generators for a block, and put them back, since a control may use them."""
    pythons, numpys = random.getstate(), np.random.get_state()  # noqa: NPY002
    key = draws.key(seed, draws.Purpose.MEASURE, round)
    random.seed(key)
    np.random.seed(key % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


def measured(name: str, moment: Moment) -> float:
    """The value of one of the scenario's measures, as a plain int or float."""
    measure, opening = moment.scenario.measures[name], f"measure {name!r} in round {moment.round}"
    try:
        answer = measure(moment)
    except answers.FAILURES as error:
        lines = [f"{opening} raised {answers.summary(error)}", *answers.frames(error)]
        raise located(RuleError("\n".join(lines)), moment.round, None) from error
    is_scalar = isinstance(answer, np.generic | np.ndarray) and answer.ndim == 0
    value = answer.item() if is_scalar and answer is not np.ma.masked else answer
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, numbers.Real):
        try:
            return float(value)
        except OverflowError:
            pass
    lines = [
        f"{opening} returned {reprlib.repr(answer)}, not a number",
        *answers.definition(measure),
    ]
    raise located(RuleError("\n".join(lines)), moment.round, None)
