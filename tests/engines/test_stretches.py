"""Many rounds in one compiled call come to the same as one at a time, and are checked as closely.

The reference is the array engine in Python, which `test_arrays.py` holds to the actors.
"""

import random
import signal
import threading

import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import chooser, compiled, engine, links, rounds, tape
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
@pytest.mark.slow
def test_rows_and_threads_change_nothing(monkeypatch, control, is_open):
    monkeypatch.setattr(engine, "LINKS_A_THREAD", 8)
    draw = np.random.default_rng(0)
    for rows, cols, threads in [(2, 16, 3), (6, 21, 5), (5, 39, 2), (3, 9, 1), (7, 3, 3)]:
        headings = draw.choice(["E", "W"], rows), draw.choice(["S", "N"], cols)
        torus = aq.Torus(rows, cols, row_headings=headings[0], col_headings=headings[1])
        arrive, turn, depart = draw.random((3, torus.links)) * is_open
        rates = aq.Traffic(arrive=arrive**9 * 100, turn=turn, depart=depart)
        agree(aq.Scenario(torus, "uniform:0..4", control=control, traffic=rates, rounds=6), threads)


@pytest.mark.parametrize("size", [3, "3x23"])
def test_the_compiled_digest_is_the_observers(monkeypatch, size):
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
    """Have some links store wrong values in one array, in some rounds of the compiled function."""

    def plant(array, wrong, first=20, last=20):
        write, start = links.Consecutive.write, rounds._RoundWriter.__init__
        writers = []

        def faulty(link, target, value):
            writer = writers[-1]
            if target is writer._after[array]:
                is_due = (writer._round >= first) & (writer._round < last + 1)
                for id, planted in wrong.items():
                    value = (link.id.equals(id) & is_due).pick(planted, value)
            write(link, target, value)

        monkeypatch.setattr(links.Consecutive, "write", faulty)
        monkeypatch.setattr(
            rounds._RoundWriter, "__init__", lambda *a: writers.append(a[0]) or start(*a)
        )
        monkeypatch.setattr(tape, "_function", tape._function.__wrapped__)
        monkeypatch.setattr(compiled, "_rounds_played", {})

    return plant


@pytest.mark.parametrize(
    ("size", "array", "wrong", "load", "rates", "complaint"),
    [
        (3, "passed", {0: 1}, "uniform:0", {}, "has a queue of -1"),
        (3, "passed", {0: 2}, "uniform:9", {}, "passed 3 at one junction"),
        (3, "queues", {0: 8}, "uniform:9", {}, "took its ring from 27 agents to 26"),
        (3, "queues", {0: 8, 3: 10}, "uniform:9", {}, "took its ring from 27 agents to 26"),
        (8, "queues", {0: 8, 8: 10}, "uniform:9", {}, "took its ring from 72 agents to 71"),
        (8, "queues", {64: 8, 65: 10}, "uniform:9", {}, "took its ring from 72 agents to 71"),
        (3, "queues", {0: 98}, "uniform:99", {"turn": 1e-9}, "the ledger says"),
    ],
)
def test_a_broken_invariant_is_caught_in_its_round(
    plant, size, array, wrong, load, rates, complaint
):
    plant(array, wrong)
    scenario = aq.Scenario(size, load, control="fixed", traffic=aq.Traffic(**rates), rounds=50)
    with pytest.raises(aq.InvariantError, match=f"round 20: .*{complaint}"):
        play(scenario, compiling=True)


def test_one_early_wrong_decision_of_the_longest_link_is_caught(plant):
    plant("flows", {0: 1}, 10, 10)
    scenario = aq.Scenario(3, [20] + [9] * 17, control="fixed", rounds=100)
    with pytest.warns(aq.SlowEngineWarning, match="decided otherwise for r0c0E in round 10"):
        assert same_run(play(scenario, compiling=True), play(scenario, compiling=False))


def test_the_checks_thin_out_but_never_stop(plant, compiling, monkeypatch):
    plant("flows", {0: 1}, 20_000, 20_300)
    asked, agrees = [], compiled.SpotChecks._agrees
    monkeypatch.setattr(compiled.SpotChecks, "_agrees", lambda *a: asked.append(a) or agrees(*a))
    scenario = aq.Scenario(2, [9000] + [9] * 7, control="fixed", rounds=21_000)
    with pytest.raises(aq.SlowEngineWarning, match=r"decided otherwise for r0c0E in round 20\d{3}"):
        aq.run(scenario, engine="arrays")
    assert len(asked) < 500


def test_so_is_code_that_overlooks_part_of_the_view_on_shorter_links(monkeypatch):
    def rule(link):
        return FORWARD if link.queue < 20 and link.succ.succ.queue > 3 else HOLD

    monkeypatch.setattr(compiled, "current_translation", lambda _: translate(aq.rules.fixed))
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
    call, before = tape.MachineCode.__call__, threading.active_count()

    def interrupted(function, given):
        # One thread, in the second round of the third stretch.
        if (given["start"], given["first_pass"], given["thread"]) == (10, 4, 1):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        call(function, given)

    monkeypatch.setattr(tape.MachineCode, "__call__", interrupted)
    with pytest.raises(aq.Interrupted) as caught:
        play(aq.Scenario(4, rounds=1000), compiling=True, threads=2)
    result = caught.value.result
    assert (result.queues == play(aq.Scenario(4, rounds=10), compiling=False).queues).all()
    for thread in threading.enumerate():
        if thread.name.startswith("actorq"):
            thread.join(5)
    assert threading.active_count() <= before
