"""The optimum and its certificates on maps that are no torus."""

import json
import random

import attrs
import numpy as np
import pytest

import actorq as aq
from actorq.optimum import halves, solver
from tests import oracles
from tests.optimum.starts import shared_start, street_start
from tests.optimum.test_optimum import FIGURES
from tests.support import STREET_CASES, as_streets, random_start

CIRCLES = STREET_CASES[0]


def figures(best):
    return tuple(getattr(best, figure) for figure in FIGURES)


def checked(start):
    best = aq.find_optimum(start)
    assert aq.check_optimum(start, best) == []
    return best


def critical_mean(start, best):
    return start.queues[list(map(start.torus.id, best.critical_cycle))].mean()


def needs_a_half(start, best):
    return critical_mean(start, best) == best.cycle_bound - 1


def with_certificate(best, **changes):
    return attrs.evolve(best, certificate=attrs.evolve(best.certificate, **changes))


@pytest.mark.parametrize("case", STREET_CASES, ids=range(len(STREET_CASES)))
def test_the_shared_cases(case):
    best = checked(start := shared_start(case))
    assert figures(best) == tuple(case[figure] for figure in FIGURES)
    assert np.ceil(critical_mean(start, best)) == case["largest_cycle_mean_rounded_up"]


def test_an_integer_program_agrees():
    halved = 0
    for seed in range(45):
        best = checked(start := street_start(seed, most=9, least=seed % 3 + 1))
        assert figures(best)[1:] == oracles.integer_program(start.torus, start.queues), seed
        halved += needs_a_half(start, best)
    assert halved >= 5


def test_the_floor_can_be_what_needs_a_half():
    start = aq.Scenario(aq.Streets(CIRCLES["streets"]), [2, 3, 2, 2, 2, 2, 2, 3, 3, 4, 2, 3])
    best = checked(start)
    assert figures(best)[1:] == oracles.integer_program(start.torus, start.queues) == (3, 4, 0)
    walk = best.certificate.saturated_cycle
    queues = [(start.queues[start.torus.id(link)], sign) for link, sign in walk]
    assert sum(queue - 3 if sign > 0 else 2 - queue for queue, sign in queues) == 0


def test_brute_force_agrees_on_the_smallest_maps():
    halved = 0
    for seed in range(80):
        start = street_start(seed, most=4)
        if start.queues.max() < 12:
            best = checked(start)
            searched = oracles.search_all_schedules(start.torus, start.queues.tolist())
            assert (best.saturated_optimum, best.fewest_rounds) == searched, seed
            halved += needs_a_half(start, best)
    assert halved >= 3


def test_certificates_hold_and_critical_cycles_are_conflict_cycles():
    twice = 0
    for seed in range(300):
        best = checked(start := street_start(seed, most=30))
        cycle = best.critical_cycle
        assert solver.cycle_length(start.torus, start.queues) == len(cycle)
        assert start.torus.is_conflict_path(cycle * 2)
        assert not start.torus.is_conflict_cycle(cycle * 2)
        is_cycle = start.torus.is_conflict_cycle(cycle)
        assert is_cycle or needs_a_half(start, best)  # which may go one way twice
        twice += is_cycle and len(set(cycle)) < len(cycle)
    assert twice


def test_a_torus_given_as_streets_has_the_same_figures():
    for seed in range(40):
        start = random_start(seed, ["uniform:0..9", "uniform:2..9", "hot-spot:2:60", "rings:200"])
        city, ids = as_streets(start.torus)
        assert figures(checked(aq.Scenario(city, start.queues[ids]))) == figures(checked(start))


def test_answers_are_exact_with_queues_near_a_billion():
    for seed in range(20):
        light, heavy = (checked(street_start(seed, least=least)) for least in (0, 10**9 - 99))
        assert heavy.cycle_bound - light.cycle_bound == 10**9 - 99


def test_starts_solved_together_get_the_certificates_that_they_get_alone(monkeypatch):
    def starts():
        draw, city = random.Random(1), aq.Streets(CIRCLES["streets"])
        loads = [draw.choices(range(n % 2 + 1, 6), k=city.links) for n in range(20)]
        return [aq.Scenario(city, load) for load in (*loads, CIRCLES["queues"])]

    alone, together = list(map(checked, starts())), starts()
    solver.solve_together(together[0].torus, [start.queues for start in together])
    monkeypatch.delattr(solver, "solve_whole")
    assert list(map(aq.find_optimum, together)) == alone


def test_no_figure_can_be_moved_by_one():
    for seed in range(60):
        best = checked(start := street_start(seed))
        for figure in FIGURES:
            for change in (-1, 1):
                forged = attrs.evolve(best, **{figure: getattr(best, figure) + change})
                assert aq.check_optimum(start, forged), (seed, figure, change)


def test_a_walk_that_needs_a_half_proves_nothing_once_it_is_changed():
    best = checked(start := shared_start(CIRCLES))
    cycle, walk = best.critical_cycle, best.certificate.saturated_cycle
    for cut in range(len(cycle)):
        assert aq.check_optimum(start, attrs.evolve(best, critical_cycle=cycle[:cut]))
        assert aq.check_optimum(start, with_certificate(best, saturated_cycle=walk[:cut]))
    # The same walk gains nothing on level queues too, but there the shifts that it fixes are whole.
    level = aq.Scenario(start.torus, [10] * start.torus.links)
    assert aq.check_optimum(level, best) == [
        "the critical cycle does not force the cycle bound",
        "the closed walk does not force the saturated optimum",
    ]


def test_shifts_that_would_need_more_rounds_are_rejected():
    start = aq.Scenario(aq.Streets({"ring": ["a", "b", "a"]}), [9, 5])
    best = checked(start)
    assert (best.fewest_rounds, best.certificate.saturated_shifts) == (1, (1, -1))
    forged = with_certificate(best, saturated_shifts=(0, -2))
    assert aq.check_optimum(start, forged) == ["the shifts need more than the fewest rounds"]


def test_a_solver_that_rounds_halves_blindly_is_caught(monkeypatch):
    monkeypatch.setattr(halves, "_tight", lambda *_: np.zeros((3, 0), int))
    best = aq.find_optimum(start := shared_start(CIRCLES))
    assert best.cycle_bound == 10
    assert "the shifts do not reach the cycle bound" in aq.check_optimum(start, best)


def test_the_command_says_only_what_is_true_of_the_map(cli, tmp_path):
    def printed(queues, *flags):
        rows = "".join(f"{link},{queue}\n" for link, queue in queues.items())
        (tmp_path / "queues.csv").write_text(f"link,queue\n{rows}")
        status, out, error = cli("optimum", "--map", "map.json", "--queues", "queues.csv", *flags)
        return status, " ".join((out + error).split())

    aq.Streets(CIRCLES["streets"]).save("map.json")
    status, words = printed(CIRCLES["queues"])
    assert status == 0
    assert "one above the largest mean" in words
    assert "`even`" not in words
    assert "--save-schedule" not in words
    assert "one above" not in printed(dict.fromkeys(CIRCLES["queues"], 7))[1]
    assert json.loads(printed(CIRCLES["queues"], "--json")[1])["cycle_bound"] == 11
    status, words = printed(CIRCLES["queues"], "--save-schedule", "s.json")
    assert (status, (tmp_path / "s.json").exists()) == (2, False)
    assert "fastest" in words


def test_a_map_with_an_open_street_is_refused():
    start, best = aq.Scenario(aq.Streets.grid(2)), aq.find_optimum(aq.Scenario(2))
    with pytest.raises(aq.InputError, match=r"needs closed streets.*row0@exit"):
        aq.find_optimum(start)
    with pytest.raises(aq.InputError, match="needs closed streets"):
        aq.check_optimum(start, best)
