"""Check what a user's rule or plan returns, and raise a clear `RuleError` if it fails."""

import enum
import inspect
import os
import reprlib
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from actorq.control.controls import Plan, Rule, unwrapped
from actorq.control.even import Even
from actorq.control.own_state import READS_THE_ROUND, OwnState, own_state_of, read_instance
from actorq.control.plans import FloodRunner, NetworkView, Planner
from actorq.control.view import Decision, Dice, LinkView, describe_view
from actorq.model.dynamics import Flow, flows_for
from actorq.model.maps import Ints, Map, Smalls, read_only
from actorq.support.errors import InputError, RuleError, located
from actorq.usercode.snapshot import Snapshot

FAILURES = (Exception, SystemExit)  # or a rule's sys.exit() would end the run as if all were well
PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
MAX_NOTE = 80  # characters, as Python would print it


def checked(rule: Rule, view: LinkView, torus: Map, answer: object) -> Decision:
    """Check a rule's answer that is not a bare `Flow`. Returns it with its memory filled in."""
    try:
        if type(answer) is not Decision or type(answer.flow) is not Flow:
            raise InputError(f"returned {reprlib.repr(answer)}, not a Flow or a Decision with one")
        memory = view.memory if answer.memory is None else _immutable("memory", answer.memory)
        note = _immutable("note", answer.note)
        if type(note) is not int and len(repr(bare(note))) > MAX_NOTE:
            raise InputError(f"left a note of more than {MAX_NOTE} characters")
    except InputError as error:
        raise _blame(rule, view, torus, str(error), definition(rule.function)) from None
    return Decision(answer.flow, memory, note)


def raised(rule: Rule, view: LinkView, torus: Map, error: BaseException) -> RuleError:
    return _blame(rule, view, torus, f"raised {summary(error)}", frames(error))


class RunningPlan:
    """One run's own copy of a plan, on either engine."""

    def __init__(self, plan: Plan, torus: Map, seed: int, loop: FloodRunner) -> None:
        self._plan, self._torus, self._loop = plan, torus, loop
        self.is_own = plan.function is not None
        self.planner: Planner | None = None  # made in its first round
        self._dice = Dice(seed, torus.links)  # the first number that is no link's
        self._memory: Snapshot | None = None

    def flows(self, round: int, queues: Ints, ages: Ints | None = None) -> Smalls:
        """Ask the plan for all the flows. A link that has never reported has the age `round`."""
        self._dice.begin(round)
        known = {} if ages is None else {"ages": read_only(ages), "heard": read_only(ages < round)}
        network = NetworkView(self._torus, read_only(queues), dice=self._dice, **known)
        opening = f"plan {self._plan.name} in round {round}"
        try:
            if self.planner is None:
                self.planner = self._plan.start(self._torus, self._loop)
            answer = self.planner(network)
        except FAILURES as error:
            lines = [f"{opening} raised {summary(error)}", *frames(error)]
            raise located(RuleError("\n".join(lines)), round, "coordinator") from error
        try:
            return _as_flows(answer, self._torus)
        except ValueError as error:
            lines = [f"{opening} returned nonsense: {error}", *definition(self.planner)]
            raise located(RuleError("\n".join(lines)), round, "coordinator") from None

    def own_state(self) -> OwnState:
        """What the latest round left in the plan's memory, and what it used besides its view."""
        found = OwnState()
        if isinstance(self.planner, Even):
            found = OwnState(digest=self.planner.progress)
        elif self.planner is not None and inspect.isclass(unwrapped(self._plan.function)):
            if self._memory is None or self._memory.is_whole:  # a log that is too large stays so
                self._memory = read_instance(self.planner, self._torus.links)
            found = own_state_of([self._memory])
        doubt = READS_THE_ROUND if self._dice.round_was_read else found.doubt
        return found._replace(drew=self._dice.rolls > 0, doubt=doubt)


def _as_flows(answer: Any, torus: Map) -> Smalls:
    """Read a plan's dict of flows or array of shifts. Raises `ValueError` for anything else."""
    if isinstance(answer, Mapping):
        flows = np.zeros(torus.links, np.int8)
        for link, flow in answer.items():
            if type(flow) is not Flow:
                raise InputError(f"{reprlib.repr(flow)} for {link} is not a Flow")
            flows[torus.id(link)] = flow
        return flows
    if any(list(axis) != list(range(len(axis))) for axis in getattr(answer, "axes", ())):
        raise InputError("its labels are not 0, 1, 2...; return a dict of flows or an array")
    shifts = np.asarray(answer)
    fits = shifts.shape in ((torus.junctions,), torus.grid_shape)
    if not fits or not ((shifts == 0) | (shifts == 1) | (shifts == -1)).all():
        raise InputError(
            f"{reprlib.repr(answer)} is neither a dict of flows "
            f"nor {torus.junctions} shifts of -1, 0 or 1"
        )
    return flows_for(torus, shifts.astype(np.int8).ravel())


def _immutable(what: str, value: Any) -> Any:
    """Check a memory or a note. A mutable one would let links talk without messages."""
    if type(value) in (int, float, bool, str) or value is None:
        return value
    if isinstance(value, tuple):
        # A named tuple stays one. A subclass that can have attributes could hide state in them.
        kind = tuple if hasattr(value, "__dict__") else type(value)
        return tuple.__new__(kind, [_immutable(what, item) for item in value])
    if isinstance(value, enum.Enum) and isinstance(value, int | float | str):
        return int(value) if isinstance(value, Flow) else value
    if isinstance(value, np.integer | np.floating | np.bool):
        return value.item()
    raise InputError(f"gave {reprlib.repr(value)} as its {what}; use a number, string or tuple")


def bare(note: Any) -> Any:
    """A note as numbers, strings and tuples alone, without the user's names for them."""
    if isinstance(note, tuple):
        return tuple(map(bare, note))
    return note.value if isinstance(note, enum.Enum) else note


def _blame(rule: Rule, view: LinkView, torus: Map, what: str, where: list[str]) -> RuleError:
    opening = f"rule {rule.name} on link {torus.name(view.id)} in round {view.dice.round} {what}"
    seen = [f"    {line}" for line in describe_view(view, torus)]
    error = RuleError("\n".join([opening, *where, "  Its view:", *seen]))
    return located(error, view.dice.round, torus.name(view.id))


def summary(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def frames(error: BaseException) -> list[str]:
    """The first few frames of the user's own code."""
    every = traceback.extract_tb(error.__traceback__)[1:]
    theirs = [frame for frame in every if not frame.filename.startswith(PACKAGE_FOLDER)]
    return "".join(traceback.format_list((theirs or every)[:4])).splitlines()


def definition(function: Any) -> list[str]:
    """Where a function, or an object's `__call__`, was written."""
    function = unwrapped(function)
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    where = code and f'  File "{code.co_filename}", line {code.co_firstlineno}, in {code.co_name}'
    return [where] if where else []
