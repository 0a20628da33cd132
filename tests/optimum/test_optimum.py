import math
import random

import attrs
import pytest

import actorq as aq
from tests import oracles
from tests.support import EXPECTED, case, random_start, random_torus

FIGURES = ("ring_bound", "cycle_bound", "saturated_optimum", "fewest_rounds")


@pytest.mark.parametrize("name", EXPECTED)
def test_the_shared_cases(name):
    start = case(name)
    best = aq.find_optimum(start)
    assert [getattr(best, figure) for figure in FIGURES] == [EXPECTED[name][f] for f in FIGURES]
    assert aq.check_optimum(start, best) == []
    assert start.torus.is_conflict_cycle(best.critical_cycle)
    queues = [start.queues[start.torus.id(link)] for link in best.critical_cycle]
    assert -(-sum(queues) // len(queues)) == best.cycle_bound


@pytest.mark.parametrize("seed", range(40))
def test_brute_force_agrees_on_2x2(seed):
    start = aq.Scenario(random_torus(random.Random(seed), 2), "uniform:2..12", seed=seed)
    best = aq.find_optimum(start)
    searched = oracles.search_all_schedules(start.torus, start.queues.tolist())
    assert (best.saturated_optimum, best.fewest_rounds) == searched


@pytest.mark.parametrize("seed", range(40))
def test_a_linear_program_agrees_with_the_cycle_bound(seed):
    start = random_start(seed, ["uniform:0..9", "uniform:0..5000", "rings:200"], most=12)
    mean = oracles.largest_cycle_mean(start.torus, start.queues)
    assert aq.find_optimum(start).cycle_bound == math.ceil(mean - 1e-6)


def test_answers_are_exact_with_queues_up_to_a_billion():
    loads = ["uniform:2..1000000000", "uniform:999999997..1000000000", "hot-spot:2:1000000000"]
    for seed in range(150):
        start = random_start(seed, loads, most=10)
        assert aq.check_optimum(start, aq.find_optimum(start)) == []


@pytest.mark.parametrize("name", ["floor-binds-4x4", "uniform-8x8"])
def test_a_tampered_certificate_is_rejected(name):
    start = case(name)
    best = aq.find_optimum(start)
    forgeries = [
        attrs.evolve(best, **{figure: getattr(best, figure) + change})
        for figure in FIGURES
        for change in (-1, 1)
    ]
    forgeries += [attrs.evolve(best, fewest_rounds=None), attrs.evolve(best, critical_cycle=("x",))]
    forgeries.append(attrs.evolve(best, critical_cycle=best.critical_cycle[1:]))
    for field, value in attrs.asdict(best.certificate, recurse=False).items():
        for forged in ((), (0,) * len(value) if "shifts" in field else value[:1]):
            certificate = attrs.evolve(best.certificate, **{field: forged})
            forgeries.append(attrs.evolve(best, certificate=certificate))
    assert all(aq.check_optimum(start, forgery) for forgery in forgeries)
