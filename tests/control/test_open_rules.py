"""`thrifty` and `turn-pressure`."""

from functools import partial

import numpy as np
import pytest

import actorq as aq
from tests import oracles
from tests.support import random_start, same_run

RULES = pytest.mark.parametrize("rule", ["thrifty", "turn-pressure"])
TRAFFIC = aq.Traffic(arrive=0.18, turn=0.2, depart=0.2)


@RULES
def test_no_slot_is_wasted_that_somebody_could_have_used(rule, compiling):
    scenario = aq.Scenario("4x3", "uniform:0..3", control=rule, traffic=TRAFFIC, rounds=60)
    result = aq.run(scenario, history=True)
    arrays = aq.run(scenario, engine="arrays", history=True)
    assert (same_run(result, arrays), arrays.engine_note) == (True, None)
    queues, orth = result.history.queues[:-1], scenario.torus.orth
    passed = np.minimum(queues, result.history.green[1:])
    assert (passed + passed[:, orth] == np.minimum(queues + queues[:, orth], 2)).all()


def test_while_saturated_thrifty_is_balance():
    for seed in range(10):
        one, other = (random_start(seed, control=c, rounds=20) for c in ("thrifty", "balance"))
        assert (aq.run(one, engine="arrays").queues == aq.run(other, engine="arrays").queues).all()


@pytest.mark.parametrize("by_link", [False, True])
def test_turn_pressure_weighs_the_queues_ahead_by_the_scenarios_chances(by_link):
    for seed in range(10):
        start = random_start(seed, ["uniform:2..30"])
        torus, queues = start.torus, start.queues
        turn, depart = np.random.default_rng(seed).random((2, torus.links if by_link else 1))
        traffic = aq.Traffic(turn=turn, depart=depart)
        scenario = start.replace(control="turn-pressure", traffic=traffic, rounds=1)
        green = aq.run(scenario, history=True).history.green[1]
        axis, _, head = np.array(oracles.geometry(torus)).T
        ahead, across = (queues[each * torus.junctions + head] for each in (axis, 1 - axis))
        pressure = queues - (1 - depart) * ((1 - turn) * ahead + turn * across)
        assert (green == 1 + np.sign(pressure - pressure[torus.orth])).all()


def test_turn_pressure_does_not_guess_at_chances_that_vary():
    varying = aq.Scenario(2, traffic=aq.Traffic(turn=lambda round: 0.1), rounds=2)
    with pytest.raises(aq.InputError, match="give it estimates"):
        varying.replace(control="turn-pressure")
    assert aq.run(varying.replace(control=partial(aq.rules.turn_pressure, turn=0.1))).rounds == 2


def test_a_trace_gives_the_pressures_with_the_scenarios_chances(cli):
    flags = ("--size", 2, "--load", "uniform:10", "--turn", 0.2, "--depart", 0.25, "--rounds", 1)
    cli("run", *flags, "--control", "turn-pressure", "--trace", "t.db")
    assert "its pressure is 2.50 against orth's 2.50" in cli("trace", "why", "t.db", "r0c0E", 1)[1]
