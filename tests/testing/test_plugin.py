import re
import tomllib

import pytest

import actorq as aq
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ENTRY_POINT = PROJECT["entry-points"]["pytest11"]["actorq"]
WITH_TRIO = ("-p", ENTRY_POINT, "-p", "pytest_trio.plugin", "-o", "trio_mode=true")
MARKED = "import pytest\n@pytest.mark.explore(3)\n"


@pytest.fixture(autouse=True)
def _no_other_plugins(monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")


def test_another_project_pays_for_no_imports_and_keeps_its_marker(pytester):
    pytester.makepyfile(
        f"import sys\n{MARKED}"
        "def test_theirs(): assert not {'actorq', 'numpy', 'trio'} & set(sys.modules)"
    )
    pytester.runpytest_subprocess("-p", ENTRY_POINT, "-W", "error").assert_outcomes(passed=1)


@pytest.mark.parametrize("name", ["actorq", "actorq.testing.plugin"])
def test_it_loads_by_name(pytester, name):
    pytester.makepyfile(f"{MARKED}def test_mine(simulate, actorq_seed): assert actorq_seed < 2")
    pytester.runpytest_subprocess("-p", name).assert_outcomes(passed=2, failed=1)


@pytest.mark.parametrize("line", ["import actorq as aq", "from actorq.testing import simulate"])
def test_exploring_without_the_fixture_is_an_error_unless_the_marker_is_theirs(pytester, line):
    pytester.makepyfile(f"{line}\n{MARKED}def test_mine(): pass")
    result = pytester.runpytest("-p", ENTRY_POINT)
    assert "test_mine must take the simulate fixture" in str(result.stdout)
    pytester.makeini("[pytest]\nmarkers = explore: exploratory")
    pytester.runpytest("-p", ENTRY_POINT).assert_outcomes(passed=1)


def test_a_fixture_that_simulates_gets_the_explored_seed(pytester):
    pytester.makepyfile(
        f"""import pytest, actorq as aq
@pytest.fixture
def ready(simulate):
    return simulate(aq.Scenario(2))
{MARKED}def test_mine(ready):
    assert False
"""
    )
    output = str(pytester.runpytest("-p", ENTRY_POINT).stdout)
    assert re.findall(r"^seed: (\d)", output, re.MULTILINE) == ["0", "1", "2"]


def test_under_hypothesis_only_the_last_failing_trace_is_kept(pytester):
    pytester.makepyfile(
        f"""import actorq as aq
from hypothesis import given, settings, strategies as st
{MARKED}@settings(deadline=None, database=None, derandomize=True, max_examples=20)
@given(st.integers(0, 40))
async def test_mine(simulate, actorq_seed, queue):
    async with simulate(aq.Scenario(2, [queue] * 8)) as sim:
        await sim.step()
    assert queue < 7 or actorq_seed
"""
    )
    result = pytester.runpytest_subprocess(*WITH_TRIO, "-p", "_hypothesis_pytestplugin")
    result.assert_outcomes(passed=2, failed=1)
    (kept,) = pytester.path.glob("runpytest-0/*[0-9]/*.db")
    assert f"trace: {kept}" in str(result.stdout)
    with aq.Trace(kept) as trace:
        assert trace.queues(0)[0] == 7
