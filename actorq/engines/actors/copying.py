"""Copy a run between two rounds: every actor, the network, the clock and the observer.

A `Copier` is `copy.deepcopy` cut down to actorq's own objects, which makes it many times as fast.
It shares whatever cannot change. What is the user's is copied first, by other means, and the
copier puts each such copy in its original's place.
"""

import enum
import operator
import types
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from actorq.control.answers import summary
from actorq.control.controls import Plan, ProtocolControl, Rule, is_own
from actorq.control.survey import Survey
from actorq.engines.actors.clock import Clock
from actorq.model.torus import Torus
from actorq.model.traffic import Demand
from actorq.protocol.messages import Kind, Message
from actorq.protocol.subclassing import SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.record.state import State
from actorq.scenario.faults import Faults
from actorq.scenario.packing import copy_with_code
from actorq.scenario.scenario import Scenario, controls_and_fallbacks
from actorq.scenario.users_code import users_pieces
from actorq.support.errors import InputError
from actorq.support.spans import SpanIndex
from actorq.trace.records import Names
from actorq.trace.selection import Selection

ValueT = TypeVar("ValueT")

# Of actorq's own classes, those whose instances never change once they are made.
_FINISHED = (
    *(Scenario, Faults, Torus, Rule, Plan, ProtocolControl, Kind, Message),
    *(Demand, State, Survey, Names, Selection, SpanIndex, tuple, enum.Enum),
)
_shared_types: set[type] = {int, float, bool, str, type(None), tuple}
_ways: dict[type, Callable[["Copier", Any], Any]] = {}


class Copier:
    """Each object is copied once, however often it is met."""

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}
        self._shells: dict[int, Any] = {}

    def use(self, original: object, copy: object) -> None:
        """Put `copy` wherever `original` is met."""
        self._copies[id(original)] = copy

    def shell_for(self, original: ValueT) -> ValueT:
        """What will be the copy of an object, still empty, for others to refer to meanwhile."""
        shell = self._shells[id(original)] = object.__new__(type(original))
        return shell

    def copy(self, value: ValueT) -> ValueT:
        found: ValueT | None = self._copies.get(id(value))
        if found is None:
            kind = type(value)
            found = (_ways.get(kind) or _way_for(kind))(self, value)
        return found

    def _all(self, values: Any) -> Any:
        if _shared_types.issuperset(map(type, values)):
            return values
        copy, shared = self.copy, _shared_types
        return [value if type(value) in shared else copy(value) for value in values]

    def _shared(self, value: Any) -> Any:
        return value

    def _sequence(self, values: list[Any] | deque[Any]) -> Any:
        twin = self._copies[id(values)] = type(values)()
        twin.extend(self._all(values))
        return twin

    def _set(self, values: set[Any]) -> Any:
        twin = self._copies[id(values)] = set(self._all(values))
        return twin

    def _dict(self, table: dict[Any, Any]) -> Any:
        """No key is copied. Between rounds, each is a number, a text or a tuple of those."""
        twin = self._copies[id(table)] = table.copy()
        if (copies := self._all(values := table.values())) is not values:
            dict.update(twin, zip(table, copies, strict=True))
        return twin

    def _array(self, values: Any) -> Any:
        is_fixed = isinstance(values, np.ndarray) and not values.flags.writeable
        twin = self._copies[id(values)] = values if is_fixed else values.__copy__()
        return twin

    def _method(self, method: Any) -> Any:
        twin = self._copies[id(method)] = getattr(self.copy(method.__self__), method.__name__)
        return twin


def _way_for(kind: type) -> Callable[[Copier, Any], Any]:
    way: Callable[[Copier, Any], Any] = Copier._shared
    if kind in (list, deque):
        way = Copier._sequence
    elif kind in (dict, defaultdict, Counter):
        way = Copier._dict
    elif kind is set:
        way = Copier._set
    elif kind in (np.ndarray, array):
        way = Copier._array
    elif kind in (types.MethodType, types.BuiltinMethodType):
        way = Copier._method
    elif kind.__module__.startswith("actorq.") and not issubclass(kind, _FINISHED):
        way = _by_attributes(kind)
    elif issubclass(kind, tuple | enum.Enum | frozenset | range | Message | Kind | State | Torus):
        _shared_types.add(kind)  # since nothing ever stands in for one
    _ways[kind] = way
    return way


def _by_attributes(kind: type) -> Callable[[Copier, Any], Any]:
    members = (item for base in kind.__mro__ for item in vars(base).items())
    slots = {name: m for name, m in members if isinstance(m, types.MemberDescriptorType)}
    setters = [member.__set__ for member in slots.values()]  # which a frozen class allows too
    read = operator.attrgetter(*slots, "__class__", "__class__")  # always gives a tuple

    def copy_object(copier: Copier, value: Any) -> Any:
        twin = copier._shells.pop(id(value), None) or object.__new__(kind)
        copier._copies[id(value)], copy, shared = twin, copier.copy, _shared_types
        for put, item in zip(setters, read(value), strict=False):
            put(twin, item if type(item) in shared else copy(item))
        if attributes := getattr(value, "__dict__", None):
            vars(twin).update(zip(attributes, copier._all(attributes.values()), strict=True))
        return twin

    return copy_object


class CannotFork(InputError):
    """The user's code holds something that cannot be copied."""


def copy_run(
    run: ValueT, scenario: Scenario, clock: Clock, also: Sequence[Any] = ()
) -> tuple[ValueT, list[Any]]:
    """Copy what holds a scenario and its clock, and `also` what may share the user's code."""
    copier, made = Copier(), list(_users_objects(clock))
    if made or also or any(users_pieces(scenario)):
        controls = controls_and_fallbacks(scenario)
        classes = [each.protocol for each in controls if isinstance(each, ProtocolControl)]
        originals = [scenario, *controls, *classes, *(own for own, _ in made)]
        stand_ins = [(ours, copier.shell_for(ours)) for _, ours in made if ours is not None]
        stand_ins += [(part, part) for part in (scenario.torus, scenario.load)]
        try:
            (copies, also), uncopied = copy_with_code((originals, also), stand_ins)
        except Exception as error:  # copying runs the user's own __getattr__, __hash__ and so on
            what = f"your code holds something that does not survive pickling ({summary(error)})"
            raise CannotFork(f"cannot fork: {what}") from error
        for thing in uncopied:
            what = f"your code holds a {type(thing).__name__}, which cannot be copied"
            raise CannotFork(f"cannot fork: {what}")
        for original, copy in zip(originals, copies, strict=True):
            copier.use(original, copy)
    return copier.copy(run), list(also)


def _users_objects(clock: Clock) -> Iterator[tuple[object, object | None]]:
    """Each object made from a user's class, with the one of actorq's that it may hold."""
    for link in clock.links:
        if isinstance(link, SubclassedNode):
            yield link.link, link
        if isinstance(host := link.talk, ProtocolHost) and is_own(link.in_force.control):
            yield host.protocol, host.handle
    if (plan := clock.coordinator and clock.coordinator.plan) and plan.is_own:
        yield plan.planner, None
