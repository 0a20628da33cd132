"""Make some of a compiled rule's decisions again in Python, in case the compiler has a bug.

On a small torus a view takes longer to build than a round to play. So a view at first has None for
each link that the compiled code never looks at. Should Python want one of those, or answer
otherwise, it is asked again with whole views, and only that answer counts as a difference.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Dice, Far, LinkView, Neighbour, new_tuple
from actorq.engines.arrays.errors import Miscompiled
from actorq.engines.arrays.tape import Tape
from actorq.engines.arrays.translation import Translation
from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS, Ints

_SAMPLED, _SAMPLE_EVERY = 16, 16  # links, rounds
_STRIDE = 2_654_435_761  # a prime, so that samples come round to every link
_MOST_REMEMBERED = 50_000

# The links of a view are numbered: its own is 0, and those beside `n` are `4 * n + 1` onward.
_NEAR, _WHOLE_VIEW = range(1, 5), tuple(range(21))
# A case is what a link saw and answered. These are its first fields, and its queues follow.
_ROUND, _LINK, _SHIFT, _PRED_SHIFT, _MEMORY, _FLOW, _NEW_MEMORY, _NEW_NOTE, _NOTES = range(9)
_QUEUES = _NOTES + len(_NEAR)


class _NoDice:
    def explain(self, reason: str) -> None:
        pass


@functools.lru_cache(maxsize=32)
def _needs(code: Translation) -> tuple[tuple[int, ...], bool]:
    """The links of a view that compiled code looks at, and whether it draws."""
    numbers: dict[int, int] = {}
    for at, step in enumerate(code.steps):
        if step.operation == "beside":
            numbers[at] = 4 * numbers.get(step.operands[0], 0) + 1 + PORTS.index(step.detail)
    return (0, *sorted(numbers.values())), any(step.operation == "draw" for step in code.steps)


class SpotChecks:
    """Asks about the longest link in every round, and about some others every so often.

    A rule that compiles depends on its view alone, so the very same case is not put twice.
    """

    def __init__(self, rule: Rule, code: Translation, tape: Tape) -> None:
        self._rule, self._tape, self._rounds = rule, tape, 0
        self._in_view, self._has_dice = _needs(code)
        self._passed: set[bytes] = set()

    def check(self, longest: list[int]) -> None:
        """Raise `Miscompiled`, or pass the tape's first rounds, given each one's longest link."""
        tape, count = self._tape, len(longest)
        sampled = np.arange(-self._rounds % _SAMPLE_EVERY, count, _SAMPLE_EVERY).repeat(_SAMPLED)
        first = draws.fold(tape.seed, tape.start) >> 32
        others = np.arange(first, first + len(sampled) * _STRIDE, _STRIDE) % tape.torus.links
        rows, links = np.concatenate([np.arange(count), sampled]), np.concatenate([longest, others])
        self._rounds += count
        if self._first_wrong(rows, links):
            self._in_view, self._has_dice = _WHOLE_VIEW, True
            if view := self._first_wrong(rows, links):
                where = f"{tape.torus.name(view.id)} in round {view.dice.round}"
                raise Miscompiled(self._rule.name, f"compiled, it decided otherwise for {where}")

    def _first_wrong(self, rows: Ints, links: Ints) -> LinkView | None:
        rule, torus, function = self._rule, self._tape.torus, self._rule.function
        cases, ids = self._cases(rows, links)
        if self._rounds > 4 * _SAMPLE_EVERY and not self._has_dice:  # sooner, few would repeat
            unseen = self._unseen(cases)
            cases, ids = cases[:, unseen], ids[:, unseen]
        fields = cases.tolist()
        views = self._views(fields, ids.tolist())
        decided = fields[_FLOW], fields[_NEW_MEMORY], fields[_NEW_NOTE]
        for view, flow, memory, note in zip(views, *decided, strict=True):
            try:
                answer = function(view)
                if type(answer) is Flow:
                    if answer != flow or memory != view.memory or note:
                        return view
                elif answers.checked(rule, view, torus, answer) != (flow, memory, note):
                    return view
            except answers.FAILURES:
                return view
        return None

    def _cases(self, rows: Ints, links: Ints) -> tuple[Any, Any]:
        """A column for each case, and one for the ids in its view. No compiled code has a say."""
        tape, count = self._tape, len(links)
        near = tape.around.take(links, axis=0)
        far = tape.around.take(near, axis=0).reshape(count, -1)
        ids = np.concatenate([links[None], near.T, far.T], dtype=np.int32).take(
            self._in_view, axis=0
        )
        starts = (rows * tape.torus.links).astype(np.int32)
        own, by_round = links + starts, tape.by_round
        kind = np.int64 if tape.recipe.remembers else np.int32
        cases = np.zeros((_QUEUES + len(ids), count), kind)
        cases[_ROUND], cases[_LINK] = rows + (tape.start + 1), links
        cases[_SHIFT] = by_round["shift"].take(own)
        cases[_PRED_SHIFT] = by_round["shift"].take(near[:, PORTS.index("pred")] + starts)
        cases[_FLOW] = by_round["flows"][1:].take(own)
        cases[_QUEUES:] = by_round["queues"].take(ids + starts)
        if tape.recipe.remembers:
            memories, notes = by_round["memories"], by_round["notes"]
            cases[_MEMORY], cases[_NOTES:_QUEUES] = memories.take(own), notes.take(near.T + starts)
            cases[_NEW_MEMORY], cases[_NEW_NOTE] = memories[1:].take(own), notes[1:].take(own)
        return cases, ids

    def _unseen(self, cases: Ints) -> list[int]:
        if len(self._passed) > _MOST_REMEMBERED:
            self._passed.clear()
        timeless = np.ascontiguousarray(cases[_LINK:].T)
        keys = timeless.view(f"V{timeless[0].nbytes}").ravel().tolist()
        unseen = set(keys) - self._passed
        self._passed |= unseen
        places = dict(zip(keys, itertools.count())) if unseen else {}
        return sorted(places[key] for key in unseen)

    def _views(self, fields: list[list[int]], ids: list[list[int]]) -> Iterator[LinkView]:
        tape, links, ages, unseen = self._tape, fields[_LINK], repeat(0), repeat(None)
        parts: list[Iterable[Any]] = [unseen] * len(_WHOLE_VIEW)
        for at in range(len(ids) - 1, 0, -1):
            number, known = self._in_view[at], (ids[at], fields[_QUEUES + at], ages)
            if number in _NEAR:
                beyond = parts[4 * number + 1 : 4 * number + 5]
                parts[number] = _each(Neighbour, *known, fields[_NOTES + number - 1], *beyond)
            else:
                parts[number] = _each(Far, *known)
        dice: Iterable[object] = repeat(_NoDice())
        if self._has_dice:
            dice = map(Dice, repeat(tape.seed), links, fields[_ROUND])
        own = (links, fields[_QUEUES], map(tape.torus.junctions.__gt__, links))
        return _each(LinkView, *own, *fields[_SHIFT:_FLOW], *parts[1:5], dice)


def _each(kind: type, *fields: Iterable[Any]) -> Iterator[Any]:
    """Named tuples, made with no loop in Python."""
    return map(new_tuple, repeat(kind), zip(*fields, strict=False))
