"""Agents that are added or taken off, and links that are closed."""

import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import chooser
from actorq.testing import Link, assert_conserved, assert_same, verify

BURST = aq.Scenario(
    3,
    "uniform:40..44",
    control="balance",
    events=[aq.Close("r0c1E", (2, 4)), aq.Add("r0c0E", 30, round=7), aq.Add(4, -9, round=3)],
)


def drawn(seed):
    draw = random.Random(seed)
    torus = aq.Torus(draw.randint(2, 4), draw.randint(2, 4))
    links = draw.choices(range(torus.links), k=2)
    events = [
        aq.Add(draw.choice(links), draw.randint(-40, 40), round=draw.choice([1, 5, 6, 17]))
        for _ in range(draw.randint(1, 4))
    ]
    events += [
        aq.Close(link, sorted(draw.choices(range(1, 20), k=2))) for link in links[seed % 3 :]
    ]
    return aq.Scenario(
        torus,
        draw.choice(["uniform:0..5", "uniform:30..40"]),
        control=draw.choice(["paper-local", "balance", "flooding", "fastest", "even"]),
        switches=draw.choice([[], [(5, "max-pressure")], [("stuck", "balance")]]),
        seed=seed,
        events=events,
        rounds=draw.choice([None, 30]),
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_engines_agree_with_each_other_and_with_a_count_by_hand(seed, monkeypatch):
    monkeypatch.setattr(chooser, "BREAK_EVEN", 0 if seed % 2 else 10**9)
    scenario = drawn(seed)
    actors, arrays = (aq.run(scenario, engine=e, history=True) for e in ("actors", "arrays"))
    assert_same(actors, arrays)
    assert_conserved(actors)
    keys = (
        "verdict",
        "loop",
        "ring_bound",
        "cycle_bound",
        "recovered_in",
        "agents",
        "wasted_green",
    )
    assert [actors.to_json()[key] for key in keys] == [arrays.to_json()[key] for key in keys]

    queues, last = scenario.queues, max(event.rounds.last for event in scenario.events)
    for round in range(1, actors.rounds + 1):
        now = [event for event in scenario.events if event.rounds.covers(round)]
        passed = np.minimum(actors.history.green[round], queues)
        passed[[event.link for event in now if isinstance(event, aq.Close)]] = 0
        queues = queues - passed + passed[scenario.torus.pred]
        for event in (event for event in now if isinstance(event, aq.Add)):
            queues[event.link] = max(0, queues[event.link] + event.agents)
        assert queues.tolist() == actors.history.queues[round].tolist()
    afresh = aq.run(aq.Scenario(scenario.torus, actors.history.queues[last], rounds=0))
    assert (actors.ring_bound, actors.cycle_bound) == (afresh.ring_bound, afresh.cycle_bound)
    meets = np.flatnonzero(actors.longest_by_round[last:] <= afresh.cycle_bound).tolist()
    assert actors.recovered_in == (meets[0] if meets else None)


def test_in_open_traffic_the_ledger_allows_for_them(monkeypatch):
    monkeypatch.setattr(chooser, "BREAK_EVEN", 0)
    scenario = BURST.replace(traffic=aq.Traffic(arrive=0.2, turn=0.3, depart=0.2), rounds=20)
    actors, arrays = (aq.run(scenario, engine=e, history=True) for e in ("actors", "arrays"))
    assert_same(actors, arrays)
    assert_conserved(arrays)
    assert actors.agents.added == 21
    assert actors.traffic.mean_queue == pytest.approx(actors.history.queues[6:].mean())


def test_a_run_at_its_optimum_waits_for_them_and_proves_nothing_before():
    scenario = aq.Scenario(2, "uniform:10", control="balance", events=aq.Add(0, 8, round=50))
    result = aq.run(scenario)
    assert (result.verdict, result.rounds) == ("optimal", 50 + result.recovered_in)
    assert "8 by events" in str(result)
    for early in (scenario.replace(rounds=9), scenario.replace(events=aq.Close(0))):
        result = aq.run(early)
        assert (result.verdict, result.recovered_in) == ("undecided", None)
        assert "events were not over" in str(result)


def test_other_timing_a_crash_a_subclass_a_fork_and_a_trace_keep_them(tmp_path):
    whole = aq.run(BURST, history=True, trace=tmp_path / "t")
    assert_same(aq.run(BURST.replace(timing="neighbours"), history=True), whole)
    stepper = aq.Stepper(BURST)
    for _ in range(3):
        stepper.step()
    assert stepper.fork().run().to_json() == whole.to_json()
    assert aq.resume(tmp_path / "t", at=3).to_json() == whole.to_json()
    crashed = aq.run(BURST.replace(faults=aq.Faults(crashes=[aq.Crash("r0c0E", 7)])))
    assert crashed.agents.added == 21
    small = aq.Scenario(2, events=[aq.Add(0, 5, round=1), aq.Close(0, 2)])
    claim = {"always": lambda run: (run.queues + run.in_transit).sum() == small.queues.sum()}
    assert verify(small, 1, 2, kinds="drop", link=type("Mine", (Link,), {})).holds
    assert verify(small, 0, 2, **claim).error.round == 1


def test_a_trace_checks_them_and_why_names_them(tmp_path):
    result = aq.run(BURST, trace=(path := tmp_path / "t"))
    with aq.Trace(path) as trace:
        assert trace.check() == []
        assert trace.summary().ring_bound == result.ring_bound
        assert "+30 on r0c0E in round 7" in str(trace.summary())
        assert "+ 30 by an event" in str(trace.why("r0c0E", 7))
        assert "had closed it" in str(trace.why("r0c1E", 3))
        assert [cause.fault for cause in trace.why("r0c0E", 8).earlier] == ["add"]
        for link, expected in {"r0c1E": (2, "close"), "r0c0E": (7, "add")}.items():
            assert expected in [(c.round, c.fault) for c in trace.why(link, 9, back=8).chain.causes]
    for planted, words in [(("30,", "31,"), "other than its events"), (("2..4", "2..9"), "closed")]:
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(
                "UPDATE meta SET value = replace(value, ?, ?) WHERE key = 'scenario'", planted
            )
        with aq.Trace(path) as trace:
            assert any(words in problem for problem in trace.check())


def test_plots_comparisons_and_sweeps_show_them(tmp_path):
    result = aq.run(BURST)
    assert {"add", "close"} <= {line.get_gid() for line in result.plot().axes[0].lines}
    assert aq.compare(BURST, ["balance"]).rows[0]["recovered_in"] == result.recovered_in > 0
    aq.sweep(BURST, seeds=2, jobs=1, out=tmp_path / "s.csv")
    swept = aq.Sweep.read(tmp_path / "s.csv")
    assert swept.rows[0]["recovered_in"] == result.recovered_in
    assert swept.means()[0]["recovered_in_runs"] == 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aq.Add(0, 1.5, round=1), "agents"),
        (lambda: aq.Add(0, 1, round=0), "round"),
        (lambda: aq.Scenario(2, events=[aq.Close("r5c5E", 1)]), "r5c5E"),
        (lambda: aq.Scenario(2, events=[aq.Crash("r0c0E", 1)]), "an Add or a Close"),
        (lambda: BURST.replace(timing="free"), "no common round"),
        (lambda: aq.find_optimum(BURST), "events change the optimum"),
        (lambda: verify(aq.Scenario(2, events=aq.Add(0, 1, round=2)), 0, 1), "stop before"),
        (lambda: verify(aq.Scenario(2, events=aq.Close(0, 1)), recovers=bool), "last fault"),
    ],
)
def test_a_mistake_is_refused(make, words):
    with pytest.raises(aq.InputError, match=words):
        make()


def test_recovery_counts_from_the_event_and_for_the_control_that_made_it():
    calm = aq.run(BURST)
    late = aq.Faults(script=[aq.Drop(round=200, kind="relay", sender="r0c0E")])
    assert aq.run(BURST.replace(faults=late)).recovered_in == calm.recovered_in
    assert aq.compare(BURST, ["fixed"], fork=30).rows[0]["recovered_in"] is None
    assert "its bound" in str(aq.compare(BURST, ["balance", "fixed"]))
