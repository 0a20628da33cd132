"""Search small starts for one on which a control fails, and shrink it."""

import itertools
import random
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from actorq.control.controls import ControlLike, Promise, may_rise
from actorq.engines.run import fastest_engine, run
from actorq.model import loads
from actorq.model.dynamics import shift_graph
from actorq.model.queue_file import write_queues
from actorq.model.torus import Ints, Torus
from actorq.record.result import Result
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.text import count

_ENOUGH = 10  # saturated failures, of which the smallest is shrunk
_SHRINK_RUNS = 600
_ABOVE, _RISES = "ends above the bound", "lets the longest queue rise"
_UNFINISHED = "is still above the bound at the limit"


@attrs.frozen
class Counterexample:
    """A start on which a control ends above the bound, or lets the longest queue rise."""

    result: Result
    failure: str
    round: int  # in which it rose, or the run ended
    saturated: bool

    @property
    def scenario(self) -> Scenario:
        return self.result.scenario

    @property
    def kind(self) -> str:
        if self.failure == _UNFINISHED:
            return "undecided"
        return "saturated" if self.saturated else "unsaturated"

    def save_queues(self, path: PathLike) -> None:
        """Write its start as a queue file."""
        write_queues(path, self.scenario.torus, self.scenario.queues)

    def to_json(self) -> dict[str, Any]:
        facts = {"failure": self.failure, "round": self.round, "size": str(self.scenario.torus)}
        return facts | {"queues": self.scenario.queues.tolist(), "run": self.result.to_json()}

    def __str__(self) -> str:
        result, longest = self.result, self.result.longest_by_round
        how = f"from {longest[self.round - 1]} to {longest[self.round]} in round {self.round}"
        if self.failure != _RISES:
            bound = result.ring_bound if result.at_bound else result.cycle_bound
            how = f"{result.worst} against {bound}, {result.verdict}"
        return f"on a {self.scenario.torus} start it {self.failure}: {how}"


@attrs.frozen(kw_only=True)
class Falsification:
    """The smallest case of each kind, if any was found, and how many there were."""

    control: str
    tried: int
    left_saturation: int  # and so lost the promise, which `even` and `even-local` never do
    counts: dict[str, int]
    saturated: Counterexample | None
    unsaturated: Counterexample | None
    undecided: Counterexample | None
    _evens_out: bool = attrs.field(default=False, repr=False)

    def to_json(self) -> dict[str, Any]:
        cases = {kind: (case := getattr(self, kind)) and case.to_json() for kind in self.counts}
        public = attrs.filters.exclude("_evens_out")
        return attrs.asdict(self, recurse=False, filter=public) | cases

    def __str__(self) -> str:
        lines = [f"{self.control} was tried on {count(self.tried, 'start')}."]
        groups = [
            ("saturated", self.tried - self.left_saturation, "stayed saturated"),
            ("unsaturated", self.left_saturation, "left saturation, where no promise holds"),
        ]
        if self._evens_out:
            groups = [("saturated", self.tried, "had to reach the ring bound")]
        for kind, runs, which in groups:
            lines.append(
                f"Of {count(runs, 'run')} that {which}, {self.counts[kind] or 'none'} failed."
            )
            lines += [f"  Shrunk: {case}."] if (case := getattr(self, kind)) else []
        if slow := self.undecided:
            lines.append(
                f"Still above the bound after {count(slow.round, 'round')}, which proves nothing: "
                f"{count(self.counts['undecided'], 'run')}."
            )
        return "\n".join(lines)


def falsify(
    control: ControlLike, *, tries: int = 1000, seed: int = 1, max_rounds: int | None = None
) -> Falsification:
    """Try seeded starts of up to 6 × 6, until `tries` or until ten saturated runs have failed.

    A run fails if it repeats above the cycle bound, or if the longest queue rises. A function or
    class with the attribute ``may_rise = True`` declares that its rises are on purpose. `even` and
    `even-local` do, and are held to the ring bound. Each run has `max_rounds`: by default 200, or
    for those two 2,000.
    """
    base = Scenario(control=control, seed=seed)
    evens_out = base.control.promise is Promise.EVENS_OUT
    base = base.replace(
        max_rounds=(2000 if evens_out else 200) if max_rounds is None else max_rounds
    )
    tries = whole("the number of tries", tries, 1, 10**7)
    found: dict[str, list[Counterexample]] = {"saturated": [], "unsaturated": [], "undecided": []}
    tried = left = 0
    starts = filter(None, (_start(base, number) for number in itertools.count()))
    with progress_bar("starts", tries) as on_try:
        while tried < tries and len(found["saturated"]) < _ENOUGH:
            result = _run(next(starts))
            if case := _failure(result):
                found[case.kind].append(case)
            if not evens_out:
                left += not case.saturated if case else result.first_dry is not None
            on_try(tried := tried + 1)
    kept, dry, slow = (min(cases, key=_size, default=None) for cases in found.values())
    return Falsification(
        control=base.control.name,
        tried=tried,
        left_saturation=left,
        counts={kind: len(cases) for kind, cases in found.items()},
        saturated=kept and _shrink(kept),
        unsaturated=dry and _shrink(dry),
        undecided=slow,
        evens_out=evens_out,
    )


def _run(scenario: Scenario) -> Result:
    return run(scenario, engine=fastest_engine(scenario), progress=False)


def _start(base: Scenario, number: int) -> Scenario | None:
    """Mostly near-ties, where tie-breaks and circling show; some wide, and some nearly empty."""
    draw = random.Random(f"{base.seed}:{number}")
    rows, cols = draw.choices([2, 3, 4, 4, 4, 5, 6], k=2)
    torus = Torus(rows, cols)
    if draw.random() < 0.4:
        headings = draw.choices("EW", k=rows), draw.choices("SN", k=cols)
        torus = Torus(rows, cols, row_headings=headings[0], col_headings=headings[1])
    scrambled = loads.scrambled(30, draw.choice([1, 2, 5, 20]))
    ties = loads.uniform(30, 30 + draw.choice([1, 2, 3, 4]))
    others = [loads.uniform(30, 45), loads.hot_spot(30, 40), loads.uniform(0, 8)]
    load = draw.choice([scrambled, scrambled, scrambled, ties, ties, *others])
    return _if_it_applies(base, torus=torus, load=load, seed=draw.getrandbits(31))


def _if_it_applies(scenario: Scenario, **changes: Any) -> Scenario | None:
    """None if the control refuses the size."""
    try:
        return scenario.replace(**changes)
    except InputError:
        return None


def _failure(result: Result) -> Counterexample | None:
    def case(failure: str, round: int) -> Counterexample:
        dry = result.first_dry is not None and result.first_dry < round + (failure != _RISES)
        return Counterexample(result, failure, round, evens_out or not dry)

    control = result.scenario.control
    evens_out = control.promise is Promise.EVENS_OUT  # which holds whether or not queues run dry
    rises = np.flatnonzero(np.diff(result.longest_by_round) > 0).tolist()
    if rises and not may_rise(control):
        return case(_RISES, rises[0] + 1)
    if result.verdict == "optimal" or (result.at_bound and not evens_out):
        return None
    return case(_ABOVE if result.loop else _UNFINISHED, result.rounds)


def _size(case: Counterexample) -> tuple[int, int, int]:
    return _measure(case.scenario.torus, case.scenario.queues)


def _measure(torus: Torus, queues: Ints) -> tuple[int, int, int]:
    """Fewer links first, then a flatter load, then a lighter one."""
    return torus.links, int(np.abs(queues - np.median(queues)).sum()), int(queues.sum())


def _shrink(case: Counterexample) -> Counterexample:
    runs, improved = 0, True
    while improved and runs < _SHRINK_RUNS:
        improved = False
        for torus, queues in _simpler(case.scenario.torus, case.scenario.queues):
            if queues.min() < 0 or _measure(torus, queues) >= _size(case):
                continue
            if (simpler := _if_it_applies(case.scenario, torus=torus, load=queues)) is None:
                continue
            runs += 1
            other = _failure(_run(simpler))
            if other and (other.failure, other.saturated) == (case.failure, case.saturated):
                case, improved = other, True
                break
    return case


def _simpler(torus: Torus, queues: Ints) -> Iterator[tuple[Torus, Ints]]:
    grid = queues.reshape(2, torus.rows, torus.cols)
    for cut in (2, 1):  # two rings at once keeps alternating directions alternating
        for axis, length in ((1, torus.rows), (2, torus.cols)):
            for first in range(length - cut + 1) if length - cut >= 2 else ():
                headings = [torus.row_headings, torus.col_headings]
                headings[axis - 1] = headings[axis - 1][:first] + headings[axis - 1][first + cut :]
                across, down = headings
                smaller = Torus(len(across), len(down), row_headings=across, col_headings=down)
                yield smaller, np.delete(grid, slice(first, first + cut), axis).ravel()
    for less in (16, 4, 1):
        yield torus, queues - less
    source, target = shift_graph(torus)
    for junction in range(torus.junctions):  # a shift keeps the bounds
        change = (source == junction).astype(np.int64) - (target == junction)
        yield from ((torus, queues + change), (torus, queues - change))
    excess = queues - int(np.median(queues))
    for link in np.flatnonzero(excess).tolist():
        for step in sorted({excess[link], np.sign(excess[link])}, key=abs, reverse=True):
            yield torus, queues - step * (np.arange(torus.links) == link)
