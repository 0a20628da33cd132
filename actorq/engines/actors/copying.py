"""Copy a run between two rounds: every actor, the network, the clock and the observer.

An `Image` finds every object by its attributes, so no field can be left out. It is `copy.deepcopy`
cut down to actorq's own objects, and split in two: taking the image is the slow half, and each copy
after that is quick. It shares whatever cannot change. What is the user's is copied from the
walker's snapshot, and each such copy takes its original's place.
"""

import enum
import functools
import operator
import types
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from actorq.control.controls import Plan, ProtocolControl, Rule, is_own
from actorq.control.protocols import LinkHandle
from actorq.control.view import Dice
from actorq.engines.actors.clock import Clock
from actorq.model.maps import Map
from actorq.model.streets import MAPS
from actorq.model.traffic import Demand
from actorq.protocol.fields import reader
from actorq.protocol.messages import Kind, Message
from actorq.protocol.subclassing import SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.record.state import State
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, controls_and_fallbacks, users_code
from actorq.scenario.script import Fault, Script
from actorq.support.spans import SpanIndex
from actorq.trace.file.records import NameTable
from actorq.trace.file.selection import Selection
from actorq.usercode.parts import once_a_class
from actorq.usercode.snapshot import CannotCopy, Snapshot
from actorq.usercode.variables import Variables
from actorq.usercode.walker import take_apart

Fill = Callable[[Any, Sequence[Any]], object]

# These never change, so copies share them, but for any of `_HOLDERS` that holds the user's code.
_HOLDERS = (Scenario, Faults, Rule, Plan, ProtocolControl)
_CONSTANTS = (
    *(int, float, str, types.NoneType, tuple, frozenset, range, enum.Enum, Map, Kind, Message),
    *(Demand, State, Fault, Snapshot, Variables, NameTable, Selection, SpanIndex),
)
_constant_types: set[type] = set()
_LENT = (LinkHandle, SubclassedNode, Dice)  # the parts of a run that the user's code can hold
_SCENARIO = "the scenario"


class UsersCode(NamedTuple):
    """A scenario and some more of the user's values, taken apart together.

    The name of each such value must contain a space, so that it cannot clash with a function's.
    """

    snapshot: Snapshot
    scenario: Scenario

    @classmethod
    def of(cls, scenario: Scenario, more: Mapping[str, Any]) -> "UsersCode":
        """Raises `CannotCopy` if a copy would not go on as the original does."""
        pieces = users_code(scenario)
        values = pieces | dict(more)
        # A copy shares functions and classes, so a scenario that holds nothing else is shared too.
        if not all(isinstance(each, type | types.FunctionType) for each in pieces.values()):
            values[_SCENARIO] = scenario, *controls_and_fallbacks(scenario)
        shared = (LinkHandle, SubclassedNode, *MAPS, Script, type(scenario.load))
        snapshot = take_apart(values, shared=shared)
        if doubt := snapshot.opaque or snapshot.forgotten:
            raise CannotCopy(doubt)
        return cls(snapshot, scenario)

    @classmethod
    def in_run(cls, clock: Clock, more: Mapping[str, Any]) -> "UsersCode | None":
        """All that is the user's in a run, if anything is."""
        if not (more or users_code(clock.scenario) or isinstance(clock.links[0], SubclassedNode)):
            return None
        return cls.of(clock.scenario, dict(_instances(clock)) | dict(more))

    def copy(self) -> tuple[Scenario, dict[str, Any], Variables]:
        values, variables = self.snapshot.copy()
        return values.get(_SCENARIO, [self.scenario])[0], values, variables


def _instances(clock: Clock) -> Iterator[tuple[str, object]]:
    """Each object of the user's that a link or the coordinator holds, with a name."""
    for link in clock.links:
        if isinstance(link, SubclassedNode):
            yield f"link {link.id}", link.link
            for name, value in link.own_values().items():
                yield f"link {link.id}'s {name}", value
        if isinstance(host := link.talk, ProtocolHost) and is_own(link.in_force.control):
            yield f"link {link.id}'s self", host.protocol
            if host.storage is not None:
                yield f"link {link.id}'s stored", host.storage
    if (plan := clock.coordinator and clock.coordinator.plan) and plan.is_own:
        yield "the plan's self", plan.planner


class Image:
    """Whatever holds a `clock`, as it stands now. `code` is all that is the user's in it.

    Objects go by number. Each is made empty, and then filled from its stretch of `_contents`.
    """

    def __init__(self, root: object, clock: Clock, code: UsersCode | None) -> None:
        self._numbers: dict[int, int] = {}  # by id
        self._makers: list[Callable[[], Any]] = []
        self._methods: list[tuple[int, int, str]] = []  # each with its owner and its name
        self._fills: list[tuple[int, Fill, slice]] = []
        self._contents: list[Any] = []
        self._references: list[tuple[int, int]] = []  # where in those each object belongs

        self._code = code
        instances = [each for each in _instances(clock) if each[1] is not None] if code else []
        holders = (code.scenario, *controls_and_fallbacks(code.scenario)) if code else ()
        self._instances = {name: self._share(own) for name, own in instances}
        self._holders = list(map(self._share, holders))
        self._root = self._add(root)
        lent = (id(each) for each in code.snapshot.originals if type(each) in _LENT) if code else ()
        self._held = {each: self._numbers[each] for each in lent if each in self._numbers}

    def copy(self) -> tuple[Any, dict[str, Any], Variables | None]:
        """A copy of the root, copies of the user's values by name, and their variables."""
        made, values, variables = list(map(operator.call, self._makers)), dict[str, Any](), None
        if self._code:
            held = {original: made[number] for original, number in self._held.items()}
            values, variables = self._code.snapshot.copy(held)
            for name, number in self._instances.items():
                made[number] = values[name]
            for number, holder in zip(self._holders, values.get(_SCENARIO, ()), strict=False):
                made[number] = holder
        for number, owner, name in self._methods:
            made[number] = getattr(made[owner], name)
        contents = self._contents.copy()
        for place, number in self._references:
            contents[place] = made[number]
        for number, fill, stretch in self._fills:
            fill(made[number], contents[stretch])
        return made[self._root], values, variables

    def _number(self, value: object, make: Callable[[], Any]) -> int:
        number = self._numbers[id(value)] = len(self._makers)
        self._makers.append(make)
        return number

    def _share(self, value: object) -> int:
        known = self._numbers.get(id(value))
        return self._number(value, lambda: value) if known is None else known

    def _add(self, value: Any) -> int:
        if (number := self._numbers.get(id(value))) is not None:
            return number
        kind: Any = type(value)
        if kind in (list, deque, set):
            return self._container(value, value, set.update if kind is set else kind.extend)
        if kind in (dict, defaultdict, Counter):  # whose keys never change, between rounds
            return self._container(value, value.values(), functools.partial(_fill_dict, (*value,)))
        if kind is array or (kind is np.ndarray and value.flags.writeable):
            return self._number(value, value.__copy__().__copy__)
        if kind in (types.MethodType, types.BuiltinMethodType):
            owner = self._add(value.__self__)
            self._methods.append((number := self._share(value), owner, value.__name__))
            return number
        if issubclass(kind, _CONSTANTS):
            _constant_types.add(kind)
        elif kind.__module__.startswith("actorq.") and not issubclass(kind, _HOLDERS):
            make, slots = _layout(kind)
            read, fill = _reader_and_filler(kind, (*slots, *getattr(value, "__dict__", ())))
            return self._to_fill(self._number(value, make), fill, read(value))
        return self._share(value)

    def _container(self, value: Any, items: Iterable[Any], fill: Fill) -> int:
        template = value.copy()
        number = self._number(value, template.copy)
        if _constant_types.issuperset(map(type, items)):
            return number
        template.clear()
        return self._to_fill(number, fill, items)

    def _to_fill(self, number: int, fill: Fill, items: Iterable[Any]) -> int:
        start = len(self._contents)
        self._contents += items
        stretch = slice(start, len(self._contents))
        for place, item in enumerate(items, start):
            if type(item) not in _constant_types or id(item) in self._numbers:
                self._references.append((place, self._add(item)))
        self._fills.append((number, fill, stretch))
        return number


def _fill_dict(keys: Sequence[Any], table: dict[Any, Any], values: Sequence[Any]) -> None:
    dict.update(table, zip(keys, values, strict=True))


@once_a_class
def _layout(kind: type) -> tuple[Callable[[], Any], list[str]]:
    """What makes an empty object of a class, and the names of its slots."""
    members = (item for base in kind.__mro__ for item in vars(base).items())
    slots = [name for name, member in members if isinstance(member, types.MemberDescriptorType)]
    return functools.partial(object.__new__, kind), slots


@functools.cache
def _reader_and_filler(kind: type, names: tuple[str, ...]) -> tuple[Callable[[Any], Any], Fill]:
    """The filler is written out as code, since a loop takes five times as long."""
    fields = "".join(f"self.{name}, " for name in names)
    assign = f"[{fields}] = values"
    if kind.__setattr__ is not object.__setattr__:  # type: ignore[comparison-overlap]
        assign = f"for item in zip({names}, values): object.__setattr__(self, *item)"
    made: dict[str, Any] = {}
    exec(f"def fill(self, values):\n {assign}", made)
    return reader(f"self.{name}" for name in names), made["fill"]
