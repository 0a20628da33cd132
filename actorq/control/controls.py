"""Controls, which decide who gets green, and the table of the built-in ones.

A control is a rule, a plan or a protocol, together with its name and what is proved about it.
"""

import enum
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import attrs

from actorq.control import floods, rules
from actorq.control.even import Even
from actorq.control.even_local import even_local
from actorq.control.plans import Fastest, FloodRunner, Planner, flood_of, flooder
from actorq.control.protocols import Protocol, check_protocol, suspends
from actorq.control.view import Decision, LinkView
from actorq.control.waves import WaveFlooding
from actorq.model.dynamics import Flow
from actorq.model.maps import Map
from actorq.model.torus import Torus
from actorq.model.traffic import Traffic
from actorq.support.errors import InputError, unknown
from actorq.support.signatures import signature
from actorq.support.values import BY_CONTENT

RuleFunction = Callable[[LinkView], Flow | Decision]


class Promise(enum.Enum):
    """What is proved about a control on closed rings, and so when a run under it may stop."""

    NONE = enum.auto()
    NEVER_RISES = enum.auto()  # the longest queue
    EVENS_OUT = enum.auto()  # it lets the longest queue rise, and ends at the ring bound for good


@attrs.frozen
class Rule:
    name: str
    function: RuleFunction = attrs.field(repr=False, eq=BY_CONTENT, hash=False)
    promise: Promise = attrs.field(default=Promise.NONE, repr=False)


@attrs.frozen
class Plan:
    name: str
    # Makes one planner for each run.
    start: Callable[[Map, FloodRunner], Planner] = attrs.field(
        repr=False, eq=BY_CONTENT, hash=False
    )
    promise: Promise = attrs.field(default=Promise.NONE, repr=False)
    # The user's function or class, or None for a built-in plan.
    function: Callable[..., Any] | None = attrs.field(
        default=None, repr=False, eq=BY_CONTENT, hash=False
    )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """A decorated plan can still be called, as in a unit test."""
        if self.function is None:
            raise TypeError(f"{self.name} is built in: name it as a scenario's control")
        return self.function(*args, **kwargs)


@attrs.frozen
class ProtocolControl:
    name: str
    # Makes one link's instance: the class itself, or a partial of it.
    function: Callable[[], Protocol] = attrs.field(repr=False, eq=BY_CONTENT, hash=False)
    promise: Promise = attrs.field(default=Promise.NONE, repr=False)

    @property
    def protocol(self) -> type[Protocol]:
        protocol: type[Protocol] = unwrapped(self.function)
        return protocol

    @property
    def talks_freely(self) -> bool:
        """Whether its talk goes on until no message is in flight, and not for fixed hops."""
        return self.protocol.hops is None

    @property
    def may_race(self) -> bool:
        """Whether the order in which its messages land could change what it does."""
        return self.talks_freely and self.function is not WaveFlooding

    @property
    def has_timeout(self) -> bool:
        """Whether it has the method that timers need."""
        return callable(method := getattr(self.protocol, "timeout", None)) and not suspends(method)

    @property
    def has_lull(self) -> bool:
        return self.protocol.lull is not Protocol.lull


Control = Rule | Plan | ProtocolControl
ControlLike = Control | RuleFunction | Callable[[], Protocol] | str

PAPER_LOCAL = Rule("paper-local", rules.paper_local, Promise.NEVER_RISES)
FASTEST = Plan("fastest", Fastest, Promise.NEVER_RISES)
BUILT_IN: dict[str, Control] = {
    control.name: control
    for control in (
        PAPER_LOCAL,
        Plan("paper-flooding", partial(flooder, floods.paper_flooding), Promise.NEVER_RISES),
        Rule("balance", rules.balance, Promise.NEVER_RISES),
        Plan("flooding", partial(flooder, floods.flooding), Promise.NEVER_RISES),
        FASTEST,
        ProtocolControl("wave-flooding", WaveFlooding),
        Plan("even", Even, Promise.EVENS_OUT),
        Rule("even-local", even_local, Promise.EVENS_OUT),
        Rule("fixed", rules.fixed, Promise.NEVER_RISES),
        Rule("longest-first", rules.longest_first),
        Rule("max-pressure", rules.max_pressure),
        Rule("thrifty", rules.thrifty),
        Rule("turn-pressure", rules.turn_pressure),
        Rule("coin-balance", rules.coin_balance, Promise.NEVER_RISES),
    )
}


def is_own(control: Control) -> bool:
    """Whether a control is the user's, and not a built-in one."""
    known = (each.function for each in BUILT_IN.values())
    return control.function is not None and all(control.function is not f for f in known)


def is_fastest(control: Control) -> bool:
    # Not an identity test, since a control may have crossed to another process.
    return isinstance(control, Plan) and control.start is Fastest


def may_rise(control: Control) -> bool:
    """Whether it declares that it lets the longest queue rise on purpose."""
    function: Any = control.function
    while isinstance(function, partial) and not hasattr(function, "may_rise"):
        function = function.func
    declared = getattr(function, "may_rise", False)
    return control.promise is Promise.EVENS_OUT or declared is True


def fitted(control: Control, torus: Map, traffic: Traffic) -> Control:
    """The control as it runs on a map with some traffic. Raises `InputError` if it cannot."""
    name = control.name
    if control.promise is Promise.EVENS_OUT:
        _check_can_even_out(control, torus, traffic)
    if not torus.has_two_families and (instead := _WITHOUT_FAMILIES.get(_code_of(control))):
        raise InputError(
            f"{name} needs two families of streets, like rows and columns, in which only unlike "
            f"ones cross, and this map has not; try {instead}"
        )
    if control.function is not rules.turn_pressure or not (traffic or torus.is_open):
        return control
    if callable(traffic.turn) or callable(traffic.depart):
        raise InputError(
            f"{name} needs chances of turning and departing that do not vary by round; give it "
            "estimates with functools.partial(actorq.rules.turn_pressure, turn=..., depart=...)"
        )
    turn, depart = (traffic.rates(chance, torus, 1) for chance in ("turn", "depart"))
    if (turn == turn[0]).all() and (depart == depart[0]).all():
        function = partial(rules.turn_pressure, turn=turn.item(0), depart=depart.item(0))
    else:
        turns, departs = tuple(turn.tolist()), tuple(depart.tolist())
        function = partial(rules.turn_pressure_by_link, turn=turns, depart=departs)
    return Rule(name, function)


def fallback_on(torus: Map, name: str) -> str:
    """The usual fallback gives way on a map that it does not fit, or every run there would fail."""
    return "coin-balance" if name == "balance" and not torus.has_two_families else name


def _check_can_even_out(control: Control, torus: Map, traffic: Traffic) -> None:
    name = control.name
    if traffic or torus.is_open:
        instead = "thrifty" if torus.has_two_families else "turn-pressure"
        raise InputError(f"{name} is for closed rings; in open traffic, try {instead}")
    if not isinstance(torus, Torus):
        instead = "fastest" if isinstance(control, Plan) else "coin-balance"
        raise InputError(f"{name} needs a Torus; on a map of Streets, try {instead}")
    if control.function is even_local and (torus.rows % 2 or torus.cols % 2):
        raise InputError(f"{name} needs both sides even, and the torus is {torus}; try even")


def _code_of(control: Control) -> int:
    """The id of the function or class behind it, since a user's own need not be hashable."""
    flood = flood_of(control.start) if isinstance(control, Plan) else None
    return id(flood or unwrapped(control.function))


# What needs two families of streets, and what would serve on a map without them.
_WITHOUT_FAMILIES = {
    id(rules.balance): "coin-balance",
    id(rules.thrifty): "turn-pressure",
    id(WaveFlooding): "flooding, or coin-balance with no coordinator",
    id(floods.paper_flooding): "flooding",
}


def central(plan: Planner | Callable[[], Planner]) -> Plan:
    """Mark a function as a central plan: a control that sees every queue and decides for all.

    Give the result to a `Scenario` as its control. In each round the links report to a coordinator,
    which calls the plan and sends each its flow.

    A plan is a function of a `NetworkView`. It returns a dict from link names or ids to flows, or
    an array with one shift for each junction: +1 to give both slots to its horizontal link, -1 to
    give that none, or 0. A plan with memory is a class whose ``__call__`` takes the view. The
    coordinator makes a new instance for each run, and again after a crash or a switch.

    Example:
        >>> import actorq as aq
        >>> @aq.central
        ... def serve_longest(network):
        ...     return {int(network.queues.argmax()): aq.Flow.FORWARD}
        >>> aq.run(aq.Scenario(4, "hot-spot:10:20", control=serve_longest, rounds=3)).longest
        17
    """
    if (inspect.isfunction(plan) or inspect.isclass(plan)) and plan.__qualname__.isidentifier():
        # Pickle finds a function by name. Under a decorator, that name is about to be the Plan's.
        module = sys.modules.get(plan.__module__)
        if getattr(module, plan.__qualname__, None) is not plan:
            plan.__qualname__ += ".function"
    return Plan(_name(plan), partial(_start_own, plan), function=plan)


def _start_own(plan: Any, torus: Map, loop: FloodRunner) -> Any:
    return plan() if inspect.isclass(unwrapped(plan)) else plan


def unwrapped(function: Any) -> Any:
    """The function or class inside any partials."""
    while isinstance(function, partial):
        function = function.func
    return function


def as_control(control: ControlLike) -> Control:
    """Accept a control, a built-in one's name, or a user's function or class."""
    given: Any = control
    if isinstance(given, str):
        if given not in BUILT_IN:
            raise unknown("control", given, BUILT_IN)
        return BUILT_IN[given]
    if isinstance(given, Rule | Plan | ProtocolControl):
        if BUILT_IN.get(given.name) is given:  # every run asks, and checking takes a while
            return given
        named = given
    elif isinstance(given, partial) and isinstance(given.func, Plan):
        function = given.func.function or given.func.__call__
        bound = partial(function, *given.args, **given.keywords)
        named = attrs.evolve(central(bound), name=_name(given))
    elif isinstance(given, Protocol):
        name = type(given).__name__
        raise InputError(
            f"each link needs a {name} of its own, so give the class and not an instance; "
            f"for parameters, use functools.partial({name}, ...)"
        )
    elif callable(given):
        inner = unwrapped(given)
        kind = ProtocolControl if inspect.isclass(inner) and issubclass(inner, Protocol) else Rule
        same = (known for known in BUILT_IN.values() if known.function is given)
        named = next(same, None) or kind(_name(given), given)
    else:
        raise InputError(f"a control is a name, a function or a Protocol, not {given!r}")
    _check(named)
    return named


def as_controls(controls: Iterable[ControlLike]) -> list[Control]:
    """Controls to set side by side. A repeated name, as two lambdas have, gets a number."""
    named: dict[str, Control] = {}
    listed = [controls] if isinstance(controls, str) or callable(controls) else controls
    for control in map(as_control, listed):
        name = control.name if control.name not in named else f"{control.name} #{len(named) + 1}"
        named[name] = attrs.evolve(control, name=name)
    if not named:
        raise InputError("there are no controls to run")
    return list(named.values())


def as_rule(what: str, control: ControlLike) -> Rule:
    rule = as_control(control)
    if not isinstance(rule, Rule):
        kind = "a central plan" if isinstance(rule, Plan) else "a protocol"
        raise InputError(f"{what} must be a local rule, and {rule.name} is {kind}")
    return rule


def _name(function: Any) -> str:
    if isinstance(function, partial):
        given = [*map(shown, function.args)]
        given += [f"{key}={shown(value)}" for key, value in function.keywords.items()]
        return f"{_name(function.func)}({', '.join(given)})"
    if isinstance(function, Plan):
        return function.name
    return own_name(str(getattr(function, "__name__", type(function).__name__)))


def name_in_code(function: Any) -> str:
    """The name of a function, a class or an object's class, to begin a path in a message."""
    inner = unwrapped(function)
    has_own_name = inspect.isroutine(inner) or inspect.isclass(inner)
    return (inner if has_own_name else type(inner)).__name__


def own_name(name: str) -> str:
    """Add "(own)" to a built-in name, so that a user's control is never taken for the built-in."""
    return f"{name} (own)" if name in BUILT_IN else name


def shown(parameter: object) -> str:
    """As `repr`, less what differs between processes: addresses, and the order of a set."""
    if isinstance(parameter, set | frozenset) and parameter:
        return "{" + ", ".join(sorted(map(shown, parameter))) + "}"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(parameter))


def _check(control: Control) -> None:
    """Refuse, before any run, a control that actorq would not be able to call."""
    name, function = control.name, control.function
    if function is None:
        return
    inner = unwrapped(function)
    if isinstance(control, ProtocolControl):
        check_protocol(control.protocol)
    elif not inspect.isclass(inner) or (isinstance(control, Rule) and "__new__" in vars(inner)):
        if inspect.iscoroutinefunction(function):
            raise InputError(f"{name} is async, and a control must be a plain function")
        _check_signature(function, [None], f"{name} must be callable with a view alone")
        return
    elif isinstance(control, Rule):
        raise InputError(f"{name} is a class, so it must subclass actorq.Protocol or be @central")
    elif not any("__call__" in vars(base) for base in inner.__mro__):
        raise InputError(f"{name} needs a method __call__(self, network)")
    _check_signature(function, [], f"actorq must be able to make a {name} with no arguments")


def _check_signature(function: Callable[..., Any], arguments: list[None], rule: str) -> None:
    try:
        signature(function).bind(*arguments)
    except TypeError as error:
        raise InputError(f"{rule}: {error}") from None
    except ValueError:
        pass  # it has no signature to check
