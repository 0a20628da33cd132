import random
import re
import tomllib

import attrs
import pytest

import actorq as aq
from actorq.testing.shrinking import _halving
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


FAILS_AMONG_MANY = """
import pytest, actorq as aq
from actorq.testing import Link

class ForgetsTheSecondLoss(Link):
    missed = 0

    def take_transfer(self, heard):
        super().take_transfer(heard)
        if self.pred in heard and self.missed > 1:
            self.queue -= 1
        self.missed = 0 if self.pred in heard else self.missed + 1

faults = aq.Faults(drop=0.2, delay=(0, 3), duplicate=0.05, crashes=[aq.Crash("r0c0S", 1)])

@pytest.mark.explore(1)
async def test_agents_are_kept(simulate, autojump_clock):
    print("a run")
    async with simulate(aq.Scenario(2, faults=faults, seed=SEED), link=ForgetsTheSecondLoss) as sim:
        await sim.wait_for_round(20)
"""
WITH_TRIO = ("-p", ENTRY_POINT, "-p", "pytest_trio.plugin", "-o", "trio_mode=true")


def test_a_failure_shrinks_to_a_script_that_can_be_pasted(pytester):
    pytester.makepyfile(FAILS_AMONG_MANY.replace("SEED", "4"))
    output = str(pytester.runpytest(*WITH_TRIO).stdout)
    assert int(re.search(r"shrunk: from (\d+) faults to 2, in \d+ runs\n", output)[1]) > 200
    assert output.count("\na run") == 1
    pasted = re.search(r"^faults = aq.Faults\(script=.*?\]\)", output, re.DOTALL | re.MULTILINE)[0]
    with aq.Trace(re.search("shrunk trace: (.*)", output)[1]) as trace:
        first, second = trace.script()
    assert (first.kind, attrs.evolve(first, round=first.round + 1)) == ("transfer", second)

    pytester.makepyfile(FAILS_AMONG_MANY.replace("SEED", "4") + pasted)
    again = str(pytester.runpytest(*WITH_TRIO, "--actorq-shrink", "1e-9").stdout)
    assert re.search("with those: InvariantError: (.*)", output)[1] in again
    assert "from 2 faults to 2, in 1 run, when its budget ran out" in again


def test_shrinking_keeps_to_one_way_of_failing_and_leaves_the_tests_own_intercepts(pytester):
    pytester.makepyfile(
        f"""import actorq as aq
{MARKED}async def test_mine(simulate):
    script = [aq.Crash("r0c0E", (1, 4)), aq.Drop(round=2, kind="request")]
    async with simulate(aq.Scenario(2, faults=aq.Faults(script=script), rounds=4)) as sim:
        sim.network.drop(kind="queue", round=1)
        await sim.wait_for_round(3)
    assert sim.link("r0c0E").down, "another way"
    assert not sim.sent(kind="request", round=2)[-1].fate == "dropped"
"""
    )
    output = str(pytester.runpytest(*WITH_TRIO, "--actorq-seed", "1").stdout)
    script = eval(re.search(r"^faults = (.*?\]\))", output, re.DOTALL | re.MULTILINE)[1]).script
    assert [type(fault) for fault in script] == [aq.Crash, aq.Drop]
    assert script[0] == aq.Crash("r0c0E", 3)


def test_shrinking_with_fixtures_and_a_trace_of_the_tests_own(pytester):
    pytester.makepyfile(
        """import pytest, trio, actorq as aq
pytestmark = pytest.mark.explore(1)
drops = [aq.Drop(round=1, kind=kind, sender="r0c0E") for kind in ("request", "agree")]
lossy = aq.Scenario(2, faults=aq.Faults(script=drops), rounds=1)

async def wasted(simulate, **options):
    async with simulate(lossy, **options) as sim:
        return (await sim.run()).wasted_green

@pytest.fixture
async def opened(simulate):
    async with simulate(lossy) as sim:
        yield sim

async def test_an_async_fixture(opened):
    assert not (await opened.run()).wasted_green

@pytest.fixture
def played(simulate):
    return trio.run(wasted, simulate)

def test_a_plain_fixture(played):
    assert not played

async def test_reads_its_trace(simulate, nursery):
    await wasted(simulate, trace="own.db")
    with aq.Trace("own.db") as trace:
        assert "agree" not in repr(trace.script())
"""
    )
    output = str(pytester.runpytest(*WITH_TRIO, "--actorq-seed", "7").stdout)
    assert output.count("\nseed: 7\n") == 3
    assert "not shrunk: the fixture opened is async" in output
    assert "not shrunk: a fixture runs a simulation" in output
    assert "shrunk: from 2 faults to 1," in output
    for path, faults in [("own.db", 2), (re.search("shrunk trace: (.*)", output)[1], 1)]:
        with aq.Trace(path) as trace:
            assert len(trace.script()) == faults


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


def test_halving_ends_where_no_one_item_can_go():
    for seed in range(200):
        draw = random.Random(seed)

        def fails(items, seed=seed):  # with no rhyme, so that taking one out can let another go
            return len(items) == 12 or random.Random(f"{seed}{items}").random() < 0.3

        *_, least = [items := draw.sample(range(99), 12), *_halving(items, fails)]
        assert fails(least)
        assert not any(fails(least[:at] + least[at + 1 :]) for at in range(len(least)))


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
