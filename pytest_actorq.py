"""actorq's pytest plugin: the `simulate` fixture and the `explore` marker.

pytest loads this into every project that shares an environment with actorq. So it lies outside the
package, imports that only once a test asks for it, and starts under old pytest and pluggy too.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import pytest

if TYPE_CHECKING:
    from actorq import Scenario
    from actorq.testing import Harness


@dataclass
class _Use:
    """One test's use of the `simulate` fixture."""

    seed: int
    traces: list[Path] = field(default_factory=list)
    failed: bool = False


_USES: WeakKeyDictionary[pytest.Item, _Use] = WeakKeyDictionary()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("actorq")
    group.addoption("--actorq-seed", type=int, help="run simulations under this one order")
    group.addoption("--actorq-seeds", type=int, help="explore this many orders in marked tests")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "explore(seeds=20): run under many task and delivery orders")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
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
    metafunc.parametrize("actorq_seed", seeds, ids="seed{}".format)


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


@pytest.fixture
def actorq_seed(request: pytest.FixtureRequest) -> int:
    """The seed of this run of the test. Give it to a scenario to vary loads and faults too."""
    return request.config.getoption("actorq_seed") or 0


@pytest.fixture
def simulate(
    request: pytest.FixtureRequest, actorq_seed: int, tmp_path: Path
) -> Iterator[Callable[..., AbstractAsyncContextManager[Harness]]]:
    """`actorq.testing.simulate` under this test's seed, with a trace that a failure keeps."""
    from actorq.testing import harness

    use = _USES[request.node] = _Use(actorq_seed)
    traces = use.traces

    def simulate(scenario: Scenario, **options: Any) -> AbstractAsyncContextManager[Harness]:
        if "trace" not in options:
            traces.append(tmp_path / f"trace-{len(traces) + 1}.db")
            options["trace"] = traces[-1]
        options.setdefault("order", actorq_seed)
        return harness.simulate(scenario, **options)

    yield simulate
    if not use.failed:
        for trace in traces:
            trace.unlink(missing_ok=True)


@pytest.hookimpl(hookwrapper=True)  # `wrapper=True` needs pluggy 1.2
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    outcome = yield
    use = _USES.get(item)
    if use is None or outcome.excinfo is not None:
        return
    report = outcome.get_result()
    if report.failed:
        use.failed, seed = True, use.seed
        _, _, test = item.nodeid.partition("::")
        where = os.path.relpath(item.path, item.config.invocation_params.dir)
        lines = [
            f"seed: {seed}",
            f"replay: pytest {shlex.quote(f'{where}::{test}')} --actorq-seed {seed}",
        ]
        lines += [f"trace: {trace}" for trace in use.traces if trace.exists()]
        report.sections.append(("actorq", "\n".join(lines)))
