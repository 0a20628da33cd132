"""What the release did, it still does. See `pinned.py`."""

import json

import pytest

import actorq as aq
from tests import pinned
from tests.support import CASES

RELEASED = json.loads((CASES / "release-0.1.json").read_text())
SCENARIOS = {name: (scenario, options) for name, scenario, options in pinned.scenarios()}


def released_part(found, expected):
    """Later releases may add keys. Whether traffic is growing has tests of its own."""
    if not (isinstance(found, dict) and isinstance(expected, dict)):
        return found
    return {
        key: value if key == "growing" else released_part(found[key], value)
        for key, value in expected.items()
    }


@pytest.mark.parametrize("name", RELEASED)
def test_results_and_trace_rows_are_the_releases(name, tmp_path):
    found = pinned.outcome(*SCENARIOS[name], tmp_path / "run.db")
    assert released_part(found, RELEASED[name]) == RELEASED[name]


@pytest.mark.parametrize("engine", ["actors", "arrays"])
def test_results_are_the_releases_with_no_trace_too(engine):
    for name, (scenario, options) in SCENARIOS.items():
        if options or scenario.faults or scenario.timing.kind != "barrier":
            continue
        result = aq.run(scenario, engine=engine)
        expected = {key: value for key, value in RELEASED[name].items() if key != "views"}
        if engine == "arrays":
            expected |= {"engine": "arrays", "messages": None}
        found = result.to_json() | {"queues": result.queues.tolist()}
        if by_kind := result.messages_by_kind:
            found["messages"] -= by_kind.get("switch", 0) + by_kind.get("switched", 0)
        assert released_part(found, expected) == expected, name
