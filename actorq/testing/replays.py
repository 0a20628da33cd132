"""Run a failed test again with fewer and fewer faults, and say which ones it needs."""

import contextlib
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from actorq.control.controls import is_own
from actorq.record.fault_log import script_of
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, limit_of
from actorq.scenario.script import Script
from actorq.support import database
from actorq.support.errors import InputError
from actorq.support.text import count
from actorq.testing.fixture import Failure, FixtureState
from actorq.testing.fork_server import ForkServer, Unfinished
from actorq.testing.harness import Harness
from actorq.testing.shrinking import shrink

MOST_RUNS = 500
_HINT = "(see --actorq-shrink)"
_NOT_AGAIN = "not shrunk: with its faults as a script, the test did not"


class _StopShrinking(Exception):
    pass


class Replays:
    """Runs a test again in forks. Make it just before the test is called, to keep its fixtures.

    Raises:
        OSError: If this system cannot fork.
    """

    def __init__(self, state: FixtureState, test: Callable[[], object]) -> None:
        def replay(given: list[tuple[Script, Path | None]]) -> list[Failure]:
            state.replayed = given
            with contextlib.suppress(BaseException):  # `state` has been told of it
                test()
            return state.failures

        self._state, self._server = state, ForkServer(replay)
        self._runs = self._unfinished = 0

    def close(self) -> None:
        self._server.close()

    def shrunk(self, failure: Failure, seconds: float) -> list[str]:
        """Shrink one of the test's failures within so many seconds, and return lines to report."""
        deadline, state = time.monotonic() + seconds, self._state
        opened = state.opened[: failure.simulations]
        try:
            scripts = [_faults_of(each.sim) for each in opened]
        except InputError as refusal:
            return [f"not shrunk: {refusal}"]
        traces = [state.folder() / f"shrunk-{n}.db" for n in range(1, len(opened) + 1)]
        with _set_aside(state.own_traces, state.folder()):
            try:
                if not (found := self._least(failure, scripts, deadline)):
                    return [f"{_NOT_AGAIN} fail in the same way"]
            except Unfinished:
                return [f"{_NOT_AGAIN} finish {_HINT}"]
            least, effort = found
            try:
                if not (last := self._replay(failure, least, deadline, traces)):
                    return [f"{_NOT_AGAIN} always fail in the same way"]
                for each, trace in zip(opened, traces, strict=True):
                    if each.own_trace and each.own_trace.exists():
                        shutil.move(each.own_trace, trace)
                seen = [f"with those: {last.words}"]
                seen += [f"shrunk trace: {trace}" for trace in traces if trace.exists()]
            except Unfinished:  # it has failed with those before
                seen = []

        had, has = (sum(map(len, each)) for each in (scripts, least))
        lines = [f"shrunk: from {count(had, 'fault')} to {has:,}, {effort}"]
        if failure.subtest:
            lines.insert(0, f"subtest {failure.subtest} is the first that failed")
        for n, (each, script) in enumerate(zip(opened, least, strict=True), start=1):
            if each.sim:
                lines += [f"# in simulation {n}"] * (len(opened) > 1)
                lines += _to_paste(each.sim.scenario, script, each.options)
        if not has:
            lines.append("so it needs no fault, unless it reads a file that an earlier run left")
        return lines + seen

    def _least(
        self, failure: Failure, scripts: list[Script], deadline: float
    ) -> tuple[list[Script], str] | None:
        """The smallest scripts that were seen to fail, and what it took. None if these do not."""
        began = time.monotonic()
        if not self._replay(failure, scripts, deadline):
            return None
        took = time.monotonic() - began
        # One run that hangs must not take all the time, and the run for the trace needs some.
        patience, deadline = max((deadline - began) / 10, 5 * took), deadline - 3 * took

        def fails(scripts: list[Script]) -> bool:
            if self._runs >= MOST_RUNS or time.monotonic() >= deadline:
                raise _StopShrinking
            try:
                until = min(time.monotonic() + patience, deadline)
                return self._replay(failure, scripts, until) is not None
            except Unfinished:
                self._unfinished += 1
                return False

        least, stopped = scripts, ""
        try:
            for smaller in shrink(scripts, fails):
                least = smaller
        except _StopShrinking:
            stopped = f", when its budget ran out {_HINT}"
        cut_short = f" ({self._unfinished} cut short)" if self._unfinished else ""
        return least, f"in {count(self._runs, 'run')}{cut_short}{stopped}"

    def _replay(
        self, like: Failure, scripts: list[Script], until: float, traces: list[Path] | None = None
    ) -> Failure | None:
        """Run the test with these faults, and return its failure if that is like the given one."""
        self._runs += 1
        database.delete(self._state.own_traces)
        given = [(script, traces and traces[n]) for n, script in enumerate(scripts)]
        failures = self._server.run(given, max(until - time.monotonic(), 0))
        return next(filter(like.is_like, failures), None)


def _faults_of(sim: Harness | None) -> Script:
    """The faults that a simulation met, except the test's intercepts, which a replay repeats."""
    if sim is None:
        return Script()
    log = sim._clock.network.fault_log
    records = [each for each in log.records if each.chosen_by != "test"] if log.is_whole else None
    return script_of(records, sim.scenario.torus, sim.scenario.describe(), log.is_timed)


def _to_paste(scenario: Scenario, script: Script, options: dict[str, Any]) -> list[str]:
    """Python that opens the simulation as a replay did, in any test and under any seed."""
    fallback, kept, changes = scenario.faults.fallback, "", f"seed={scenario.seed}"
    if is_own(fallback):
        kept = ", fallback=scenario.faults.fallback"
    elif fallback != Faults().fallback:
        kept = f', fallback="{fallback.name}"'
    if scenario.faults.keeps_order:
        kept += ", in_order=True"
    if scenario.rounds is None and scenario.max_rounds is None:
        changes += f", max_rounds={limit_of(scenario, shuffled=options['order'] is not None)}"
    link = f"link={options['link'].__name__}, " if "link" in options else ""
    return [
        f"faults = aq.Faults(script={script!r}{kept})",
        f"simulate(scenario.replace(faults=faults, {changes}), {link}order={options['order']})",
    ]


@contextlib.contextmanager
def _set_aside(traces: list[Path], folder: Path) -> Iterator[None]:
    """Move away the traces that the test names, since replays write them too. Then restore them."""
    kept = {path: folder / f"own-{n}.db" for n, path in enumerate(traces) if path.exists()}
    for path, place in kept.items():
        shutil.move(path, place)
    try:
        yield
    finally:
        database.delete(traces)
        for path, place in kept.items():
            shutil.move(place, path)
