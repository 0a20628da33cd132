"""Give a copy of a run its own values for the user's variables.

A *variable* is a place in a definition that can change: a global, a closure's cell, a default or a
class's attribute. Copies share the definitions. So each puts its own values in place while it runs,
and puts the others back afterwards.
"""

import contextlib
import random
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

ABSENT: Any = object()  # the value of a variable that is not set


class Variables:
    """The values that one copy has, each as ``[home, name, value]``.

    A variable that the code adds to one of the `namespaces` is the copy's own too.
    """

    _one_at_a_time = threading.RLock()

    def __init__(self, own: list[Any], namespaces: Sequence[Any] = (), keep: Any = None) -> None:
        self._kept_alive = keep
        self._own = own  # with the values that are not in place just now
        self._namespaces = [(n, {name for home, name, _ in own if home is n}) for n in namespaces]
        self._are_in_place = False

    def add_global_generators(self) -> None:
        self._own.append([generators := GlobalGenerators(), "state", generators.state])

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Within the block the user's code sees these values, and changes only these."""
        with self._one_at_a_time:
            if self._are_in_place:
                yield
                return
            self._exchange()
            try:
                yield
            finally:
                self._exchange()

    def _exchange(self) -> None:
        self._are_in_place = not self._are_in_place
        for namespace, known in self._namespaces:
            new = members(namespace).keys() - known
            known |= new
            self._own += [[namespace, name, ABSENT] for name in new if is_variable(namespace, name)]
        for variable in self._own:
            home, name, value = variable
            variable[2] = read(home, name)
            if variable[2] is not value:
                write(home, name, value)


class GlobalGenerators:
    """The state of the global generators of `random` and `numpy.random`, as an attribute."""

    @property
    def state(self) -> Any:
        numpys: Any = np.random.get_state()  # noqa: NPY002
        return random.getstate(), (numpys[0], tuple(numpys[1].tolist()), *numpys[2:])

    @state.setter
    def state(self, state: Any) -> None:
        random.setstate(state[0])
        np.random.set_state(state[1])  # noqa: NPY002


def read(home: Any, name: str) -> Any:
    if isinstance(home, dict | type):
        return members(home).get(name, ABSENT)
    try:
        return object.__getattribute__(home, name)
    except ValueError:  # a closure's cell is empty
        return ABSENT


def write(home: Any, name: str, value: Any) -> None:
    """It goes past any `__setattr__` of the user's, or of an enum's."""
    base: Any = type if isinstance(home, type) else object
    if value is not ABSENT:
        (dict.__setitem__ if type(home) is dict else base.__setattr__)(home, name, value)
    elif read(home, name) is not ABSENT:
        (dict.__delitem__ if type(home) is dict else base.__delattr__)(home, name)


def members(namespace: Any) -> Mapping[str, Any]:
    return namespace if type(namespace) is dict else vars(namespace)


def is_variable(namespace: Any, name: str) -> bool:
    """Whether a member of a class or module is a method, or else was put there by the user."""
    value = members(namespace)[name]
    if is_special(name):
        is_method = callable(value) or isinstance(value, classmethod | property)
        return is_method and not name.startswith("__annotate")
    return is_settable(namespace, name)


def is_special(name: str) -> bool:
    """Python and its enums keep their own records under such names."""
    return name.startswith("_") and name.endswith("_") and len(name) > 2


def is_settable(namespace: Any, name: str) -> bool:
    """False for a member that Python makes along with its class, as it does for a slot."""
    kind = type(members(namespace)[name])
    return kind.__name__ not in ("member_descriptor", "getset_descriptor", "_abc_data")
