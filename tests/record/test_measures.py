"""A user's own figures, in a run and in all that reports one."""

import json
import math
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import actorq as aq


def energy(run):
    return (run.queues**2).sum()


def asking(run):
    return sum(run.link(link).flow is aq.Flow.FORWARD for link in range(len(run.queues)))


class Highest:
    best = 0

    def __call__(self, run):
        self.best = max(self.best, run.queues[0])
        return self.best


MEASURED = aq.Scenario("3x4", control="balance", rounds=15, measures={"energy": energy})


@pytest.mark.parametrize("engine", ["actors", "arrays"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rounds": None},
        {"control": "flooding"},
        {"traffic": aq.Traffic(arrive=0.3, depart=0.1)},
    ],
)
def test_it_has_a_value_for_each_round_and_changes_nothing(engine, changes):
    result = aq.run(MEASURED.replace(**changes), engine=engine)
    plain = aq.run(MEASURED.replace(**changes, measures={}), engine=engine, history=True)
    assert result.measures["energy"].tolist() == (plain.history.queues**2).sum(axis=1).tolist()
    assert (result.verdict, result.messages) == (plain.verdict, plain.messages)


def test_it_cannot_write_to_the_queues():
    def meddles(run):
        run.queues.flags.writeable = True
        run.queues[:] = 0
        return 0

    meddled = aq.run(MEASURED.replace(measures={"meddles": meddles, "energy": energy}))
    assert (meddled.measures["energy"] == aq.run(MEASURED).measures["energy"]).all()


def test_it_sees_each_link_as_its_round_ends():
    scenario = MEASURED.replace(measures={"asking": asking})
    stepper = aq.Stepper(scenario.replace(measures={}))
    expected = [0, *(asking(stepper) for _ in range(15) if stepper.step() or True)]
    assert aq.run(scenario).measures["asking"].tolist() == expected
    assert any(expected)
    for refused in ({"engine": "arrays"}, {}):
        with pytest.raises(aq.RuleError, match=r"round 0.*needs the actors and the barrier"):
            aq.run(scenario.replace(timing="barrier" if refused else "neighbours"), **refused)


def test_a_fork_and_a_pickle_go_on_with_their_own():
    scenario = MEASURED.replace(control="fixed", measures={"top": Highest(), "asking": asking})
    stepper = aq.Stepper(scenario)
    stepper.step()
    twins = [stepper.fork(control=name) for name in ("longest-first", "balance")]
    for twin in (*twins, pickle.loads(pickle.dumps(stepper)), stepper):
        afresh = twin.scenario.replace(measures={"top": Highest(), "asking": asking})
        assert twin.run().to_json()["measures"] == aq.run(afresh).to_json()["measures"]


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda run: run.queues, "round 0 returned array.*not a number"),
        (lambda run: None, "returned None"),
        (lambda run: "3", "not a number"),
        (lambda run: np.ma.masked, "not a number"),
        (lambda run: 1 / (3 - run.round), "round 3 raised ZeroDivisionError"),
        (lambda run: run.longest, "but not longest"),
    ],
)
def test_a_mistake_is_named(measure, words):
    with pytest.raises(aq.RuleError, match=f"measure 'mine' in .*{words}"):
        aq.run(MEASURED.replace(measures={"mine": measure}))


@pytest.mark.parametrize("measures", [[energy], {1: energy}, {"": energy}, {"a": 3}])
def test_a_scenario_refuses_what_is_no_measure(measures):
    with pytest.raises(aq.InputError, match="measure"):
        aq.Scenario(2, measures=measures)


def test_it_shows_in_the_summary_the_json_the_plot_and_the_trace(tmp_path):
    odd = {"$odd": lambda run: [math.nan, 2**70, True, np.float32(0.5)][run.round % 4]}
    scenario = MEASURED.replace(measures={"energy": energy, **odd})
    result = aq.run(scenario, trace=tmp_path / "t")
    values = result.measures["energy"].tolist()
    words = f"energy from {values[0]:,} to {values[-1]:,}; $odd from nan to 0.5"
    assert words in str(result)
    assert json.loads(json.dumps(result.to_json(), allow_nan=False))["measures"]["energy"] == values
    assert result.plot().axes[1].lines[0].get_ydata().tolist() == values
    assert result.to_pandas()["energy"].tolist() == values
    with aq.Trace(tmp_path / "t") as trace:
        assert words in str(trace.summary())
        assert trace.summary().to_json()["measures"] == result.to_json()["measures"]
    with closing(sqlite3.connect(tmp_path / "t")) as db:
        sql = "SELECT value FROM measures WHERE name = 'energy' ORDER BY round"
        assert [value for (value,) in db.execute(sql)] == values
    assert aq.resume(tmp_path / "t", scenario=scenario, at=3).measures["energy"].tolist() == values
    with pytest.warns(UserWarning, match="had measures"):
        assert aq.resume(tmp_path / "t").measures == {}


def test_each_control_of_a_comparison_starts_with_a_measure_as_it_was():
    scenario = MEASURED.replace(measures={"top": Highest(), "energy": energy})
    controls = ["max-pressure", "fixed", "balance"]
    comparison = aq.compare(scenario, controls)
    for control, row in zip(controls, comparison.flat_rows, strict=True):
        alone = aq.run(MEASURED.replace(control=control, measures={"top": Highest()}))
        assert row["top"] == alone.measures["top"][-1]
        assert f"{row['energy']:,}" in str(comparison)
    assert len(comparison.plot().axes) == 3
    assert comparison.to_pandas()["control"].tolist() == controls


def test_the_start_is_measured_once_whatever_forks_there():
    rounds = []
    scenario = MEASURED.replace(rounds=2, measures={"calls": Calls()})
    assert aq.Stepper(scenario).fork(control="fixed").run().measures["calls"].tolist() == [1, 2, 3]
    aq.compare(MEASURED.replace(measures={"n": lambda run: rounds.append(0) or 0}), ["fixed"])
    assert rounds == []


class Calls:
    made = 0

    def __call__(self, run):
        self.made += 1
        return self.made
