"""The ledger of agents, and the figures of an open network."""

import attrs
import numpy as np

from actorq.model.torus import Ints
from actorq.record.capacity import capacity, has_arrivals, is_overloaded
from actorq.record.trend import Trend, judge_trend
from actorq.scenario.scenario import SAMPLE, Scenario
from actorq.support.spans import MAX_ROUNDS


@attrs.frozen
class Agents:
    """``start + arrived - departed == present``. Agents in transit are present."""

    start: int
    arrived: int
    departed: int
    present: int


@attrs.frozen(kw_only=True)
class TrafficFigures:
    """Averages over the rounds after the warm-up.

    They hold for a longer run too only if `trend` is ``"steady"``. Under any other trend they
    depend on the start and on the length of the run.
    """

    warm_up: int
    mean_longest: float
    p95_longest: float
    mean_queue: float
    throughput: float  # departures a round
    mean_wait: float | None  # rounds in the network, by Little's law
    wasted_share: float  # of all green slots
    growing: bool | None  # whether queues grow without limit; None if this run cannot tell
    trend: Trend
    overloaded: bool  # the rates alone prove that queues grow
    advice: str | None  # what to do about a run that has not settled


def traffic_figures(
    warm_up: int,
    scenario: Scenario,
    start: int,
    longest: Ints,
    arrived: Ints,
    departed: Ints,
    wasted: Ints,
) -> TrafficFigures | None:
    """Each series runs from round 0. None if no round is left after the warm-up."""
    measured = slice(warm_up + 1, None)
    rounds = len(longest[measured])
    if not rounds:
        return None
    present = (start + np.cumsum(arrived - departed))[measured]
    throughput = float(departed[measured].mean())
    links = scenario.torus.links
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
        wasted_share=float(wasted[measured].mean()) / links,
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
    traffic = scenario.traffic
    more = min(max(4 * rounds, SAMPLE), MAX_ROUNDS)
    longer = f"a longer run (--rounds {more} --warm-up {more // 2})"
    if any(map(callable, (traffic.arrive, traffic.turn, traffic.depart))):
        return f"constant rates, since ones that vary by round may never settle, or {longer}."
    if trend is Trend.GROWING:
        return f"fewer arrivals or another control, or {longer} to be surer."
    if trend is Trend.DRAINING and scenario.queues.any():
        return f"an empty start (--load uniform:0), or {longer}."
    return f"{longer}."
