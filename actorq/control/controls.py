"""A control is a local rule or a central plan, with a name and what is proved about it."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Any

import attrs

from actorq.control import floods, rules
from actorq.control.plans import Fastest, Loop, Planner, flooder
from actorq.control.view import Decision, LinkView
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.support.errors import InputError, unknown
from actorq.support.values import BY_CONTENT

RuleFunction = Callable[[LinkView], Flow | Decision]


@attrs.frozen
class Rule:
    name: str
    function: RuleFunction = attrs.field(repr=False, eq=BY_CONTENT, hash=False)
    never_rises: bool = attrs.field(default=False, repr=False)


@attrs.frozen
class Plan:
    name: str
    # Makes one planner for each run.
    start: Callable[[Torus, Loop], Planner] = attrs.field(repr=False, eq=BY_CONTENT, hash=False)
    never_rises: bool = attrs.field(default=False, repr=False)
    # A user's own.
    function: Planner | None = attrs.field(default=None, repr=False, eq=BY_CONTENT, hash=False)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """A decorated plan can still be called, as in a unit test."""
        if self.function is None:
            raise TypeError(f"{self.name} is built in: name it as a scenario's control")
        return self.function(*args, **kwargs)


Control = Rule | Plan
ControlLike = Control | RuleFunction | str

PAPER_LOCAL = Rule("paper-local", rules.paper_local, never_rises=True)
FASTEST = Plan("fastest", Fastest, never_rises=True)
BUILT_IN: dict[str, Control] = {
    control.name: control
    for control in (
        PAPER_LOCAL,
        Plan("paper-flooding", functools.partial(flooder, floods.paper_flooding), True),
        Rule("balance", rules.balance, never_rises=True),
        Plan("flooding", functools.partial(flooder, floods.flooding), never_rises=True),
        FASTEST,
        Rule("fixed", rules.fixed, never_rises=True),
        Rule("longest-first", rules.longest_first),
        Rule("max-pressure", rules.max_pressure),
    )
}


def is_fastest(control: Control) -> bool:
    # Not an identity test, since a control may have crossed to another process.
    return isinstance(control, Plan) and control.start is Fastest


def central(plan: Planner) -> Plan:
    """Mark a function of a `NetworkView` as a central plan, for the coordinator to run.

    It returns a dict from link names or ids to flows, or one shift for each junction: +1 toward
    its horizontal link, -1 toward its vertical one, or 0.
    """
    if inspect.isfunction(plan) and plan.__qualname__.isidentifier():
        # Pickle finds a function by name. Under a decorator, that name is about to be the Plan's.
        module = sys.modules.get(plan.__module__)
        if getattr(module, plan.__qualname__, None) is not plan:
            plan.__qualname__ += ".function"
    return Plan(_name(plan), functools.partial(_start_own, plan), function=plan)


def _start_own(plan: Planner, torus: Torus, loop: Loop) -> Planner:
    return plan


def as_control(control: ControlLike) -> Control:
    """A control, from a built-in name or a user's function too."""
    if isinstance(control, str):
        if control not in BUILT_IN:
            raise unknown("control", control, BUILT_IN)
        control = BUILT_IN[control]
    if isinstance(control, Rule | Plan):
        named = control
    elif isinstance(control, functools.partial) and isinstance(control.func, Plan):
        function = control.func.function or control.func.__call__
        bound = functools.partial(function, *control.args, **control.keywords)
        named = attrs.evolve(central(bound), name=_name(control))
    elif callable(control):
        same = (known for known in BUILT_IN.values() if known.function is control)
        named = next(same, None) or Rule(_name(control), control)
    else:
        raise InputError(f"a control is a name or a function, not {control!r}")
    if named.function is not None:
        _check_signature(named.name, named.function)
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
        raise InputError(f"{what} must be a local rule, and {rule.name} is a central plan")
    return rule


def _name(function: Any) -> str:
    if isinstance(function, functools.partial):
        given = [*map(repr, function.args)]
        given += [f"{key}={value!r}" for key, value in function.keywords.items()]
        return f"{_name(function.func)}({', '.join(given)})"
    if isinstance(function, Plan):
        return function.name
    name = str(getattr(function, "__name__", type(function).__name__))
    # A trace must not pass a user's function off as the built-in of the same name.
    return f"{name} (own)" if name in BUILT_IN else name


def _check_signature(name: str, function: Callable[..., Any]) -> None:
    if inspect.iscoroutinefunction(function):
        raise InputError(f"{name} is async, and a control must be a plain function")
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise InputError(f"{name} must be callable with a view alone: {error}") from None
    except ValueError:
        pass  # it has no signature to check
