"""A property is a function of a run, which returns one truth value, or one for each link."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from actorq.control import answers
from actorq.model.maps import Map
from actorq.record.measures import Moment
from actorq.support.errors import InputError, located

Property = Callable[[Any], Any]


class Claims(NamedTuple):
    """What `verify` is to show."""

    rounds: int  # in which faults may fall
    always: Mapping[str, Property]
    recovers: Mapping[str, Property]
    within: int

    @property
    def properties(self) -> dict[str, Property]:
        """All of them, each under a name of its own."""
        kinds = {"always": self.always, "recovers": self.recovers}
        return {f"{kind} {name}": holds for kind in kinds for name, holds in kinds[kind].items()}

    def replace(self, copies: Mapping[str, Any]) -> "Claims":
        """With copies of the `properties`, given by those names."""
        always = {name: copies[f"always {name}"] for name in self.always}
        recovers = {name: copies[f"recovers {name}"] for name in self.recovers}
        return self._replace(always=always, recovers=recovers)


def truth_of(answer: Any, torus: Map, claim: str, *, strict: bool = False) -> Any:
    """A property's answer as an array. A dict counts by its values, and may be keyed by link.

    Python takes almost anything for true. If `strict`, only True is.
    """
    if inspect.iscoroutine(answer):
        answer.close()
        raise InputError("a property must be a plain function, not async")
    if isinstance(answer, Mapping):
        each = {
            key: truth_of(item, torus, claim, strict=strict).all() for key, item in answer.items()
        }
        truth = np.ones(torus.links, bool)
        try:
            for link, holds in each.items():
                truth[torus.id(link)] = holds
        except InputError:
            return np.asarray(all(each.values()))
        return truth
    if isinstance(answer, np.ma.MaskedArray):
        answer = answer.tolist()  # with None for what is masked
    if hasattr(answer, "__array__") and not callable(answer):
        if (array := np.asarray(answer)).dtype == bool:
            return array
        answer = array.tolist()
    if isinstance(answer, Iterable) and not isinstance(answer, str | bytes):
        truths = [truth_of(item, torus, claim, strict=strict) for item in answer]
        is_even = len({truth.shape for truth in truths}) == 1
        return np.array(truths if is_even else [truth.all() for truth in truths], bool)
    if callable(answer) or (strict and type(answer) is not bool):
        what = f"{reprlib.repr(answer)}, which is not True or False"
        raise InputError(f"{claim} gave {what}; return a truth value, or a list or array of them")
    return np.asarray(bool(answer))


def ask(name: str, holds: Property, moment: Moment) -> Any:
    """A property's truth under `verify`, where its raising is a failure like any other."""
    try:
        return truth_of(holds(moment), moment.scenario.torus, f"property {name!r}", strict=True)
    except InputError:
        raise
    except answers.FAILURES as error:
        what = f"property {name!r} raised {answers.summary(error)} in round {moment.round}"
        raised = AssertionError("\n".join([what, *answers.frames(error)]))
        raise located(raised, moment.round, None) from error


def failure(claim: str, answer: Any, run: Any) -> AssertionError | None:
    """None if a property's answer is true, or else an error that says where it is not."""
    torus = run.scenario.torus
    truth = truth_of(answer, torus, "a property")
    if truth.all():
        return None
    link = torus.name(int(truth.argmin())) if truth.size == torus.links else None
    where = f"in round {run.round}" + (f" at {link}" if link else "")
    return located(AssertionError(f"{claim} {where}"), run.round, link)
