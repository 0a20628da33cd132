"""Tell from the rates of open traffic alone whether more agents arrive than can ever leave."""

import math

import numpy as np
from numpy.typing import NDArray

from actorq.control import rules
from actorq.scenario.scenario import Scenario

_FULL = 1 - 1e-9  # exactly at capacity there is no steady state either, and floats round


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
    # A step costs less than a round, so a large torus is followed only as far as it was run.
    for _ in range(max(rounds, 200_000 // torus.links)):
        work += moving
        per_slot = work if never_shifts else (work + work[torus.orth]) / 2
        if per_slot.max() >= _FULL:
            return True
        if moving.max() < 1e-13:
            break
        staying = moving * (1 - depart)
        turning = staying * turn
        moving = (staying - turning)[torus.pred] + turning[torus.pred][torus.borth]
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
    return float(np.maximum(depart, depart[scenario.torus.orth]).sum())


def _constant(scenario: Scenario, name: str) -> NDArray[np.float64] | None:
    """A rate by link, or None for a function, which may return anything in a later round."""
    if callable(getattr(scenario.traffic, name)):
        return None
    return scenario.traffic.rates(name, scenario.torus, 1)
