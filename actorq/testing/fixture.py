"""One run of a test that uses the `simulate` fixture: its simulations, traces and failure."""

import contextlib
import re
import traceback
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, NamedTuple

from actorq.control.answers import PACKAGE_FOLDER
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, as_scenario, limit_of
from actorq.scenario.script import Script
from actorq.support import database
from actorq.support.files import PathLike
from actorq.support.text import first_line
from actorq.testing import harness
from actorq.testing.harness import Harness
from actorq.trace.file.selection import Recording, as_recording


class SimulateCall(NamedTuple):
    """A call of `simulate`."""

    options: dict[str, Any]
    own_trace: Path | None  # if the test named one
    sim: Harness | None = None  # unless it could not be made


class Failure(NamedTuple):
    subtest: int | None  # its number in the test
    simulations: int  # opened by then
    way: str  # see `_way_of_failing`
    words: str

    def is_like(self, other: "Failure") -> bool:
        return self._replace(words="") == other._replace(words="")


class FixtureState:
    """What one test has opened through the fixture, and how it has failed.

    Hypothesis calls a test many times. Only the traces of its last failing example are kept.
    """

    def __init__(self, seed: int, folder: Callable[[], Path]) -> None:
        self.seed, self.folder = seed, folder
        self.traces: list[Path] = []
        self.opened: list[SimulateCall] = []
        self.failures: list[Failure] = []
        # In a replay: for each simulation, the faults in place of its own, and its trace.
        self.replayed: list[tuple[Script, Path | None]] | None = None
        self._failed_traces: list[Path] = []
        self._traces_made = self._subtests = 0

    @contextlib.asynccontextmanager
    async def simulate(self, scenario: Scenario, **options: Any) -> AsyncIterator[Harness]:
        number = len(self.opened)
        options.setdefault("order", self.seed)
        self.opened.append(SimulateCall(options, _path_of(options.get("trace"))))
        if self.replayed is not None:
            if number >= len(self.replayed):
                raise RuntimeError("this replay is past the failure that it was to repeat")
            script, trace = self.replayed[number]
            scenario = _scripted(as_scenario(scenario), script, options["order"])
            options.setdefault("trace", trace)
        elif "trace" not in options:
            self._traces_made += 1
            options["trace"] = self.folder() / f"trace-{self._traces_made}.db"
            self.traces.append(options["trace"])
        async with harness.simulate(scenario, **options) as sim:
            self.opened[number] = self.opened[number]._replace(sim=sim)
            yield sim

    @property
    def own_traces(self) -> list[Path]:
        return sorted({each.own_trace for each in self.opened if each.own_trace})

    def ended(self, error: BaseException | None, *, subtest: bool) -> None:
        """Note that the test or a subtest is over, with the error if it failed."""
        self._subtests += subtest
        if error is not None:
            way, number = _way_of_failing(error), self._subtests if subtest else None
            while isinstance(error, BaseExceptionGroup):  # pytest-trio runs a test in a nursery
                error = error.exceptions[0]
            words = f"{type(error).__name__}: {first_line(str(error))}"
            self.failures.append(Failure(number, len(self.opened), way, words))

    def run_example(self, test: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        self.traces, self.opened = [], []
        unwanted = self.traces
        try:
            return test(*args, **kwargs)
        except BaseException as error:
            if type(error).__name__ != "UnsatisfiedAssumption":
                unwanted, self._failed_traces = self._failed_traces, self.traces
            raise
        finally:
            database.delete(unwanted)
            self.traces = self._failed_traces

    def delete_traces(self) -> None:
        database.delete(self.traces)


def _path_of(trace: Recording | PathLike | None) -> Path | None:
    recording = as_recording(trace)
    return None if recording is None else Path(recording.path).absolute()


def _scripted(scenario: Scenario, script: Script, order: int | None) -> Scenario:
    """The scenario with these faults alone. Its limit stays, though faults have a say in that."""
    given = scenario.faults
    faults = Faults(script=script, fallback=given.fallback, in_order=given.keeps_order)
    limit = None if scenario.rounds is not None else limit_of(scenario, shuffled=order is not None)
    return scenario.replace(faults=faults, max_rounds=limit)


def _way_of_failing(error: BaseException) -> str:
    """Equal for errors of one type, raised through the same lines of all code but actorq's.

    If actorq raised it, the words must be alike too, but for numbers and links.
    """
    places = [
        (frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    lines = sorted({place for place in places if not place[0].startswith(PACKAGE_FOLDER)})
    detail: object = None
    if isinstance(error, BaseExceptionGroup):
        detail = sorted(set(map(_way_of_failing, error.exceptions)))
    elif places and places[-1][0].startswith(PACKAGE_FOLDER):
        words = first_line(str(error))
        detail = places[-1], re.sub(r"r\d+c\d+[EWSN]|\S+@\S+|(?<!\w)-?\d[\d,.]*", "#", words)
    return repr((type(error), lines, detail))
