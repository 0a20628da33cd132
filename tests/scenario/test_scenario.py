import pickle

import attrs
import numpy as np
import pytest

import actorq as aq


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aq.Torus(1), "rows must be a whole number from 2"),
        (lambda: aq.Torus(5000), "past the limit"),
        (lambda: aq.Torus(2, row_headings="EN"), "row_headings needs 2 of E or W"),
        (lambda: aq.Scenario(2, [1] * 7), "needs 8 numbers"),
        (lambda: aq.Scenario(2, [1.5] * 8), "whole number"),
        (lambda: aq.Scenario(2, [-1] * 8), "link 0"),
        (lambda: aq.Scenario(2, [10**30] * 8), "from 0 to 1,000,000,000"),
        (lambda: aq.Scenario(2, "uniform:9..3"), "backwards"),
        (lambda: aq.Scenario(2, "unifrom:1..3"), "did you mean 'uniform'"),
        (lambda: aq.Scenario(control="balanse"), "did you mean 'balance'"),
        (lambda: aq.Scenario(control=lambda link, margin: None), "with a view alone"),
        (lambda: aq.Scenario(switches=[(5, "fixed"), (5, "balance")]), "two switches"),
        (lambda: aq.Scenario(switches=[(50, "fixed")], max_rounds=20), "past the limit"),
        (lambda: aq.Scenario(timing="free", control="flooding"), "flooding needs a coordinator"),
        (lambda: aq.Scenario(timing="neighbours", switches=[(3, "fastest")]), "fastest needs a"),
        (lambda: aq.Scenario(timing="free", traffic=aq.Traffic(turn=0.1)), "open traffic"),
        (lambda: aq.Timing(drift=0.1), "needs free timing"),
        (lambda: aq.Faults(drop=1.5), "drop must be"),
        (lambda: aq.Faults(fallback="flooding"), "must be a local rule"),
        (lambda: aq.Scenario(faults=aq.Faults(crashes=[aq.Crash("r0c0W", 3)])), "mean r0c0E"),
        (lambda: aq.Traffic(turn=float("nan")), "turn must be"),
        (lambda: aq.Traffic(arrive=-1), "arrive must be"),
        (lambda: aq.Scenario(traffic=aq.Traffic(depart={"r0c1E": 2})), "depart on r0c1E"),
        (lambda: aq.run(aq.Scenario(600)), "use the array engine"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(aq.InputError, match=message):
        make()


def test_a_scenario_is_frozen_data():
    queues = np.arange(8)
    scenario = aq.Scenario(2, queues)
    queues[0] = 99
    assert scenario.queues[0] == 0
    assert {scenario} == {pickle.loads(pickle.dumps(scenario))}
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        scenario.seed = 3
    with pytest.raises(ValueError, match="read-only"):
        scenario.queues[0] = 1
