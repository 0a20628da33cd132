"""Follow, from round to round, the state that a user's control keeps outside actorq.

A run is in a loop only if everything that can sway it has repeated. actorq knows the queues, the
shifts, the memories and the notes. The rest is in the objects that it has made from the user's
classes, which `read_instances` reads, and in whatever their code can reach, which a `Watch` does.
"""

import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from actorq.control.protocols import LinkHandle
from actorq.usercode.parts import is_constant
from actorq.usercode.snapshot import Snapshot
from actorq.usercode.variables import GlobalGenerators
from actorq.usercode.walker import digest_of, take_apart

MOST_VALUES = 2_000_000  # past which a watch gives up
LARGE = 20_000  # values, which take longer to look at than a small round takes to play
READS_THE_ROUND = "reads the number of the round, which never repeats"

READS_ITS_CLOCK = "reads link.now, which never repeats"
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)


class OwnState(NamedTuple):
    """What one look at a user's code found. Its texts finish the words "the control"."""

    digest: int = 0
    drew: bool = False  # from a generator of its own, since the last look
    doubt: str | None = None  # why the digest cannot be trusted
    changed: str | None = None  # a variable that differs since the last look
    instances: Sequence[Snapshot] = ()


class Watch:
    """Looks at what `code` returns after each round, and says what is different.

    `made` is a class whose constructor has already done all that it will.
    """

    def __init__(self, code: Callable[[], Mapping[str, object]], made: type | None = None) -> None:
        self._code, self._made = code, made
        self._digests: dict[str, str] = {}
        self._generators, self._size = "", 0
        self._global_generators = GlobalGenerators().state
        self._lasting_doubt: str | None = None
        self._take()

    @property
    def is_slow(self) -> bool:
        return self._size > LARGE and not self._lasting_doubt

    def look(self, instances: Sequence[Snapshot] = ()) -> OwnState:
        """`instances` are those of the same round, which may hold a part of the code's state."""
        if self._lasting_doubt:
            return OwnState(doubt=self._lasting_doubt)
        before, generators = self._digests, self._generators
        found = self._take()
        changed = next(
            (name for name, now in self._digests.items() if before.get(name) != now), None
        )
        if changed and found.size > LARGE:
            self._lasting_doubt = f"keeps state of its own ({changed}) that is too large to follow"

        # Two objects may be equal and still be told apart, by `is` or by changing one.
        numbers = {id(each): number for number, each in enumerate(found.originals)}
        held = [numbers.get(id(each)) for instance in instances for each in instance.changeable]
        holders = _holders_of_other_code(found, instances)
        whole = self._walk({"a link's state": holders}) if holders else found
        is_new = any(id(d) not in numbers for each in instances for d in each.definitions)
        is_new |= len(whole.variables) > len(found.variables) + 1  # which is the holders' list
        digest = hash((*self._digests.values(), *held, is_new and whole.digest()))
        drew = generators != self._generators
        if whole.may_draw:
            was, self._global_generators = self._global_generators, GlobalGenerators().state
            drew |= was != self._global_generators
        return OwnState(digest, drew, found.doubt or self._lasting_doubt or whole.doubt, changed)

    def _walk(self, more: Mapping[str, object]) -> Snapshot:
        values = {**self._code(), **more}
        return take_apart(values, shared=[LinkHandle], most=MOST_VALUES, made=self._made)

    def _take(self) -> Snapshot:
        found = self._walk({})
        generators = [each for each in found.originals if issubclass(type(each), _GENERATORS)]
        self._generators = digest_of(generators) if generators else ""
        self._digests, self._size = found.digests(), found.size
        if found.size > LARGE or not found.is_whole:
            self._lasting_doubt = found.doubt
        return found


def _holders_of_other_code(found: Snapshot, instances: Iterable[Snapshot]) -> list[object]:
    """An instance for each function, class or library that the code can use only through one.

    A constructor may have stored it there, as in ``self.clock = time.time``.
    """
    in_use = found.originals[: found.in_use]
    followed = {id(each) for each in in_use if type(each) is not ModuleType} | found.packages
    holders: dict[object, object] = {}
    for instance in instances:
        kept = (each for each in instance.kept.values() if type(each) is not LinkHandle)
        code = [id(each) for each in kept if not is_constant(type(each))]
        for key in (*code, *sorted(instance.packages)):
            if key not in followed:
                holders[key] = instance.originals[0]
    return list(holders.values())


def read_instance(instance: object, links: int, stored: object = None) -> Snapshot:
    """The state of an object that actorq has made from a user's class, such as a protocol."""
    most = 1200 + 8 * links  # room for a random.Random, and a table of all the links
    values = {"self": instance} | ({"link.stored": stored} if stored else {})
    return take_apart(values, shared=[LinkHandle], most=most, follow_code=False)


def own_state_of(instances: Iterable[Snapshot]) -> OwnState:
    listed = list(instances)
    digest = hash(tuple(each.digest() for each in listed))
    doubt = next(filter(None, (each.doubt for each in listed)), None)
    return OwnState(digest, doubt=doubt, instances=listed)
