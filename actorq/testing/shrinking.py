"""Choose ever smaller sets of a failing test's faults to try. `replays` runs the test on them."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import attrs

from actorq.record.fault_log import joined
from actorq.scenario.script import Crash, Fault, Lie, Script

_FEW = 2  # faults, which are not worth another search
_MOST_TO_PAIR = 10

_Chosen = tuple[int, ...]  # places in the list of all the faults
_Fails = Callable[[_Chosen], bool]


def shrink(
    scripts: Sequence[Script], fails: Callable[[list[Script]], bool]
) -> Iterator[list[Script]]:
    """Given failing scripts, one for each simulation of a test, yield ever smaller ones that fail.

    No one fault can be taken from the last. That alone could leave six mild faults where two others
    would do, or faults that can only go together. So it searches from several starts, and by pairs.
    """
    parts = [(n, part) for n, script in enumerate(scripts) for f in script for part in _parts(f)]

    def as_scripts(chosen: _Chosen) -> list[Script]:
        kept = [parts[place] for place in sorted(chosen)]
        return [Script(joined(f for n, f in kept if n == own)) for own in range(len(scripts))]

    def size(chosen: _Chosen) -> tuple[int, int]:
        return sum(map(len, as_scripts(chosen))), len(chosen)

    best = everything = tuple(range(len(parts)))
    tried = functools.cache(lambda chosen: chosen == everything or fails(as_scripts(chosen)))

    def still_fails(chosen: _Chosen) -> bool:
        return tried(tuple(sorted(chosen)))

    def search(starts: Iterator[_Chosen]) -> Iterator[list[Script]]:
        nonlocal best
        for start in filter(still_fails, starts):
            for smaller in halving(start, still_fails):
                if size(smaller) < size(best):
                    yield as_scripts(best := smaller)
            if size(best)[0] <= _FEW:
                return

    yield from search(_starts([fault for _, fault in parts]))
    before = None
    while best != before and size(best)[0] > _FEW and len(best) <= _MOST_TO_PAIR:
        yield from search(_by_pairs(before := best))


def _parts(fault: Fault) -> list[Fault]:
    """A crash or a lie round by round, so that it can be shortened."""
    if not isinstance(fault, Crash | Lie):
        return [fault]
    first, last = fault.rounds
    return [attrs.evolve(fault, rounds=round) for round in range(first, last + 1)]


def _starts(faults: list[Fault]) -> Iterator[_Chosen]:
    """Each sort of fault alone, as many failures need no more. Then all, in three orders."""
    places: dict[object, list[int]] = {}
    for place, fault in enumerate(faults):
        places.setdefault((fault.action, getattr(fault, "kind", None)), []).append(place)
    sorts = sorted(places.values(), key=len)
    yield from map(tuple, sorts)
    yield tuple(itertools.chain(*sorts))
    yield tuple(range(len(faults)))
    yield tuple(reversed(range(len(faults))))


def _by_pairs(chosen: _Chosen) -> Iterator[_Chosen]:
    """Any two alone, and all but any two."""
    yield from itertools.combinations(chosen, 2)
    yield from itertools.combinations(chosen, len(chosen) - 2)


def halving(items: _Chosen, fails: _Fails) -> Iterator[_Chosen]:
    """Take out ever shorter stretches, the last first, until no single item can go."""
    yield items
    size = len(items)
    while items:
        size, before = max((min(size, len(items)) + 1) // 2, 1), len(items)
        for end in range(len(items), 0, -size):
            if fails(rest := items[: max(end - size, 0)] + items[end:]):
                yield (items := rest)
        if size == 1 and len(items) == before:
            return
