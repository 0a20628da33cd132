import tomllib

import pytest

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ENTRY_POINT = PROJECT["entry-points"]["pytest11"]["actorq"]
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
