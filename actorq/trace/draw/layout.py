"""Where a picture puts a map's junctions and links. Matplotlib and the viewer both draw from this.

A place is a complex number, ``x + y * 1j`` with y downward, so that multiplying by a direction
turns a shape to face that way. The unit is a link of a torus, which has just room for its queue.
"""

import cmath
import itertools
import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from actorq.model.maps import ABSENT, Map
from actorq.model.streets import Streets
from actorq.model.torus import Torus
from actorq.trace.draw.junctions import SHORT_LINK, Places, place_junctions

_HEADINGS = {"E": 1, "W": -1, "S": 1j, "N": -1j}
# What a link may try so as to keep clear of others, with the plainest first.
_BENDS = (0, 0.25, -0.25, 0.5, -0.5, 1.0, -1.0, 1.6, -1.6)
_SHARES = (0.5, 0.65, 0.35, 0.78, 0.22)
_STUBS = [cmath.rect(SHORT_LINK, math.pi * eighths / 4) for eighths in (0, 1, -1, 2, -2, 3, -3, 4)]
# Clear means this far from a junction, from another queue, and in angle from another link's end.
_FROM_JUNCTION, _FROM_QUEUE, _ANGLE = 0.55, 0.75, math.radians(18)


class Curve(NamedTuple):
    """A link's course, or with arrays every link's: a quadratic Bézier curve.

    Its control point is `bend` away from the middle of its chord, and its queue is shown a `share`
    of the way along.
    """

    start: Any
    chord: Any
    bend: Any = 0
    share: Any = 0.5

    def place(self, share: Any) -> Any:
        return self.start + share * self.chord + 2 * share * (1 - share) * self.bend

    def way(self, share: Any) -> Any:
        """The direction of travel there."""
        velocity = self.chord + (2 - 4 * share) * self.bend
        return velocity / abs(velocity)


@attrs.frozen(eq=False)
class Layout:
    """A map laid out between ``-1 - 1j`` and ``corner + 1 + 1j``.

    Attributes:
        junctions: Their places, by number.
        curves: The links' courses, by id. An entry starts in the open, and an exit ends there. So
            does a link that *wraps*: it leaves by one edge, and comes back in by another.
    """

    junctions: Places
    curves: Curve
    corner: complex

    def of(self, links: Any) -> Curve:
        """The curves of some links, which may be any index into an array."""
        return Curve(*(part[links] for part in self.curves))

    def wraps(self, torus: Map) -> Any:
        """By link id, whether it wraps."""
        (links,) = (torus.head != ABSENT).nonzero()
        wraps = np.zeros(torus.links, bool)
        wraps[links] = abs(self.of(links).place(1) - self.junctions[torus.head[links]]) > 1e-6
        return wraps

    def labels(self, torus: Map) -> Iterator[tuple[str, complex, complex]]:
        """The names to write on it. Each has a place, and the direction in which there is room."""
        curves, wraps = self.curves, self.wraps(torus)
        angles: list[list[float]] = [[] for _ in self.junctions]
        leaving, arriving = np.angle(curves.way(0)), np.angle(-curves.way(1))
        for link in np.flatnonzero(torus.head != ABSENT):
            angles[torus.head[link]] += [arriving[link], leaving[torus.succ[link]]]
        for junction, place in enumerate(self.junctions.tolist()):
            around = sorted(angles[junction])
            gaps = itertools.pairwise([*around, around[0] + math.tau])
            one, other = max(gaps, key=lambda gap: round(gap[1] - gap[0], 3))
            yield torus.junction_name(junction), place, cmath.rect(1, (one + other) / 2)
        for link in np.flatnonzero(wraps):
            name, curve = torus.junction_name(torus.head[link]), self.of(link)
            yield f"to {name}", curve.place(1), curve.way(1)


def lay_out(torus: Map) -> Layout:
    """Raises `InputError` if the map has no positions, and the extra ``plot`` is not installed."""
    if isinstance(torus, Streets):
        return _of_streets(torus)
    assert isinstance(torus, Torus)
    junctions = (np.arange(torus.cols) + 1j * np.arange(torus.rows)[:, None]).ravel()
    across = np.repeat([_HEADINGS[letter] for letter in torus.row_headings], torus.cols)
    down = np.tile([_HEADINGS[letter] for letter in torus.col_headings], torus.rows)
    curves = Curve(np.tile(junctions, 2), np.concatenate([across, down]))
    return Layout(junctions, Curve(*np.broadcast_arrays(*curves)), complex(junctions[-1]))


def _of_streets(streets: Streets) -> Layout:
    junctions = place_junctions(streets)
    start, chord, bend, share = map(np.array, zip(*_courses(streets, junctions), strict=True))
    curves = Curve(start, chord, bend, share)
    reached = np.concatenate([curves.place(share) for share in (0, 0.25, 0.5, 0.75, 1)])
    low, high = (complex(end(reached.real), end(reached.imag)) for end in (np.min, np.max))
    # That leaves a margin for the names, which lie across.
    origin, far = low + 0.2 + 0.6j, high - 0.2 - 0.6j
    return Layout(junctions - origin, curves._replace(start=start - origin), far - origin)


def _courses(streets: Streets, junctions: Places) -> list[Curve]:
    """Lay the links down one at a time, each by the plainest course that is clear of the rest."""
    places, room = junctions.tolist(), _Room(junctions)
    pred, succ, heads = streets.pred.tolist(), streets.succ.tolist(), streets.head.tolist()
    tails = [ABSENT if before == ABSENT else heads[before] for before in pred]
    chords = {
        link: places[head] - places[tail]
        for link, (tail, head) in enumerate(zip(tails, heads, strict=True))
        if ABSENT not in (tail, head)
    }
    inner = [
        link
        for link, chord in chords.items()
        if not _doubles_back(chords.get(pred[link]), chord, chords.get(succ[link]))
    ]
    between = Counter(frozenset((tails[link], heads[link])) for link in inner)
    has_twin = {link: between[frozenset((tails[link], heads[link]))] > 1 for link in inner}

    courses: dict[int, Curve] = {}
    for link in sorted(inner, key=lambda link: (has_twin[link], abs(chords[link]))):
        tail, chord = tails[link], chords[link]
        aside = 1j * chord / min(abs(chord), 1)  # so that a short link can loop out for room
        bends = _BENDS[3:] if has_twin[link] else _BENDS  # twins bow out alike
        curves = (Curve(places[tail], chord, aside * b, share) for b in bends for share in _SHARES)
        courses[link] = room.take(curves, tail, heads[link])

    # The rest have an end in the open. They carry straight on from their street, if they can.
    for link in sorted(set(range(streets.links)) - courses.keys()):
        tail, head = tails[link], heads[link]
        if tail != ABSENT:
            way = courses[pred[link]].way(1)
            curves = (Curve(places[tail], way * stub) for stub in _STUBS)
            courses[link] = room.take(curves, tail, ABSENT)
        else:
            following = courses.get(succ[link])
            way = following.way(0) if following else 1 if streets.horizontal[link] else 1j
            curves = (Curve(places[head] - way * stub, way * stub) for stub in _STUBS)
            courses[link] = room.take(curves, ABSENT, head)
    return [courses[link] for link in range(streets.links)]


def _doubles_back(before: complex | None, chord: complex, after: complex | None) -> bool:
    """Whether a link goes a long way back, on a street that runs one way on both sides of it."""
    if before is None or after is None:
        return False
    is_long = abs(chord) > 1.5 * max(abs(before), abs(after))
    return is_long and abs(cmath.phase(after / before)) < 0.01 and (chord / before).real < 0


class _Room:
    """What is taken so far: places, by the square that they are in, and ways out of junctions."""

    def __init__(self, junctions: Places) -> None:
        # Where more crowd into a square, there is no room to find, and looking would be slow.
        self._places = defaultdict[complex, deque[tuple[complex, float]]](lambda: deque(maxlen=32))
        self._ways = defaultdict[int, list[complex]](list)
        for place in junctions.tolist():
            self._keep_clear(place, _FROM_JUNCTION)

    def _keep_clear(self, place: complex, radius: float) -> None:
        across, down = (
            range(int(middle - radius), int(middle + radius) + 1)
            for middle in (place.real, place.imag)
        )
        for x, y in itertools.product(across, down):
            self._places[complex(x, y)].append((place, radius))

    def take(self, curves: Iterator[Curve], tail: int, head: int) -> Curve:
        """Choose the first curve that is clear, or else the clearest."""
        tried = []
        for curve in curves:
            tried.append((clearance := self._clearance(curve, tail, head), curve))
            if clearance == 1:
                break
        _, curve = max(tried, key=lambda pair: pair[0])
        self._keep_clear(curve.place(curve.share), _FROM_QUEUE)
        for junction, way in ((tail, curve.way(0)), (head, -curve.way(1))):
            if junction != ABSENT:
                self._ways[junction].append(way)
        return curve

    def _clearance(self, curve: Curve, tail: int, head: int) -> float:
        """From 0, for a curve that would lie on something, to 1 for one that is clear."""
        spot = curve.place(curve.share)
        near = self._places[complex(int(spot.real), int(spot.imag))]
        clearances = [1.0, *(abs(spot - place) / radius for place, radius in near)]
        for junction, way in ((tail, curve.way(0)), (head, -curve.way(1))):
            clearances += (abs(cmath.phase(way / other)) / _ANGLE for other in self._ways[junction])
        return min(clearances)
