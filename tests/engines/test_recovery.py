"""What links and the coordinator make of each kind of loss, and how time passes meanwhile."""

import itertools
from collections import defaultdict

import pytest

import actorq as aq
from actorq.testing import simulate

START = aq.Scenario(4, "uniform:100..130", control="balance")


def round_lengths(record, timing):
    """For each link, the ticks between one of its rounds and the next."""
    began = defaultdict(dict)
    with aq.Trace(record(START.replace(timing=timing, rounds=12))[1]) as trace:
        for message in trace.messages(kinds="queue"):
            began[message.sender][message.round] = message.sent
    return [[b - a for a, b in itertools.pairwise(ticks.values())] for ticks in began.values()]


def test_jitter_varies_each_round_and_drift_each_junction(record):
    for lengths in round_lengths(record, aq.Timing("free", drift=0, jitter=0.3)):
        assert max(lengths) - min(lengths) > 6
        assert 0.7 * 60 - 1 <= min(lengths) <= max(lengths) <= 1.3 * 60 + 1
    drifting = round_lengths(record, aq.Timing("free", drift=0.3, jitter=0))
    assert all(max(lengths) - min(lengths) <= 1 for lengths in drifting)
    assert len({lengths[0] for lengths in drifting}) > 6


async def test_under_free_timing_an_agreement_that_comes_late_is_not_used_next_round():
    scenario = START.replace(control="fixed", timing=aq.Timing("free", drift=0, jitter=0), rounds=4)
    link = START.torus.id("r0c0E")
    async with simulate(scenario) as sim:
        sim.network.delay(30, kind="agree", receiver="r0c0E", round=2)
        sim.network.drop(kind="agree", receiver="r0c0E", round=3)
        result = await sim.run()
    (late,) = sim.sent(kind="agree", receiver="r0c0E", round=2)
    assert (late.fate, late.used_round) == ("delivered", None)
    assert result.history.green[1:, link].tolist() == [1, 0, 0, 1]


async def test_the_coordinator_plans_on_the_last_report_that_it_heard():
    seen = []

    @aq.central
    def drains_link_0(network):
        seen.append(network.queues.tolist())
        return {0: aq.Flow.FORWARD}

    async with simulate(START.replace(control=drains_link_0, rounds=4)) as sim:
        sim.network.drop(kind="report", sender="r0c0E", round=(2, 3))
        queues = (await sim.run()).history.queues
    first = queues[0, 0]
    assert [each[0] for each in seen] == [first, first, first, first - 3]
    assert [each[1:] for each in seen] == queues[:4, 1:].tolist()


async def test_a_neighbours_queue_is_fresh_though_its_relay_is_lost():
    views = {}

    def drains_link_1(link):
        views[link.id, link.dice.round] = link
        return aq.Flow.FORWARD if link.id == 1 else aq.Flow.HOLD

    async with simulate(START.replace(control=drains_link_1, rounds=3)) as sim:
        sim.network.drop(kind="relay", sender="r0c1E", receiver="r0c0E", round=3)
        queues = (await sim.run()).history.queues
    succ = views[0, 3].succ
    assert (succ.id, succ.queue, succ.age) == (1, queues[2, 1], 0)
    assert succ.succ == (2, queues[1, 2], 1)  # which only the relay could have brought


def test_one_message_to_four_receivers_has_four_fates(record):
    faults = aq.Faults(drop=0.5, duplicate=0.5, delay=(1, 1000))
    fates = defaultdict(list)
    with aq.Trace(record(START.replace(faults=faults, rounds=20))[1]) as trace:
        for message in trace.messages(kinds="queue"):
            if not message.copy:
                fates[message.round, message.sender].append(message.received)
    lost = [times.count(None) for times in fates.values()]
    shares = [lost.count(number) / len(lost) for number in range(5)]
    assert shares == pytest.approx([1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16], abs=0.06)
    assert sum(len(set(times)) == 4 for times in fates.values()) > 100


async def test_a_loss_costs_its_phase_the_whole_deadline():
    async def ticks(**lost):
        async with simulate(START.replace(faults=aq.Faults(delay=4), rounds=1)) as sim:
            sim.network.drop(**lost)
            await sim.step()
            return sim.now

    five_phases, deadline = 5 * 4, 5
    assert await ticks(round=2) == five_phases
    assert await ticks(kind="relay", sender="r0c0E") == five_phases - 4 + deadline
    assert await ticks(kind=["relay", "agree"], sender="r0c0E") == five_phases - 8 + 2 * deadline


async def test_one_lost_report_does_not_turn_fastest_into_flooding():
    scenario = aq.Scenario(4, "hot-spot:100:200", seed=24, control="fastest")
    async with simulate(scenario) as sim:
        sim.network.drop(kind="report", sender="r0c0E", round=1)
        result = await sim.run()
    assert result.rounds <= aq.find_optimum(scenario).fewest_rounds + 1


@pytest.mark.parametrize("plan", ["paper-flooding", "flooding", "fastest"])
async def test_a_link_that_never_reports_is_not_taken_for_empty(plan):
    longest = START.torus.name(START.queues.argmax())
    async with simulate(START.replace(control=plan, rounds=6)) as sim:
        sim.network.drop(kind="report", sender=longest)
        queues = (await sim.run()).history.queues
    assert set(queues[:, START.queues.argmax()]) == {START.queues.max()}
    assert (queues[-1] != queues[0]).any()
