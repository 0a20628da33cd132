"""Check what a user's rule or plan answers, and blame it clearly when that is no answer."""

import reprlib
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from actorq.control.controls import Rule
from actorq.control.plans import NetworkView, Planner
from actorq.control.view import Decision, LinkView, describe_view
from actorq.model.dynamics import Flow, flows_for
from actorq.model.torus import Smalls, Torus
from actorq.support.errors import InputError, RuleError

FAILURES = (Exception, SystemExit)  # or a rule's sys.exit() would end the run as if all were well
MAX_NOTE = 80  # characters, as Python would print it


def checked(rule: Rule, view: LinkView, torus: Torus, answer: object) -> Decision:
    """An answer that is not a bare `Flow`, with its memory filled in."""
    try:
        if type(answer) is not Decision or type(answer.flow) is not Flow:
            raise InputError(f"returned {reprlib.repr(answer)}, not a Flow or a Decision with one")
        memory = view.memory if answer.memory is None else _value("memory", answer.memory)
        note = _value("note", answer.note)
        if type(note) is not int and len(repr(note)) > MAX_NOTE:
            raise InputError(f"left a note of more than {MAX_NOTE} characters")
    except InputError as error:
        raise _blame(rule, view, torus, str(error), _definition(rule.function)) from None
    return Decision(answer.flow, memory, note)


def raised(rule: Rule, view: LinkView, torus: Torus, error: BaseException) -> RuleError:
    return _blame(rule, view, torus, f"raised {_summary(error)}", _frames(error))


def planned_flows(name: str, planner: Planner, network: NetworkView, round: int) -> Smalls:
    """Ask a planner, and turn its answer into one flow for each link."""
    torus, opening = network.torus, f"plan {name} in round {round}"
    try:
        answer = planner(network)
    except FAILURES as error:
        lines = [f"{opening} raised {_summary(error)}", *_frames(error)]
        raise RuleError("\n".join(lines)) from error
    try:
        if isinstance(answer, Mapping):
            flows = np.zeros(torus.links, np.int8)
            for link, flow in answer.items():
                if type(flow) is not Flow:
                    raise InputError(f"{reprlib.repr(flow)} for {link} is not a Flow")
                flows[torus.id(link)] = flow
            return flows
        shifts = np.asarray(answer)
        fits = shifts.shape in ((torus.junctions,), (torus.rows, torus.cols))
        if not fits or not ((shifts == 0) | (shifts == 1) | (shifts == -1)).all():
            raise InputError(
                f"{reprlib.repr(answer)} is neither a dict of flows "
                f"nor {torus.junctions} shifts of -1, 0 or 1"
            )
    except ValueError as error:
        lines = [f"{opening} returned nonsense: {error}", *_definition(planner)]
        raise RuleError("\n".join(lines)) from None
    return flows_for(torus, shifts.astype(np.int8).ravel())


def _value(what: str, value: Any) -> Any:
    """Anything mutable would be a way for links to talk without messages."""
    if type(value) in (int, float, bool, str) or value is None:
        return value
    if isinstance(value, tuple):
        return tuple(_value(what, item) for item in value)
    if isinstance(value, Flow):
        return int(value)
    if isinstance(value, np.integer | np.floating | np.bool):
        return value.item()
    raise InputError(f"gave {reprlib.repr(value)} as its {what}; use a number, string or tuple")


def _blame(rule: Rule, view: LinkView, torus: Torus, what: str, frames: list[str]) -> RuleError:
    opening = f"rule {rule.name} on link {torus.name(view.id)} in round {view.dice.round} {what}"
    seen = [f"    {line}" for line in describe_view(view, torus)]
    return RuleError("\n".join([opening, *frames, "  Its view:", *seen]))


def _summary(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _frames(error: BaseException) -> list[str]:
    """The first few frames below our own call."""
    frames = traceback.extract_tb(error.__traceback__)[1:5]
    return "".join(traceback.format_list(frames)).splitlines()


def _definition(function: Any) -> list[str]:
    code = getattr(getattr(function, "func", function), "__code__", None)
    where = code and f'  File "{code.co_filename}", line {code.co_firstlineno}, in {code.co_name}'
    return [where] if where else []
