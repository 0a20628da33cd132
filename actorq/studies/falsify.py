"""Search small starts for one on which a control fails, and shrink it."""

import itertools
import random
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from actorq.control.controls import Control, ControlLike, Promise
from actorq.engines.run import fastest_engine, run
from actorq.model import loads
from actorq.model.dynamics import change_by
from actorq.model.maps import Ints, Map
from actorq.model.queue_file import write_queues
from actorq.model.streets import MapLike, as_map
from actorq.model.torus import Torus
from actorq.report.result import Result
from actorq.scenario.scenario import Scenario
from actorq.studies.coverage import Coverage, count_starts
from actorq.studies.endings import RISES, ControlFailure, Ending
from actorq.studies.merging import Runner
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.spans import Span, SpanLike, span
from actorq.support.text import count

_ENOUGH = 10  # saturated failures, of which the smallest is shrunk
_SHRINK_RUNS = 600

StartT = TypeVar("StartT")


@attrs.frozen
class Counterexample:
    """A start on which a control ends above the bound, or lets the longest queue rise.

    Attributes:
        result: The run from that start.
        failure: What the control did, in words, such as ``"ends above the bound"``.
        round: The round in which the longest queue rose, or else in which the run ended.
        saturated: Whether it failed with no queue below 2 so far. A control that promises the ring
            bound from any start is held to that either way.
    """

    result: Result
    failure: str
    round: int
    saturated: bool

    @property
    def scenario(self) -> Scenario:
        """The scenario that fails, ready to run again."""
        return self.result.scenario

    @property
    def kind(self) -> str:
        """``"saturated"``, ``"unsaturated"`` or ``"undecided"``, as in `Falsification`."""
        return ControlFailure(self.failure, self.round, self.saturated).kind

    def save_queues(self, path: PathLike) -> None:
        """Write its starting queues as a CSV file, for `Scenario.from_queue_file`.

        Raises:
            InputError: If it cannot be written.
        """
        write_queues(path, self.scenario.torus, self.scenario.queues)

    def to_json(self) -> dict[str, Any]:
        """Return the failure, the start and the run as a dict for JSON."""
        facts = {"failure": self.failure, "round": self.round, "size": str(self.scenario.torus)}
        return facts | {"queues": self.scenario.queues.tolist(), "run": self.result.to_json()}

    def __str__(self) -> str:
        result, longest = self.result, self.result.longest_by_round
        how = f"from {longest[self.round - 1]} to {longest[self.round]} in round {self.round}"
        if self.failure != RISES:
            bound = result.ring_bound if result.at_bound else result.cycle_bound
            how = f"{result.worst} against {bound}, {result.verdict}"
        return f"on a {self.scenario.torus} start it {self.failure}: {how}"


@attrs.frozen(kw_only=True)
class Falsification:
    """What `falsify` found. Print it for a summary.

    Attributes:
        control: The control's name.
        tried: How many starts were run.
        left_saturation: In how many a queue fell below 2, after which the cycle bound promises
            nothing. It is 0 for ``even`` and ``even-local``, whose promise holds regardless.
        saturated: The smallest `Counterexample` found in which that had not happened, or None.
        unsaturated: The smallest in which it had, or None.
        undecided: The smallest that was still above the bound at the limit of rounds, or None.
        counts: How many runs there were of each of those three kinds, by name.
        coverage: The `Coverage` of a search of every start, or else None.
    """

    control: str
    tried: int
    left_saturation: int
    counts: dict[str, int]
    saturated: Counterexample | None
    unsaturated: Counterexample | None
    undecided: Counterexample | None
    _evens_out: bool = attrs.field(default=False, repr=False)
    coverage: Coverage | None = None

    @property
    def proved(self) -> bool:
        """Whether it is certain that the control fails on no start that `coverage` describes."""
        return self.coverage is not None and self.coverage.proved

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        cases = {kind: (case := getattr(self, kind)) and case.to_json() for kind in self.counts}
        public = attrs.filters.exclude("_evens_out")
        proof = {"coverage": self.coverage and self.coverage.to_json(), "proved": self.proved}
        return attrs.asdict(self, recurse=False, filter=public) | cases | proof

    def __str__(self) -> str:
        lines = [f"{self.control} was tried on {count(self.tried, 'start')}."]
        groups = [
            ("saturated", self.tried - self.left_saturation, "stayed saturated"),
            ("unsaturated", self.left_saturation, "left saturation, where no promise holds"),
        ]
        if self._evens_out:
            groups = [("saturated", self.tried, "had to reach the ring bound")]
        how = "Smallest" if self.coverage else "Shrunk"
        for kind, runs, which in groups:
            failed = self.counts[kind] or "none"
            lines.append(f"Of {count(runs, 'run')} that {which}, {failed} failed.")
            if case := getattr(self, kind):
                lines.append(f"  {how}: {case}.")
        if slow := self.undecided:
            lines.append(
                f"Still above the bound after {count(slow.round, 'round')}, which proves nothing: "
                f"{count(self.counts['undecided'], 'run')}."
            )
        return "\n".join([*lines, str(self.coverage)] if self.coverage else lines)


class FalsifyInterrupted(KeyboardInterrupt):
    """Ctrl-C in a search of every start. `found` has what it covered until then."""

    def __init__(self, found: Falsification) -> None:
        super().__init__()
        self.found = found


def falsify(
    control: ControlLike,
    *,
    tries: int | None = None,
    seed: int = 1,
    max_rounds: int | None = None,
    size: MapLike | None = None,
    every: SpanLike | None = None,
) -> Falsification:
    """Search for a small start on which a control fails, and shrink it.

    A run fails if it repeats above the cycle bound, or if its longest queue rises. A function or
    class with the attribute ``may_rise = True`` declares that its rises are on purpose. The
    controls ``even`` and ``even-local`` do, and are held to the ring bound.

    Args:
        control: The control, in any form that `Scenario` takes.
        tries: How many random starts to try, by default 1,000. The search ends sooner once ten runs
            have failed with no queue below 2.
        seed: Fixes which starts those are.
        max_rounds: The limit for each run: by default 200, or 2,000 for the two ``even`` controls.
        size: Keep to one size, such as ``2`` or ``"2x3"``, or to one map: a `Torus` with its
            directions, or closed `Streets`. By default, sizes go up to 6 × 6.
        every: A range such as ``(2, 5)``, to try instead every start whose queues are all within
            it, of which there may be 2,000,000. It needs `size`, and directions alternate unless
            that is a map.

    Returns:
        A `Falsification`. With `every`, its ``proved`` is true if no run failed, every run was
            decided, and nothing was left to chance.

    Raises:
        InputError: If `every` comes without `size` or with `tries`, or makes too many starts.
        RuleError: If the control raises, or returns something that is no answer.
        KeyboardInterrupt: On Ctrl-C. With `every`, its ``found`` is the answer so far.

    Example:
        >>> import actorq as aq
        >>> aq.falsify("fixed", size=2, tries=5).saturated.failure
        'ends above the bound'
    """
    if every is not None and size is None:
        raise InputError("trying every start needs a size, such as --size 2")
    if every is not None and tries is not None:
        raise InputError("--every tries every start, so --tries cannot go with it")
    base = Scenario(as_map(8 if size is None else size), control=control, seed=seed)
    if base.is_open:
        raise InputError(
            "a map with an open street has no bound to fall short of; close its streets"
        )
    evens_out = base.control.promise is Promise.EVENS_OUT
    usual_limit = 2000 if evens_out else 200
    base = base.replace(max_rounds=usual_limit if max_rounds is None else max_rounds)
    if every is not None:
        return _try_all(base, span("the range of queues", every, 0, loads.MAX_QUEUE))
    tries = whole("the number of tries", 1000 if tries is None else tries, 1, 10**7)
    same_ways = isinstance(size, Torus) or not isinstance(base.torus, Torus)
    return _try_some(base, tries, same_size=size is not None, same_ways=same_ways)


class _Tally(Generic[StartT]):
    """What a search has found so far: its counts, and the smallest failing start of each kind."""

    def __init__(self, control: Control) -> None:
        self._control, self._evens_out = control, control.promise is Promise.EVENS_OUT
        self.tried = self._left_saturation = 0
        self.counts = dict.fromkeys(("saturated", "unsaturated", "undecided"), 0)
        self.smallest: dict[str, StartT] = {}
        self._sizes: dict[str, tuple[int, int, int]] = {}

    def add(self, start: StartT, torus: Map, queues: ArrayLike, ending: Ending) -> None:
        if failure := ending.failure(self._control):
            kind, size = failure.kind, _size(torus, np.asarray(queues))
            self.counts[kind] += 1
            if kind not in self._sizes or size < self._sizes[kind]:
                self.smallest[kind], self._sizes[kind] = start, size
        if not self._evens_out:
            left = not failure.saturated if failure else ending.first_dry is not None
            self._left_saturation += left
        self.tried += 1

    def report(
        self, cases: Mapping[str, Counterexample | None], coverage: Coverage | None = None
    ) -> Falsification:
        return Falsification(
            control=self._control.name,
            tried=self.tried,
            left_saturation=self._left_saturation,
            counts=self.counts,
            **{kind: cases.get(kind) for kind in self.counts},
            evens_out=self._evens_out,
            coverage=coverage,
        )


def _try_some(base: Scenario, tries: int, *, same_size: bool, same_ways: bool) -> Falsification:
    found = _Tally[Result](base.control)
    starts = filter(None, (_random_start(base, n, same_size, same_ways) for n in itertools.count()))
    with progress_bar("starts", tries) as on_try:
        while found.tried < tries and found.counts["saturated"] < _ENOUGH:
            result = _run(start := next(starts))
            found.add(result, start.torus, start.queues, Ending.of(result))
            on_try(found.tried)
    cases = {kind: _failure(result) for kind, result in found.smallest.items()}
    for kind in ("saturated", "unsaturated"):
        if case := cases.get(kind):
            cases[kind] = _shrink(case, same_size)
    return found.report(cases)


def _try_all(base: Scenario, queues: Span) -> Falsification:
    torus, starts, runner = base.torus, count_starts(base.torus, queues), Runner(base)
    found = _Tally[tuple[int, ...]](base.control)
    undecided, drew = 0, False  # a run can be undecided, and yet be at the bound

    def report() -> Falsification:
        obstacles = []
        if failed := found.counts["saturated"] + found.counts["unsaturated"]:
            obstacles.append(f"{count(failed, 'run')} failed")
        if undecided:
            obstacles.append(f"{count(undecided, 'run')} reached no verdict")
        if doubt := "draws random numbers" if drew else runner.doubt:
            obstacles.append(f"the control {doubt}")
        if found.tried < starts:
            obstacles.append("the search was cut short")
        # Each case that is shown comes from an ordinary run, so that it is sure to replay.
        cases = {
            kind: _failure(_run(base.replace(load=np.array(start))))
            for kind, start in found.smallest.items()
        }
        coverage = Coverage(torus, queues, starts, found.tried, base.limit, obstacles)
        return found.report(cases, coverage)

    try:
        with progress_bar("starts", starts) as on_try:
            lengths = range(queues.first, queues.last + 1)
            for start in itertools.product(lengths, repeat=torus.links):
                ending = runner.ending(start)
                found.add(start, torus, start, ending)
                undecided, drew = undecided + (not ending.decided), drew or ending.drew
                on_try(found.tried)
    except KeyboardInterrupt:
        raise FalsifyInterrupted(report()) from None
    return report()


def _run(scenario: Scenario) -> Result:
    return run(scenario, engine=fastest_engine(scenario), progress=False)


def _random_start(base: Scenario, number: int, same_size: bool, same_ways: bool) -> Scenario | None:
    """A seeded start. Most have nearly equal queues, which is where bad tie-breaks show."""
    draw = random.Random(f"{base.seed}:{number}")
    rows, cols = draw.choices([2, 3, 4, 4, 4, 5, 6], k=2)
    if same_size and not same_ways:
        rows, cols = base.torus.grid_shape
    torus = base.torus if same_ways else Torus(rows, cols)
    if draw.random() < 0.4 and not same_ways:
        headings = draw.choices("EW", k=rows), draw.choices("SN", k=cols)
        torus = Torus(rows, cols, row_headings=headings[0], col_headings=headings[1])
    scrambled = loads.scrambled(30, draw.choice([1, 2, 5, 20]))
    ties = loads.uniform(30, 30 + draw.choice([1, 2, 3, 4]))
    others = [loads.uniform(30, 45), loads.hot_spot(30, 40), loads.uniform(0, 8)]
    load = draw.choice([scrambled, scrambled, scrambled, ties, ties, *others])
    return _if_it_applies(base, torus=torus, load=load, seed=draw.getrandbits(31))


def _if_it_applies(scenario: Scenario, **changes: Any) -> Scenario | None:
    """The scenario with some changes, or None if its control refuses the new size."""
    try:
        return scenario.replace(**changes)
    except InputError:
        return None


def _failure(result: Result) -> Counterexample | None:
    failure = Ending.of(result).failure(result.scenario.control)
    return Counterexample(result, *failure) if failure else None


def _size(torus: Map, queues: Ints) -> tuple[int, int, int]:
    """Orders starts from the simplest: fewer links, then a flatter load, then a lighter one."""
    return torus.links, int(np.abs(queues - np.median(queues)).sum()), int(queues.sum())


def _shrink(case: Counterexample, same_size: bool) -> Counterexample:
    runs, improved = 0, True
    while improved and runs < _SHRINK_RUNS:
        improved, size = False, _size(case.scenario.torus, case.scenario.queues)
        for torus, queues in _simpler(case.scenario.torus, case.scenario.queues):
            if same_size and torus != case.scenario.torus:
                continue
            if queues.min() < 0 or _size(torus, queues) >= size:
                continue
            if (simpler := _if_it_applies(case.scenario, torus=torus, load=queues)) is None:
                continue
            runs += 1
            other = _failure(_run(simpler))
            if other and (other.failure, other.saturated) == (case.failure, case.saturated):
                case, improved = other, True
                break
    return case


def _simpler(torus: Map, queues: Ints) -> Iterator[tuple[Map, Ints]]:
    """Starts to shrink to: with rings cut out, lighter, shifted, or with one queue evened out."""
    if isinstance(torus, Torus):
        yield from _with_rings_cut(torus, queues)
    for less in (16, 4, 1):
        yield torus, queues - less
    for junction in range(torus.junctions):  # a shift keeps the bounds
        change = change_by(torus, (np.arange(torus.junctions) == junction).astype(np.int64))
        yield from ((torus, queues + change), (torus, queues - change))
    excess = queues - int(np.median(queues))
    for link in np.flatnonzero(excess).tolist():
        for step in sorted({excess[link], np.sign(excess[link])}, key=abs, reverse=True):
            yield torus, queues - step * (np.arange(torus.links) == link)


def _with_rings_cut(torus: Torus, queues: Ints) -> Iterator[tuple[Map, Ints]]:
    grid = queues.reshape(2, torus.rows, torus.cols)
    for cut in (2, 1):  # two rings at once keeps alternating directions alternating
        for axis, length in ((1, torus.rows), (2, torus.cols)):
            for first in range(length - cut + 1) if length - cut >= 2 else ():
                headings = [torus.row_headings, torus.col_headings]
                headings[axis - 1] = headings[axis - 1][:first] + headings[axis - 1][first + cut :]
                across, down = headings
                smaller = Torus(len(across), len(down), row_headings=across, col_headings=down)
                yield smaller, np.delete(grid, slice(first, first + cut), axis).ravel()
