"""`even` and `even-local`."""

import functools
import random
import re
import statistics
from pathlib import Path

import pytest

import actorq as aq
from actorq.control import even
from actorq.control.even import Even
from tests import oracles
from tests.support import case, memory_growth, random_torus, same_run
from tools import soak_even

BOTH = pytest.mark.parametrize("control", ["even", "even-local"])


@pytest.mark.parametrize(("control", "starts"), [("even", 120), ("even-local", 20)])
@pytest.mark.slow
def test_a_share_of_the_soak(control, starts):
    for seed in range(starts):
        soak_even.check(seed, control)


def test_the_soak_catches_a_release_that_forgets_an_odd_bound(monkeypatch):
    monkeypatch.setattr(even, "_release", lambda shifts, bound: [even._Repeat(shifts, bound // 2)])
    with pytest.raises((AssertionError, aq.RuleError)):
        list(map(soak_even.check, range(30)))


@pytest.mark.parametrize("seed", range(12))
def test_a_search_of_every_schedule_agrees_that_the_ring_bound_is_the_optimum(seed):
    start = aq.Scenario(random_torus(random.Random(seed), 2), "uniform:0..8", seed=seed)
    least, fewest = oracles.search_every_schedule(start.torus, start.queues.tolist())
    result = aq.run(start.replace(control="even"))
    assert result.longest == least
    assert result.rounds >= fewest


@pytest.mark.parametrize(
    ("size", "load", "most"),
    [
        (8, "rings:320", 61),
        (32, "rings:1280", 100),
        (8, "uniform:20..60", 67),
        (9, "uniform:20..60", 220),
    ],
)
def test_it_keeps_to_its_published_rounds(size, load, most):
    starts = (aq.Scenario(size, load, control="even", seed=seed) for seed in range(6))
    assert statistics.fmean(aq.run(start, engine="arrays").rounds for start in starts) <= most


@pytest.mark.parametrize("link", ["r0c0E", "r1c0W"])
def test_columns_with_nothing_to_refill_do_not_hold_up_a_row(link):
    torus = aq.Torus(2, 7)
    queues = [700 * (id == torus.id(link)) for id in range(torus.links)]
    result = aq.run(aq.Scenario(torus, queues, control="even"), engine="arrays")
    assert (result.longest, result.rounds) == (100, 300)  # 2 a round, which is the fewest


@BOTH
def test_the_engines_agree_and_it_takes_over_from_another_control(control):
    for seed in range(5):
        start = soak_even.start_for(seed, control)
        start = start.replace(control="fixed", switches=[(3, "longest-first"), (7, control)])
        result = aq.run(start, history=True)
        assert (result.verdict, result.longest) == ("optimal", result.ring_bound)
        assert same_run(result, aq.run(start, engine="arrays", history=True))


def test_even_local_needs_no_barrier_and_all_links_finish_together():
    start = aq.Scenario("4x6", "rings:48", control="even-local")
    result = aq.run(start.replace(timing="neighbours", faults=aq.Faults(delay=(0, 5))))
    assert (result.verdict, result.rounds) == ("optimal", aq.run(start).rounds)
    assert [output.round for output in result.outputs.values()] == [result.rounds] * 48
    assert result.rounds <= aq.run(start.replace(control="even")).rounds + 4 * 6


def test_even_local_is_not_called_optimal_before_it_is_done():
    result = aq.run(aq.Scenario(4, "uniform:9", control="even-local"))
    assert (result.verdict, result.peak, result.longest) == ("optimal", 18, 9)


@pytest.mark.parametrize("size", ["4", "3x4", "3"])
def test_even_recovers_from_faults(size):
    crashes = [aq.Crash("r0c0E", (8, 14)), aq.Crash("coordinator", (20, 22))]
    faults = aq.Faults(drop=0.05, rounds=(1, 25), crashes=crashes)
    for seed in range(3):
        result = aq.run(
            aq.Scenario(size, "uniform:5..25", control="even", faults=faults, seed=seed)
        )
        assert (result.verdict, result.healed, result.in_transit.sum()) == ("optimal", 26, 0)


def test_even_local_makes_no_false_claim_under_faults():
    faults = aq.Faults(drop=0.2, rounds=(1, 20), crashes=[aq.Crash("r0c0E", (5, 9))])
    for seed in range(6):
        start = aq.Scenario(2, "uniform:0..15", control="even-local", faults=faults, seed=seed)
        result = aq.run(start)
        longer = aq.run(start.replace(rounds=result.rounds + 40))
        assert longer.longest_by_round[result.rounds :].max() <= result.worst


def test_queues_of_a_billion():
    near = aq.Scenario(5, "scrambled:499999990:9").queues + 500_000_000
    assert aq.run(aq.Scenario(5, near, control="even")).verdict == "optimal"

    def play(rounds):
        return aq.run(start.replace(rounds=rounds), engine="arrays")

    start = aq.Scenario(32, "uniform:999999000..1000000000", control="even")
    # A round's figures take some 330 bytes at any size, and its shifts would take 1,024 more.
    assert memory_growth(play, 20, 420) < 400 * 600
    assert "in under 499,999," in " ".join(str(play(420)).split())
    assert (start.limit, start.replace(load="uniform:9000").limit > 10**6) == (10_000, True)


@BOTH
def test_open_traffic_is_refused_and_left_out_of_a_comparison(control):
    busy = aq.Scenario(2, traffic=aq.Traffic(arrive=0.1, depart=0.5), rounds=4)
    with pytest.raises(aq.InputError, match=f"{control} is for closed rings"):
        busy.replace(switches=[(2, control)])
    assert control not in aq.compare(busy).results


def test_even_local_refuses_an_odd_side_by_name():
    with pytest.raises(aq.InputError, match="even-local needs both sides even.*4x3"):  # noqa: RUF043
        aq.Scenario("4x3", control="even-local")
    assert {"even", "even-local"} & set(aq.compare(aq.Scenario(3, rounds=2)).results) == {"even"}


def test_the_price_is_shown_and_the_way_is_pointed_out():
    start = case("uniform-8x8")
    result = aq.run(start.replace(control="even"))
    assert f"rose to {result.longest_by_round.max()}," in str(result)
    (row,) = aq.compare(start, ["even"]).rows
    assert row["peak"] == result.to_json()["peak"] > 2 * result.ring_bound
    assert f"even: it would reach the ring bound of {result.ring_bound}." in str(aq.run(start))


@pytest.mark.parametrize("size", ["4", "5x6"])
def test_the_advice_can_be_followed_without_the_barrier(cli, size):
    start = ("run", "--size", size, "--control", "balance", "--timing", "neighbours")
    (flags,) = re.findall(r"Try +(--.*): it would reach", cli(*start)[1])
    assert "optimal: " in cli(*start, *flags.split())[1]


def test_even_local_refuses_free_timing():
    with pytest.raises(aq.InputError, match="even-local counts rounds"):
        aq.Scenario(4, control="even-local", timing="free")


@BOTH
def test_falsify_holds_it_to_the_ring_bound_and_not_to_never_rising(control):
    found = aq.falsify(control, tries=12)
    assert (found.tried, sum(found.counts.values())) == (12, 0)


def test_falsify_catches_an_even_that_stops_short(monkeypatch):
    monkeypatch.setattr(Even, "__call__", lambda plan, network: [0] * network.torus.junctions)
    assert aq.falsify("even", tries=20).saturated.failure == "ends above the bound"


def test_a_users_control_can_declare_that_it_rises():
    def stirs(link):
        flow = aq.rules.balance(link) if link.memory else aq.Flow(link.id == 0)
        return aq.Decision(flow, 1)

    assert aq.falsify(stirs, tries=30).saturated.failure == "lets the longest queue rise"
    bound = functools.partial(stirs)
    bound.may_rise = True
    assert aq.falsify(bound, tries=30).saturated is None
    stirs.may_rise = True
    assert aq.falsify(stirs, tries=30).saturated is None


def test_falsify_words_its_report_by_the_control_and_not_by_its_name(cli):
    def even(link):
        return aq.rules.thrifty(link)

    assert "left saturation" in str(aq.falsify(even, tries=3))
    Path("mine.py").write_text("from actorq.rules import even_local")
    _, report, _ = cli("falsify", "--control", "mine.py:even_local", "--tries", 2)
    assert "had to reach the ring bound" in report
