"""The coordinator: switches by message, and plans with memory."""

from functools import partial

import pytest

import actorq as aq
from actorq.testing import assert_conserved, simulate
from tests.protocols import Chatter, Longest

START = aq.Scenario(4, "uniform:100..130", control="balance", rounds=8)
BOTH = pytest.mark.parametrize("engine", ["actors", "arrays"])


def controls_of(path, link):
    with aq.Trace(path) as trace:
        assert trace.check() == []
        return [trace.why(link, round).control for round in range(1, trace.rounds + 1)]


@pytest.mark.parametrize("first", ["balance", Longest, Chatter])
def test_a_link_that_is_cut_off_switches_only_once_it_hears(record, first):
    cut_off = aq.Faults(partitions=[aq.Partition(["r0c0E"], (2, 5))])
    scenario = START.replace(control=first, switches=[(2, "flooding")], faults=cut_off)
    _, path = record(scenario)
    name = scenario.control.name
    assert controls_of(path, "r0c0E") == [name] * 5 + ["flooding"] * 3
    assert controls_of(path, "r0c1E") == [name] * 2 + ["flooding"] * 6
    with aq.Trace(path) as trace:
        sent = [(m.round, m.fate) for m in trace.messages(kinds="switch", links="r0c0E")]
        assert sent == [*((round, "partitioned") for round in (3, 4, 5)), (6, "delivered")]
        assert len(list(trace.messages(kinds="switch"))) == 32 + 3
        assert "had not heard of the switch to flooding" in str(trace.why("r0c0E", 4))


def test_a_link_that_misses_the_end_of_a_plan_falls_back_and_then_catches_up(record):
    cut_off = aq.Faults(partitions=[aq.Partition(["r0c0E"], (3, 6))])
    switches = [(2, "fixed"), (4, Longest)]
    _, path = record(START.replace(control="flooding", switches=switches, faults=cut_off))
    assert controls_of(path, "r0c0E") == ["flooding"] * 6 + ["Longest"] * 2
    assert controls_of(path, "r0c1E") == ["flooding"] * 2 + ["fixed"] * 2 + ["Longest"] * 4
    with aq.Trace(path) as trace:
        assert "fell back on balance" in trace.why("r0c0E", 4).grounds[0]


async def test_two_controls_of_one_class_never_hear_each_other():
    class Tagged(aq.Protocol):
        def __init__(self, tag):
            self.tag = tag

        def start(self, link):
            link.send(link.neighbours, "tag", self.tag)

        def on_tag(self, link, sender, tag):
            assert tag == self.tag

    switches = [(1, "flooding"), (2, partial(Tagged, 2))]
    async with simulate(START.replace(control=partial(Tagged, 1), switches=switches)) as sim:
        sim.network.drop(kind="switch", receiver="r0c0E")
        await sim.run()
    assert {m.body for m in sim.sent(kind="tag", round=5)} == {1, 2}


def test_no_link_switches_while_the_coordinator_is_down(record):
    faults = aq.Faults(crashes=[aq.Crash("coordinator", (2, 4)), aq.Crash("r0c0E", (5, 6))])
    _, path = record(START.replace(switches=[(2, "flooding")], faults=faults))
    assert controls_of(path, "r0c1E") == ["balance"] * 4 + ["flooding"] * 4
    assert controls_of(path, "r0c0E") == ["balance"] * 6 + ["flooding"] * 2


async def test_a_switch_that_is_heard_again_resets_nothing():
    def counts(link):
        link.announce(link.memory)
        return aq.Decision(aq.Flow.HOLD, link.memory + 1)

    faults = aq.Faults(duplicate=0.5, delay=(0, 9))
    scenario = START.replace(control="flooding", switches=[(2, counts)], faults=faults)
    async with simulate(scenario) as sim:
        sim.network.drop(kind="switched", sender="r0c0E", round=(3, 5))
        result = await sim.run()
    assert {m.round for m in sim.sent(kind="switch", receiver="r0c0E")} == {3, 4, 5, 6}
    assert {output.value for output in result.outputs.values()} == {5}
    assert_conserved(sim)


@aq.central
class TakesTurns:
    def __init__(self, period=4):
        self.period, self.calls = period, 0

    def __call__(self, network):
        self.calls = (self.calls + 1) % self.period
        return {0: aq.Flow.FORWARD} if self.calls == 50 else {}


@BOTH
def test_a_plans_memory_is_fresh_for_each_run_and_counts_toward_the_verdict(engine):
    scenario = START.replace(control=TakesTurns, rounds=None, max_rounds=60)
    result = aq.run(scenario, engine=engine)
    assert (result.verdict, result.loop.period) == ("stuck", 4)
    slow = scenario.replace(control=partial(TakesTurns, period=99))
    first, again = (aq.run(slow, engine=engine, history=True) for _ in range(2))
    assert (first.verdict, first.history.green[50, 0], again.history.green[50, 0]) == (
        "undecided", 2, 2
    )  # fmt: skip


def test_a_plan_draws_from_the_seed_and_knows_the_round():
    @aq.central
    def gambles(network):
        return {int(network.random() * 32): aq.Flow.FORWARD, network.round: aq.Flow.BACKWARD}

    start = START.replace(load=START.queues, control=gambles)
    one, arrays = (aq.run(start, engine=engine) for engine in ("actors", "arrays"))
    assert (
        one.queues.tolist()
        == arrays.queues.tolist()
        != aq.run(start.replace(seed=2)).queues.tolist()
    )
    assert one.drew
    assert arrays.drew
    waits = aq.central(lambda network: {0: aq.Flow(int(network.round > 99))})
    assert "reads the number of the round" in aq.run(start.replace(control=waits)).doubt


async def test_a_plan_knows_the_age_of_each_report_and_forgets_in_a_crash():
    seen = []

    @aq.central
    class Notes:
        calls = 0

        def __call__(self, network):
            self.calls += 1
            seen.append((self.calls, network.ages[0], network.heard[0], network.ages[1:].max()))
            return {}

    faults = aq.Faults(crashes=[aq.Crash("coordinator", 4)])
    async with simulate(START.replace(control=Notes, faults=faults, rounds=6)) as sim:
        sim.network.drop(kind="report", sender="r0c0E", round=(2, 5))
        await sim.run()
    assert seen == [(1, 0, 1, 0), (2, 1, 1, 0), (3, 2, 1, 0), (1, 5, 0, 0), (2, 0, 1, 0)]
