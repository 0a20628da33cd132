"""Starting loads. Each depends on the map and the seed alone, never on the control."""

import abc
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from actorq.model import draws, per_link
from actorq.model.dynamics import SATURATED, change_by
from actorq.model.maps import Ints, Map, read_only
from actorq.support.errors import InputError, unknown, whole
from actorq.support.spans import Span, span

MAX_QUEUE = 10**9
_AT_ONCE = 2**14  # draws: enough to repay NumPy's calls, and few enough for the cache

Queues = ArrayLike | Mapping[Any, int]


class Load(abc.ABC):
    """A way to fill a map with starting queues. Subclass it to write your own.

    ``str(load)`` names it in summaries. For `uniform`, `rings`, `scrambled` and `hot_spot`, that is
    also how ``--load`` spells it.
    """

    @abc.abstractmethod
    def queues(self, torus: Map, seed: int) -> Ints:
        """Return an array of the starting queues, by link id.

        The same map and seed should give the same ones.
        """

    def check(self, torus: Map) -> None:  # noqa: B027 (most loads fit any torus)
        """Raise `InputError` if this load does not fit a map. By default it fits them all."""


def uniform(low: int, high: int) -> Load:
    """Make a load in which each queue is drawn evenly from `low` to `high`, both included.

    Raises:
        InputError: If either is negative or too large, or `low` is above `high`.
    """
    return _Uniform(span("a uniform load", (low, high), 0, MAX_QUEUE))


def rings(agents: int) -> Load:
    """Make the paper's load: so many agents on each whole street, placed at random.

    Raises:
        InputError: If `agents` is not a whole number from 0 to 1,000,000,000.
    """
    return _Rings(whole("the agents in a ring", agents, 0, MAX_QUEUE))


def scrambled(level: int, rounds: int = 20) -> Load:
    """Make a load whose optimum is known, by shuffling even queues with random greens.

    Every link has `level` agents, which is the optimum, and then so many `rounds` are played.

    Raises:
        InputError: If `level` is below 2 or too large, or `rounds` is not from 0 to 1,000.
    """
    level = whole("a scrambled load's level", level, SATURATED, MAX_QUEUE // 2)
    return _Scrambled(level, whole("a scrambled load's rounds", rounds, 0, 1000))


def hot_spot(level: int, peak: int, link: str | None = None) -> Load:
    """Make a load in which one link's queue is `peak`, and all the others' are `level`.

    `link` is its name, such as ``"r2c3E"``. By default the scenario's seed picks it.

    Raises:
        InputError: If either number is out of range, or `peak` is below `level`.

    Example:
        >>> import actorq as aq
        >>> aq.Scenario(2, aq.loads.hot_spot(5, 9, "r0c1E")).queues.tolist()
        [5, 9, 5, 5, 5, 5, 5, 5]
    """
    level = whole("a hot spot's level", level, 0, MAX_QUEUE)
    return _HotSpot(level, whole("a hot spot's peak", peak, level, MAX_QUEUE), link)


def array(queues: Queues) -> Load:
    """Make a load from queues that you give. It keeps its own copy of them.

    Give a dict or pandas Series that has every link by name. Or give an array, either flat in the
    order of link ids or, for a torus, shaped ``(2, rows, cols)`` with the horizontal links first.

    Raises:
        InputError: If they are in another form, or a queue is negative, too long or not whole.
    """
    given = per_link.read("the load", queues)
    numbers = given.numbers
    bad = ~((numbers >= 0) & (numbers <= MAX_QUEUE) & (numbers == np.floor(numbers)))
    if bad.any():
        place = int(bad.argmax())
        link, queue = given.labels[place] if given.labels else place, numbers.item(place)
        shown = int(queue) if queue.is_integer() else queue
        whole(f"the queue of link {link}", shown, 0, MAX_QUEUE)
    return _Given(given)


def queues_on(torus: Map, queues: Queues) -> Ints:
    """A read-only copy, by link id, of queues in any form that `array` takes."""
    return array(queues).queues(torus, seed=0)


def starting_queues(load: Load, torus: Map, seed: int) -> Ints:
    """A load's queues, read-only. Those from a user's own subclass are checked and copied."""
    queues = load.queues(torus, seed)
    built_in = type(load).__module__ == __name__
    return read_only(queues) if built_in else queues_on(torus, queues)


def longest_start(load: Load, torus: Map) -> int | None:
    """The longest that a starting queue can be under any seed. None for a user's own subclass."""
    match load:
        case _Uniform():
            return load.span.last
        case _Rings():
            return load.agents
        case _Scrambled():
            return load.level + min(load.level - SATURATED, 2 * load.rounds)
        case _HotSpot() | _Given():
            return int(load.queues(torus, 0).max())
    return None


@attrs.frozen
class _Uniform(Load):
    span: Span

    def __str__(self) -> str:
        return f"uniform:{self.span}"

    def queues(self, torus: Map, seed: int) -> Ints:
        drawn = draws.bits(draws.key(seed, draws.Purpose.LOAD), torus.links)
        return self.span.first + (drawn % (self.span.last - self.span.first + 1)).astype(np.int64)


@attrs.frozen
class _Rings(Load):
    agents: int

    def __str__(self) -> str:
        return f"rings:{self.agents}"

    def queues(self, torus: Map, seed: int) -> Ints:
        # RandomState is the NumPy generator whose stream is frozen across releases.
        random = np.random.RandomState(divmod(draws.key(seed, draws.Purpose.LOAD), 2**32))
        queues = np.zeros(torus.links, np.int64)
        for street in torus.by_street:
            length = len(queues[street])
            queues[street] = random.multinomial(self.agents, [1 / length] * length)
        return queues


@attrs.frozen
class _Scrambled(Load):
    level: int
    rounds: int

    def __str__(self) -> str:
        return f"scrambled:{self.level}:{self.rounds}"

    def queues(self, torus: Map, seed: int) -> Ints:
        room = self.level - SATURATED  # sums of shifts this close keep every queue saturated
        low, high = -(room // 2), room - room // 2
        if not torus.has_two_families:  # where two sums may add up
            high = -low
        rounds: Any = np.arange(self.rounds, dtype=np.uint64)[:, None]
        keys: Any = draws.key(seed, draws.Purpose.LOAD, rounds)  # one for each
        junctions = np.arange(torus.junctions, dtype=np.uint64)
        x, step = np.zeros(torus.junctions, np.int64), max(1, _AT_ONCE // torus.junctions)
        for first in range(0, self.rounds, step):
            shifts = (draws.fold(keys[first : first + step], junctions) % 3).view(np.int64) - 1
            if first + len(shifts) <= -low:  # too early for any sum to be out of range
                x += shifts.sum(axis=0)
            else:
                for shift in shifts:
                    x = np.minimum(np.maximum(x + shift, low), high)
        return self.level + change_by(torus, x)


@attrs.frozen
class _HotSpot(Load):
    level: int
    peak: int
    link: str | None

    def __str__(self) -> str:
        return f"hot-spot:{self.level}:{self.peak}" + (f":{self.link}" if self.link else "")

    def check(self, torus: Map) -> None:
        if self.link is not None:
            torus.id(self.link)

    def queues(self, torus: Map, seed: int) -> Ints:
        queues = np.full(torus.links, self.level, np.int64)
        drawn = draws.key(seed, draws.Purpose.LOAD) % torus.links
        queues[drawn if self.link is None else torus.id(self.link)] = self.peak
        return queues


@attrs.frozen
class _Given(Load):
    given: per_link.PerLink

    def __str__(self) -> str:
        return "given queues"

    def check(self, torus: Map) -> None:
        self.given.on(torus, "the load")

    def queues(self, torus: Map, seed: int) -> Ints:
        return read_only(self.given.on(torus, "the load").astype(np.int64))


_NUMBER = r"(-?\d{1,30})"
_SPELLINGS: dict[str, tuple[str, str, Callable[..., Load]]] = {
    "uniform": (
        "uniform:20..60",
        rf"{_NUMBER}(?:\.\.{_NUMBER})?",
        lambda low, high=None: uniform(low, low if high is None else high),
    ),
    "rings": ("rings:320", _NUMBER, rings),
    "scrambled": ("scrambled:40 or scrambled:40:20", rf"{_NUMBER}(?::{_NUMBER})?", scrambled),
    "hot-spot": ("hot-spot:50:90", rf"{_NUMBER}:{_NUMBER}(?::([rR]\w+|.+@.+))?", hot_spot),
}


def as_load(load: Load | str | Queues) -> Load:
    """Accept a `Load`, its spelling, or anything that `array` takes."""
    if isinstance(load, Load):
        return load
    if not isinstance(load, str):
        return array(load)
    kind, _, arguments = load.partition(":")
    kind, *parts = kind.replace(" ", ""), *arguments.split(":", 2)
    arguments = ":".join(part.strip() if "@" in part else part.replace(" ", "") for part in parts)
    if kind not in _SPELLINGS:
        raise unknown("load", kind, _SPELLINGS)
    example, pattern, make = _SPELLINGS[kind]
    found = re.fullmatch(pattern, arguments)
    if not found:
        raise InputError(f"cannot read the load {load!r}; write it like {example}")
    return make(
        *(int(part) if re.fullmatch(_NUMBER, part) else part for part in found.groups() if part)
    )
