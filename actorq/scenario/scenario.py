"""A scenario: everything that decides a run."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, cast

import attrs

from actorq.control.controls import (
    BUILT_IN,
    PAPER_LOCAL,
    Control,
    Plan,
    Promise,
    ProtocolControl,
    Rule,
    as_control,
    fallback_on,
    fitted,
    is_own,
    name_in_code,
)
from actorq.control.protocols import suspends
from actorq.control.switches import Schedule, Switch, as_switches
from actorq.model.loads import Load, as_load, starting_queues, uniform
from actorq.model.maps import Ints, Map
from actorq.model.queue_file import read_queues, read_queues_on
from actorq.model.streets import as_map
from actorq.model.torus import Torus
from actorq.model.traffic import RATES, Traffic
from actorq.scenario.events import Add, Event, Events, as_events, describe
from actorq.scenario.faults import Faults
from actorq.scenario.script import Corrupt, Deliver
from actorq.scenario.timing import Timing, as_timing
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike
from actorq.support.spans import MAX_ROUNDS

MAX_SEED = 2**63 - 1
PATIENCE = 10_000  # rounds, for a run that can prove a verdict
SAMPLE = 500  # rounds, for one that never can
MOST_TO_EVEN_OUT = 10**6  # agents in a queue; more would take hours, so the user must ask

Measure = Callable[[Any], Any]


def _seed(seed: int) -> int:
    return whole("the seed", seed, 0, MAX_SEED)


def _rounds(rounds: int | None) -> int | None:
    return None if rounds is None else whole("rounds", rounds, 0, MAX_ROUNDS)


def _max_rounds(rounds: int | None) -> int | None:
    return None if rounds is None else whole("max rounds", rounds, 0, MAX_ROUNDS)


def _measures(given: Mapping[str, Measure]) -> dict[str, Measure]:
    if not isinstance(given, Mapping):
        raise InputError(f'measures must be a dict such as {{"energy": energy}}, not {given!r}')
    for name, measure in given.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a measure's name must be a line of text, not {name!r}")
        if not callable(measure) or suspends(measure):
            raise InputError(f"the measure {name!r} must be a plain function, not {measure!r}")
    return dict(given)


@attrs.frozen
class Scenario:
    """Everything that decides a run: a map, its load, its control and what disturbs them.

    A scenario cannot be changed, and the same one gives the same result. Give it to `run`.

    Args:
        torus: The map: `Streets`, a `Torus`, or a torus's size such as ``8``, ``(16, 3)`` or
            ``"16x3"``. By default 8 × 8.
        load: The starting queues: a load from `actorq.loads`, its spelling such as the default
            ``"uniform:20..60"``, or anything that `actorq.loads.array` takes.
        control: What decides who gets green: a built-in name such as the default ``"paper-local"``,
            a function of a `LinkView`, a `central` plan, or a subclass of `Protocol`.
        seed: Fixes every random draw: of the load, the faults, the traffic and ``random()``.
        switches: Later changes of control, each a `Switch`.
        rounds: Play exactly this many rounds. By default a run ends once its `Verdict` is proved.
        max_rounds: Give up on a verdict after this many. `limit` says what the default is.
        faults: The `Faults` of messages and actors. By default there are none.
        timing: What keeps the links in step: a `Timing` or its kind, by default ``"barrier"``.
        traffic: The `Traffic` that arrives, turns and departs. By default there is none.
        events: What disturbs the queues at set rounds, each an `Add` or a `Close`.
        measures: Your own figures by name, for `Result.measures`. Each is a function that returns a
            number, for the start and after each round. What it is given has ``round``, ``queues``,
            ``in_transit``, ``scenario`` and, on actors under the barrier, ``link(name)``.
        name: A label for summaries.

    Attributes:
        queues: The starting queues, as a read-only array by link id.
        limit: The most rounds that a run will take: `rounds`, or else `max_rounds`. With neither,
            it is 10,000 past the last switch, fault or event, and more for a control that evens
            out the queues. A run that can prove no verdict, as in open traffic, gets 500.

    Raises:
        InputError: If an argument cannot be used, or two do not go together, such as a central plan
            and free timing.

    Example:
        >>> import actorq as aq
        >>> scenario = aq.Scenario("4x6", "uniform:10..30", control="balance", seed=7)
        >>> scenario.torus, len(scenario.queues)
        (Torus(4, 6), 48)
    """

    torus: Map = attrs.field(default=Torus(8), converter=as_map)
    load: Load = attrs.field(default=uniform(20, 60), converter=as_load)
    control: Control = attrs.field(default=PAPER_LOCAL, converter=as_control, kw_only=True)
    seed: int = attrs.field(default=1, converter=_seed, kw_only=True)
    switches: tuple[Switch, ...] = attrs.field(default=(), converter=as_switches, kw_only=True)
    rounds: int | None = attrs.field(default=None, converter=_rounds, kw_only=True)
    max_rounds: int | None = attrs.field(default=None, converter=_max_rounds, kw_only=True)
    faults: Faults = attrs.field(default=Faults(), kw_only=True)
    timing: Timing = attrs.field(default=Timing(), converter=as_timing, kw_only=True)
    traffic: Traffic = attrs.field(default=Traffic(), kw_only=True)
    events: tuple[Event, ...] = attrs.field(default=(), converter=as_events, kw_only=True)
    measures: Mapping[str, Measure] = attrs.field(
        factory=dict, converter=_measures, kw_only=True, hash=False
    )
    name: str = attrs.field(default="", kw_only=True)

    def __attrs_post_init__(self) -> None:
        for name, kind in (("faults", Faults), ("traffic", Traffic), ("name", str)):
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r}")
        for part in (self.load, self.faults, self.traffic):
            part.check(self.torus)
        for event in self.events:
            self.torus.id(event.link)
        fallbacks = (each.fallback for each in faults_on(self.torus, self.faults).so_far)
        for control in (*self.controls, *fallbacks):
            fitted(control, self.torus, self.traffic)
        if self.rounds is None and self._last_switch >= max(self.limit, 1):
            raise InputError(
                f"the switch after round {self._last_switch} "
                f"lies past the limit of {self.limit} rounds"
            )
        if self.is_open and (self.traffic.warm_up or 0) >= max(self.limit, 1):
            raise InputError(f"the warm-up takes all of the run's {self.limit} rounds")
        if self.timing.kind != "barrier":
            self._check_is_local()
        for fault in self.faults.scripted(Corrupt):
            if fault.round > self.faults.since:
                self._check_fits(fault)

    def _check_fits(self, fault: Corrupt) -> None:
        control = Schedule(self.control, self.switches).control_in(fault.round)
        if isinstance(control, ProtocolControl):
            fault.attributes(control.name)
        else:
            fault.memory((control if isinstance(control, Rule) else self.faults.fallback).name)

    def _check_is_local(self) -> None:
        timing, is_free = f"{self.timing.kind} timing", self.timing.kind == "free"
        for control in self.controls:
            if isinstance(control, Plan):
                raise InputError(f"{timing} is for local rules: {control.name} needs a coordinator")
            if isinstance(control, ProtocolControl) and is_free and control.has_lull:
                raise InputError(
                    f"free timing cannot run {control.name}: it has a method lull, and with no "
                    "barrier nobody can tell that all links are quiet; use a timer instead"
                )
            if control.promise is Promise.EVENS_OUT and is_free:
                raise InputError(f"{control.name} counts rounds, which free timing does not share")
            if isinstance(control, ProtocolControl) and control.talks_freely and not is_free:
                raise InputError(
                    f"{timing} cannot run {control.name}: only the barrier can tell when its talk "
                    "is over, unless it declares a fixed number of hops"
                )
        if any(switch.after == "stuck" for switch in self.switches):
            raise InputError(f"{timing} cannot switch when stuck: that takes the barrier")
        if any(faults.scripted(Deliver) for faults in self.faults.so_far):
            raise InputError(f"{timing} cannot follow a script's Deliver: that takes the barrier")
        if is_free and self.faults.earlier:
            raise InputError("free timing has no common round at which its faults could change")
        if is_free and self.events:
            raise InputError("free timing has no common round at which an event could happen")
        if is_free and self.is_open:
            raise InputError("free timing cannot run open traffic: use barrier or neighbours")

    @classmethod
    def from_queue_file(cls, path: PathLike, **settings: Any) -> "Scenario":
        """Make a scenario whose load comes from a queue file, as its map does if that is a torus.

        That is a CSV file with one line a link, and the columns ``row,col,heading,queue`` or
        ``link,queue``, as `Result.save_queues` writes. `settings` are `Scenario`'s other arguments.
        If they give the map, as ``torus=city``, any columns ``arrive``, ``turn`` and ``depart`` set
        those rates too.

        Raises:
            InputError: If the file cannot be read, or does not have every link once.
        """
        if "torus" not in settings:
            return cls(*read_queues(path), **settings)
        queues, rates = read_queues_on(as_map(settings["torus"]), path)
        if rates and isinstance(traffic := settings.get("traffic", Traffic()), Traffic):
            settings["traffic"] = attrs.evolve(traffic, **cast(Any, rates))
        return cls(load=queues, **settings)

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some changes to its arguments, as in ``scenario.replace(seed=2)``.

        Raises:
            InputError: If the new scenario cannot be used.
        """
        return attrs.evolve(self, **changes)

    @cached_property
    def queues(self) -> Ints:
        """The starting queues, as a read-only array by link id."""
        return starting_queues(self.load, self.torus, self.seed)

    @property
    def is_open(self) -> bool:
        """Whether its traffic is open: it has some `Traffic`, or its map has an open street."""
        return self.torus.is_open or bool(self.traffic)

    @property
    def controls(self) -> tuple[Control, ...]:
        """The first control, and then that of each switch. Each has a ``name``."""
        return (self.control, *(switch.control for switch in self.switches))

    @cached_property
    def limit(self) -> int:
        """The most rounds that a run will take."""
        return limit_of(self)

    @property
    def _last_switch(self) -> int:
        return max((s.after for s in self.switches if s.after != "stuck"), default=0)

    def describe(self) -> dict[str, Any]:
        """Return the settings as a dict for JSON. Functions appear by name only."""
        faults = faults_on(self.torus, self.faults)
        return {
            "name": self.name,
            **self.torus.describe(),
            "load": str(self.load),
            "seed": self.seed,
            "control": self.control.name,
            "switches": [str(switch) for switch in self.switches],
            "rounds": None if self.rounds is None else self.limit,
            "limit": self.limit,
            "timing": self.timing.describe(),
            "faults": faults.describe() if faults or faults.earlier or faults.in_order else None,
            "traffic": self.traffic.describe() if self.is_open else None,
            **({"events": [describe(e, self.torus) for e in self.events]} if self.events else {}),
            **({"measures": list(self.measures)} if self.measures else {}),
        }


def limit_of(scenario: Scenario, *, shuffled: bool = False) -> int:
    """The most rounds that a run will take. `shuffled` is for a test that explores orders."""
    for stated in (scenario.rounds, scenario.max_rounds):
        if stated is not None:
            return stated
    unproved = scenario.faults.last_upset  # the last round in which nothing can be proved
    if any(isinstance(each, ProtocolControl) and each.may_race for each in scenario.controls):
        unproved = MAX_ROUNDS if shuffled else max(unproved, scenario.faults.last_reordering)
    last_change = max(scenario._last_switch, scenario.faults.last_change)
    for event in scenario.events:
        unproved = max(unproved, event.rounds.last)
        last_change = max(last_change, event.rounds.last_change)
    if scenario.is_open or scenario.timing.kind == "free" or unproved == MAX_ROUNDS:
        return max(last_change, scenario.traffic.warm_up or 0) + SAMPLE
    return max(last_change, unproved) + PATIENCE + _time_to_even_out(scenario)


def _time_to_even_out(scenario: Scenario) -> int:
    """Ample rounds to empty half of the links and fill them again, if a control does that."""
    if not any(control.promise is Promise.EVENS_OUT for control in scenario.controls):
        return 0
    longest, side = int(scenario.queues.max()), max(scenario.torus.grid_shape)
    longest += sum(max(each.agents, 0) for each in scenario.events if isinstance(each, Add))
    return min(8 * side * (longest + 1), MAX_ROUNDS) if longest <= MOST_TO_EVEN_OUT else 0


def controls_and_fallbacks(scenario: Scenario) -> list[Control]:
    """Everything that may decide a flow in some round."""
    return [*scenario.controls, *(faults.fallback for faults in scenario.faults.so_far)]


def users_code(scenario: Scenario) -> dict[str, Any]:
    """The user's own controls, rate functions, load and measures, each under its name in code."""
    pieces: list[Any] = [each.function for each in controls_and_fallbacks(scenario) if is_own(each)]
    pieces += [rate for name in RATES if callable(rate := getattr(scenario.traffic, name))]
    if not type(scenario.load).__module__.startswith("actorq."):
        pieces.append(scenario.load)
    return named([*pieces, *scenario.measures.values()])


def named(pieces: Iterable[Any]) -> dict[str, Any]:
    """Each function, class or object once, by its name. A name that is taken gets a number."""
    found: dict[str, Any] = {}
    for piece in {id(each): each for each in pieces}.values():
        name = name_in_code(piece)
        found[f"{name} #{len(found) + 1}" if name in found else name] = piece
    return found


def schedule_of(scenario: Scenario) -> Schedule:
    """A new record of which control is in force when, for one run."""
    first, *later = (fitted(each, scenario.torus, scenario.traffic) for each in scenario.controls)
    switches = zip(scenario.switches, later, strict=True)
    return Schedule(first, [Switch(switch.after, control) for switch, control in switches])


def events_of(scenario: Scenario) -> Events:
    return Events(scenario.events, scenario.torus)


def fallback_of(scenario: Scenario, round: int) -> Rule:
    torus = scenario.torus
    rule = fitted(faults_on(torus, scenario.faults).at(round).fallback, torus, scenario.traffic)
    assert isinstance(rule, Rule)
    return rule


def faults_on(torus: Map, faults: Faults) -> Faults:
    """The faults, with each fallback as it runs on this map."""
    if torus.has_two_families:
        return faults
    name = fallback_on(torus, faults.fallback.name)
    fallback = faults.fallback if name == faults.fallback.name else BUILT_IN[name]
    earlier = faults.earlier and (faults.earlier[0], faults_on(torus, faults.earlier[1]))
    return attrs.evolve(faults, fallback=fallback, earlier=earlier)


def as_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a Scenario, not {scenario!r}")
    return scenario
