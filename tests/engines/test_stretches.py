"""Many rounds in one compiled call come to the same as one at a time, and are checked as closely.

The reference is the array engine in Python, which `test_arrays.py` holds to the actors.
"""

import random
import signal
import threading

import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import chooser, compiled, engine, machine, rounds, tape
from actorq.engines.arrays.translation import translate
from actorq.model import traffic
from actorq.record import repeats
from actorq.record.observer import Observer
from tests.support import HARD_LOADS, random_start, same_run, scribe

FORWARD, HOLD = aq.Flow.FORWARD, aq.Flow.HOLD
LARGE_TABLE = list(range(30_000))


def play(scenario, *, compiling, threads=1):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chooser, "BREAK_EVEN", 0 if compiling else 10**15)
        return engine.run_on_arrays(scenario, True, int, threads)


def agree(scenario, threads=1):
    fast, slow = play(scenario, compiling=True, threads=threads), play(scenario, compiling=False)
    assert fast.engine_note is None
    assert same_run(fast, slow), scenario
    assert (fast.longest_link_by_round == slow.longest_link_by_round).all()
    assert (fast.longest_by_round == slow.longest_by_round).all()
    return fast


def counts_to_five(link):
    flow = FORWARD if link.memory == link.id % 5 else HOLD
    return aq.Decision(flow, (link.memory + 1) % 5)


def test_verdicts_loops_and_switches_fall_in_the_same_round(monkeypatch):
    verdicts = set()
    for seed in range(30):
        draw = random.Random(seed)
        monkeypatch.setattr(tape, "_MOST_ROUNDS", draw.choice([3, 7, 1024]))
        controls = ["paper-local", "balance", "longest-first", "flooding", counts_to_five]
        moments = draw.sample(["stuck", "stuck", 5, 22], draw.randint(0, 2))
        scenario = random_start(
            seed,
            [*HARD_LOADS, "uniform:2..9"],
            control=draw.choice(controls),
            switches=[(moment, draw.choice(controls)) for moment in moments],
            **{draw.choice(["rounds", "max_rounds", "max_rounds"]): 40},
        )
        verdicts.add(agree(scenario).verdict)
    assert len(verdicts) >= 4


def test_a_rule_whose_table_is_slow_to_watch_is_found_to_loop_in_the_same_round():
    def rule(link):
        return FORWARD if link.queue > link.orth.queue + LARGE_TABLE[0] else HOLD

    assert agree(aq.Scenario(2, "uniform:3..5", control=rule)).loop


@pytest.mark.parametrize("longest", [300, 10**9])
def test_floods_take_their_roots_in_the_same_order(longest):
    load = np.random.default_rng(0).choice([0, 1, 256, 257, longest - 1, longest], 40)
    agree(aq.Scenario("4x5", load, control="flooding", rounds=6))


def sees_everything(link):
    mix = link.id + 3 * link.shift + 5 * link.pred_shift + link.memory + link.horizontal
    for near in (link.succ, link.pred, link.orth, link.borth):
        mix = (mix * 7 + near.note + near.queue + near.id) & 4095
        for far in near[4:]:
            mix = (mix * 3 + far.queue + far.id) & 4095
    return aq.Decision(aq.Flow(mix % 3 - 1), mix, mix >> 3)


@pytest.mark.parametrize(("control", "is_open"), [(sees_everything, False), ("balance", True)])
def test_strips_and_threads_change_nothing(monkeypatch, control, is_open):
    monkeypatch.setattr(tape, "_LINKS_FOR_STRIPS", 0)
    monkeypatch.setattr(engine, "LINKS_A_THREAD", 8)
    draw = np.random.default_rng(0)
    for rows, cols, threads in [(2, 20, 1), (6, 21, 5), (5, 39, 2), (7, 3, 3)]:
        headings = draw.choice(["E", "W"], rows), draw.choice(["S", "N"], cols)
        torus = aq.Torus(rows, cols, row_headings=headings[0], col_headings=headings[1])
        arrive, turn, depart = draw.random((3, torus.links)) * is_open
        rates = aq.Traffic(arrive=arrive**9 * 100, turn=turn, depart=depart)
        agree(aq.Scenario(torus, "uniform:0..4", control=control, traffic=rates, rounds=6), threads)


@pytest.mark.parametrize("size", [3, "3x23"])
def test_the_compiled_digest_is_the_observers(monkeypatch, size):
    monkeypatch.setattr(tape, "_LINKS_FOR_STRIPS", 0)
    stretches, observe = [], Observer.observe_stretch
    monkeypatch.setattr(
        Observer, "observe_stretch", lambda *a: stretches.append(a[1]) or observe(*a)
    )
    play(
        aq.Scenario(size, "uniform:0..1000000000", control=sees_everything, rounds=9),
        compiling=True,
    )
    (stretch,) = stretches  # which shows that one call played them all, too
    assert stretch.digest == [repeats.digest(stretch.state(at)) for at in range(9)]


def test_rates_that_vary_are_asked_for_once_a_round():
    asked = []
    rates = aq.Traffic(arrive=lambda round: asked.append(round) or round % 3, depart=0.3)
    scenario = aq.Scenario(3, control=scribe, traffic=rates, rounds=5)
    asked.clear()
    agree(scenario)
    assert asked == [1, 2, 3, 4, 5] * 2


def test_no_draw_brings_more_arrivals_than_there_is_room_for():
    assert traffic._poisson(np.array([100.0]), np.array([2.0])) <= traffic.MOST_ARRIVALS


def test_python_takes_over_before_a_queue_outgrows_32_bits():
    rates = aq.Traffic(arrive=100)
    scenario = aq.Scenario(2, control="balance", traffic=rates, rounds=30)
    object.__setattr__(scenario, "queues", np.full(8, 2**31 - 2000))  # as after a very long run
    with pytest.warns(aq.SlowEngineWarning, match=r"in round 1\d a queue may grow longer"):
        result = play(scenario, compiling=True)
    assert result.queues.min() > 2**31
    assert same_run(result, play(scenario, compiling=False))


@pytest.fixture
def plant(monkeypatch):
    """Have link 0 store a wrong value in round 20, at the end of one pass of the compiled round."""

    def plant(name, table, value):
        sound = getattr(rounds._Round, name)

        def faulty(self, link):
            code, result = self._code, sound(self, link)
            round = code.numbers["first_round"] + self._played
            with code.only_if(link.first.equals(0) & round.equals(20)):
                self._after[table][link.first] = code.constant(value)
            return result

        monkeypatch.setattr(rounds._Round, name, faulty)
        monkeypatch.setattr(tape, "_function", tape._function.__wrapped__)

    return plant


@pytest.mark.parametrize(
    ("step", "wrong", "load", "rates", "complaint"),
    [
        ("_cross", 1, "uniform:0", {}, "has a queue of -1"),
        ("_cross", 2, "uniform:9", {}, "passed 3 at one junction"),
        ("_receive", 8, "uniform:9", {}, "took its ring from 27 agents to 26"),
        ("_receive", 98, "uniform:99", {"turn": 1e-9}, "the ledger says"),
    ],
)
def test_a_broken_invariant_is_caught_in_its_round(plant, step, wrong, load, rates, complaint):
    plant(step, "passed" if step == "_cross" else "queues", wrong)
    scenario = aq.Scenario(3, load, control="fixed", traffic=aq.Traffic(**rates), rounds=50)
    with pytest.raises(aq.InvariantError, match=f"round 20: .*{complaint}"):
        play(scenario, compiling=True)


def test_one_wrong_decision_of_the_longest_link_is_caught(plant):
    plant("_decide", "flows", 1)
    scenario = aq.Scenario(3, [20] + [9] * 17, control="fixed", rounds=100)
    with pytest.warns(aq.SlowEngineWarning, match="decided otherwise for r0c0E in round 20"):
        assert same_run(play(scenario, compiling=True), play(scenario, compiling=False))


def test_so_is_code_that_overlooks_part_of_the_view_on_shorter_links(monkeypatch):
    def rule(link):
        return FORWARD if link.queue < 20 and link.succ.succ.queue > 3 else HOLD

    monkeypatch.setattr(compiled, "current_translation", lambda _, n: translate(aq.rules.fixed, n))
    with pytest.warns(aq.SlowEngineWarning, match="decided otherwise"):
        play(aq.Scenario(3, [99] + [9] * 17, control=rule, rounds=3), compiling=True)


def test_a_rule_may_read_what_it_makes_no_use_of():
    def rule(link):
        link.explain(f"two ahead there are {link.succ.succ.queue}")
        return HOLD

    agree(aq.Scenario(3, control=rule, rounds=3))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_every_thread_and_keeps_whole_rounds(monkeypatch):
    monkeypatch.setattr(engine, "LINKS_A_THREAD", 8)
    monkeypatch.setattr(tape, "_MOST_ROUNDS", 5)
    calls, call, before = iter(range(10**6)), machine.Function.__call__, threading.active_count()

    def interrupted(*arguments):
        if next(calls) == 5:  # the last thread of the third stretch
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        call(*arguments)

    monkeypatch.setattr(machine.Function, "__call__", interrupted)
    with pytest.raises(aq.Interrupted) as caught:
        play(aq.Scenario(4, rounds=1000), compiling=True, threads=2)
    result = caught.value.result
    assert (result.queues == play(aq.Scenario(4, rounds=10), compiling=False).queues).all()
    for thread in threading.enumerate():
        if thread.name.startswith("actorq"):
            thread.join(5)
    assert threading.active_count() <= before
