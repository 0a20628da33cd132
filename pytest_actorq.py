"""actorq's pytest plugin: the `simulate` fixture and the `explore` marker.

pytest loads this into every project that shares an environment with actorq. So it lies outside the
package, imports that only once a test asks for it, and starts under old pytest and pluggy too.
"""

from __future__ import annotations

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
    from actorq.testing.uses import Use


_SHRINK_SECONDS = 20
_running: list[_Test] = []  # the test under way, last; pytester can run one inside another


@dataclass
class _Test:
    item: pytest.Item
    use: Use | None = None  # once it has called `simulate`
    failed: bool = False
    simulated_in_setup: bool = False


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
    """`simulate` needs the test's seed, and outlives it, so it cannot ask for that itself."""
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
        return _use_of(_running[-1], tmp_path_factory).simulate(scenario, **options)

    simulate.folders = tmp_path_factory  # type: ignore[attr-defined]
    return simulate


def _use_of(test: _Test, folders: pytest.TempPathFactory) -> Use:
    from actorq.testing.uses import Use

    if test.use is None:
        given = getattr(test.item, "funcargs", {})
        name = re.sub(r"\W", "_", test.item.name)[:30]
        folder = functools.cache(lambda: given.get("tmp_path") or folders.mktemp(name))
        seed = given.get("actorq_seed", test.item.config.getoption("actorq_seed") or 0)
        test.use = Use(seed, folder)
    return test.use


@pytest.hookimpl(hookwrapper=True)  # `wrapper=True` needs pluggy 1.2
def pytest_runtest_protocol(item: pytest.Item) -> Generator[None, Any, None]:
    _add_seed(getattr(item, "fixturenames", []))
    _running.append(test := _Test(item))
    yield
    _running.pop()
    if test.use is not None and not test.failed:
        test.use.delete_traces()


@pytest.hookimpl(hookwrapper=True)
def pytest_pyfunc_call(pyfuncitem: pytest.Function) -> Generator[None, Any, None]:
    """Under Hypothesis, see where each example begins and ends."""
    handle = getattr(pyfuncitem.obj, "hypothesis", None)
    folders = getattr(pyfuncitem.funcargs.get("simulate"), "folders", None)
    if handle is None or folders is None:
        yield
        return
    use, example = _use_of(_running[-1], folders), handle.inner_test

    @functools.wraps(example)
    def watched(*args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        return use.run_example(example, *args, **kwargs)

    handle.inner_test = watched
    yield
    handle.inner_test = example


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, None]:
    outcome = yield
    test = _running[-1] if _running and _running[-1].item is item else None
    if test is None or test.use is None or outcome.excinfo is not None:
        return
    report, use = outcome.get_result(), test.use
    if call.when == "setup":
        test.simulated_in_setup = use.has_simulated
    if not report.failed:
        return
    test.failed = True
    where = os.path.relpath(item.path, item.config.invocation_params.dir)
    name = shlex.quote(f"{where}::{item.nodeid.partition('::')[2]}")
    lines = [f"seed: {use.seed}", f"replay: pytest {name} --actorq-seed {use.seed}"]
    lines += [f"trace: {trace}" for trace in use.traces if trace.exists()]
    seconds = item.config.getoption("actorq_shrink")
    shrinks_itself = hasattr(getattr(item, "obj", None), "hypothesis")
    is_explored = item.get_closest_marker("explore") and not shrinks_itself and use.had_faults
    if is_explored and seconds > 0 and call.when == "call" and call.excinfo is not None:
        if obstacle := _obstacle_to_running_again(test):
            lines.append(f"not shrunk: {obstacle}, and cannot be set up again")
        else:
            lines += use.shrunk(call.excinfo.value, item.runtest, seconds)
    report.sections.append(("actorq", "\n".join(lines)))


def _obstacle_to_running_again(test: _Test) -> str | None:
    for name, value in getattr(test.item, "funcargs", {}).items():
        # pytest-trio sets such a fixture up within the test, and a second run gets the first's.
        if _package_of(value) == "pytest_trio" and name != "nursery":
            return f"the fixture {name} is async"
    return "a fixture runs a simulation" if test.simulated_in_setup else None
