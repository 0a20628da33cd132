"""A run's averages in open traffic, whether its rates let it settle, and what to try if not."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.control import rules
from actorq.model.maps import ABSENT, Ints
from actorq.record.trend import Trend, judge_trend
from actorq.scenario.scenario import SAMPLE, Scenario
from actorq.support.spans import MAX_ROUNDS

_FULL = 1 - 1e-9  # exactly at capacity there is no steady state either, and floats round


@attrs.frozen(kw_only=True)
class TrafficFigures:
    """Averages over the rounds after the warm-up.

    They hold for a longer run too only if `trend` is ``"steady"``. Under any other trend they
    depend on the start and on the length of the run.

    Attributes:
        warm_up: How many rounds were left out.
        mean_longest, p95_longest: The mean and the 95th percentile of each round's longest queue.
        mean_queue: The mean number of agents for each link.
        throughput: Departures a round.
        mean_wait: The rounds that an agent spends on the map, by Little's law. None if no agent
            departed.
        wasted_share: The share of all green slots that let nobody through.
        growing: Whether queues grow without limit, or None if this run cannot tell.
        trend: What the queues did, as a `Trend`.
        overloaded: Whether the rates alone prove that queues grow.
        advice: What to try, in words, if the run has not settled.
    """

    warm_up: int
    mean_longest: float
    p95_longest: float
    mean_queue: float
    throughput: float
    mean_wait: float | None
    wasted_share: float
    growing: bool | None
    trend: Trend
    overloaded: bool
    advice: str | None


def traffic_figures(
    warm_up: int,
    scenario: Scenario,
    present: Ints,
    longest: Ints,
    arrived: Ints,
    departed: Ints,
    wasted: Ints,
) -> TrafficFigures | None:
    """Average the rounds after the warm-up, or return None if there are none.

    Each array has an entry for each round from 0. `present` counts the agents on the map.
    """
    measured = slice(warm_up + 1, None)
    rounds = len(longest[measured])
    if not rounds:
        return None
    present = present[measured]
    throughput = float(departed[measured].mean())
    links = scenario.torus.links
    lights = int(np.count_nonzero(scenario.torus.head != ABSENT))  # all but the exits
    overloaded = is_overloaded(scenario, len(longest) - 1)
    series = (present, longest[measured], arrived[measured], wasted[measured])
    trend = Trend.GROWING if overloaded else judge_trend(links, capacity(scenario), *series)
    return TrafficFigures(
        warm_up=warm_up,
        mean_longest=float(longest[measured].mean()),
        p95_longest=float(np.percentile(longest[measured], 95)),
        mean_queue=float(present.mean()) / links,
        throughput=throughput,
        mean_wait=float(present.mean()) / throughput if throughput else None,
        wasted_share=float(wasted[measured].mean()) / lights,
        growing=_growing(trend, longest[measured]) if has_arrivals(scenario) else False,
        trend=trend,
        overloaded=overloaded,
        advice=_advice(trend, overloaded, scenario, len(longest) - 1),
    )


def _growing(trend: Trend, longest: Ints) -> bool | None:
    if trend is Trend.GROWING:
        return True
    # One link may be growing unseen while the rest drain, unless the longest queue falls far too.
    if trend is Trend.STEADY or (trend is Trend.DRAINING and longest[-1] < longest[0] / 2):
        return False
    return None


def _advice(trend: Trend, overloaded: bool, scenario: Scenario, rounds: int) -> str | None:
    if trend is Trend.STEADY:
        return None
    if overloaded:
        return "fewer arrivals or more departures: no run at these rates settles."
    more = min(max(4 * rounds, SAMPLE), MAX_ROUNDS)
    longer = f"a longer run (--rounds {more} --warm-up {more // 2})"
    if scenario.traffic.varies:
        return f"constant rates, since ones that vary by round may never settle, or {longer}."
    if trend is Trend.GROWING:
        return f"fewer arrivals or another control, or {longer} to be surer."
    if trend is Trend.DRAINING and scenario.queues.any():
        return f"an empty start (--load uniform:0), or {longer}."
    return f"{longer}."


def is_overloaded(scenario: Scenario, rounds: int) -> bool:
    """Whether the rates are proved to send some place as much work as it can serve, or more.

    If queues were stable, each link would pass its own arrivals and all that the links behind
    send on. That sum is built up a crossing at a time, so stopping early only understates it.
    """
    torus = scenario.torus
    arrive, turn, depart = (_constant(scenario, name) for name in ("arrive", "turn", "depart"))
    if arrive is None or turn is None or depart is None or not arrive.any():
        return False
    if arrive.sum() >= _FULL * capacity(scenario):
        return True
    never_shifts = not scenario.faults and all(c.function is rules.fixed for c in scenario.controls)
    work, moving = np.zeros(torus.links), arrive
    # A step costs less than a round, so a large map is followed only as far as it was run.
    for _ in range(max(rounds, 200_000 // torus.links)):
        work += moving
        per_slot = (work + torus.beside("orth", work)) / 2
        if never_shifts:
            per_slot = np.where(torus.head == ABSENT, per_slot, work)  # an exit has two regardless
        if per_slot.max() >= _FULL:
            return True
        if moving.max() < 1e-13:
            break
        staying = moving * (1 - depart)
        turning = staying * turn
        moving = torus.beside("pred", staying - turning) + torus.beside(
            "borth", torus.beside("pred", turning)
        )
    return False


def has_arrivals(scenario: Scenario) -> bool:
    """Whether any agent can arrive. If not, no queue can outgrow the agents of the start."""
    arrive = _constant(scenario, "arrive")
    return arrive is None or bool(arrive.any())


def capacity(scenario: Scenario) -> float:
    """The most departures a round that any control can average, or infinity if that varies."""
    depart = _constant(scenario, "depart")
    if depart is None:
        return math.inf
    torus = scenario.torus
    per_slot = np.maximum(depart, torus.beside("orth", depart))
    return float((per_slot * (1 + (torus.orth == ABSENT))).sum())  # alone, a link may have two


def _constant(scenario: Scenario, name: str) -> NDArray[np.float64] | None:
    """A rate by link, or None for a function, which may return anything in a later round."""
    if callable(getattr(scenario.traffic, name)):
        return None
    return scenario.traffic.rates(name, scenario.torus, 1)
