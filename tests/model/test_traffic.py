import numpy as np
import pytest
from scipy import stats

import actorq as aq
from tests.support import CENTRAL, LOCAL, same_run


def open_run(rounds=2000, size=6, control="fixed", **rates):
    scenario = aq.Scenario(
        size, "uniform:0", control=control, traffic=aq.Traffic(**rates), rounds=rounds
    )
    return aq.run(scenario, engine="arrays")


@pytest.mark.parametrize("rate", [0.3, 0.6, 0.8])
@pytest.mark.slow
def test_fixed_green_is_a_slotted_queue_with_a_known_mean(rate):
    figures = open_run(4000, arrive=rate, depart=1).traffic
    mean = rate * (2 - rate) / (2 * (1 - rate))
    assert figures.mean_queue == pytest.approx(mean, rel=0.03)
    assert figures.mean_wait == pytest.approx(mean / rate, rel=0.03)
    assert figures.throughput == pytest.approx(72 * rate, rel=0.01)
    assert (figures.trend, figures.growing) == ("steady", False)


@pytest.mark.parametrize("control", LOCAL + CENTRAL)
@pytest.mark.slow
def test_no_control_is_stable_past_capacity(control):
    settings = {"size": 4, "control": control, "depart": 0.5, "turn": 0.2, "rounds": 800}
    # As a function the rate proves nothing, so the answer has to come from the run.
    assert open_run(arrive=lambda round: 0.58, **settings).traffic.growing
    assert not open_run(arrive=0.2, **settings).traffic.growing


@pytest.mark.parametrize("rate", [0.1, 3, 100])
def test_arrivals_are_poisson(rate):
    arrivals = aq.Traffic(arrive=rate).demand(aq.Torus(100), 1, 1).arrivals
    levels = np.arange(arrivals.max() + 1)
    seen = np.bincount(arrivals).cumsum() / len(arrivals)
    assert np.abs(seen - stats.poisson.cdf(levels, rate)).max() < 0.012


@pytest.mark.parametrize("engine", ["actors", "arrays"])
def test_an_agent_departs_before_it_turns_and_turns_into_the_crossing_ring(engine):
    def where(**rates):
        scenario = aq.Scenario(4, "hot-spot:0:1:r0c0E", control="fixed", rounds=1)
        result = aq.run(scenario.replace(traffic=aq.Traffic(**rates)), engine=engine)
        return [scenario.torus.name(link) for link in result.queues.nonzero()[0]]

    assert where(turn=1) == ["r0c1N"]
    assert where(turn={"r1c1W": 1}) == ["r0c1E"]
    assert where(turn=1, depart=1) == []


def test_controls_face_the_same_demand_which_may_vary():
    def burst(round):
        return {"r1c1W": 5.0} if round <= 10 else 0

    results = [open_run(30, control=control, arrive=burst, depart=0.3) for control in LOCAL]
    assert {result.agents.arrived for result in results} == {
        open_run(10, arrive=burst).agents.arrived
    }
    assert results[0].agents.arrived > 25
    assert (results[0].cycle_bound, results[0].ring_bound, results[0].verdict) == (
        None,
        None,
        "undecided",
    )


def test_all_three_at_zero_changes_nothing():
    closed = aq.Scenario(4)
    zeros = closed.replace(traffic=aq.Traffic(arrive=0, turn=np.zeros(32), depart={"r0c0E": 0}))
    assert aq.run(closed).to_json() == aq.run(zeros).to_json()
    assert same_run(aq.run(closed, history=True), aq.run(zeros, engine="arrays", history=True))
