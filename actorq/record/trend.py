"""Whether an open run has settled, judged from the rounds that were measured.

A queue at capacity is a random walk, so that is the yardstick. A stable queue is pulled back, and
strays less than a walk with the same steps would. An unstable one climbs further than the walk, and
does not slow down. Between the two, a run is too short to tell, and is said to be.
"""

import enum
import math

import numpy as np

from actorq.model.maps import Ints

_FEWEST_ROUNDS = 20
_CLEAR = 3  # standard errors
# A walk's variance over `rounds * step variance` has the Cramér-von Mises distribution, and is
# below this one time in twenty. Drift makes that rarer still.
_PULLED_BACK = 0.0366
_MATERIAL = 0.1  # a smaller shift, as a share of the level, leaves the figures usable


class Trend(enum.StrEnum):
    """What the queues of open traffic did after the warm-up. Each equals its name in lower case.

    Attributes:
        STEADY: They kept to a level. Only then do the run's averages hold for a longer run too.
        DRAINING: They fell.
        FILLING: They rose, but may yet level off.
        GROWING: They rose with no sign of levelling off, or the rates prove that they must.
        UNCLEAR: The run is too short to tell.
    """

    STEADY = "steady"
    DRAINING = "draining"
    FILLING = "filling"
    GROWING = "growing"
    UNCLEAR = "unclear"


def judge_trend(
    links: int, capacity: float, present: Ints, longest: Ints, arrived: Ints, wasted: Ints
) -> Trend:
    """Judge series by round. `capacity` is the most departures that a round can average.

    The longest queue is judged beside the agents present, since a total can hide one link's growth.
    """
    if len(present) < _FEWEST_ROUNDS:
        return Trend.UNCLEAR
    # A queue at capacity cannot go below zero, so it gains about 0.7 standard errors with no drift
    # at all. Over many links those gains add up, while their noise partly cancels.
    everywhere = _climbs(present, _CLEAR + 0.7 * math.sqrt(links))
    # One queue can also climb on agents that the start left in others, but the total then falls.
    somewhere = _climbs(longest, _CLEAR + 1) and _gain(present) > 0
    if everywhere or somewhere or _swamped(arrived, capacity):
        return Trend.GROWING
    if direction := _direction(present) or _direction(longest):
        return direction
    # Stable queues empty now and then, so with no green wasted the start has not been worked off.
    has_slack = _halves(wasted)[0].any() or not arrived.any()
    if has_slack and _is_pulled_back(present) and _is_pulled_back(longest):
        return Trend.STEADY
    return Trend.UNCLEAR


def _swamped(arrived: Ints, capacity: float) -> bool:
    """Whether more arrived than could depart: clearly in all, and in every quarter."""
    excess = arrived - capacity
    clearly = excess.sum() > _CLEAR * math.sqrt(arrived.sum())
    return clearly and all(part.sum() > 0 for part in np.array_split(excess, 4))


def _climbs(series: Ints, errors: float) -> bool:
    """Whether it rises by that many of a walk's standard errors, and keeps up its pace."""
    first, middle, last = np.diff([part.mean() for part in np.array_split(series, 4)])
    keeps_pace = min(first, middle) > 0 and last > max(first, middle) / 2
    return bool(keeps_pace and _gain(series) > errors * _walk_error(series))


def _direction(series: Ints) -> Trend | None:
    """Which way the level moved between the halves, if it did so clearly."""
    gain, late = _gain(series), _halves(series)[1]
    # The bar is lower than for growth, as this says only where the run went, not where it will.
    moved = abs(gain) > 2 * _walk_error(series)
    if not moved and _is_pulled_back(late) and abs(gain) > _MATERIAL * late.mean():
        # The late half has a level, and so a finer yardstick than a walk. Its mean is as sure as
        # that of one independent round in every `4 * variance / step variance`.
        spacing = max(1, 4 * late.var() / _step_variance(late)) if late.var() else 1
        error = math.sqrt(2 * late.var() * spacing / len(late))
        # That error is itself an estimate, and is too small where memory has a long tail.
        moved = abs(gain) > 2 * _CLEAR * error
    if not moved:
        return None
    return Trend.FILLING if gain > 0 else Trend.DRAINING


def _is_pulled_back(series: Ints) -> bool:
    """Sargan and Bhargava's test against a random walk."""
    return bool(series.var() <= _PULLED_BACK * len(series) * _step_variance(series))


def _gain(series: Ints) -> float:
    early, late = _halves(series)
    return float(late.mean() - early.mean())


def _walk_error(series: Ints) -> float:
    """The standard error of `_gain`, were the series a random walk."""
    return math.sqrt(_step_variance(series) * len(series) / 3)


def _step_variance(series: Ints) -> float:
    """Taken over two rounds, since a control that swings to and fro makes steps that cancel."""
    return float((series[2:] - series[:-2]).var()) / 2


def _halves(series: Ints) -> list[Ints]:
    return np.array_split(series, 2)
