"""The ledger of agents, and the figures of an open network."""

import math

import attrs
import numpy as np

from actorq.model.torus import Ints


@attrs.frozen
class Agents:
    """``start + arrived - departed == present``. Agents in transit are present."""

    start: int
    arrived: int
    departed: int
    present: int


@attrs.frozen(kw_only=True)
class TrafficFigures:
    """Measured over the rounds after the warm-up."""

    warm_up: int
    mean_longest: float
    p95_longest: float
    mean_queue: float
    throughput: float  # departures a round
    mean_wait: float | None  # rounds in the network, by Little's law
    wasted_share: float  # of all green slots
    growing: bool


def traffic_figures(
    warm_up: int, links: int, start: int, longest: Ints, arrived: Ints, departed: Ints, wasted: Ints
) -> TrafficFigures | None:
    """Each series runs from round 0. None if no round is left after the warm-up."""
    measured = slice(warm_up + 1, None)
    rounds = len(longest[measured])
    if not rounds:
        return None
    present = (start + np.cumsum(arrived - departed))[measured]
    throughput = float(departed[measured].mean())
    # A network at capacity wanders by about the square root of its arrivals, and a single queue by
    # that of the rounds. Growth is a gain that such noise does not explain.
    growing = _gain(present) > 2 * math.sqrt(arrived[measured].sum())
    growing |= _gain(longest[measured]) > 3 * math.sqrt(rounds)
    return TrafficFigures(
        warm_up=warm_up,
        mean_longest=float(longest[measured].mean()),
        p95_longest=float(np.percentile(longest[measured], 95)),
        mean_queue=float(present.mean()) / links,
        throughput=throughput,
        mean_wait=float(present.mean()) / throughput if throughput else None,
        wasted_share=float(wasted[measured].mean()) / links,
        growing=growing,
    )


def _gain(series: Ints) -> float:
    """The rise from end to end, along the line through the means of the two halves."""
    half = len(series) // 2
    return 2 * float(series[-half:].mean() - series[:half].mean()) if half else 0.0
