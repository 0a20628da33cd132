"""actorq's pytest plugin: the `simulate` fixture and the `explore` marker.

pytest loads this into every project that shares an environment with actorq. So it lies outside the
package, imports that only once a test asks for it, and starts under old pytest and pluggy too.
"""

from __future__ import annotations

import faulthandler
import functools
import os
import re
import shlex
from collections.abc import Callable, Generator
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from actorq import Scenario
    from actorq.testing import Harness
    from actorq.testing.fixture import FixtureState
    from actorq.testing.replays import Replays


_SHRINK_SECONDS = 20
_running: list[_Test] = []  # the test under way, last; pytester can run one inside another


@dataclass
class _Test:
    item: pytest.Item
    state: FixtureState | None = None  # once it has called `simulate`
    failed: bool = False
    in_body: bool = False  # so a report is a subtest's
    replays: Replays | None = None  # while it could be shrunk
    obstacle: str | None = None  # or why it cannot be

    def stop_replays(self) -> None:
        if self.replays is not None:
            self.replays.close()
            self.replays = None

    def end(self) -> None:
        self.stop_replays()
        if self.state is not None and not self.failed:
            self.state.delete_traces()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("actorq")
    group.addoption("--actorq-seed", type=int, help="run simulations under this one order")
    group.addoption("--actorq-seeds", type=int, help="explore this many orders in marked tests")
    group.addoption(
        "--actorq-shrink",
        type=float,
        default=_SHRINK_SECONDS,
        metavar="SECONDS",
        help=f"shrink each explored failure's faults for this long at most ({_SHRINK_SECONDS})",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "explore(seeds=20): run under many task and delivery orders")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    _add_seed(metafunc.fixturenames)
    marker = metafunc.definition.get_closest_marker("explore")
    if marker is None:
        return
    if "actorq_seed" not in metafunc.fixturenames:
        if _marker_is_ours(metafunc):
            name = metafunc.definition.name
            pytest.fail(f"{name} must take the simulate fixture to explore", pytrace=False)
        return
    asked = marker.args[0] if marker.args else marker.kwargs.get("seeds", 20)
    seeds = range(metafunc.config.getoption("actorq_seeds") or asked)
    if (only := metafunc.config.getoption("actorq_seed")) is not None:
        seeds = range(only, only + 1)
    # Hypothesis would take a direct parameter for a fixture that is made once for each test.
    indirect = hasattr(metafunc.function, "hypothesis")
    metafunc.parametrize(
        "actorq_seed", seeds, indirect=indirect, ids="seed{}".format, scope="function"
    )


def _add_seed(fixtures: list[str]) -> None:
    """Give `actorq_seed` to a test that uses `simulate`, which outlives it and so cannot ask."""
    if "simulate" in fixtures and "actorq_seed" not in fixtures:
        fixtures.insert(fixtures.index("simulate"), "actorq_seed")  # before any that simulates


def _marker_is_ours(metafunc: pytest.Metafunc) -> bool:
    """Another project may have a marker of the same name, whether it declares that or not."""
    declared = [line.partition(":")[0].strip() for line in metafunc.config.getini("markers")]
    if sum(name.partition("(")[0] == "explore" for name in declared) > 1:
        return False
    return any(_package_of(value) == "actorq" for value in vars(metafunc.module).values())


def _package_of(value: object) -> str:
    # By type alone, since asking another project's lazy object for an attribute may wake it.
    if type(value) is ModuleType:
        return value.__name__.partition(".")[0]
    owner: Any = value if type(value) in (type, FunctionType) else type(value)
    return str(owner.__module__).partition(".")[0]


# Both fixtures last for the session and look up the test under way. Hypothesis refuses a fixture
# that is made once for each test, since its examples would share it.


@pytest.fixture(scope="session")
def actorq_seed(request: pytest.FixtureRequest) -> int:
    """The seed of this run of the test. Give it to a scenario to vary loads and faults too."""
    return int(getattr(request, "param", request.config.getoption("actorq_seed") or 0))


@pytest.fixture(scope="session")
def simulate(
    tmp_path_factory: pytest.TempPathFactory,
) -> Callable[..., AbstractAsyncContextManager[Harness]]:
    """`actorq.testing.simulate` under this test's seed, with a trace that a failure keeps."""

    def simulate(scenario: Scenario, **options: Any) -> AbstractAsyncContextManager[Harness]:
        return _state_of(_running[-1], tmp_path_factory).simulate(scenario, **options)

    simulate.folders = tmp_path_factory  # type: ignore[attr-defined]
    return simulate


def _state_of(test: _Test, folders: pytest.TempPathFactory) -> FixtureState:
    from actorq.testing.fixture import FixtureState

    if test.state is None:
        given = getattr(test.item, "funcargs", {})
        name = re.sub(r"\W", "_", test.item.name)[:30]
        folder = functools.cache(lambda: given.get("tmp_path") or folders.mktemp(name))
        seed = given.get("actorq_seed", test.item.config.getoption("actorq_seed") or 0)
        test.state = FixtureState(seed, folder)
    return test.state


@pytest.hookimpl(hookwrapper=True)  # `wrapper=True` needs pluggy 1.2
def pytest_runtest_protocol(item: pytest.Item) -> Generator[None, Any, None]:
    _add_seed(getattr(item, "fixturenames", []))
    _running.append(_Test(item))
    yield
    _running.pop().end()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    """A plugin may rerun a test within one protocol, and each run begins afresh."""
    if test := _under_way(item):
        test.end()
        _running[-1] = _Test(item)


def _under_way(item: pytest.Item) -> _Test | None:
    return _running[-1] if _running and _running[-1].item is item else None


@pytest.hookimpl(hookwrapper=True)
def pytest_pyfunc_call(pyfuncitem: pytest.Function) -> Generator[None, Any, None]:
    test = _under_way(pyfuncitem)
    folders = getattr(pyfuncitem.funcargs.get("simulate"), "folders", None)
    if test is None or folders is None:
        yield
        return
    state = _state_of(test, folders)
    if handle := getattr(pyfuncitem.obj, "hypothesis", None):  # which does its own shrinking
        example = handle.inner_test

        @functools.wraps(example)
        def watched(*args: Any, **kwargs: Any) -> Any:
            __tracebackhide__ = True
            return state.run_example(example, *args, **kwargs)

        handle.inner_test = watched
        yield
        handle.inner_test = example
        return
    is_shrunk = pyfuncitem.config.getoption("actorq_shrink") > 0 and state.replayed is None
    if is_shrunk and pyfuncitem.get_closest_marker("explore"):
        _prepare_replays(test, state)
    test.in_body = True
    outcome = yield
    test.in_body = False
    state.ended(outcome.excinfo and outcome.excinfo[1], subtest=False)


def _prepare_replays(test: _Test, state: FixtureState) -> None:
    from actorq.testing.replays import Replays

    if state.opened:
        test.obstacle = "a fixture runs a simulation, and cannot be set up again"
        return
    try:
        test.replays = Replays(state, test.item.runtest)
    except OSError as error:
        test.obstacle = str(error)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, None]:
    outcome = yield
    test = _under_way(item)
    if test is None or test.state is None or outcome.excinfo is not None:
        return
    report, state, lines = outcome.get_result(), test.state, []
    if test.in_body:
        state.ended(call.excinfo.value if report.failed and call.excinfo else None, subtest=True)
        if state.replayed is not None:  # expected, so that it starts no debugger and stops nothing
            report.outcome, report.wasxfail = "skipped", "a replay"
    if report.failed:
        test.failed = True
        where = os.path.relpath(item.path, item.config.invocation_params.dir)
        name = shlex.quote(f"{where}::{item.nodeid.partition('::')[2]}")
        lines += [f"seed: {state.seed}", f"replay: pytest {name} --actorq-seed {state.seed}"]
        lines += [f"trace: {trace}" for trace in state.traces if trace.exists()]
    if call.when == "call" and not test.in_body:
        lines += _shrunk(test, state, body_failed=report.failed)
        test.stop_replays()
    if lines:
        report.sections.append(("actorq", "\n".join(lines)))


def _shrunk(test: _Test, state: FixtureState, *, body_failed: bool) -> list[str]:
    """Shrink the test's own failure, or else its first failed subtest."""
    failure = next((each for each in state.failures if body_failed != bool(each.subtest)), None)
    if failure is None or not any(each.sim and each.sim.scenario.faults for each in state.opened):
        return []
    if test.replays is None:
        return [f"not shrunk: {test.obstacle}"] if test.obstacle else []
    # The test is over, but pytest stops these timers only after its report is made.
    faulthandler.cancel_dump_traceback_later()
    if cancel := getattr(test.item.ihook, "pytest_timeout_cancel_timer", None):
        cancel(item=test.item)
    return test.replays.shrunk(failure, test.item.config.getoption("actorq_shrink"))
