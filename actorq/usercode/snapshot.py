"""A `Snapshot` is some objects, taken apart. It can be digested, copied and sent to a worker.

Data is copied by building it again. *Definitions* are not: a copy has the very same functions,
classes, modules and enum members, so that ``isinstance``, ``is`` and pickle work on it as ever.
What can change in a definition is a variable, and a copy has `Variables` of its own.
"""

import functools
import hashlib
import marshal
import operator
import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from actorq.usercode.libraries import MAY_DRAW
from actorq.usercode.variables import ABSENT, Variables, write

# An atom stands for itself, a tuple for the tuple of its items, and ``[number]`` for an object.
Part = Any
Recipe = tuple[Callable[..., Any], Callable[[Any, Sequence[Any]], object] | None]


class Variable(NamedTuple):
    title: str  # in the user's own names
    home: Part  # None for a value that the snapshot was asked for, and () for a function's code
    name: str
    value: Part  # [] if it is not set
    end: int  # the objects numbered from the last variable's end to this were first met here


class CannotCopy(Exception):
    """Putting the parts together failed. The text finishes the words "the code"."""


@attrs.define(eq=False, slots=False)
class Snapshot:
    """What `take_apart` found. Each doubt is None, or finishes the words "the code".

    Attributes:
        opaque: It holds something that cannot be read, which copies therefore share.
        forgotten: It holds something that a copy would lose, such as the results in a cache.
        outside: It can reach beyond its own objects, as to a file, the clock or an unknown library.
        draws: Whether it names something that draws from a global random generator.
        names: The attributes that its code names. None if it can look up any by a string.
        packages: The libraries that it uses.
        originals: Each object that was taken apart, by number.
        definitions: Those that are the user's functions, classes and modules.
        in_use: How many of the originals a run may use. Only dormant members lead to the rest.
        size: About how many values it has.
    """

    # By number: each object's label, needs and holds, and how it is made and filled.
    objects: list[tuple[str, Part, Part]] = attrs.Factory(list)
    recipes: list[Recipe] = attrs.Factory(list)
    originals: list[Any] = attrs.Factory(list)
    definitions: list[Any] = attrs.Factory(list)
    kept: dict[int, Any] = attrs.Factory(dict)  # the objects that a copy shares, by number
    tuples: dict[int, Any] = attrs.Factory(dict)  # the original of a tuple, by the id of its part
    variables: list[Variable] = attrs.Factory(list)
    state_ends: int | None = None  # later variables only describe classes, for a worker
    undefined: Sequence[int] = ()  # the kept objects that this process has yet to make
    is_whole: bool = True  # False if the walker gave up
    namespaces: list[Part] = attrs.Factory(list)  # classes and modules that may gain variables
    opaque: str | None = None
    forgotten: str | None = None
    outside: str | None = None
    draws: bool = False
    names: set[str] | None = attrs.Factory(set)
    packages: set[str] = attrs.Factory(set)
    in_use: int = 0
    size: int = 0

    @property
    def doubt(self) -> str | None:
        """Why equal digests might not mean equal futures."""
        return self.opaque or self.forgotten or self.outside

    @property
    def may_draw(self) -> bool:
        """Whether the global generators are worth a look, as a library may draw unasked."""
        return not self.packages.isdisjoint(MAY_DRAW)

    @property
    def changeable(self) -> list[Any]:
        """The originals, but for constants and what belongs to a library."""
        data = (each for number, each in enumerate(self.originals) if number not in self.kept)
        return [*data, *self.definitions]

    def digest(self) -> str:
        return _digest((self.objects, [variable[1:4] for variable in self.variables]))

    def digests(self) -> dict[str, str]:
        """One for each variable, by title. If two snapshots differ, blame the first that does."""
        found: dict[str, str] = {}
        start = 0
        for title, _, name, value, end in self.variables[: self.state_ends]:
            found[title] = _digest((found.get(title), name, value, self.objects[start:end]))
            start = end
        return found

    def copy(self, instead: Mapping[int, Any] = {}) -> tuple[dict[str, Any], Variables]:
        """Copies of the values by name, and the variables that go with them.

        `instead` says, by the `id` of an original, what the copy has in its place.
        """
        if not self.is_whole:
            raise CannotCopy(self.opaque)
        made, made_tuples = dict(self.kept), dict[int, Any]()
        if instead:
            ids = enumerate(map(id, self.originals))
            made |= {number: instead[each] for number, each in ids if each in instead}

        def build(part: Part) -> Any:
            if type(part) is tuple:
                items, original = tuple(map(build, part)), self.tuples.get(id(part), part)
                if all(map(operator.is_, items, original)):
                    return original
                return made_tuples.setdefault(id(part), items)
            if type(part) is not list:
                return part
            if not part:
                return ABSENT
            if (number := part[0]) not in made:
                (_, needs, holds), (make, fill) = self.objects[number], self.recipes[number]
                arguments = build(needs)
                if number not in made:  # building what it needs may have built it too
                    value = made[number] = make(*arguments)
                    if fill is not None:
                        fill(value, build(holds))
            return made[number]

        try:
            if self.undefined:
                self._define(build)
            roots = {v.name: build(v.value) for v in self.variables if v.home is None}
            own = [[build(v.home), v.name, build(v.value)] for v in self.variables if v.home]
            # What kept the target of a weak reference alive may be no part of the snapshot.
            alive = made if "weakref" in self.packages else None
            return roots, Variables(own, list(map(build, self.namespaces)), alive)
        except Exception as error:  # which the user's own __hash__ or __setstate__ may raise
            raise CannotCopy(f"holds something that cannot be built again ({error!r})") from error

    def _define(self, build: Callable[[Part], Any]) -> None:
        """In a worker, make the definitions. Later copies share them."""
        numbers = set(self.undefined)

        def is_new(part: Part) -> bool:
            return type(part) is list and not numbers.isdisjoint(part)

        # Code comes first, since building a set or a dict may call it.
        for v in sorted(self.variables, key=lambda v: not is_new(v.value)):
            # Only a copy that is running may change sys.modules.
            if is_new(v.home) and (home := build(v.home)) is not sys.modules:
                write(home, v.name, build(v.value))
        self.kept, self.undefined = {number: build([number]) for number in numbers}, ()

    @functools.cached_property
    def _pickle(self) -> bytes:
        return pickle.dumps(
            attrs.asdict(self, recurse=False)
            | {"originals": [], "definitions": [], "kept": {}, "tuples": {}}
            | {"undefined": list(self.kept)}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickle,)


@functools.lru_cache(maxsize=32)
def _unpickled(data: bytes) -> Snapshot:
    snapshot = Snapshot(**pickle.loads(data))  # from actorq's own process, and never from a file
    vars(snapshot)["_pickle"] = data  # for a scheduler that passes it on
    return snapshot


def _digest(parts: Any) -> str:
    # Version 2, since marshal's later ones also record which equal strings are one object.
    return hashlib.blake2b(marshal.dumps(parts, 2), digest_size=16).hexdigest()
