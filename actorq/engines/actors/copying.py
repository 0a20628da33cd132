"""Copy a run between two rounds: every actor, the network, the clock and the observer.

A `Copier` is `copy.deepcopy` cut down to actorq's own objects, which makes it many times as fast.
It shares whatever cannot change. What is the user's is copied first, from the walker's snapshot,
and the copier puts each such copy in its original's place.
"""

import enum
import operator
import types
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from actorq.control.controls import Plan, ProtocolControl, Rule, is_own
from actorq.control.protocols import LinkHandle
from actorq.engines.actors.clock import Clock
from actorq.model.torus import Torus
from actorq.model.traffic import Demand
from actorq.protocol.messages import Kind, Message
from actorq.protocol.subclassing import SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.record.state import State
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, controls_and_fallbacks, users_code
from actorq.scenario.script import Script
from actorq.support.spans import SpanIndex
from actorq.trace.file.records import NameTable
from actorq.trace.file.selection import Selection
from actorq.usercode.snapshot import CannotCopy, Snapshot
from actorq.usercode.variables import Variables
from actorq.usercode.walker import take_apart

ValueT = TypeVar("ValueT")

# Of actorq's own classes, those whose instances never change once they are made.
_FINISHED = (
    *(Scenario, Faults, Torus, Rule, Plan, ProtocolControl, Kind, Message),
    *(Demand, State, Snapshot, Variables, NameTable, Selection, SpanIndex, tuple, enum.Enum),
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


class Code(NamedTuple):
    """A scenario and some more of the user's values, taken apart together.

    The names of those values must have a space, so that none is that of a function.
    """

    snapshot: Snapshot
    scenario: Scenario

    @classmethod
    def of(cls, scenario: Scenario, more: Mapping[str, Any]) -> "Code":
        """Raises `CannotCopy` if a copy would not go on as the original does."""
        pieces = users_code(scenario)
        values = pieces | dict(more)
        # A copy shares functions and classes, so a scenario that holds nothing else is shared too.
        if not all(isinstance(each, type | types.FunctionType) for each in pieces.values()):
            values[_HOLDERS] = scenario, *controls_and_fallbacks(scenario)
        shared = (LinkHandle, SubclassedNode, Torus, Script, type(scenario.load))
        snapshot = take_apart(values, shared=shared)
        if doubt := snapshot.opaque or snapshot.forgotten:
            raise CannotCopy(doubt)
        return cls(snapshot, scenario)

    def copy(self) -> tuple[Scenario, dict[str, Any], Variables]:
        values, variables = self.snapshot.copy()
        return values.get(_HOLDERS, [self.scenario])[0], values, variables


_HOLDERS = "the scenario"


def code_in(scenario: Scenario, clock: Clock, more: Mapping[str, Any]) -> Code | None:
    """All that is the user's in a run, if anything is."""
    made = {name: own for name, own, _ in _users_objects(clock)}
    return Code.of(scenario, made | dict(more)) if made or more or users_code(scenario) else None


def copy_run(
    run: ValueT, clock: Clock, code: Code | None
) -> tuple[ValueT, dict[str, Any], Variables | None]:
    """Copy what holds a clock, given `code_in` it as it stands. Its values come back by name."""
    copier = Copier()
    if code is None:
        return copier.copy(run), {}, None
    made = list(_users_objects(clock))
    shells = {id(ours): copier.shell_for(ours) for *_, ours in made if ours is not None}
    values, variables = code.snapshot.copy(shells)
    for name, own, _ in made:
        copier.use(own, values[name])
    holders = code.scenario, *controls_and_fallbacks(code.scenario)
    for original, copy in zip(holders, values.get(_HOLDERS, ()), strict=False):
        copier.use(original, copy)
    return copier.copy(run), values, variables


def _users_objects(clock: Clock) -> Iterator[tuple[str, object, object | None]]:
    """Each object made from a user's class: a name, it, and the one of actorq's that it holds."""
    for link in clock.links:
        if isinstance(link, SubclassedNode):
            yield f"link {link.id}", link.link, link
        if isinstance(host := link.talk, ProtocolHost) and is_own(link.in_force.control):
            yield f"link {link.id}'s self", host.protocol, host.handle
    if (plan := clock.coordinator and clock.coordinator.plan) and plan.is_own:
        yield "the plan's self", plan.planner, None
