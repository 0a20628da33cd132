"""One test's use of the `simulate` fixture: its traces, and what to say if it fails."""

import contextlib
import io
import shutil
import warnings
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from actorq.record.mishaps import script_of
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.scenario.script import Script
from actorq.support.errors import InputError
from actorq.support.text import count, first_line
from actorq.testing import harness, shrinking
from actorq.testing.harness import Harness
from actorq.trace.selection import Recording


class Use:
    """Under Hypothesis a test runs many times. Of its failed runs, only the last is kept."""

    def __init__(self, seed: int, folder: Callable[[], Path]) -> None:
        self.seed, self._folder = seed, folder
        self.traces: list[Path] = []
        self._failed_traces: list[Path] = []
        self._simulations: list[Harness | None] = []
        self._scripts: list[Script] | None = None  # in place of the scenarios' own faults
        self._prefix: str | None = "trace"  # None while no trace is wanted
        self._traces_made = 0
        self._set_aside: dict[Path, Path] = {}  # where each of the test's own traces waits

    @contextlib.asynccontextmanager
    async def simulate(self, scenario: Scenario, **options: Any) -> AsyncIterator[Harness]:
        number = len(self._simulations)
        self._simulations.append(None)
        if self._scripts is not None:
            script = self._scripts[number] if number < len(self._scripts) else Script()
            scenario = _scripted(as_scenario(scenario), script)
            if (own := options.get("trace")) is not None:
                self._make_way(Path(own.path if isinstance(own, Recording) else own))
        if "trace" not in options and self._prefix is not None:
            options["trace"] = self._new_trace()
        options.setdefault("order", self.seed)
        async with harness.simulate(scenario, **options) as sim:
            self._simulations[number] = sim
            yield sim

    def _new_trace(self) -> Path:
        self._traces_made += 1
        self.traces.append(self._folder() / f"{self._prefix}-{self._traces_made}.db")
        return self.traces[-1]

    def _make_way(self, path: Path) -> None:
        """A test may read the trace that it names, so each run must write that very file anew."""
        if path not in self._set_aside:
            self._set_aside[path] = kept = self._folder() / f"own-{len(self._set_aside) + 1}.db"
            if path.exists():
                shutil.move(path, kept)
        path.unlink(missing_ok=True)

    def _put_back(self) -> None:
        """The test's own traces are those of the run that failed."""
        while self._set_aside:
            path, kept = self._set_aside.popitem()
            if self._prefix is not None and path.exists():
                shutil.move(path, self._new_trace())
            path.unlink(missing_ok=True)
            if kept.exists():
                shutil.move(kept, path)

    def run_example(self, test: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        self.traces, self._simulations = [], []
        unwanted = self.traces
        try:
            return test(*args, **kwargs)
        except BaseException as error:
            if type(error).__name__ != "UnsatisfiedAssumption":
                unwanted, self._failed_traces = self._failed_traces, self.traces
            raise
        finally:
            _delete(unwanted)
            self.traces = self._failed_traces

    def delete_traces(self) -> None:
        _delete(self.traces)

    @property
    def has_simulated(self) -> bool:
        return bool(self._simulations)

    @property
    def had_faults(self) -> bool:
        return any(sim and sim.scenario.faults for sim in self._simulations)

    def shrunk(self, error: BaseException, test: Callable[[], object], seconds: float) -> list[str]:
        """Run the test again with fewer and fewer faults, and say which ones it needs."""
        try:
            scripts = list(map(_faults_of, self._simulations))
        except InputError as refusal:
            return [f"not shrunk: {refusal}"]
        way, errors = shrinking.way_of_failing(error), [error]

        def fails(scripts: list[Script]) -> bool:
            self._scripts, self._simulations = scripts, []
            try:
                with _quietly():
                    test()
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as again:  # as pytest.fail raises
                errors.append(again)
                return shrinking.way_of_failing(again) == way
            finally:
                self._put_back()
            return False

        self._prefix = None
        shrunk = shrinking.shrink(scripts, fails, seconds)
        self._prefix, self._traces_made, before = "shrunk", 0, len(self.traces)
        if shrunk is None or not fails(shrunk.scripts):
            return [
                "not shrunk: with its faults as a script, the test did not fail in the same way"
            ]
        had, has = (sum(map(len, each)) for each in (scripts, shrunk.scripts))
        stopped = "" if shrunk.is_minimal else ", when its budget ran out (see --actorq-shrink)"
        last = errors[-1]
        while isinstance(last, BaseExceptionGroup):  # pytest-trio runs a test in a nursery
            last = last.exceptions[0]
        effort = f"in {count(shrunk.runs, 'run')}{stopped}"
        lines = [f"faults = aq.Faults(script={script!r})" for script in shrunk.scripts]
        if len(lines) > 1:
            lines = [f"{line}  # in simulation {n}" for n, line in enumerate(lines, start=1)]
        if not has:
            lines.append(
                "so it needs no fault, unless its fixtures kept something of the first run"
            )
        return [
            f"shrunk: from {count(had, 'fault')} to {has:,}, {effort}",
            *lines,
            f"with those: {type(last).__name__}: {first_line(str(last))}",
            *(f"shrunk trace: {path}" for path in self.traces[before:]),
        ]


def _faults_of(sim: Harness | None) -> Script:
    """Less the test's own intercepts, which it will make again."""
    if sim is None:
        return Script()
    mishaps = sim._clock.network.mishaps
    log = [each for each in mishaps.log if each.chosen_by != "test"] if mishaps.is_whole else None
    return script_of(log, sim.scenario.torus, sim.scenario.describe())


def _scripted(scenario: Scenario, script: Script) -> Scenario:
    faults = Faults(script=script, fallback=scenario.faults.fallback)
    return attrs.evolve(scenario, faults=faults, max_rounds=scenario.limit)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _delete(traces: list[Path]) -> None:
    for trace in traces:
        trace.unlink(missing_ok=True)
