import copy
import functools
import json
import pickle

import attrs
import numpy as np
import pytest

import actorq as aq
from actorq.support.values import KeepsReadOnly
from tests.support import CENTRAL, LOCAL


@pytest.fixture(params=["copy", "deepcopy", "pickle"])
def twin(request):
    if request.param == "pickle":
        return lambda value: pickle.loads(pickle.dumps(value))
    return getattr(copy, request.param)


def weighted(link, weights):
    return aq.Flow(int(link.queue * weights[link.id] > link.orth.queue))


@aq.central
def one_way(network, way=1):
    return [way] * network.torus.junctions


def other_way(network):
    return [-1] * network.torus.junctions


def wave(round, height):
    return height * (round % 2)


CONTROLS = [
    *LOCAL,
    *CENTRAL,
    functools.partial(weighted, weights=np.arange(8)),
    one_way,
    functools.partial(one_way, way=-1),
    aq.central(other_way),
]


@pytest.mark.parametrize("control", CONTROLS)
def test_a_copied_scenario_is_equal_and_runs_the_same(twin, control):
    scenario = aq.Scenario(2, range(10, 18), control=control, switches=[(2, control)], rounds=3)
    result = aq.run(scenario)  # which fills the caches
    other = twin(scenario)
    assert {other} == {scenario}
    assert aq.run(other).to_json() == result.to_json()
    assert not other.queues.flags.writeable
    assert not other.torus.succ.flags.writeable


def test_controls_that_differ_only_in_a_parameter_are_unequal():
    weights = np.ones(2000)
    changed = weights.copy()
    changed[1000] = 2  # where a printed array has its dots
    one, other = (
        aq.Scenario(control=functools.partial(weighted, weights=each))
        for each in (weights, changed)
    )
    assert one.control.name == other.control.name
    assert one != other


def test_plain_values_stay_equal(twin):
    start = aq.Scenario(2, rounds=2)
    traffic = aq.Traffic(
        arrive=functools.partial(wave, height=0.5), turn={"r0c0E": 1}, depart=np.ones((2, 2, 2))
    )
    values = [
        aq.Torus(2, 3, row_headings="WW"),
        traffic,
        aq.Faults(drop=0.1, crashes=[aq.Crash("r0c0E", 2)], partitions=[aq.Partition("r0c0E")]),
        aq.Timing("free"),
        aq.loads.array({"r0c0E": 1}),
        aq.find_optimum(start),
        aq.LinkView.build(9, succ=4),
        aq.Decision(aq.Flow.HOLD, (1, "a")),
        aq.Verdict.STUCK,
        aq.sweep(start, seeds=1, jobs=1),
    ]
    for value in values:
        assert twin(value) == value
    with pytest.raises(aq.InputError, match=r"shape \(2, 2, 2\)"):
        aq.Scenario(3, traffic=twin(traffic))


def test_reports_say_the_same(twin):
    start = aq.Scenario(2, rounds=2)
    for report in (aq.run(start, history=True), aq.compare(start), aq.falsify("fixed", tries=1)):
        assert (twin(report).to_json(), str(twin(report))) == (report.to_json(), str(report))


@pytest.mark.parametrize("kind", [aq.InputError, aq.RuleError, aq.InvariantError, aq.Deadlock])
def test_an_error_keeps_its_kind_and_words(twin, kind):
    error = twin(kind("in round 3"))
    assert (type(error), str(error)) == (kind, "in round 3")


def test_an_interruption_keeps_its_result_and_notes(twin):
    stop = aq.Interrupted(aq.run(aq.Scenario(2, rounds=3)))
    stop.add_note("in the third cell")
    other = twin(stop)
    assert (str(other), other.__notes__) == ("interrupted after round 3", ["in the third cell"])
    assert other.result.to_json() == stop.result.to_json()


@attrs.frozen(kw_only=True, eq=False)
class Arrays(KeepsReadOnly):
    locked: np.ndarray
    free: np.ndarray


def test_a_read_only_array_stays_so(twin):
    other = twin(Arrays(locked=aq.Torus(2).succ, free=np.arange(3)))
    assert (other.locked.flags.writeable, other.free.flags.writeable) == (False, True)
    assert other.locked.tolist() == aq.Torus(2).succ.tolist()


@pytest.mark.parametrize(
    ("whole", "real"), [(np.int64, np.float64), (np.uint8, np.float32), (np.array, np.array)]
)
def test_numpy_scalars_are_numbers(whole, real):
    def reports(n, x):
        faults = aq.Faults(
            drop=x(0.125), delay=(n(0), n(2)), rounds=n(2), crashes=[aq.Crash(n(1), (n(1), n(2)))]
        )
        base = aq.Scenario(n(3), aq.loads.uniform(n(200), n(255)), seed=n(255), rounds=n(4))
        scenarios = [
            base.replace(faults=faults, switches=[(n(2), "balance")]),
            base.replace(timing=aq.Timing("free", drift=x(0.25), jitter=x(0.125))),
            base.replace(traffic=aq.Traffic(arrive=x(0.5), turn=lambda _: x(0.25), warm_up=n(1))),
            base.replace(torus=(n(2), n(3)), rounds=None, max_rounds=n(2)),
        ]
        found = [*map(aq.run, scenarios), aq.falsify("fixed", tries=n(1), seed=n(2))]
        return json.dumps([each.to_json() for each in found])

    assert reports(whole, real) == reports(int, float)
