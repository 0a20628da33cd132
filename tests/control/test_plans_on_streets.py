"""The central plans on maps that are no torus."""

import random

import numpy as np
import pytest

import actorq as aq
from actorq.control.controls import BUILT_IN
from actorq.control.plans import interpreted
from actorq.model.dynamics import change_by
from tests.optimum.starts import shared_start, street_start
from tests.support import (
    STREET_CASES,
    as_streets,
    random_open_streets,
    random_start,
    random_streets,
    same_run,
)

PLANS = ["flooding", "fastest", "paper-flooding"]


def starts(**settings):
    yield from (shared_start(case, **settings) for case in STREET_CASES)
    yield from (street_start(seed, 16, **settings) for seed in range(80))


def any_start(seed, control, **settings):
    """Closed or open, light or heavy, and with two families if the control needs them."""
    draw = random.Random(seed)
    needs = {"two_families": True} if control == "paper-flooding" else {}
    city = (random_open_streets if seed % 2 else random_streets)(draw, **needs)
    load = draw.choice(["uniform:0..3", "uniform:20..22", "uniform:9..30"])
    return aq.Scenario(city, load, control=control, seed=seed, rounds=12, **settings)


def planned(control, city, queues, **view):
    return BUILT_IN[control].start(city, interpreted)(aq.NetworkView(city, queues, **view))


def never_rises(result):
    return (np.diff(result.longest_by_round) <= 0).all()


def test_flooding_gains_in_every_round_until_it_is_at_the_cycle_bound():
    for start in starts():
        start = aq.Scenario(start.torus, start.queues + 100, control="flooding")  # never dry
        city, queues, bound = start.torus, start.queues, aq.find_optimum(start).cycle_bound
        while (longest := queues.max()) > bound:
            before, queues = queues, queues + change_by(city, planned("flooding", city, queues))
            assert queues.max() <= longest
            assert set(np.flatnonzero(queues == longest)) < set(np.flatnonzero(before == longest))
        result = aq.run(start, engine="arrays")
        assert result.verdict in (aq.Verdict.OPTIMAL, aq.Verdict.OPTIMAL_SATURATED)
        assert result.longest == bound


def test_fastest_takes_the_fewest_rounds_and_stays_saturated():
    for start in starts(control="fastest"):
        best, result = aq.find_optimum(start), aq.run(start, engine="arrays", history=True)
        assert (result.longest, result.rounds) == (best.saturated_optimum, best.fewest_rounds)
        assert result.history.queues.min() >= 2
        assert never_rises(result)


@pytest.mark.parametrize("control", PLANS)
def test_the_longest_queue_never_rises_on_open_streets_or_when_dry(control):
    for seed in range(60):
        assert never_rises(aq.run(any_start(seed, control), engine="arrays")), seed


@pytest.mark.parametrize("control", PLANS)
@pytest.mark.slow
def test_actors_and_compiled_code_agree(control, compiling):
    for seed in range(12):
        traffic = {"traffic": aq.Traffic(arrive=0.3, turn=0.2, depart=0.2)} if seed % 3 == 0 else {}
        start = any_start(seed, control, **traffic)
        actors, arrays = (aq.run(start, engine=e, history=True) for e in ("actors", "arrays"))
        assert same_run(actors, arrays), seed


@pytest.mark.parametrize("control", PLANS)
def test_a_queue_that_nobody_has_reported_is_left_alone(control):
    moved = 0
    for seed in range(40):
        start = any_start(seed, control)
        heard = np.arange(start.torus.links) != seed % start.torus.links
        shifts = planned(control, start.torus, start.queues * heard, heard=heard)
        assert not change_by(start.torus, shifts)[~heard].any()
        moved += shifts.any()
    assert moved > 20


@pytest.mark.parametrize("control", ["flooding", "paper-flooding"])
def test_a_torus_given_as_streets_is_flooded_alike(control):
    for seed in range(20):
        torus = random_start(seed).torus
        city, ids = as_streets(torus)
        queues = np.random.default_rng(seed).permutation(torus.links)  # so ids break no ties
        on_torus = change_by(torus, planned(control, torus, queues))
        assert (change_by(city, planned(control, city, queues[ids])) == on_torus[ids]).all()


def test_many_floods_share_a_round():
    start = aq.Scenario(aq.Streets.random(400), "uniform:20..60")
    assert not start.torus.has_two_families
    assert np.count_nonzero(planned("flooding", start.torus, start.queues)) > 100


def test_a_flood_that_runs_into_itself_is_not_tried_again_from_every_root():
    class Counting(list):
        def __getitem__(self, at):
            reads.append(at)
            return super().__getitem__(at)

    def run(loop, shifts, roots, queues, far, around):
        loop(shifts, roots, queues.tolist(), Counting(far.tolist()), around.tolist())
        return shifts

    city, reads = aq.Streets.random(600), []
    odd = np.random.default_rng(0).choice([-1, 1], city.junctions)
    BUILT_IN["flooding"].start(city, run)(aq.NetworkView(city, 30 + change_by(city, odd) // 2))
    assert city.links < len(reads) < 20 * city.links
