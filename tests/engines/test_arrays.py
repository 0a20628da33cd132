import os
import random
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import actorq as aq
from actorq.engines.arrays import chooser, interpreted
from tests.support import CENTRAL, HARD_LOADS, LOCAL, random_start, same_run, scribe

MARGIN = 1


def engines_agree(scenario):
    arrays = aq.run(scenario, engine="arrays", history=True)
    assert same_run(aq.run(scenario, history=True), arrays), scenario
    return arrays


def mixed(seed):
    draw, controls = random.Random(seed), [*LOCAL, *CENTRAL, scribe]
    moments = draw.sample(["stuck", "stuck", 0, 2, 3, 9], draw.randint(0, 3))
    traffic = aq.Traffic(arrive=draw.random(), turn=draw.random(), depart=draw.random())
    return random_start(
        seed,
        HARD_LOADS,
        control=draw.choice(controls),
        switches=[(moment, draw.choice(controls)) for moment in moments],
        max_rounds=25,
        traffic=traffic if seed % 4 == 0 else aq.Traffic(),
    )


def test_the_engines_agree_in_python():
    for seed in range(50):
        engines_agree(mixed(seed))


@pytest.mark.slow
def test_the_engines_agree_compiled(compiling):
    for seed in range(50, 100):
        assert engines_agree(mixed(seed)).engine_note is None


def test_chunks_and_compiling_part_way_change_nothing(monkeypatch):
    monkeypatch.setattr(interpreted, "_CHUNK", 13)
    monkeypatch.setattr(chooser, "_work", chooser.Counter())
    monkeypatch.setattr(chooser, "BREAK_EVEN", 70 * 25)
    result = engines_agree(aq.Scenario("5x7", control=scribe, max_rounds=40))
    assert result.engine_note is None


def lead(link):
    return link.queue - link.orth.queue


def with_helper(link, *, extra):
    return aq.Flow.FORWARD if lead(link) > MARGIN + extra else aq.Flow.HOLD


def test_a_users_rule_compiles_with_helpers_parameters_and_changing_globals(compiling, monkeypatch):
    for margin, extra in ((1, 0), (1, 4), (np.int64(9), 0), (np.int64(2), 0)):
        monkeypatch.setitem(globals(), "MARGIN", margin)
        scenario = aq.Scenario(4, control=partial(with_helper, extra=extra), rounds=5)
        assert engines_agree(scenario).engine_note is None


def only_a_note(link):
    return aq.Decision(aq.Flow.FORWARD if link.succ.note else aq.Flow.HOLD, note=link.queue % 2)


def only_a_memory(link):
    return aq.Decision(aq.Flow.FORWARD if link.memory else aq.Flow.HOLD, link.queue % 2)


@pytest.mark.parametrize("rule", [only_a_note, only_a_memory])
def test_a_decision_compiles_with_parts_left_out(compiling, rule):
    assert engines_agree(aq.Scenario(4, control=rule, rounds=6)).engine_note is None


def overflows(link):
    return aq.Flow.FORWARD if link.queue**3 > link.orth.queue**2 * 999_999_950 else aq.Flow.HOLD


def float_memory(link):
    return aq.Decision(aq.Flow.HOLD, link.memory + 0.5)


def too_dynamic(link):
    return aq.Flow.HOLD if sorted({"a": [link]}, key=str) else aq.Flow.FORWARD


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (overflows, r"beyond 2\*\*62 \(test_arrays.py, line \d+\)"),
        (float_memory, "whole numbers"),
        (too_dynamic, "makes a dict"),
    ],
)
def test_what_cannot_be_compiled_runs_in_python_and_says_so(compiling, rule, reason):
    scenario = aq.Scenario(4, "uniform:999999900..1000000000", control=rule, rounds=4)
    with pytest.warns(aq.SlowEngineWarning, match=reason) as caught:
        engines_agree(scenario)
    assert len(caught) == 1
    assert "\n" not in str(caught[0].message)


def test_a_compiled_rule_that_raises_is_blamed_as_usual(compiling):
    def divides(link):
        return aq.Flow.FORWARD if 5 // (link.id - 7) else aq.Flow.HOLD

    with pytest.warns(aq.SlowEngineWarning), pytest.raises(aq.RuleError, match="r1c3W in round 1"):
        aq.run(aq.Scenario(4, control=divides), engine="arrays")


def test_without_numba_it_says_how_to_install_it(compiling, monkeypatch):
    for module in ("numba", "llvmlite.binding"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.warns(aq.SlowEngineWarning, match=r'pip install ".\[fast\]"'):
        engines_agree(aq.Scenario(4, switches=[(2, "flooding")], rounds=4))


def warnings_of_a_rule_and_a_flood(first="", **variables):
    """From a process of their own, which must get the same queues as the actors."""
    code = first + (
        "import actorq as aq; from actorq.engines.arrays import chooser; chooser.BREAK_EVEN = 0;"
        "scenario = aq.Scenario(4, switches=[(2, 'flooding')], rounds=4);"
        "assert (aq.run(scenario, engine='arrays').queues == aq.run(scenario).queues).all()"
    )
    environment = os.environ | variables
    ran = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    return ran.stderr


def test_with_numba_switched_off_it_runs_in_python_and_says_so():
    said = warnings_of_a_rule_and_a_flood(NUMBA_DISABLE_JIT="1")
    for name in ("paper-local", "flooding"):
        assert f"{name} runs in Python, slowly: NUMBA_DISABLE_JIT is set" in said


def test_so_it_does_where_executable_memory_is_forbidden():
    forbid = "import ctypes; assert ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) == 0;"  # PR_SET_MDWE
    if subprocess.run([sys.executable, "-c", forbid], capture_output=True).returncode:
        pytest.skip("a process can give up executable memory only on Linux 6.3 or later")
    said = warnings_of_a_rule_and_a_flood(forbid)
    for name in ("paper-local", "flooding"):
        assert f"{name} runs in Python, slowly: LLVM fails here: cannot allocate exec" in said


@pytest.mark.parametrize(
    ("settings", "trace", "name"),
    [
        ({"faults": aq.Faults(drop=0.1)}, None, "drop"),
        ({"faults": aq.Faults(delay=2)}, None, "delay"),
        ({"timing": "neighbours"}, None, "neighbours timing"),
        ({}, "t.db", "a trace"),
    ],
)
def test_what_needs_messages_is_refused_by_name(settings, trace, name):
    with pytest.raises(aq.InputError, match=name):
        aq.run(aq.Scenario(**settings), engine="arrays", trace=trace)
