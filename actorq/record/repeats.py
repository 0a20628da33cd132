"""Find the loop that a run is in, if it is sure to be in one.

A run loops once its whole state has repeated: the queues, the last shifts, what the control keeps
in actorq, and what a user's code keeps outside it. Only a digest of each round is kept.
"""

import contextlib
import functools
import marshal
from collections.abc import Sequence
from typing import Any

import numpy as np

from actorq.control.own_state import OwnState, Watch
from actorq.model import draws
from actorq.model.maps import Ints, read_only
from actorq.record.state import State, Stretch
from actorq.record.verdict import Loop
from actorq.usercode.snapshot import Snapshot
from actorq.usercode.walker import digest_of

_CONTRADICTED = "left a loop that it seemed to be in, so it has state that actorq cannot see"
_OUT_OF_STEP = "changes state that links share ({}), and links do not share a round"
_NOTHING = OwnState()


@functools.lru_cache(maxsize=2)
def digest_weights(links: int) -> Ints:
    return read_only(draws.bits(draws.key(0, draws.Purpose.DIGEST), links).view(np.int64))


def digest(state: State) -> int:
    """Of the queues and shifts. It is a sum, so compiled code can work it out in any order."""
    return int((3 * state.queues + state.shift) @ digest_weights(len(state.queues)))


class Repeats:
    """Follows one control's rounds. Two states share a digest with a chance of about 2**-60.

    `longest` has the longest queue by round, and grows with the run. `doubt` says what stands in
    the way of finding a loop, and finishes the words "the control".
    """

    def __init__(self, watch: Watch | None, longest: Sequence[int], *, in_step: bool) -> None:
        self._watch, self._longest, self._in_step = watch, longest, in_step
        self._seen: dict[tuple[int, ...], int] = {}
        self._last_digest = 0
        self._settled: OwnState | None = None  # what any look would find, until user's code runs
        self._instances: Sequence[Snapshot] = ()
        self._lasting_doubt: str | None = None
        self.loop: Loop | None = None
        self.doubt: str | None = None
        self.drew = False

    def forget(self) -> None:
        """Something from outside has disturbed the run, so no earlier round can begin a loop."""
        self._seen.clear()
        self.loop, self.doubt, self.drew = None, None, False

    def add(self, state: State) -> None:
        self._settled, self._instances = None, state.instances
        self._add(state.round, (digest(state), state.private), state.drew, state.doubt)

    def add_stretch(self, first: int, stretch: Stretch, count: int) -> int:
        """Take in up to `count` rounds, and say how many. It stops where `loop` changes."""
        self._settled, self._instances, loop = None, (), self.loop
        keys = zip(stretch.digest, stretch.private, strict=True)
        for round, ours, drew in zip(range(first, first + count), keys, stretch.drew, strict=False):
            self._add(round, ours, drew, None)
            if self.loop is not loop:
                return round - first + 1
            if loop and round - first == loop.period and self._goes_round(stretch, loop.period):
                break
        return count

    @staticmethod
    def _goes_round(stretch: Stretch, period: int) -> bool:
        """Whether its later rounds only repeat its first lap, and so have nothing to add."""
        columns = (stretch.digest, stretch.private, stretch.drew)
        return all(each[period:] == each[:-period] for each in columns)

    def _add(self, round: int, ours: tuple[int, int], drew: bool, doubt: str | None) -> None:
        own = _NOTHING if self._watch is None else self._look(self._watch, ours, round)
        if own.changed and not self._in_step:
            self._lasting_doubt = _OUT_OF_STEP.format(own.changed)
        drew = drew or own.drew
        self.drew |= drew
        self.doubt = self._lasting_doubt or own.doubt or doubt
        if self.doubt or drew:  # an earlier state may come back, and lead somewhere else
            self._seen.clear()
            self.loop = None
        if own.changed and not self.doubt:
            self.doubt = f"keeps state of its own ({own.changed}), which has not repeated"

        first = self._seen.setdefault((*ours, own.digest), round)
        if self.loop is None and first < round:
            self.loop = Loop(first, round - first, max(self._longest[first : round + 1]))
        elif self.loop is not None and first != self._first_expected(self.loop, round):
            self._seen.clear()
            self.loop = None
            if not own.changed:  # as it would have, had a test turned a knob between rounds
                self.doubt = self._lasting_doubt = _CONTRADICTED
        if self.loop is not None:
            self.doubt = None

    def _look(self, watch: Watch, ours: tuple[int, ...], round: int) -> OwnState:
        """A large table is looked at only when all else has repeated, which costs one more lap."""
        if watch.is_slow:
            if self.loop is not None:
                return OwnState(digest=self._last_digest)
            if ours not in self._seen and round > 0:
                self._seen[ours] = round
                return OwnState(digest=round)  # which matches no other round's
            self._seen[ours] = round
        found = self._settled or watch.look(self._instances)
        self._settled = None if found.changed or found.drew else found
        self._last_digest = found.digest
        return found

    @staticmethod
    def _first_expected(loop: Loop, round: int) -> int:
        return loop.first + (round - loop.first) % loop.period


def private_digest(*columns: Sequence[Any] | Ints) -> int:
    """Digest memories and notes. Lists of ints and arrays agree, and all zeros gives 0."""
    packed = tuple(map(_packed, columns))
    return hash(packed) if any(packed) else 0


def _packed(values: Sequence[Any] | Ints) -> bytes:
    if isinstance(values, np.ndarray):
        return values.tobytes() if values.any() else b""
    if float in (kinds := set(map(type, values))):  # a link begins with 0, and may go on with 0.0
        values = [0 if type(value) is float and value == 0 else value for value in values]
        kinds = set(map(type, values))
    if kinds <= {int, bool}:
        with contextlib.suppress(OverflowError):
            return np.array(values, np.int64).tobytes() if any(values) else b""
    try:
        return marshal.dumps(tuple(values), 2)  # not hash(), for which -1 equals -2
    except ValueError:  # some are of the user's own classes
        return digest_of(tuple(values)).encode()
