"""The passes over the links that Numba compiles. Importing this imports Numba."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload, overload_method

from actorq.control.view import Decision, Far, LinkView, Neighbour
from actorq.model import draws
from actorq.model.dynamics import Flow

# A record, because to Numba that is a bare pointer, which a view can carry for free.
DICE = np.dtype([("key", "u8"), ("link", "u8"), ("rolls", "u8"), ("drew", "u8"), ("pad", "u8", 12)])
SUCC, PRED, ORTH, BORTH = range(4)

_fold, _unit = numba.njit(draws.fold), numba.njit(draws.unit)


@overload_method(types.BaseNamedTuple, "random")  # type: ignore[untyped-decorator]
def _random(link: Any) -> Any:
    def random(link: Any) -> Any:
        dice = link.dice
        dice.rolls += np.uint64(1)
        dice.drew = 1
        return _unit(_fold(_fold(dice.key, dice.link), dice.rolls))

    return random if link.instance_class is LinkView else None


def _store(answer: Any, link: Any, flows: Any, memories: Any, notes: Any) -> None:
    """Keep a rule's answer. Compiled code only: see below for each type of answer."""
    raise NotImplementedError


@overload(_store)  # type: ignore[untyped-decorator]
def _store_for(answer: Any, link: Any, flows: Any, memories: Any, notes: Any) -> Any:
    def is_flow(kind: Any) -> bool:
        return isinstance(kind, types.IntEnumMember) and kind.instance_class is Flow

    def flow(answer: Any, link: Any, flows: Any, memories: Any, notes: Any) -> None:
        flows[link] = answer.value

    def with_note(answer: Any, link: Any, flows: Any, memories: Any, notes: Any) -> None:
        flows[link], notes[link] = answer.flow.value, answer.note

    def with_both(answer: Any, link: Any, flows: Any, memories: Any, notes: Any) -> None:
        flows[link], memories[link], notes[link] = answer.flow.value, answer.memory, answer.note

    if is_flow(answer):
        return flow
    if getattr(answer, "instance_class", None) is Decision and is_flow(answer.types[0]):
        _, memory, note = answer.types
        if isinstance(note, types.Integer) and isinstance(memory, types.Integer | types.NoneType):
            return with_note if isinstance(memory, types.NoneType) else with_both
    return None


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _far(link: Any, queues: Any) -> Far:
    return Far(np.int64(link), queues[link], 0)  # type: ignore[arg-type]


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _neighbour(link: Any, around: Any, queues: Any, notes: Any) -> Neighbour:
    return Neighbour(
        np.int64(link),  # type: ignore[arg-type]
        queues[link],
        0,
        notes[link],
        _far(around[link, SUCC], queues),
        _far(around[link, PRED], queues),
        _far(around[link, ORTH], queues),
        _far(around[link, BORTH], queues),
    )


@cache
def deciding(rule: Any) -> Callable[..., None]:
    """A pass that calls `rule` on each view. The compiler drops what the rule never reads."""

    def decide(
        first: int, stop: int, all_dice: Any, around: Any, queues: Any, shift: Any, memories: Any,
        notes: Any, flows: Any, new_memories: Any, new_notes: Any, parameters: Any,
    ) -> None:  # fmt: skip
        dice = all_dice[0]
        for link in range(np.uint64(first), np.uint64(stop)):  # unsigned: no test for negatives
            dice.link, dice.rolls = link, 0
            view = LinkView(
                np.int64(link),  # type: ignore[arg-type]
                queues[link],
                2 * np.int64(link) < len(queues),  # type: ignore[arg-type]
                np.int64(shift[link]),  # type: ignore[arg-type]
                np.int64(shift[around[link, PRED]]),  # type: ignore[arg-type]
                memories[link],
                _neighbour(around[link, SUCC], around, queues, notes),
                _neighbour(around[link, PRED], around, queues, notes),
                _neighbour(around[link, ORTH], around, queues, notes),
                _neighbour(around[link, BORTH], around, queues, notes),
                dice,
            )
            _store(rule(view, *parameters), link, flows, new_memories, new_notes)

    return numba.njit(decide, nogil=True)  # type: ignore[no-any-return]
