"""Turn a rule into steps that mean exactly what it means, or refuse. This needs no compiler.

A rule that translates has no side effect, and no input but its view, its draws and the globals and
parameters that it reads. Those are taken as constants. So a translation has *premises*, which test
that each is still as it was, and it is made again once one fails.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.control.view import Decision, Far, LinkView, Neighbour
from actorq.engines.arrays import arithmetic
from actorq.engines.arrays.bytecode import Caller
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.operations import DICE, describe
from actorq.engines.arrays.program import LONGEST, WHOLES, Number, Program, RuleStep, kind_of
from actorq.model.dynamics import Flow
from actorq.model.maps import ABSENT, PORTS

_MOST_KEPT = 32


@attrs.frozen(eq=False)
class Translation:
    steps: tuple[RuleStep, ...]
    results: tuple[int, ...]  # the steps of the flow, memory, note, failed check and count of draws
    remembers: bool  # whether it ever answers with a `Decision`
    wholes: NDArray[np.int64]
    reals: NDArray[np.float64]
    checks: list[str]
    premises: list[Callable[[], bool]]

    def is_current(self) -> bool:
        """Whether every global, parameter and table that the rule reads is as it was."""
        return all(premise() for premise in self.premises)


# Each with the objects whose ids are in its key, so that no other object can take one.
_kept: dict[Hashable, tuple[Translation, object]] = {}


def current_translation(function: Callable[..., Any]) -> Translation:
    """Translating takes longer than a short run, so the last one serves while it is current."""
    held: list[object] = []
    key = _identity(function, held)
    found, _ = _kept.get(key, (None, None))
    if found is None or not found.is_current():
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        found = translate(function)
        _kept[key] = found, held
    return found


def _identity(value: Any, held: list[object]) -> Hashable:
    """Equal for two partials of one function with the same numbers, as each run makes its own."""
    if type(value) in (int, float):
        return (value,) if type(value) is int else repr(value)  # which tells 0.0 from -0.0
    if type(value) is not functools.partial:
        held.append(value)
        return id(value)
    parts = (value.func, *value.args, *value.keywords.values())
    return tuple(value.keywords), *(_identity(part, held) for part in parts)


def translate(function: Callable[..., Any]) -> Translation:
    p = Program()
    view = _view(p)
    remembers = False

    def parts(answer: Any) -> Any:
        nonlocal remembers
        remembers |= type(answer) is Decision
        decision: Any = answer if type(answer) is Decision else Decision(answer)
        if any(extra is not None for extra in decision[3:]):
            raise Refused("gives a Decision more than a flow, a memory and a note")
        return p.spread(stored, *decision[:3])

    def stored(flow: Any, memory: Any, note: Any) -> tuple[Number, ...]:
        if kind_of(flow) is not Flow:
            raise Refused(f"answers with a value of type {describe(flow)}, not a Flow")
        kept = (view.memory if memory is None else memory, note)
        if strange := [each for each in kept if kind_of(each) not in WHOLES]:
            raise Refused(f"keeps a {describe(strange[0])}, where only whole numbers compile")
        return tuple(arithmetic.whole(p, each) for each in (flow, *kept))

    try:
        answer = p.spread(parts, Caller(p).call(function, view))
    except Refused as refusal:
        raise Refused(f"it {refusal} {p.place}".rstrip()) from None
    except Exception as error:  # a form that nobody foresaw must cost time, and not the run
        raise Refused(f"actorq cannot follow it: {type(error).__name__} {p.place}") from error
    steps, results = p.needed_for([*answer, p.failed, p.rolls])
    wholes = np.array(p.constants["wholes"], np.int64)
    reals = np.array(p.constants["reals"], np.float64)
    return Translation(steps, results, remembers, wholes, reals, p.checks, [*p.premises.values()])


def _view(p: Program) -> LinkView:
    """A view of stand-ins. The steps for what the rule never reads are dropped later."""

    def load(table: str, link: Any, **bounds: int) -> Any:
        return p.emit("load", int, link, detail=table, **bounds)

    def around(link: Number) -> list[Any]:
        return [
            p.emit("beside", int, link, detail=port, low=ABSENT, high=LONGEST) for port in PORTS
        ]

    def queue(link: Number) -> Any:
        return load("queues", link, low=0, high=LONGEST)

    def neighbour(link: Any) -> Neighbour:
        fars = [Far(far, queue(far), 0) for far in around(link)]
        return Neighbour(link, queue(link), 0, load("notes", link), *fars)

    link: Any = p.emit("link", int, low=0, high=LONGEST)
    succ, pred, orth, borth = map(neighbour, around(link))
    horizontal = arithmetic.nonzero(p, load("horizontal", link, low=0, high=1))
    shifts = [load("shift", each, low=-1, high=1) for each in (link, pred.id)]
    own = (link, queue(link), horizontal, *shifts, load("memories", link))
    return LinkView._make((*own, succ, pred, orth, borth, DICE))
