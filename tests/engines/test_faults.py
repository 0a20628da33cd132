import numpy as np
import pytest
import trio
from trio.testing import wait_all_tasks_blocked

import actorq as aq
from actorq.engines.actors import tasks
from actorq.testing import assert_conserved, assert_same, simulate
from tests.support import HARD_LOADS, LOCAL, random_start, same_run, scribe
from tools import soak

START = aq.Scenario(4, "uniform:100..130", control="balance")
TIMINGS = pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])


def full(scenario, **changes):
    return aq.run(scenario.replace(**changes), history=True)


@pytest.mark.parametrize("first", range(0, 120, 20))
@pytest.mark.slow
def test_a_share_of_the_soak(first, tmp_path):
    for seed in range(first, first + 20):
        assert soak.check(seed, tmp_path, on_tasks=1) is None


@pytest.mark.parametrize("seed", range(10))
def test_delay_and_duplication_change_no_queue(seed):
    start = random_start(seed, HARD_LOADS, 4, control=[*LOCAL, scribe][seed % 6], max_rounds=15)
    faults = aq.Faults(delay=(0, 30), duplicate=0.3)
    assert same_run(full(start), full(start, faults=faults))
    assert same_run(full(start), full(start, faults=faults, timing="neighbours"))


def test_neighbours_equal_the_barrier_under_loss_too():
    faults = aq.Faults(delay=(1, 9), drop=0.1, rounds=(1, 9), crashes=[aq.Crash("r0c0E", (3, 7))])
    lossy = START.replace(faults=faults, switches=[(5, "paper-local")], max_rounds=30)
    assert same_run(full(lossy), full(lossy, timing="neighbours"))


async def test_with_no_barrier_distant_links_run_rounds_ahead(nursery):
    async with simulate(aq.Scenario(16, timing="neighbours")) as sim:
        with sim.network.hold(sender="r0c0E"):
            nursery.start_soon(sim.step)
            await wait_all_tasks_blocked()
            assert (sim.round, sim.now) == (0, 0)
            assert max(message.round for message in sim.sent(sender="r8c8E")) >= 3
        await sim.wait_for_round(1)


def test_free_timing_with_true_clocks_is_the_barrier():
    start = START.replace(rounds=15, control="paper-local")
    assert_same(full(start), full(start, timing=aq.Timing("free", drift=0, jitter=0)))
    drifting = full(start, timing=aq.Timing("free", drift=0.3), faults=aq.Faults(delay=(1, 50)))
    assert (drifting.queues != full(start).queues).any()
    assert (drifting.wasted_green, drifting.cycle_bound) == (0, None)


@pytest.mark.parametrize("timing", ["neighbours", "free"])
def test_a_full_inbox_holds_messages_up_and_loses_none(monkeypatch, timing):
    scenario = START.replace(rounds=6, timing=timing, faults=aq.Faults(duplicate=0.9))
    roomy = full(scenario)
    monkeypatch.setattr(tasks, "INBOX", 1)
    assert same_run(roomy, full(scenario))


def test_faults_strike_at_their_stated_rates(record):
    faults = aq.Faults(delay=(3, 7), drop=0.1, duplicate=0.2, rounds=(2, 21))
    with aq.Trace(record(START.replace(faults=faults, rounds=22))[1]) as trace:
        struck = list(trace.messages(rounds=(2, 21)))
        assert all(m.received == m.sent for r in (1, 22) for m in trace.messages(rounds=r))
    sent = sum(not message.copy for message in struck)
    assert sum(m.fate == "dropped" for m in struck) / sent == pytest.approx(0.1, abs=0.015)
    assert sum(m.copy for m in struck) / sent == pytest.approx(0.18, abs=0.015)
    assert {m.received - m.sent for m in struck if m.received} == {3, 4, 5, 6, 7}


def test_a_crashed_link_keeps_its_queue_forgets_and_passes_nobody(tmp_path):
    views, link = {}, START.torus.id("r2c3E")

    def counting(view):
        views[view.id, view.dice.round] = view
        return aq.Decision(aq.Flow.HOLD, view.memory + 1)

    crashed = START.replace(control=counting, faults=aq.Faults(crashes=[aq.Crash("r2c3E", (3, 6))]))
    during, after = full(crashed, rounds=6), full(crashed, rounds=8)
    assert len(set(during.history.queues[2:, link])) == 1
    assert during.in_transit[link] == 4 == during.in_transit.sum()
    assert (during.cycle_bound, after.healed, after.in_transit.sum()) == (None, 7, 0)
    assert (views[link, 2].memory, views[link, 7].memory) == (1, 0)
    pred = START.torus.pred[link]
    assert [views[pred, round].succ.age for round in range(2, 8)] == [0, 1, 2, 3, 4, 0]
    assert views[START.torus.pred[pred], 6].succ.succ == (link, views[link, 2].queue, 4)
    during.save_queues(tmp_path / "q.csv")
    assert (
        aq.Scenario.from_queue_file(tmp_path / "q.csv").queues == during.queues + during.in_transit
    ).all()


def test_links_fall_back_when_the_coordinator_dies():
    dead = aq.Faults(crashes=[aq.Crash("coordinator", (4, 99))])
    fallen = full(START, control="flooding", faults=dead, rounds=9)
    assert_same(fallen, full(START, control="flooding", switches=[(3, "balance")], rounds=9))


def test_a_partition_cuts_exactly_the_messages_that_cross_it(record):
    side = {"r0c0E", "r0c1E"}
    faults = aq.Faults(partitions=[aq.Partition(side, (2, 3))])
    with aq.Trace(record(START.replace(faults=faults, rounds=4))[1]) as trace:
        for m in trace.messages():
            crosses = m.round in (2, 3) and (m.sender in side) != (m.receiver in side)
            assert m.fate == ("partitioned" if crosses else "delivered")


@pytest.mark.parametrize("seed", range(8))
def test_balance_reaches_the_bound_worked_out_after_healing(seed):
    result = full(START, seed=seed, faults=aq.Faults(drop=0.2, rounds=(1, 25)))
    afresh = aq.find_optimum(aq.Scenario(4, result.history.queues[26]))
    assert (result.healed, result.first_dry) == (26, None)
    assert result.longest == result.cycle_bound == afresh.cycle_bound
    assert result.verdict.startswith("optimal")


@TIMINGS
async def test_a_test_can_drop_delay_crash_and_restart(timing, autojump_clock):
    async with simulate(START.replace(timing=timing)) as sim:
        dropped = sim.network.drop(sender="r0c0E", kind="transfer", round=2)
        sim.network.delay(500, receiver="r1c1W", kind="relay", round=3)
        await sim.wait_for_round(3)
        sim.crash("r2c3E")
        await sim.wait_for_round(7)
        sim.restart("r2c3E")
        await sim.wait_for_round(14)
    assert [message.fate for message in dropped.messages] == ["dropped"]
    assert {m.received - m.sent for m in sim.sent(receiver="r1c1W", kind="relay", round=3)} == {500}
    assert not sim.sent(sender="r2c3E", round=6)
    assert sim.sent(sender="r2c3E", round=12)
    assert np.any(sim.result().history.in_transit)
    assert_conserved(sim)


@TIMINGS
async def test_a_hold_that_nobody_can_release_is_a_deadlock(timing):
    async with simulate(START.replace(timing=timing)) as sim:
        sim.network.hold(sender="r2c3E", kind="agree", round=2)
        with pytest.raises(
            aq.Deadlock, match="r1c0S waits for 'agree' from r2c3E in round 2, phase agree"
        ):
            await sim.wait_for_round(3)


async def test_a_hold_freezes_time_and_is_no_deadlock_while_the_test_sleeps(
    nursery, autojump_clock
):
    async with simulate(START.replace(faults=aq.Faults(delay=(1, 9), drop=0.1))) as sim:
        with sim.network.hold(kind="relay"):
            nursery.start_soon(sim.step)
            await trio.sleep(1)
            frozen = sim.now
            await trio.sleep(10**6)
            assert (sim.now, sim.round) == (frozen, 0)
        await sim.wait_for_round(1)
        assert sim.now > frozen
