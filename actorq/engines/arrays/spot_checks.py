"""Make some of a compiled rule's decisions again in Python, in case the compiler has a bug.

One decision in Python costs more than ten compiled rounds of a small map. So the checks thin out as
a rule's code goes on passing them, in one run or over many.
"""

import weakref

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Decision, Dice, view_in
from actorq.engines.arrays.errors import Miscompiled
from actorq.engines.arrays.tape import Tape
from actorq.engines.arrays.translation import Translation
from actorq.model import draws
from actorq.model.dynamics import Flow

_THINNING = 16  # rounds played, for each round skipped between two checks
_WIDEST_GAP = 251  # rounds: a prime, so that checks come round to every part of a loop

_rounds_played: weakref.WeakKeyDictionary[Translation, int] = weakref.WeakKeyDictionary()


class SpotChecks:
    """Checks a tape's first round and ever fewer after it: the longest link, and one at random."""

    def __init__(self, rule: Rule, translation: Translation, tape: Tape) -> None:
        self._rule, self._translation, self._tape = rule, translation, tape
        self._due = 0  # the next row to check

    def check(self, count: int) -> None:
        """Check some of the `count` rounds just played. Raises `Miscompiled` if one is wrong."""
        tape, played = self._tape, _rounds_played.get(self._translation, 0)
        while (row := self._due) < count:
            round = tape.start + row + 1
            longest = int(tape.by_round["queues"][row].argmax())
            for link in (longest, draws.fold(tape.seed, round) % tape.torus.links):
                if not self._agrees(row, link, round):
                    where = f"{tape.torus.name(link)} in round {round}"
                    raise Miscompiled(
                        self._rule.name, f"compiled, it decided otherwise for {where}"
                    )
            self._due += min(1 + (played + row) // _THINNING, _WIDEST_GAP)
        self._due -= count
        _rounds_played[self._translation] = played + count

    def _agrees(self, row: int, link: int, round: int) -> bool:
        rule, torus, seed = self._rule, self._tape.torus, self._tape.seed
        by_round = self._tape.by_round
        zeros = np.broadcast_to(0, by_round["queues"].shape)
        memories, notes = by_round.get("memories", zeros), by_round.get("notes", zeros)
        queues, shifts, dice = by_round["queues"], by_round["shift"], Dice(seed, link, round)
        view = view_in(torus, link, queues[row], shifts[row], memories[row], notes[row], dice)
        try:
            answer = rule.function(view)
            answer = Decision(answer) if type(answer) is Flow else answer
            answer = answers.checked(rule, view, torus, answer)
        except answers.FAILURES:
            return False
        return answer == tuple(each[row + 1, link] for each in (by_round["flows"], memories, notes))
