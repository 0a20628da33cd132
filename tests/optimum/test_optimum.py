import math
import random

import attrs
import numpy as np
import pytest

import actorq as aq
from actorq.optimum import constraints, solver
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


def test_short_cuts_change_no_figure_and_no_shift(monkeypatch):
    def start(seed):
        draws = np.random.default_rng(seed)
        shape = draws.permutation([draws.integers(2, 5), draws.integers(40, 160)])
        rows, cols = draws.choice(["E", "W"], shape[0]), draws.choice(["S", "N"], shape[1])
        queues = draws.integers(2, draws.choice([4, 30]), (2, *shape))
        queues[int(shape[0] > shape[1]), : shape[0] // 2, : shape[1] // 2] += 40
        return aq.Scenario(aq.Torus(*shape, row_headings=rows, col_headings=cols), queues)

    def settled(best):
        shifts = best.certificate.cycle_shifts, best.certificate.saturated_shifts
        return [getattr(best, figure) for figure in FIGURES], shifts

    plain = [aq.find_optimum(start(seed)) for seed in range(30)]
    monkeypatch.setattr(constraints, "_DRAGGING", 0)
    monkeypatch.setattr(constraints, "_DRAGGING_IN_ALL", 0)
    for seed, expected in enumerate(plain):
        best = aq.find_optimum(start(seed))
        assert settled(best) == settled(expected)
        assert aq.check_optimum(start(seed), best) == []


def test_the_work_on_a_long_torus_grows_with_its_length(monkeypatch):
    def work(length):
        queues, sizes[:] = np.full((2, 2, length), 40), []
        queues[0, 0, : length // 2] = 60
        assert solver.cycle_bound(aq.Torus(2, length), queues.ravel()) == 50
        return sum(sizes)

    relax, sizes = constraints._Waves.relax, []
    monkeypatch.setattr(
        constraints._Waves, "relax", lambda w: sizes.append(len(w.wave)) or relax(w)
    )
    monkeypatch.setattr(constraints, "_DRAGGING_IN_ALL", 0)
    assert work(8000) < 5 * work(2000)


@pytest.mark.parametrize("load", ["uniform:1..4", "uniform:2..5", "uniform:2..900", "rings:90"])
def test_starts_solved_together_get_the_certificates_that_they_get_alone(load, monkeypatch):
    torus = random_torus(random.Random(load), 9)
    alone = [aq.find_optimum(aq.Scenario(torus, load, seed=seed)) for seed in range(25)]
    starts = [aq.Scenario(torus, load, seed=seed) for seed in range(25)]
    solver.solve_together(torus, [start.queues for start in starts])
    monkeypatch.delattr(solver, "solve")
    assert list(map(aq.find_optimum, starts)) == alone
    lengths = [solver.cycle_length(torus, start.queues) for start in starts]
    assert lengths == [len(best.critical_cycle) for best in alone]


def test_a_traced_run_and_its_optimum_solve_each_bound_once(tmp_path, monkeypatch):
    solve, calls = solver.solve, []
    monkeypatch.setattr(solver, "solve", lambda *given: calls.append(1) or solve(*given))
    start = aq.Scenario(3, rounds=1)
    aq.run(start, trace=tmp_path / "run.db")
    assert len(calls) == 1
    aq.find_optimum(start)
    assert len(calls) == 2


def test_bounds_are_not_kept_for_queues_that_change_or_are_gone():
    torus, queues = aq.Torus(2), np.full(8, 5)
    (view := queues[:]).flags.writeable = False
    for level in (5, 9):
        queues[:] = level
        assert solver.cycle_bound(torus, queues) == solver.cycle_bound(torus, view) == level
    start = aq.Scenario(2)
    aq.find_optimum(start)
    assert (key := id(start.queues)) in solver._known
    del start
    assert key not in solver._known
