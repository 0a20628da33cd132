import os
import random
import re
import textwrap

import attrs
import psutil
import pytest
import trio

import actorq as aq
from actorq.testing import replays
from actorq.testing.shrinking import halving, shrink

WITH_TRIO = ("-p", "pytest_actorq", "-p", "pytest_trio.plugin", "-o", "trio_mode=true")
MARKED = "import pytest\n@pytest.mark.explore(3)\n"
OPENING = """
import os, random, time, numpy as np, pytest, trio, actorq as aq
pytestmark = pytest.mark.explore(1)
drops = [aq.Drop(round=1, kind=kind, sender="r0c0E") for kind in ("request", "agree")]
lossy = aq.Scenario(2, faults=aq.Faults(script=drops), rounds=1)

async def lost(simulate, scenario=lossy):
    async with simulate(scenario) as sim:
        await sim.run()
    return [message.kind for message in sim.sent() if message.fate == "dropped"]
"""


@pytest.fixture(autouse=True)
def _no_other_plugins(monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")


@pytest.fixture
def run(pytester):
    def run(tests, *flags):
        pytester.makepyfile(OPENING + textwrap.dedent(tests))
        return pytester.runpytest(*WITH_TRIO, *flags)

    return run


def to_paste(output):
    """The statement that makes the faults, and the call that opens the simulation."""
    return re.search(r"^(faults = aq.*?)\n(simulate\(.*?)$", output, re.S | re.M).groups()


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


def test_a_failure_shrinks_to_a_script_that_can_be_pasted(pytester):
    pytester.makepyfile(FAILS_AMONG_MANY.replace("SEED", "4"))
    output = str(pytester.runpytest(*WITH_TRIO).stdout)
    assert int(re.search(r"shrunk: from (\d+) faults to 2, in \d+ runs\n", output)[1]) > 200
    assert output.count("\na run") == 1
    pasted, _ = to_paste(output)
    with aq.Trace(re.search("shrunk trace: (.*)", output)[1]) as trace:
        first, second = trace.script()
    assert (first.kind, attrs.evolve(first, round=first.round + 1)) == ("transfer", second)

    pytester.makepyfile(FAILS_AMONG_MANY.replace("SEED", "4") + pasted)
    again = str(pytester.runpytest(*WITH_TRIO, "--actorq-shrink", "0").stdout)
    assert re.search("with those: InvariantError: (.*)", output)[1] in again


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
    assert "not shrunk: a fixture runs a simulation" in output
    assert output.count("shrunk: from 2 faults to 1,") == 2
    for path, faults in [("own.db", 2), (re.findall("shrunk trace: (.*)", output)[-1], 1)]:
        with aq.Trace(path) as trace:
            assert len(trace.script()) == faults


def test_halving_ends_where_no_one_item_can_go():
    for seed in range(200):
        draw = random.Random(seed)

        def fails(items, seed=seed):  # with no rhyme, so that taking one out can let another go
            return len(items) == 12 or random.Random(f"{seed}{items}").random() < 0.3

        *_, least = [items := draw.sample(range(99), 12), *halving(items, fails)]
        assert fails(least)
        assert not any(fails(least[:at] + least[at + 1 :]) for at in range(len(least)))


def drops(kind, rounds):
    return [aq.Drop(round=round, kind=kind) for round in rounds]


def least(faults, fails):
    *_, (script,) = shrink([aq.Script(faults)], lambda scripts: fails(scripts[0]))
    return list(script)


@pytest.mark.parametrize("kind", ["agree", "queue"])
@pytest.mark.parametrize("rounds", [(1, 2), (19, 20)])
def test_two_grave_faults_are_found_among_mild_ones_of_which_six_would_do(kind, rounds):
    grave = drops(kind, rounds)
    faults = sorted(grave + drops("queue", range(3, 19)), key=lambda fault: fault.round)
    assert least(faults, lambda script: sum(3 if f in grave else 1 for f in script) >= 6) == grave


def test_faults_that_can_only_go_together_do():
    faults = drops("queue", range(1, 7))

    def fails(script):
        return {faults[2], faults[3]} <= set(script) and all(
            (faults[one] in script) == (faults[5 - one] in script) for one in (0, 1)
        )

    assert least(faults, fails) == faults[2:4]


RACE = """
class Hasty(aq.Protocol):
    def start(self, link):
        self.heard = []
        link.send(link.neighbours, "hello")

    def on_hello(self, link, sender, body):
        self.heard.append(sender)

def scenario_of(seed):
    return aq.Scenario(3, control=Hasty, seed=seed, faults=aq.Faults(drop=0.02), rounds=1)

def outcome(sim):
    return [list(sim.link(link).state["heard"]) for link in range(18)], sim.queues.tolist()

def check(sim):
    assert outcome(sim) != UNLUCKY
"""
OWN_LIMIT_AND_FALLBACK = """
def never(link):
    return aq.Flow.HOLD

def scenario_of(seed):
    faults = aq.Faults(crashes=[aq.Crash("coordinator", (1, 3))], fallback=FALLBACK)
    return aq.Scenario(2, control="flooding", seed=seed, faults=faults)

def check(sim):
    usual = sim.scenario.faults.fallback.name == "balance" or not sim.scenario.faults
    assert usual or (sim.scenario.limit, sim.scenario.seed) != (scenario_of(5).limit, 5)
"""


def assert_fails_as_pasted(run, code):
    """Explore under seed 5, then paste what that prints into a test that knows of no seed."""
    body = """
async def test_mine(simulate, actorq_seed):
    scenario = scenario_of(actorq_seed)
    {}
    async with {} as sim:
        await sim.step()
    check(sim)
"""
    output = str(run(code + body.format("", "simulate(scenario)"), "--actorq-seed=5").stdout)
    faults, call = to_paste(output)
    run(code + body.format(faults, call), "--actorq-shrink=0").assert_outcomes(failed=1)
    return lambda old, new: run(code + body.format(faults, call).replace(old, new))


def test_a_race_fails_as_pasted_and_not_without_its_order_or_seed(run):
    names = {"aq": aq}
    exec(RACE, names)

    async def unlucky():
        async with aq.testing.simulate(names["scenario_of"](5), order=5) as sim:
            await sim.step()
        return names["outcome"](sim)

    without = assert_fails_as_pasted(run, RACE.replace("UNLUCKY", repr(trio.run(unlucky))))
    without(", order=5", "").assert_outcomes(passed=1)
    without(", seed=5", "").assert_outcomes(passed=1)


@pytest.mark.parametrize("fallback", ["never", '"fixed"'])
def test_what_is_pasted_keeps_the_fallback_and_the_limit(run, fallback):
    assert_fails_as_pasted(run, OWN_LIMIT_AND_FALLBACK.replace("FALLBACK", fallback))


@pytest.mark.parametrize(
    "checks",
    [
        "np.testing.assert_equal('agree' in kinds, False); \n        np.testing.assert_equal(1, 0)",
        "at_most(0, kinds.count('agree')); \n        at_most(0, 1)",
        "both(kinds)",
    ],
)
def test_shrinking_keeps_to_the_line_though_another_raises_from_the_same_place(run, checks):
    result = run(f"""
    def at_most(limit, value):
        assert value <= limit

    def both(kinds):
        at_most(0, kinds.count("agree"))
        at_most(0, 1)

    async def test_mine(simulate):
        kinds = await lost(simulate)
        {checks}
    """)
    assert 'script=[aq.Drop(round=1, kind="agree"' in to_paste(str(result.stdout))[0]


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_each_subtest_is_reported_once_with_its_own_faults(run):
    result = run(
        """
    async def test_mine(simulate, subtests):
        clean = aq.Scenario(2, rounds=1)
        for name, scenario in zip("abc", [clean, lossy, clean]):
            with subtests.test(name):
                assert "agree" not in await lost(simulate, scenario)
    """,
        "-v",
    )
    output = str(result.stdout)
    assert re.findall(r"\] (SUB\w+\[.\])", output) == [
        "SUBPASSED[a]",
        "SUBFAILED[b]",
        "SUBPASSED[c]",
    ]
    assert "subtest 2 is the first that failed\nshrunk: from 2 faults to 1," in output


def test_a_rerun_suffers_all_the_faults_and_is_shrunk_afresh(pytester, run):
    pytester.makeconftest("""
    import pytest

    def pytest_runtest_protocol(item):
        for attempt in range(2):
            item.ihook.pytest_runtest_setup(item=item)
            body = lambda: item.ihook.pytest_runtest_call(item=item)
            call = pytest.CallInfo.from_call(body, "call")
            report = item.ihook.pytest_runtest_makereport(item=item, call=call)
            item.ihook.pytest_runtest_logreport(report=report)
            item.ihook.pytest_runtest_teardown(item=item, nextitem=None)
        return True
    """)
    result = run("""
    async def test_mine(simulate):
        assert "agree" not in await lost(simulate)
    """)
    result.assert_outcomes(failed=2)
    assert str(result.stdout).count("shrunk: from 2 faults to 1,") == 2


def test_replays_begin_as_the_test_did_and_leave_nothing_behind(pytester, run):
    result = run(
        """
    import logging
    runs = []

    @pytest.fixture
    def seen():
        random.seed(1)
        return []

    async def test_mine(simulate, seen, capfd, caplog):
        runs.append(1)
        print("printed")
        logging.warning("logged")
        seen += await lost(simulate)
        as_at_first = capfd.readouterr().out == "printed\\n" and caplog.messages == ["logged"]
        as_at_first &= random.random() == random.Random(1).random()
        assert not (as_at_first and "agree" in seen)

    def test_later(simulate):
        assert runs == [1]
    """,
        "--log-file=log.txt",
    )
    result.assert_outcomes(failed=1, passed=1)
    assert "shrunk: from 2 faults to 1," in str(result.stdout)
    assert (pytester.path / "log.txt").read_text().count("logged") == 1


STUBBORN = (
    "while True:\n                try: time.sleep(9)\n                except BaseException: pass"
)


@pytest.mark.parametrize(
    "stall", ["await trio.sleep_forever()", "sum(range(10**15))", STUBBORN, "os._exit(0)"]
)
def test_shrinking_ends_though_no_replay_does(run, stall):
    children = set(psutil.Process().children(recursive=True))
    result = run(
        f"""
    first = os.getpid()

    async def test_mine(simulate):
        await lost(simulate)
        if os.getpid() != first:
            {stall}
        assert False
    """,
        "--actorq-shrink=0.3",
    )
    assert "not shrunk: with its faults as a script, the test did not finish" in str(result.stdout)
    assert set(psutil.Process().children(recursive=True)) <= children


def test_shrinking_goes_on_after_a_replay_that_spins(run):
    result = run(
        """
    async def test_mine(simulate):
        kinds = await lost(simulate)
        while kinds == ["request"]:
            pass
        assert "agree" not in kinds
    """,
        "--actorq-shrink=10",
    )
    assert re.search(r"from 2 faults to 1, in \d runs \(1 cut short\)\n", str(result.stdout))


def test_shrinking_that_runs_out_gives_the_least_so_far(run, monkeypatch):
    monkeypatch.setattr(replays, "MOST_RUNS", 1)
    result = run("""
    async def test_mine(simulate):
        assert not await lost(simulate)
    """)
    assert "from 2 faults to 2, in 1 run, when its budget ran out" in str(result.stdout)


def test_where_processes_cannot_fork_it_says_so(run, monkeypatch):
    monkeypatch.delattr(os, "fork")
    result = run("""
    async def test_mine(simulate):
        assert not await lost(simulate)
    """)
    assert "not shrunk: this system cannot fork" in str(result.stdout)


def test_an_early_timeout_shrinks_to_one_delay_and_channels_stay_in_order(run):
    tests = """
    from tests.protocols import Asks

    class Impatient(Asks):
        def start(self, link):
            self.tries = 0
            super().start(link)

        def timeout(self, link, name):
            self.tries += 1
            assert self.tries == 1
            super().timeout(link, name)

    async def test_no_second_try(simulate):
        faults = aq.Faults(delay=(0, 12), kinds=["ask", "answer"], in_order=True)
        async with simulate(aq.Scenario(2, control=Impatient, faults=faults, rounds=3)) as sim:
            await sim.run()
    """
    pasted, _ = to_paste(str(run(tests).stdout))
    script = eval(pasted.removeprefix("faults = ")).script
    assert {type(entry) for entry in script} == {aq.Delay}  # it fails in any order
    assert len(script) <= 2
    assert sum(entry.ticks for entry in script) > 10
