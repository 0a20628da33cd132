import pandas
import pytest

import actorq as aq

CONTROLS = ["paper-local", "balance"]


@pytest.mark.parametrize("traffic", [aq.Traffic(), aq.Traffic(arrive=0.1, depart=0.2)])
def test_a_comparisons_flat_rows_agree_with_a_sweeps(traffic):
    scenario = aq.Scenario("2x3", traffic=traffic, rounds=20, seed=4)
    comparison = aq.compare(scenario, CONTROLS)
    swept = aq.sweep(scenario, control=CONTROLS, seeds=[4], engine="actors", jobs=1).rows
    for flat, row in zip(comparison.flat_rows, swept, strict=True):
        shared = flat.keys() & row.keys()
        assert shared > {"size", "load", "seed", "at_bound", "ring_bound", "mean_wait", "trend"}
        assert {key: flat[key] for key in shared} == pytest.approx(
            {key: row[key] for key in shared}, abs=1e-6
        )
        assert {type(value) for value in flat.values()} <= {str, int, float, bool, type(None)}
    table = pandas.DataFrame(comparison.flat_rows)
    assert table.agents_present.tolist() == [row["agents"]["present"] for row in comparison.rows]
    assert comparison.to_json()["controls"] == comparison.rows
