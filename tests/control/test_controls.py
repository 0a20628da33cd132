import random
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import actorq as aq
from actorq.control.controls import BUILT_IN, Promise
from actorq.control.plans import interpreted
from tests import oracles
from tests.support import EXPECTED, HARD_LOADS, case, random_start, scribe
from tools import soak_controls

GENERATOR = np.random.default_rng(0)
BOTH = pytest.mark.parametrize("engine", ["actors", "arrays"])


@BOTH
@pytest.mark.parametrize("name", EXPECTED)
def test_every_shared_trajectory(name, engine):
    for control, expected in EXPECTED[name]["after_40_rounds"].items():
        result = aq.run(case(name, control=control, rounds=40), engine=engine)
        assert result.longest_by_round.tolist() == expected["longest_by_round"], control
        assert result.queues.tolist() == expected["queues"], control


def test_the_promises_of_balance_flooding_and_fastest():
    assert sum(map(soak_controls.check, range(150))) > 400  # runs that stayed saturated


@pytest.mark.parametrize(
    "control", [name for name, c in BUILT_IN.items() if c.promise is Promise.NEVER_RISES]
)
def test_a_control_that_may_stop_early_never_rises_even_when_dry(control):
    for seed in range(40):
        start = random_start(seed, [*HARD_LOADS, "uniform:0..12"], control=control, rounds=25)
        assert (np.diff(aq.run(start, engine="arrays").longest_by_round) <= 0).all()


def test_flooding_matches_a_search_with_no_memory():
    for seed in range(300):
        start = random_start(seed)
        plan = BUILT_IN["flooding"].start(start.torus, interpreted)
        shifts = plan(aq.NetworkView(start.torus, start.queues))
        assert shifts.tolist() == oracles.flooding(start.torus, start.queues.tolist()), seed


def test_a_rule_can_be_called_on_a_view_built_by_hand():
    rule, build = aq.rules.paper_local, aq.LinkView.build
    assert rule(build(9, others=5)) is aq.Flow.FORWARD
    assert rule(build(9, others=5, succ=9)) is aq.Flow.BACKWARD
    assert rule(build(9, others=8, pred=9)) is aq.Flow.FORWARD
    assert rule(build(9, others=8, pred=9, pred_shift=-1)) is aq.Flow.HOLD
    assert rule(build(9, others=7, pred=9, succ_succ=10)) is aq.Flow.HOLD
    assert build(1, orth_note=4, succ_borth=7).orth[3:5] == (4, build(1, succ_borth=7).succ.borth)
    with pytest.raises(aq.InputError, match="did you mean 'succ_succ'"):
        build(1, succ_succ_succ=3)


def test_a_view_ends_two_steps_away():
    assert aq.LinkView.build(1).succ.succ._fields == ("id", "queue", "age")


@BOTH
def test_memory_is_kept_and_a_note_is_read_next_round(engine, capsys):
    def counter(link, step):
        if link.id == 0:
            print(link.memory, link.succ.note)
        if link.memory == 2 * step:
            return aq.Flow.HOLD
        return aq.Decision(aq.Flow.HOLD, link.memory + step, ("from", link.id))

    result = aq.run(aq.Scenario(3, control=partial(counter, step=5)), engine=engine)
    seen = capsys.readouterr().out.splitlines()
    assert seen == ["0 0", "5 ('from', 1)", "10 ('from', 1)", "10 0"]
    assert (result.loop.first, result.loop.period) == (3, 1)  # so both count as state


@BOTH
@pytest.mark.parametrize(
    "draw",
    [lambda link: link.random(), lambda link: random.random(), lambda link: GENERATOR.uniform()],
)
def test_a_rule_that_draws_is_never_stuck(engine, draw):
    def idle(link):
        return aq.Flow.FORWARD if draw(link) > 2 else aq.Flow.HOLD

    result = aq.run(aq.Scenario(3, control=idle, max_rounds=30), engine=engine)
    assert (result.verdict, result.rounds) == ("undecided", 30)


def test_draws_follow_the_seed():
    start = case("uniform-8x8", control=scribe, rounds=5)
    first, again, other = (aq.run(start.replace(seed=seed)).queues for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def broken(link):
    return 1 // (link.id < 5) and aq.Flow.HOLD


@BOTH
@pytest.mark.parametrize(
    ("control", "message"),
    [
        (broken, r"r1c1W in round 1 raised ZeroDivisionError.*\n.*test_controls.py.*broken"),
        (lambda link: None, r"r0c0E in round 1 returned None.*\n.*test_controls.py(.|\n)*Its view"),
        (lambda link: sys.exit(), "raised SystemExit"),
        (lambda link: 1, "returned 1, not a Flow"),
        (lambda link: aq.Decision(aq.Flow.HOLD, note=[]), r"gave \[\] as its note"),
        (lambda link: aq.Decision(aq.Flow.HOLD, note="x" * 99), "note of more than"),
        (aq.central(lambda network: 1 / 0), r"in round 1 raised Zero.*\n.*test_controls.py"),
        (aq.central(lambda network: [2] * 16), "returned nonsense"),
        (aq.central(lambda network: {"r9c9E": aq.Flow.HOLD}), "no link r9c9E"),
        (aq.central(lambda network: network.queues.fill(0)), "read-only"),
    ],
)
def test_a_bad_answer_gives_one_error_that_says_where(control, message, engine):
    with pytest.raises(aq.RuleError, match=message):
        aq.run(aq.Scenario(4, control=control), engine=engine)


def test_a_name_is_the_same_in_every_process():
    rule = partial(lambda link, kinds, key: aq.Flow.HOLD, kinds={"b", "a"}, key=object())
    assert (
        aq.Scenario(control=rule).control.name == "<lambda>(kinds={'a', 'b'}, key=<object object>)"
    )


def test_a_plans_labels_are_never_dropped():
    backwards = aq.central(lambda network: pd.Series([1, 0, 0, 0], index=[3, 2, 1, 0]))
    with pytest.raises(aq.RuleError, match="its labels are not 0, 1, 2"):
        aq.run(aq.Scenario(2, control=backwards))


def test_the_engines_ask_for_rates_before_they_ask_the_rule():
    now = {}

    def arrive(round):
        now["busy"] = round % 2
        return 0.5

    traffic = aq.Traffic(arrive=arrive, depart=0.5)
    rule = lambda link: aq.Flow(now["busy"] * link.horizontal)  # noqa: E731
    scenario = aq.Scenario(2, control=rule, traffic=traffic, rounds=5)
    assert (aq.run(scenario).queues == aq.run(scenario, engine="arrays").queues).all()
