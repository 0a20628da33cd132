"""Runs on maps that are no torus."""

import json
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import chooser
from actorq.testing import Link, assert_conserved, assert_local, assert_same, simulate, verify
from tests.model.test_streets import CIRCLES, ODD_NAMES, any_streets, neighbours_by_name
from tests.protocols import Chatter, Longest
from tests.support import (
    HARD_LOADS,
    SATURATED_LOADS,
    STREET_CASES,
    as_streets,
    random_streets,
    random_torus,
    same_run,
    scribe,
)

pytestmark = pytest.mark.usefixtures("empty_folder")

TRAFFIC = aq.Traffic(arrive=0.3, turn=0.3, depart=0.1)


def wary(link):
    """Every part of its view that may be absent changes what it does."""
    near = (link.succ, link.pred, link.orth, link.borth, link.succ.orth, link.orth.pred)
    count = sum(each.absent + each.queue + each.id for each in near) + link.pred_shift
    flows = (aq.Flow.FORWARD, aq.Flow.HOLD, aq.Flow.BACKWARD)
    return aq.Decision(flows[(count + link.orth.note + link.shift) % 3], note=link.queue)


@pytest.mark.parametrize("seed", range(20))
def test_a_run_matches_a_plain_model_by_name(seed):
    city, draw = any_streets(seed), random.Random(seed)
    around = neighbours_by_name(city.streets)
    queues = {name: draw.randint(0, 6) for name in around}
    stepper, wasted = aq.Stepper(aq.Scenario(city, queues, control="fixed")), 0
    for _ in range(8):
        flows = {name: draw.choice([1, 0, -1]) for name in around} | {None: 0}
        green = {}
        for name, (succ, _, orth, _) in around.items():
            wins = flows[name] == 1 or (orth and flows[around[orth][0]] == -1)
            loses = flows[orth] == 1 or flows[succ] == -1
            green[name] = 1 + bool(wins) - loses if succ else 2
        passed = {name: min(green[name], queues[name]) for name in around} | {None: 0}
        queues = {name: queues[name] - passed[name] + passed[around[name][1]] for name in around}
        wasted += sum(green[name] - passed[name] for name in around if around[name][0])
        stepper.step({name: aq.Flow(flows[name]) for name in around})
        assert {name: stepper.queues[city.id(name)] for name in around} == queues
    assert stepper.result().wasted_green == wasted


@pytest.mark.parametrize("seed", range(24))
def test_the_engines_agree(seed, monkeypatch):
    monkeypatch.setattr(chooser, "BREAK_EVEN", 0 if seed % 4 < 2 else 10**9)
    city, draw = any_streets(seed), random.Random(seed)
    rules = [wary] if seed % 4 < 2 else [scribe, "paper-local", "coin-balance", "turn-pressure"]
    traffic = TRAFFIC if seed % 3 == 0 else aq.Traffic()
    settings = {"control": draw.choice(rules), "traffic": traffic, "rounds": 25, "seed": seed}
    scenario = aq.Scenario(city, draw.choice(HARD_LOADS), **settings)
    actors, arrays = (aq.run(scenario, engine=e, history=True) for e in ("actors", "arrays"))
    assert_conserved(actors)
    assert same_run(actors, arrays)


@pytest.mark.parametrize("rule", ["balance", "coin-balance"])
def test_the_balancing_rules_compile(rule, compiling):
    city = aq.Streets.random(20, crossing=0.5, two_families=True)
    scenario = aq.Scenario(city, control=rule, rounds=30)
    arrays = aq.run(scenario, engine="arrays", history=True)
    assert arrays.engine_note is None
    assert same_run(aq.run(scenario, history=True), arrays)


@pytest.mark.parametrize("control", ["balance", "max-pressure", "wave-flooding"])
def test_a_torus_as_streets_runs_as_the_torus_does(control):
    start = aq.Scenario(random_torus(random.Random(control), 4), control=control)
    city, ids = as_streets(start.torus)
    one, other = aq.run(start), aq.run(aq.Scenario(city, start.queues[ids], control=control))
    assert (one.queues[ids] == other.queues).all()
    assert (one.verdict, one.rounds) == (other.verdict, other.rounds)


@pytest.mark.parametrize("case", STREET_CASES)
def test_coin_balance_reaches_each_known_bound(case):
    scenario = aq.Scenario(aq.Streets(case["streets"]), case["queues"], control="coin-balance")
    result = aq.run(scenario, engine="arrays")
    assert result.longest == case["cycle_bound"] or result.first_dry is not None
    assert result.verdict.startswith("optimal") or result.first_dry is not None


@pytest.mark.parametrize("control", ["coin-balance", "balance", "wave-flooding", "paper-local"])
def test_promises_are_kept_on_every_map_that_a_control_takes(control):
    for seed in range(12 if control == "wave-flooding" else 60):
        draw = random.Random(seed)
        families = {"two_families": True} if control in ("balance", "wave-flooding") else {}
        city, load = random_streets(draw, **families), draw.choice(SATURATED_LOADS)
        scenario = aq.Scenario(city, load, control=control, seed=seed, max_rounds=2000)
        result = aq.Stepper(scenario).run()
        assert (np.diff(result.longest_by_round) <= 0).all()
        assert result.at_bound or control == "paper-local"


@pytest.mark.parametrize(
    ("control", "city", "instead"),
    [
        ("balance", "random:9", "coin-balance"),
        (aq.rules.balance, "random:9", "coin-balance"),
        ("thrifty", "random:9", "turn-pressure"),
        ("wave-flooding", "random:9", "flooding"),
        ("paper-flooding", "random:9", "flooding"),
        ("even", "twisted:4x4", "fastest"),
        ("even-local", "twisted:4x4", "coin-balance"),
        ("even", "grid:4x4", "thrifty"),
    ],
)
def test_a_control_refuses_a_map_that_it_does_not_fit_and_names_one_that_does(
    control, city, instead
):
    for settings in ({"control": control}, {"switches": [(5, control)]}):
        with pytest.raises(aq.InputError, match=f"try {instead}"):
            aq.Scenario(city, **settings)
    assert aq.run(aq.Scenario(city, control=instead, rounds=2)).rounds == 2


def test_the_usual_fallback_gives_way(record):
    faults = aq.Faults(crashes=[aq.Crash("coordinator", (2, 3))])
    scenario = aq.Scenario(aq.Streets(CIRCLES), control="flooding", faults=faults, rounds=4)
    _, path = record(scenario)
    assert scenario.describe()["faults"]["fallback"] == "coin-balance"
    assert scenario.replace(torus=2).describe()["faults"]["fallback"] == "balance"
    with aq.Trace(path) as trace:
        assert "fell back on coin-balance" in str(trace.why("outer@a", 3))


@pytest.mark.parametrize("seed", range(12))
def test_traces_under_faults_check_explain_and_resume(seed, record):
    city, draw = any_streets(seed), random.Random(seed)
    timing = ["barrier", "neighbours", "barrier" if city.is_open else "free"][seed // 2 % 3]
    protocol = Chatter if timing == "neighbours" else Longest
    control = ["coin-balance", protocol, "flooding" if timing == "barrier" else "paper-local"][
        seed % 3
    ]
    names = draw.sample([city.name(link) for link in range(city.links)], 3)
    faults = aq.Faults(drop=0.1, delay=(0, 3), crashes=[aq.Crash(names[0], 2)])
    traffic = TRAFFIC if city.is_open else aq.Traffic()
    settings = {"faults": faults, "timing": timing, "traffic": traffic, "rounds": 5}
    result, path = record(
        scenario := aq.Scenario(city, "uniform:0..9", control=control, **settings)
    )
    assert_conserved(result)
    with aq.Trace(path) as trace:
        assert (trace.torus, trace.check()) == (city, [])
        assert_local(trace)
        for link in range(city.links):
            assert "coordinator" not in str(trace.why(city.name(link), 3, back=2)) or seed % 3 == 2
    assert_same(result, aq.resume(path, scenario, at=2, history=True))


def test_with_no_drift_every_timing_gives_the_same_run():
    start = aq.Scenario(aq.Streets.random(9, streets=3, crossing=0.3), control=wary, rounds=9)
    usual = aq.run(start, history=True)
    for timing in ("neighbours", aq.Timing("free", drift=0, jitter=0)):
        other = aq.run(start.replace(timing=timing), history=True)
        assert_same(usual, other)
        assert usual.wasted_green == other.wasted_green


def test_a_plan_can_hold_up_a_link_whose_succ_goes_forward(record):
    ring = aq.Streets({"ring": ["a", "b", "c", "a"]})
    plan = aq.central(lambda network: [-1, 1, 0])
    result, path = record(aq.Scenario(ring, [5, 5, 5], control=plan, rounds=1))
    assert result.queues.tolist() == [6, 3, 6]
    assert_same(result, aq.run(result.scenario, engine="arrays", history=True))
    planned, by_hand = (aq.Stepper(result.scenario.replace(control=c)) for c in (plan, "fixed"))
    planned.step()
    by_hand.step({link: planned.link(link).flow for link in range(3)})
    assert by_hand.queues.tolist() == [6, 3, 6]
    with aq.Trace(path) as trace, closing(sqlite3.connect(path)) as db:
        assert trace.check() == []
        assert "asked for both flows" in str(trace.why("ring@b", 1))
        assert db.execute("SELECT flow FROM decisions WHERE link = 'ring@b'").fetchall() == [
            ("both",)
        ]
        assert db.execute("SELECT orth FROM links").fetchall() == [(None,)] * 3


def test_a_map_with_edges_is_open_traffic_and_empties():
    result = aq.run(aq.Scenario(aq.Streets.grid(2), "uniform:3", control="max-pressure"))
    assert (result.ring_bound, result.verdict, result.longest) == (None, "undecided", 0)
    assert result.agents.departed == result.agents.start == 36
    with pytest.raises(aq.InputError, match="free timing cannot run open traffic"):
        aq.Scenario("grid:2", timing="free")
    with pytest.raises(aq.InputError, match="no bound"):
        aq.falsify("fixed", size="grid:2")


@pytest.mark.parametrize(("rate", "overloaded"), [(0.9, False), (1.0, True)])
def test_a_crossing_of_two_open_streets_serves_two_a_round(rate, overloaded):
    city = aq.Streets.grid(1)
    traffic = aq.Traffic(arrive=dict.fromkeys(city.entries, rate))
    scenario = aq.Scenario(city, "uniform:0", control="thrifty", traffic=traffic, rounds=40)
    assert aq.run(scenario, engine="arrays").traffic.overloaded == overloaded


def test_a_protocol_is_told_that_it_has_no_such_neighbour():
    class Across(aq.Protocol):
        def start(self, link):
            link.send(link.orth, "hello")

        def on_hello(self, link, sender, body):
            pass

    with pytest.raises(aq.ProtocolError, match=r"row0@exit .* may be None"):
        aq.run(aq.Scenario("grid:1", control=Across))


class Forgetful(Link):
    def take_transfer(self, heard):
        if self.pred in heard:
            self.queue += heard[self.pred].body[0] - self.got_ahead
        self.got_ahead = heard[self.pred].body[0] if self.pred in heard else 0


def test_verify_proves_the_crossing_and_finds_a_planted_bug():
    start = aq.Scenario(aq.Streets({"ring": ["a", "b", "c", "a"], "loop": ["a", "c", "a"]}))
    assert verify(start, faults=1, rounds=2)
    assert verify(start, faults=1, rounds=3, link=Forgetful, kinds="drop").holds is False
    assert verify(aq.Scenario("grid:1", traffic=TRAFFIC), faults=1, rounds=2)


async def test_a_test_can_pick_out_links_with_odd_names():
    city = aq.Streets(ODD_NAMES)
    cut_off = aq.Partition(["=1+1@a,b", "#Straße: Nord@#c"], 2)
    scenario = aq.Scenario(city, faults=aq.Faults(partitions=[cut_off]), rounds=3)
    async with simulate(scenario, trace="run.db") as sim:
        with sim.network.drop(kind="agree", receiver="=1+1@a,b"):
            await sim.step()
        assert sim.link("=1+1@a,b").green == 0
        result = await sim.run()
    with aq.Trace("run.db") as trace:
        assert list(trace.messages(links="=1+1@a,b")) == list(trace.messages(links=["=1+1@a,b"]))
        again = aq.Stepper(scenario.replace(faults=aq.Faults(script=trace.script())), history=True)
    assert_same(result, again.run())


def test_faults_on_odd_names_come_back_from_a_trace(record):
    cut_off, down = (
        aq.Partition(["=1+1@a,b", "#Straße: Nord@#c"], 2),
        aq.Crash("#Straße: Nord@<f>", 3),
    )
    faults = aq.Faults(partitions=[cut_off], crashes=[down])
    _, path = record(aq.Scenario(aq.Streets(ODD_NAMES), faults=faults, rounds=4))
    assert aq.resume(path, at=1).scenario.faults == faults


def test_the_environment_has_an_agent_for_each_crossing():
    from pettingzoo.test import parallel_api_test

    city = aq.Streets({"ring": ["a", "b", "c", "a"], "main": ["a", "c", "d"]})
    env = aq.envs.parallel_env(scenario := aq.Scenario(city, rounds=6), reward="local")
    assert env.possible_agents == ["a", "c"]
    parallel_api_test(env, num_cycles=6)

    def policy(seen):
        return 1 if seen[0] > seen[1] else 2

    seen, _ = env.reset(seed=1)
    while env.agents:
        seen, *_ = env.step({agent: policy(seen[agent]) for agent in env.agents})
    assert (env.state() == aq.run(scenario.replace(control=aq.envs.as_rule(policy))).queues).all()


def test_every_command_takes_a_map(cli):
    Path("city.json").write_text(json.dumps(CIRCLES))

    def answer(*arguments):
        status, out, errors = cli(*arguments, "--map", "city.json", "--json")
        assert (status, errors.count("actorq:")) == (0, 0)
        return json.loads(out)

    ran = answer("run", "--control", "coin-balance", "--trace", "a.db", "--save-queues", "end.csv")
    assert ran["longest"] == answer("optimum")["cycle_bound"]
    assert answer("run", "--queues", "end.csv", "--rounds", 0)["longest"] == ran["longest"]
    assert cli("trace", "check", "a.db")[0] == cli("run", "--resume", "a.db")[0] == 0
    compared = {row["control"] for row in answer("compare", "--max-rounds", 30)["controls"]}
    assert {"coin-balance", "flooding"} <= compared
    assert not {"balance", "even"} & compared
    assert answer("verify", "--faults", 1, "--rounds", 1)["holds"]
    assert answer("falsify", "--control", "fixed", "--tries", 3, "-o", "bad.csv")["saturated"]
    assert answer("run", "--queues", "bad.csv", "--control", "fixed")["verdict"] == "stuck"
    swept = ("sweep", "--map", "grid:2x2", "--seeds", 2, "--rounds", 5, "--jobs", 1, "-o", "s.csv")
    assert [mean["size"] for mean in answer(*swept)["means"]] == ["grid:2x2", "city"]
    heading = cli(*swept, "--map", "city.json")[1].splitlines()[0]
    assert ("throughput" in heading, "at bound" in heading) == (True, True)
    assert answer(*swept)["runs"] == 4
    assert cli("run", "--map", "city.json", "--size", 3)[::2] == (
        2,
        "actorq: --size is for a torus, so it cannot go with --map\n",
    )


def test_a_sweep_sends_a_map_and_a_rule_that_reads_it_to_workers():
    city = aq.Streets(CIRCLES)

    def favouring(link):
        return aq.Flow.FORWARD if city.name(link.id).startswith("outer") else aq.Flow.HOLD

    scenario = aq.Scenario(city, control=favouring)
    rows = aq.sweep(scenario, seeds=2, jobs=2).rows
    assert [row["longest"] for row in rows] == [
        aq.run(scenario.replace(seed=s)).longest for s in (1, 2)
    ]
    assert rows[0]["verdict"] != "undecided"
