"""The pytest plugin: the `simulate` fixture and the `explore` marker."""

import os
import shlex
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Any

import pytest

from actorq.scenario.scenario import Scenario
from actorq.testing import harness

_TRACES = pytest.StashKey[list[Path]]()
_SEED = pytest.StashKey[int]()
_FAILED = pytest.StashKey[bool]()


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
        pytest.fail(f"{metafunc.definition.name} must take the simulate fixture to explore", False)
    asked = marker.args[0] if marker.args else marker.kwargs.get("seeds", 20)
    seeds = range(metafunc.config.getoption("actorq_seeds") or asked)
    if (only := metafunc.config.getoption("actorq_seed")) is not None:
        seeds = range(only, only + 1)
    metafunc.parametrize("actorq_seed", seeds, ids="seed{}".format)


@pytest.fixture
def actorq_seed(request: pytest.FixtureRequest) -> int:
    """The seed of this run of the test. Give it to a scenario to vary loads and faults too."""
    return request.config.getoption("actorq_seed") or 0


@pytest.fixture
def simulate(
    request: pytest.FixtureRequest, actorq_seed: int, tmp_path: Path
) -> Iterator[Callable[..., AbstractAsyncContextManager[harness.Harness]]]:
    """`actorq.testing.simulate` under this test's seed, with a trace that a failure keeps."""
    traces: list[Path] = []
    request.node.stash[_TRACES] = traces
    request.node.stash[_SEED] = actorq_seed

    def simulate(
        scenario: Scenario, **options: Any
    ) -> AbstractAsyncContextManager[harness.Harness]:
        if "trace" not in options:
            traces.append(tmp_path / f"trace-{len(traces) + 1}.db")
            options["trace"] = traces[-1]
        options.setdefault("order", actorq_seed)
        return harness.simulate(scenario, **options)

    yield simulate
    if not request.node.stash.get(_FAILED, False):
        for trace in traces:
            trace.unlink(missing_ok=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, Any]:
    report = yield
    if report.failed and _SEED in item.stash:
        item.stash[_FAILED], seed = True, item.stash[_SEED]
        _, _, test = item.nodeid.partition("::")
        where = os.path.relpath(item.path, item.config.invocation_params.dir)
        lines = [
            f"seed: {seed}",
            f"replay: pytest {shlex.quote(f'{where}::{test}')} --actorq-seed {seed}",
        ]
        lines += [f"trace: {trace}" for trace in item.stash[_TRACES] if trace.exists()]
        report.sections.append(("actorq", "\n".join(lines)))
    return report
