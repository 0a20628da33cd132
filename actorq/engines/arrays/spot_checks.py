"""Against a fault in the compiler, make some of a compiled rule's decisions again in Python."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Dice, Far, LinkView, Neighbour, new_tuple
from actorq.engines.arrays.errors import Miscompiled
from actorq.engines.arrays.tape import Tape
from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.torus import Ints

_SAMPLED, _SAMPLE_EVERY = 16, 16  # links, rounds
_STRIDE = 2_654_435_761  # a prime, so that samples come round to every link
_MOST_REMEMBERED = 50_000

# The columns of a case: what a link saw and what it answered. Ids and queues are its own, then its
# neighbours', and then theirs.
_IDS, _QUEUES, _SHIFTS, _NOTES = slice(0, 21), slice(21, 42), slice(42, 44), slice(44, 48)
_MEMORY, _ROUND, _FLOW, _NEW_MEMORY, _NEW_NOTE, _COLUMNS = range(48, 54)


class SpotChecks:
    """Asks about the longest link in every round, and about some others every so often.

    A rule that compiles depends on its view alone, so the very same case is not put twice.
    """

    def __init__(self, rule: Rule, tape: Tape) -> None:
        self._rule, self._tape, self._rounds = rule, tape, 0
        self._draws = any(step.operation == "draw" for step in tape.rule.steps)
        self._passed: set[bytes] = set()

    def check(self, longest: Ints) -> None:
        """Raise `Miscompiled`, or pass the tape's first rounds, given each one's longest link."""
        tape, rule, count = self._tape, self._rule, len(longest)
        sampled = np.arange(-self._rounds % _SAMPLE_EVERY, count, _SAMPLE_EVERY).repeat(_SAMPLED)
        first = draws.key(tape.seed, draws.Purpose.ORDER, tape.start) >> 32
        others = np.arange(first, first + len(sampled) * _STRIDE, _STRIDE) % tape.torus.links
        rows, links = np.concatenate([np.arange(count), sampled]), np.concatenate([longest, others])
        self._rounds += count
        cases = self._cases(rows, links)
        if tape.start and not self._draws:
            cases = cases[self._unseen(cases)]

        function, found = rule.function, cases[:, _FLOW:].tolist()
        for view, decided in zip(self._views(cases), found, strict=True):
            try:
                answer = function(view)
                if type(answer) is Flow:
                    expected = [answer, view.memory, 0]
                else:
                    expected = list(answers.checked(rule, view, tape.torus, answer))
            except answers.FAILURES:
                expected = None
            if expected != decided:
                where = f"{tape.torus.name(view.id)} in round {view.dice.round}"
                raise Miscompiled(rule.name, f"compiled, it decided otherwise for {where}")

    def _cases(self, rows: Ints, links: Ints) -> Ints:
        tape, count = self._tape, len(links)
        cases = np.zeros((count, _COLUMNS), np.int64)
        near = tape.around.take(links, axis=0)
        far = tape.around.take(near, axis=0).reshape(count, -1)
        cases[:, _IDS] = ids = np.concatenate([links[:, None], near, far], axis=1)
        before = ids + (rows * tape.torus.links)[:, None]
        after = before[:, 0] + tape.torus.links
        cases[:, _QUEUES] = tape.by_round["queues"].take(before)
        cases[:, _SHIFTS] = tape.by_round["shift"].take(before[:, :3:2])  # its own and pred's
        cases[:, _ROUND] = rows + (tape.start + 1)
        cases[:, _FLOW] = tape.by_round["flows"].take(after)
        if tape.remembers:
            memories, notes = tape.by_round["memories"], tape.by_round["notes"]
            cases[:, _NOTES], cases[:, _MEMORY] = (
                notes.take(before[:, 1:5]),
                memories.take(before[:, 0]),
            )
            cases[:, _NEW_MEMORY], cases[:, _NEW_NOTE] = memories.take(after), notes.take(after)
        return cases

    def _unseen(self, cases: Ints) -> list[int]:
        if len(self._passed) > _MOST_REMEMBERED:
            self._passed.clear()
        telling = np.delete(cases, [*range(1, _IDS.stop), _ROUND], axis=1)
        keys = np.ascontiguousarray(telling).view(f"V{telling[0].nbytes}").ravel().tolist()
        unseen = {key: at for at, key in enumerate(keys) if key not in self._passed}
        self._passed.update(unseen)
        return list(unseen.values())

    def _views(self, cases: Ints) -> Iterator[LinkView]:
        """Made with no loop in Python, since on a small torus they cost more than the rounds."""
        ids, queues, ages = cases[:, _IDS], cases[:, _QUEUES], repeat(0)

        def made(kind: type, *columns: Any) -> Iterator[Any]:
            flat = (each.ravel().tolist() if type(each) is np.ndarray else each for each in columns)
            return map(new_tuple, repeat(kind), zip(*flat, strict=False))

        far = made(Far, ids[:, 5:], queues[:, 5:], ages)
        near = made(Neighbour, ids[:, 1:5], queues[:, 1:5], ages, cases[:, _NOTES], *[far] * 4)
        dice = map(Dice, repeat(self._tape.seed), ids[:, 0].tolist(), cases[:, _ROUND].tolist())
        own = (ids[:, 0], queues[:, 0], ids[:, 0] < self._tape.torus.junctions)
        return made(LinkView, *own, *cases[:, _SHIFTS].T, cases[:, _MEMORY], *[near] * 4, dice)
