import json
import re

import numpy as np
import pytest

import actorq as aq
from actorq.record.traffic_figures import is_overloaded
from actorq.record.trend import judge_trend
from tools import growth

DRAINING = aq.Scenario(4, control="balance", traffic=aq.Traffic(arrive=0.1, depart=0.2))


def figures(size=4, load="uniform:0", control="fixed", rounds=500, seed=1, **rates):
    traffic = aq.Traffic(**rates)
    scenario = aq.Scenario(size, load, control=control, traffic=traffic, rounds=rounds, seed=seed)
    return aq.run(scenario, engine="arrays").traffic


def test_a_start_that_is_still_draining_is_said_to_be_everywhere():
    result = aq.run(DRAINING, engine="arrays")
    stored = json.loads(json.dumps(result.to_json()))["traffic"]
    assert stored["trend"] == "draining"
    assert stored["mean_wait"] == pytest.approx(101.8, abs=0.05)
    for text in (str(result), result._repr_html_()):
        text = " ".join(text.split())
        assert "101.8 rounds in the network (not settled)" in text
        assert "still falling" in text
        assert stored["advice"] in text

    comparison = aq.compare(DRAINING, ["balance", "fixed"], engine="arrays")
    for text in (str(comparison), comparison._repr_html_()):
        text = " ".join(text.split())
        assert "101.8*" in text
        assert "* balance, fixed: the queues were still falling" in text
        assert stored["advice"] in text


def test_either_piece_of_advice_leads_to_the_steady_figure():
    advice = aq.run(DRAINING, engine="arrays").traffic.advice
    load, rounds, warm_up = re.findall(r"--[\w-]+ ([\w:]+)", advice)
    traffic = aq.Traffic(arrive=0.1, depart=0.2, warm_up=int(warm_up))
    for scenario in (
        DRAINING.replace(load=load),
        DRAINING.replace(rounds=int(rounds), traffic=traffic),
    ):
        result = aq.run(scenario, engine="arrays")
        assert (result.traffic.trend, result.traffic.advice) == ("steady", None)
        assert result.traffic.mean_wait == pytest.approx(7, rel=0.1)
        assert "settled)" not in str(result)


def test_a_long_run_does_not_hide_a_start_that_the_warm_up_left_in():
    found = figures(load="uniform:40", arrive=0.5, depart=1, warm_up=0, rounds=2000)
    assert found.mean_queue > 1.5 * 0.75  # the steady figure
    assert found.trend == "draining"


@pytest.mark.slow
def test_a_stable_network_that_is_still_filling_is_not_called_growing():
    found = [figures(16, arrive=0.19, depart=0.2, seed=seed) for seed in range(8)]
    assert {each.growing for each in found} == {None}
    assert [each.trend for each in found].count("filling") >= 5


def test_a_rule_that_starves_links_is_found_out_though_the_rates_are_light():
    def rows_only(network):
        return np.ones(16, int)

    found = figures(control=aq.central(rows_only), arrive=0.3, depart=1)
    assert (found.growing, found.overloaded) == (True, False)


def test_one_overloaded_link_is_proved_from_rates_and_in_time_seen_without_them():
    rates = np.full(32, 0.5)
    rates[5] = 1.3
    assert figures(arrive=rates, depart=1, rounds=2).growing is True
    assert figures(arrive=lambda round: rates, depart=1, rounds=1000).growing is True
    assert figures(arrive=rates, depart=1, control="longest-first").growing is False


def test_a_rush_that_has_passed_is_neither_growing_nor_steady():
    found = figures(arrive=lambda round: 1.5 if 200 < round < 300 else 0.5, depart=1)
    assert found.growing is not True
    assert found.trend != "steady"
    assert "vary by round" in found.advice


@pytest.mark.parametrize("rounds", [1, 2, 3, 10, 25])
def test_a_very_short_run_says_only_what_the_rates_prove(rounds):
    assert figures(arrive=0.1, depart=0.2, rounds=rounds).growing is None
    assert figures(arrive=0.2, depart=0.2, rounds=rounds).growing is True
    assert figures(load="uniform:9", turn=0.5, rounds=rounds).growing is False


@pytest.mark.parametrize("control", ["fixed", "balance"])
@pytest.mark.parametrize("seed", range(10))
def test_overload_agrees_with_the_traffic_equations_solved_outright(seed, control):
    torus, random = aq.Torus(3, 4), np.random.default_rng(seed)
    arrive, turn, depart = random.uniform(0.05, 0.9, (3, torus.links))
    routes = np.zeros((torus.links, torus.links))
    for link in range(torus.links):
        ahead = torus.succ[link]
        routes[ahead, link] = (1 - depart[link]) * (1 - turn[link])
        routes[torus.borth[ahead], link] = (1 - depart[link]) * turn[link]
    work = np.linalg.solve(np.eye(torus.links) - routes, arrive)
    busiest = work.max() if control == "fixed" else np.bincount(torus.head, work).max() / 2
    for load in (0.999, 1, 1.001):
        traffic = aq.Traffic(arrive=arrive * load / busiest, turn=turn, depart=depart)
        assert is_overloaded(aq.Scenario(torus, control=control, traffic=traffic), 1) == (load >= 1)


def test_a_random_walk_is_seldom_called_steady_or_growing():
    random, ones = np.random.default_rng(1), np.ones(400, int)
    walks = 10_000 + random.integers(-3, 4, (1000, 400)).cumsum(axis=1)
    trends = [judge_trend(8, np.inf, walk, walk, ones, ones) for walk in walks]
    assert trends.count("steady") < 65
    assert trends.count("growing") < 3


@pytest.mark.slow
def test_a_share_of_the_measured_runs():
    said = {True: [], False: []}
    for demand, scenario in growth.cases([2]):
        if scenario.torus.rows == 4:
            series = growth.simulate(scenario.replace(rounds=400))
            found = growth.figures_of(scenario, series, 400, hide_rates=False)
            said[demand.load > 1].append(found.growing)
    assert True not in said[False]
    assert False not in said[True]
    assert said[True].count(True) >= 12
    assert said[False].count(False) >= 4
