"""`verify`: a proof for all placements of a few faults, or the smallest counterexample."""

import contextlib
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import trio

from actorq.control.controls import Plan
from actorq.engines.actors.collector import patient_collector
from actorq.engines.actors.copying import UsersCode
from actorq.engines.actors.link_state import LinkStates
from actorq.protocol.kinds import TIMER, names
from actorq.protocol.subclassing import Link
from actorq.record.measures import Moment
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.scenario.script import Crash, Deadline, Deliver, Drop, Fault, InOrder, Script
from actorq.support.errors import InputError, unknown, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.text import count, fields, first_line
from actorq.support.writing import check_writable
from actorq.testing.branches import Branch, Keys, ReadsTheClock
from actorq.testing.harness import Harness, simulate
from actorq.testing.placements import KINDS, Places
from actorq.testing.properties import Claims, Property, ask
from actorq.testing.search import Refuted, Search
from actorq.testing.shrinking import halving
from actorq.trace.file.selection import Recording, as_recording
from actorq.usercode.snapshot import CannotCopy

MAX_LINKS = 2 * 6 * 6

Properties = Mapping[str, Property] | Iterable[Property] | Property


@attrs.frozen(kw_only=True, repr=False)
class Verification:
    """What `verify` found. It is true only if `holds` is, so it can be asserted.

    Attributes:
        holds: True if no placement fails, False if one does, and None if the search cannot say.
        doubt: Why it cannot say.
        script: A counterexample with the fewest faults, or None. It is empty if none is needed.
        error: What the counterexample raised on the real actors.
        trace: The path of that run's trace.
        faults, rounds, kinds, every_order, in_order: The bounds of the search, as in `verify`.
        covered: The most faults for which every placement was tried and passed, or None.
        placements: How many such placements there are.
        states: How many different states they led to.
        played: How many rounds the search played in all.
    """

    holds: bool | None
    doubt: str | None = None
    script: Script | None = None
    error: Exception | None = None
    trace: Path | None = None
    faults: int
    rounds: int
    kinds: tuple[str, ...]
    every_order: bool = False
    in_order: bool = False
    covered: int | None
    placements: int
    states: int
    played: int

    def __bool__(self) -> bool:
        return self.holds is True

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        where = {name: getattr(self.error, name, None) for name in ("round", "link")}
        return attrs.asdict(self, recurse=False) | {
            "script": None if self.script is None else self.script.to_json(),
            "error": self.error
            and {"type": type(self.error).__name__, "message": str(self.error), **where},
            "trace": self.trace and str(self.trace),
        }

    def __str__(self) -> str:
        asked = f"up to {count(self.faults, 'fault')} in {count(self.rounds, 'round')}"
        verdict = {True: f"yes, for {asked}", False: "no", None: f"unknown: {self.doubt}"}
        covered = "nothing"
        if self.covered is not None:
            covered = (
                f"{count(self.placements, 'placement')} of up to {count(self.covered, 'fault')}"
            )
        facts = [
            ("Holds", verdict[self.holds]),
            ("Kinds", ", ".join(self.kinds)),
            ("Orders", "every one" if self.every_order else None),
            ("Channels", "first in, first out" if self.in_order else None),
            ("Passed", covered),
            ("Work", f"{count(self.states, 'state')}, {count(self.played, 'round')} played"),
            ("Error", self.error and f"{type(self.error).__name__}: {first_line(str(self.error))}"),
            ("Raised at", next(iter(re.findall('(?m)^ +(File ".*)', str(self.error))[::-1]), None)),
        ]
        lines = fields(facts) + ([f"{'Trace':<15}{self.trace}"] if self.trace else [])
        if self.script is not None:
            lines += ["", f"faults = aq.Faults(script={self.script!r})"]
        return "\n".join(lines)

    __repr__ = __str__


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C during `verify`. Its `report` says how far the search had got."""

    def __init__(self, report: Verification) -> None:
        super().__init__(f"the search was interrupted\n{report}")
        self.report = report


class _OutOfRounds(Exception):
    pass


def verify(
    scenario: Scenario,
    faults: int = 2,
    rounds: int = 3,
    *,
    link: type[Link] = Link,
    always: Properties = (),
    recovers: Properties = (),
    within: int = 10,
    kinds: Iterable[str] | None = None,
    every_order: bool = False,
    in_order: bool = False,
    budget: int = 500_000,
    trace: Recording | PathLike | None = None,
    progress: bool = True,
) -> Verification:
    """Try every way of placing up to `faults` faults in a scenario's first `rounds` rounds.

    A placement fails if it breaks an invariant, deadlocks, makes a control raise, or leaves one of
    your properties false.

    A property is a function that returns True or False, or a list or array of those. What it is
    given has `round`, `queues`, `in_transit`, `scenario` and `link(name)`. Each run has its own
    copy of your variables, so a property may keep notes on that run's past.

    Args:
        scenario: One start, with no faults of its own, under the barrier. Keep it small: 2 × 2.
        faults: The most faults in one run, up to 8.
        rounds: How many rounds they may fall in, up to 200.
        link: A subclass of `Link`, to run in every link's place.
        always: Properties, by name, that must be true at the start and after every round.
        recovers: Properties that must each be true after one of the `within` rounds that follow
            the last fault.
        within: How many rounds those have to come true.
        kinds: Any of ``"drop"``, ``"duplicate"``, ``"reorder"``, ``"crash"`` and ``"timeout"``,
            which is a timer that runs out as soon as it is set or, with `every_order`, at any
            moment before it is due. By default all that apply.
        every_order: Also try every order in which each link can handle the mail of a protocol's
            free talk, in those rounds. An order counts as no fault. A message that lands a tick
            late is tried in the usual order only.
        in_order: Let no message overtake another between the same two actors, as in `Faults`.
        budget: The most rounds to play, over all the runs. Each takes a few milliseconds at most.
            With `every_order`, each state of a talk counts as one.
        trace: Where to write a counterexample's trace. By default, to a new temporary folder.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        A `Verification`, which is true only if every placement passed. If one failed, it has the
        counterexample with the fewest faults.

    Raises:
        InputError: If the scenario is too large or has something that the search cannot follow,
            or a property returns anything else.
        KeyboardInterrupt: On Ctrl-C. Its ``report`` says how far the search had got.

    Example:
        >>> import actorq as aq
        >>> from actorq.testing import verify
        >>> verify(aq.Scenario(2), faults=1, rounds=1, always=lambda run: run.queues < 70).holds
        True
    """
    _check_fits(as_scenario(scenario))
    faults, rounds = whole("faults", faults, 0, 8), whole("rounds", rounds, 1, 200)
    within, budget = whole("within", within, 1, 10_000), whole("the budget", budget, 1, 10**12)
    claims = Claims(rounds, _named(always), _named(recovers), within)
    _check_events(scenario, claims)
    chosen = _kinds(kinds, scenario)
    if in_order:
        scenario = scenario.replace(faults=attrs.evolve(scenario.faults, in_order=True))
    recording = as_recording(trace)
    if recording is not None:
        check_writable(recording.path, regular=True, database=True)
        if not recording.overwrite and Path(recording.path).exists():
            raise InputError(f"{recording.path} exists; choose another name")

    with patient_collector(), progress_bar("rounds played", show=progress) as on_play:
        work = _Deepening(scenario, link, claims, chosen, bool(every_order), budget, on_play)
        try:
            refuted = work.deepen(faults)
        except KeyboardInterrupt:
            work.doubt = "the search was interrupted"
            raise SearchInterrupted(work.report(faults)) from None
    if refuted is None:
        return work.report(faults)
    found = _confirmed(work, work.report(faults), refuted, recording)
    # The script may fail only because of what the search's other runs have left outside.
    return attrs.evolve(found, holds=None, doubt=work.keys.doubt) if work.keys.doubt else found


@attrs.define
class _Deepening:
    """Searches with no fault, then one, and so on, so that the first failure has the fewest."""

    _scenario: Scenario
    _link: type[Link]
    _claims: Claims
    _kinds: tuple[str, ...]
    _every_order: bool
    _budget: int
    _on_play: Callable[[int], object]
    keys: Keys = attrs.Factory(Keys)
    doubt: str | None = None
    covered: int | None = None
    placements: int = 0
    states: int = 0
    played: int = 0

    def report(self, faults: int) -> Verification:
        return Verification(
            holds=None if self.doubt else True,
            doubt=self.doubt,
            faults=faults,
            rounds=self._claims.rounds,
            kinds=self._kinds,
            every_order=self._every_order,
            in_order=self._scenario.faults.in_order,
            covered=None if self.keys.doubt else self.covered,
            placements=self.placements,
            states=self.states,
            played=self.played,
        )

    @contextlib.contextmanager
    def own_copy(self) -> Iterator[tuple[Scenario, Claims]]:
        """The scenario and the claims to play on, so that the user's stay as they are."""
        code = UsersCode.of(self._scenario, {"the link": self._link, **self._claims.properties})
        scenario, copies, variables = code.copy()
        with variables.in_place():
            yield scenario, self._claims.replace(copies)

    def replay(
        self, script: Iterable[Fault], refuted: Refuted, recording: Recording | None
    ) -> Exception | None:
        with self.own_copy() as (scenario, claims):
            faulty = scenario.replace(faults=attrs.evolve(scenario.faults, script=script))
            return _on_tasks(faulty, self._link, claims, refuted, recording)

    def deepen(self, most: int) -> Refuted | None:
        try:
            for faults in range(most + 1):
                self.placements = self._search(faults, self._claims.rounds)
                self.doubt = self.keys.doubt or self.keys.doubt_about_orders
                self.covered = self.covered if self.keys.doubt_about_orders else faults
        except _OutOfRounds:
            self.doubt = f"the budget of {self._budget:,} rounds ran out"
        except CannotCopy as error:
            self.doubt = self.keys.doubt = f"the code {error}"
        except Refuted as refuted:
            return self._soonest(refuted, faults)
        return None

    def _soonest(self, refuted: Refuted, faults: int) -> Refuted:
        """The search goes deep first, so as few faults may fail in fewer rounds."""
        with contextlib.suppress(_OutOfRounds, CannotCopy):
            for rounds in range(1, min(self._claims.rounds, refuted.round) if faults else 1):
                try:
                    self._search(faults, rounds)
                except Refuted as sooner:
                    return sooner
        return refuted

    def _search(self, faults: int, rounds: int) -> int:
        """In the search of every order, messages take no time. So late ones need the usual one."""
        placements = self._search_in(self._every_order, faults, rounds)
        may_be_late = faults and {"reorder", "duplicate"} & set(self._kinds)
        may_matter = (
            self.keys.sees_time or self._scenario.timing.talk or _has_timers(self._scenario)
        )
        if self._every_order and may_be_late and may_matter:
            self._search_in(False, faults, rounds)
        return placements

    def _search_in(self, every_order: bool, faults: int, rounds: int) -> int:
        """Links that expect losses have deadlines, and gossip under a plan. Try them both ways."""
        lossless = set(self._kinds) - {"drop", "crash"}
        may_lose = faults > 0 and lossless != set(self._kinds)
        has_plan = any(isinstance(control, Plan) for control in self._scenario.controls)
        can_tell = self._link is not Link or has_plan
        if can_tell or not may_lose:
            placements = self._search_from([], every_order, faults, rounds, lossless)
        if may_lose:
            try:
                placements = self._search_from(
                    [Deadline()], every_order, faults, rounds, set(self._kinds)
                )
            except Refuted as refuted:
                if can_tell and not any(isinstance(f, Drop | Crash) for f in refuted.script):
                    refuted.script = (Deadline(), *refuted.script)
                raise
        return placements

    def _search_from(
        self, script: list[Deadline], every_order: bool, faults: int, rounds: int, kinds: set[str]
    ) -> int:
        with self.own_copy() as (scenario, claims):
            if script:
                scenario = scenario.replace(faults=attrs.evolve(scenario.faults, script=script))
            sees = {"sees_order": self._link is not Link, "sees_time": self.keys.sees_time}
            places = Places(scenario, kinds, faults, rounds, **sees)
            search = Search(places, self.keys, self._count, every_order)
            try:
                branch = Branch.start(scenario, self._link, claims._replace(rounds=rounds))
                return sum(search.start(branch, faults))
            except ReadsTheClock:
                pass
            finally:
                self.states = max(self.states, len(search.seen) + search.within_talk)
        return self._search_from(script, every_order, faults, rounds, kinds)

    def _count(self) -> None:
        if self.played == self._budget:
            raise _OutOfRounds
        self.played += 1
        self._on_play(self.played)


def _confirmed(
    work: _Deepening, report: Verification, refuted: Refuted, recording: Recording | None
) -> Verification:
    """Play the counterexample on Trio tasks, and believe it only if it fails there too."""
    entries = [*([InOrder()] if report.in_order else []), *refuted.script]
    orders = {at for at, entry in enumerate(entries) if isinstance(entry, Deliver)}

    def keeping(kept: tuple[int, ...]) -> list[Fault]:
        return [entry for at, entry in enumerate(entries) if at in kept or at not in orders]

    def fails(kept: tuple[int, ...]) -> bool:
        with warnings.catch_warnings(action="ignore"):  # of entries that now match nothing
            error = work.replay(keeping(kept), refuted, None)
        return _is_like(error, refuted.error) and getattr(error, "round", None) == refuted.round

    *_, needed = halving(tuple(sorted(orders)), fails)  # the search spells out every link's order
    script = Script(keeping(needed))
    recording = recording or Recording(
        Path(tempfile.mkdtemp(prefix="actorq-"), "counterexample.db")
    )
    error = work.replay(script, refuted, recording)
    found = attrs.evolve(report, script=script, trace=Path(recording.path))
    if _is_like(error, refuted.error):
        return attrs.evolve(found, holds=False, doubt=None, error=error)
    doubt = "this script failed in the search and not on the actors, so links may share some state"
    return attrs.evolve(found, holds=None, doubt=doubt, error=refuted.error)


def _is_like(error: Exception | None, other: Exception) -> bool:
    return type(error).__name__ == type(other).__name__


def _on_tasks(
    faulty: Scenario,
    link: type[Link],
    claims: Claims,
    refuted: Refuted,
    recording: Recording | None,
) -> Exception | None:
    """The error, if any, in playing as far as the search had got."""

    def seeing_a_moment(name: str, holds: Property) -> Property:
        truths: dict[int, Any] = {}  # once a round, as in the search, since it may keep state

        def check(sim: Harness) -> Any:
            if sim.round not in truths:
                moment = Moment(
                    sim.scenario, sim._world.observer.state, LinkStates(sim._clock.links)
                )
                truths[sim.round] = ask(name, holds, moment)
            return truths[sim.round]

        return check

    async def replay() -> Exception | None:
        try:
            async with simulate(faulty, link=link, trace=recording) as sim:
                for name, holds in claims.always.items():
                    sim.always(name, seeing_a_moment(name, holds))
                while sim.round < refuted.round:
                    await sim.step()
                    for name, holds in claims.recovers.items():
                        if sim.round - 1 == refuted.since:
                            check = seeing_a_moment(name, holds)
                            sim.eventually(name, check, within=claims.within - 1)
        except InputError:
            raise
        except Exception as error:
            return error
        return None

    if trio.lowlevel.in_trio_run():  # as under an async test
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(trio.run, replay).result()
    return trio.run(replay)


def _check_fits(scenario: Scenario) -> None:
    if scenario.torus.links > MAX_LINKS:
        raise InputError(
            f"size {scenario.torus} is past verify's limit of {MAX_LINKS} links; try 2"
        )
    if scenario.faults:
        raise InputError("verify places the faults itself, so give it a scenario that has none")
    if scenario.timing.kind != "barrier":
        raise InputError(f"verify needs the barrier, not {scenario.timing.kind} timing")
    if any(switch.after == "stuck" for switch in scenario.switches):
        raise InputError("verify cannot switch when stuck, which depends on the past; give a round")


def _check_events(scenario: Scenario, claims: Claims) -> None:
    if scenario.events and claims.recovers:
        raise InputError(
            "verify's recovers counts from the last fault, so it cannot go with events"
        )
    for event in (event for event in scenario.events if event.rounds.first > claims.rounds):
        raise InputError(
            f"verify would stop before an event, in round {event.rounds.first}; raise rounds"
        )


def _has_timers(scenario: Scenario) -> bool:
    return TIMER.name in names(scenario.controls)


def _kinds(kinds: Iterable[str] | None, scenario: Scenario) -> tuple[str, ...]:
    if kinds is None:
        return tuple(kind for kind in KINDS if _has_timers(scenario) or kind != "timeout")
    if isinstance(kinds, str):
        kinds = kinds.replace(",", " ").split()
    chosen = tuple(dict.fromkeys(kinds)) if isinstance(kinds, Iterable) else ()
    if not chosen:
        raise InputError(f"kinds must name at least one of {', '.join(KINDS)}")
    for kind in chosen:
        if kind not in KINDS:
            raise unknown("kind of fault", kind, KINDS)
    return chosen


def _named(properties: Properties) -> dict[str, Property]:
    if isinstance(properties, Mapping):
        named = dict(properties)
    else:
        named = {}
        for holds in properties if isinstance(properties, Iterable) else [properties]:
            name = getattr(holds, "__name__", "property")
            named[f"{name} #{len(named) + 1}" if name in named else name] = holds
    for holds in named.values():
        if not callable(holds):
            raise InputError(f"a property is a function of the run, not {holds!r}")
    return named
