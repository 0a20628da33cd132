"""Broken detectors and corrupted state."""

import enum
import math
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import actorq as aq
from actorq.model import dynamics
from actorq.testing import assert_same
from actorq.testing.shrinking import shrink

pytestmark = pytest.mark.usefixtures("empty_folder")


def with_script(*script, size=3, **settings):
    return aq.Scenario(size, "uniform:30..50", faults=aq.Faults(script=script), **settings)


def counting(link):
    return aq.Decision(aq.Flow.HOLD, memory=link.memory + 1)


class Keeper(aq.Protocol):
    def __init__(self):
        self.seen, self.best = set(), 0

    def start(self, link):
        self.seen.add(link.queue)
        link.send(link.succ, "count", link.queue)

    def on_count(self, link, sender, queue):
        self.best = max(self.best, queue)


@pytest.mark.parametrize("timing", ["barrier", "neighbours", aq.Timing("free", drift=0, jitter=0)])
@pytest.mark.parametrize("rule", [aq.rules.balance, aq.rules.max_pressure])
def test_rules_decide_on_the_false_queue_and_the_crossing_uses_the_true_one(rule, timing):
    lies = [aq.Lie(4, (2, 5)), aq.Lie("r0c0S", (4, 7), queue=90), aq.Lie(4, 3, queue=70)]
    scenario = with_script(*lies, control=rule, rounds=9, timing=timing)
    torus, queues = scenario.torus, scenario.queues
    for round, after in enumerate(aq.run(scenario, history=True).history.queues[1:], 1):
        read = queues.copy()
        for lie in (lie for lie in lies if lie.rounds.covers(round)):
            read[torus.id(lie.link)] = lie.queue
        flows = np.array([rule(aq.LinkView.of(torus, read, id)) for id in range(torus.links)])
        queues, _ = dynamics.cross(torus, queues, dynamics.greens(torus, flows))
        assert (queues == after).all()


def test_a_plan_and_a_protocol_hear_the_lie():
    told = []

    @aq.central
    def listen(network):
        told.append(int(network.queues[0]))
        return {}

    scenario = with_script(aq.Lie(0, 2, 99), control=listen, rounds=3)
    aq.run(scenario)
    assert told == [scenario.queues[0], 99, scenario.queues[0]]
    stepper = aq.Stepper(scenario.replace(control=Keeper))
    stepper.run()
    assert stepper.link(0).state["seen"] == {scenario.queues[0], 99}
    assert stepper.link(int(scenario.torus.succ[0])).state["best"] == 99


def test_corruption_overwrites_only_what_it_names_and_each_run_gets_a_copy():
    stepper = aq.Stepper(with_script(aq.Corrupt(1, round=3, state=40), control=counting, rounds=4))
    stepper.run()
    assert [stepper.link(id).memory for id in (0, 1)] == [4, 42]
    fault = aq.Corrupt(1, round=2, state={"seen": {-1}})
    stepper = aq.Stepper(scenario := with_script(fault, control=Keeper, rounds=2))
    stepper.run()
    best = scenario.queues[scenario.torus.pred[1]]
    assert stepper.link(1).state == {"seen": {-1, scenario.queues[1]}, "best": best}
    assert fault.state == {"seen": {-1}}


def test_it_strikes_the_control_that_the_coordinator_brings_in_that_round():
    fault = aq.Corrupt(1, round=3, state={"best": 500})
    stepper = aq.Stepper(with_script(fault, control="flooding", switches=[(2, Keeper)], rounds=3))
    stepper.run()
    assert stepper.link(1).state["best"] == 500


@pytest.mark.parametrize("fault", [aq.Lie(0, (60, 70)), aq.Corrupt(0, round=70, state=1)])
def test_nothing_is_proved_until_it_is_over(fault):
    result = aq.run(with_script(fault, control="balance"))
    assert result.healed == 71
    assert result.longest == result.cycle_bound
    assert aq.run(with_script(fault, control="balance", rounds=70)).verdict == "undecided"


STATES = [0, True, 1.5, "it's", None, (1,), (1, ("a", -math.inf)), [1], {"a": {1: set()}}]
STATES += [{"$python": "1"}, {"$float": "inf"}, {"x": {"b", "a"}}, {"x": [1, {"y": None}]}]


@pytest.mark.parametrize("state", STATES)
def test_a_state_reads_back_exactly_from_a_file_and_from_its_own_text(state):
    script = aq.Script([aq.Corrupt("r0c0E", round=2, state=state), aq.Lie(3, "2..", queue=4)])
    script.save("script.json")
    for again in (aq.Script.load("script.json"), eval(repr(script))):
        assert again == script
        assert (type(again[0].state), again[0].state) == (type(state), state)
        assert hash(again[0]) == hash(script[0])


Colour = enum.IntEnum("Colour", "RED")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aq.Corrupt(0, round=1, state=Colour.RED), "a Colour cannot be saved"),
        (lambda: aq.Corrupt(0, round=1, state=[math.nan]), "nan cannot be saved"),
        (lambda: aq.Lie(0, 1, queue=-1), "a false queue"),
        (lambda: with_script(aq.Lie("coordinator", 1)), "no link name"),
        (lambda: with_script(aq.Corrupt(0, round=9, state={"a": 1})), "the rule paper-local"),
        (lambda: with_script(aq.Corrupt(0, round=9, state=1), control=Keeper), "give a dict"),
        (
            lambda: aq.run(with_script(aq.Corrupt(0, round=1, state={"bset": 1}), control=Keeper)),
            "did you mean 'best'",
        ),
        (lambda: aq.run(with_script(aq.Lie(0, 1)), engine="arrays"), r"faults \(script\)"),
    ],
)
def test_what_does_not_fit_is_refused(make, words):
    with pytest.raises(aq.InputError, match=words):
        make()


def test_one_that_never_strikes_is_reported():
    fault = aq.Corrupt(0, round=2, state=1)
    with pytest.warns(UserWarning, match="matched no link that was up"):
        assert aq.run(with_script(aq.Crash(0, 2), fault, rounds=3)).unmatched == [fault]


SCRIPT = [aq.Lie("r0c0E", (2, 5), queue=99), aq.Corrupt("r1c1W", round=4, state=(7, "x"))]


def test_results_traces_forks_and_resumed_runs_keep_them():
    scenario = with_script(*SCRIPT, control="balance", rounds=8)
    whole = aq.run(scenario, history=True, trace="run.db")
    assert whole.script == SCRIPT
    assert {"lie", "corrupt"} <= {line.get_gid() for line in whole.plot().axes[0].lines}
    with aq.Trace("run.db") as trace:
        assert trace.check() == []
        assert trace.script() == SCRIPT
        assert trace.why("r0c0E", 3).view.queue == 99
        assert "its detector lied: it read 99" in str(trace.why("r0c0E", 3))
        assert "the detector of r0c0E lied" in str(trace.why("r0c1E", 3))
        assert "corrupted to (7, 'x')" in str(trace.why("r1c1W", 4))
        assert [cause.fault for cause in trace.why("r1c1W", 5).earlier] == ["corrupt"]
        (cause,) = trace.why("r0c0E", 7, back=6).chain.causes
        assert (cause.fault, cause.round) == ("lie", 2)
    assert_same(whole, aq.resume("run.db", at=3, history=True))
    stepper = aq.Stepper(scenario, history=True)
    for _ in range(3):
        stepper.step()
    assert_same(whole, stepper.fork().run())
    assert stepper.fork(faults=aq.Faults()).run().script == [aq.Lie("r0c0E", (2, 3), queue=99)]
    aq.resume("run.db", at=3, faults=aq.Faults(), trace="healed.db")
    with aq.Trace("healed.db") as trace:
        assert trace.check() == []


def test_check_notices_a_lie_that_the_script_does_not_have():
    aq.run(with_script(*SCRIPT, rounds=4), trace="run.db")
    with closing(sqlite3.connect("run.db")) as db, db:
        db.execute("UPDATE meta SET value = replace(value, '2..5', '3..5')")
    with aq.Trace("run.db") as trace:
        assert "round 2: the queue from r0c0E" in trace.check()[0]


def test_a_chain_finds_them_behind_a_protocols_decision():
    script = [aq.Lie(0, 2, 99), aq.Corrupt(1, round=1, state={"best": 5})]
    aq.run(with_script(*script, control=Keeper, rounds=3), trace="run.db")
    with aq.Trace("run.db") as trace:
        assert {cause.fault for cause in trace.why("r0c1E", 3, back=3).chain.causes} == {
            "lie",
            "corrupt",
        }


def test_a_lie_shrinks_to_the_rounds_that_matter():
    def fails(scripts):
        return any(isinstance(f, aq.Lie) and f.rounds.covers(4) for f in scripts[0])

    assert list(shrink([aq.Script(SCRIPT)], fails))[-1] == [[aq.Lie("r0c0E", 4, queue=99)]]


def test_a_measures_draws_repeat_and_leave_the_controls_alone():
    def tossing(link):
        return aq.Flow.FORWARD if random.random() + np.random.rand() > 1 else aq.Flow.HOLD  # noqa: NPY002

    def run(**measures):
        random.seed(1)
        np.random.seed(1)  # noqa: NPY002
        scenario = aq.Scenario(2, control=tossing, rounds=9, measures=measures)
        return aq.Stepper(scenario, history=True).run()

    noisy = run(noise=lambda run: random.random() + np.random.rand())  # noqa: NPY002
    assert_same(run(), noisy)
    assert len(set(noisy.measures["noise"])) == 10


def test_a_comparison_may_fork_after_a_corruption_of_another_kind_of_control():
    scenario = with_script(aq.Corrupt(1, round=2, state={"best": 5}), control=Keeper, rounds=5)
    assert aq.compare(scenario, ["balance", "fixed"], fork=3).results["balance"].rounds == 5
    with pytest.raises(aq.InputError, match="name the ones to compare"):
        aq.compare(scenario)


def test_why_tells_only_of_the_lie_that_counted():
    aq.run(with_script(aq.Lie(0, (1, 3)), aq.Lie(0, 2, 900), rounds=2), trace="run.db")
    with aq.Trace("run.db") as trace:
        (line,) = trace.why("r0c0E", 2).sections["It was misled"]
    assert "it read 900" in line
