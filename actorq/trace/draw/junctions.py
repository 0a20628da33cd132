"""Places for the junctions of `Streets`, in the terms of `layout`: as given, or made up."""

import cmath
import math
from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import ABSENT, Ints
from actorq.model.streets import Streets
from actorq.support.errors import import_extra

Places = NDArray[np.complex128]

_WIDEST = 10_000  # units, however close its closest junctions are
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MOST_SPRUNG = 499  # junctions; past that, NetworkX needs SciPy and soon takes minutes
_LANDMARKS = 30
_TANGLED = 1.3  # so much longer are the links of a made-up layout, which cross more than real ones
SHORT_LINK = 1.5  # units, which leaves room for names, and for links that meet at a slant


def place_junctions(streets: Streets) -> Places:
    """By junction, a place of its own, on a scale at which most links have room for a queue."""
    if (positions := streets.positions) is None:
        return _made_up(streets)
    return _spaced(np.array([complex(x, -y) for x, y in positions.values()]), _joined(streets))


def _joined(streets: Streets) -> Ints:
    """The two junctions of each link that has two, as rows."""
    (links,) = ((streets.pred != ABSENT) & (streets.head != ABSENT)).nonzero()
    return np.stack([streets.head[streets.pred[links]], streets.head[links]], axis=1)


def _spaced(places: Places, joined: Ints) -> Places:
    places = places - complex(places.real.min(), places.imag.min())
    if width := abs(places).max():
        places = places / width
        lengths = abs(np.subtract(*places[joined].T))
        unit = np.quantile(lengths[lengths > 0], 0.25) if lengths.any() else 1
        # Where links are long and cross, it is the crowd of junctions that sets the scale.
        enough = 0.85 * len(np.unique(places))
        while unit > 1 / _WIDEST and len(np.unique(np.round(places / unit))) < enough:
            unit /= 1.1
        places = places / max(unit, 1 / _WIDEST)
    # Junctions that are in one place spiral out from it, like the seeds of a sunflower.
    seen = Counter[complex]()
    for junction, place in enumerate(np.round(places, 2).tolist()):
        places[junction] += cmath.rect(0.8 * math.sqrt(seen[place]), seen[place] * _GOLDEN_ANGLE)
        seen[place] += 1
    return SHORT_LINK * places


@lru_cache(1)  # an environment draws its map anew for each frame
def _made_up(streets: Streets) -> Places:
    """Lay out each connected part, and set the parts in rows, the largest first."""
    networkx = import_extra("networkx", "plot", "drawing a map that has no positions")
    graph = networkx.empty_graph(streets.junctions)
    graph.add_edges_from(_joined(streets).tolist())
    places = np.zeros(streets.junctions, complex)
    cursor, next_row, widest = 0j, 0.0, 4 * math.sqrt(streets.junctions)
    for members in sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True):
        numbers = {junction: number for number, junction in enumerate(members)}
        part = networkx.empty_graph(len(members))
        part.add_edges_from((numbers[one], numbers[other]) for one, other in graph.edges(members))
        joined = np.array(part.edges, np.int64).reshape(-1, 2)
        laid = _TANGLED * _spaced(_by_distance(networkx, part), joined)
        if cursor.real > widest:
            cursor = 1j * next_row
        places[members] = cursor + laid
        next_row = max(next_row, cursor.imag + laid.imag.max() + 3)
        cursor += laid.real.max() + 3
    return places


def _by_distance(networkx: Any, graph: Any) -> Places:
    """Places for a connected graph, at which junctions that are few links apart are close.

    Springs alone leave a map folded, so they start from the two main axes of the distances to some
    landmarks. That is Brandes and Pich's pivot scaling, and for a large map it must do by itself.
    """
    size = len(graph)
    if size <= 2:
        return np.arange(size, dtype=complex)
    distances, nearest = [], np.full(size, size)
    for _ in range(min(size, _LANDMARKS)):
        found = networkx.single_source_shortest_path_length(graph, int(nearest.argmax()))
        distances.append([found[junction] for junction in graph])
        nearest = np.minimum(nearest, distances[-1])
    squares = np.square(distances, dtype=float).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    points = axes[:, :2] * np.sqrt(spreads[:2])
    if size <= _MOST_SPRUNG:
        # Springs cannot part two junctions that start in one place.
        shaken = points / abs(points).max() + np.random.default_rng(0).normal(0, 0.02, (size, 2))
        sprung = networkx.spring_layout(graph, pos=dict(enumerate(shaken)), iterations=100, seed=0)
        points = np.array([sprung[junction] for junction in graph])
    return np.array(points @ (1, 1j), complex)
