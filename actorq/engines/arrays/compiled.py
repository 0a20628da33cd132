"""Run a rule in machine code, many rounds at a time. Importing this loads LLVM.

`CompiledRule` translates the rule and plays it on a `Tape`. It translates again if a global or
parameter that the rule reads changes.

`SpotChecks` makes some of its decisions again in Python, in case the compiler has a bug. One such
decision costs more than ten compiled rounds of a small map. So the checks thin out as a rule's code
goes on passing them, in one run or over many.
"""

import weakref
from typing import Any

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Decision, Dice, view_in
from actorq.engines.arrays.errors import Miscompiled, Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.engines.arrays.program import HIGHEST, LOWEST
from actorq.engines.arrays.rounds import recipe_for
from actorq.engines.arrays.tape import Tape
from actorq.engines.arrays.translation import Translation, current_translation
from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.maps import Map
from actorq.model.traffic import RoundRates
from actorq.record.observer import Observer

_THINNING = 16  # rounds played, for each round skipped between two checks
_WIDEST_GAP = 251  # rounds: a prime, so that checks come round to every part of a loop
_rounds_played: weakref.WeakKeyDictionary[Translation, int] = weakref.WeakKeyDictionary()


class CompiledRule:
    """Plays in machine code, starting from the memories and notes in `kept`.

    Raises `Refused` if the rule does not compile.
    """

    def __init__(
        self,
        rule: Rule,
        torus: Map,
        seed: int,
        kept: tuple[list[Any], list[Any]] | None,
        is_open: bool,
        threads: int,
    ) -> None:
        self._rule, self._torus, self._seed = rule, torus, seed
        self._is_open, self._threads = is_open, threads
        if kept and not all(type(v) is int and LOWEST <= v <= HIGHEST for v in kept[0] + kept[1]):
            raise Refused("it has kept a memory or note that is not a whole number within 2**62")
        self._kept = np.array(kept, np.int64) if kept and any(map(any, kept)) else None
        self._new_tape(self._current_code())
        self._has_played = False

    def _current_code(self) -> Translation:
        return current_translation(self._rule.function)

    def _new_tape(self, code: Translation) -> None:
        self._code = code
        remembers = code.remembers or self._kept is not None
        recipe = recipe_for(
            self._torus, code.steps, code.results, remembers=remembers, is_open=self._is_open
        )
        self._tape = Tape(
            self._torus, self._seed, recipe, self._threads, wholes=code.wholes, reals=code.reals
        )
        self._checks = SpotChecks(self._rule, code, self._tape)

    def interpreted(self) -> InterpretedRule:
        """The same rule, to go on from here in Python."""
        python = InterpretedRule(self._rule, self._torus, self._seed)
        if self._kept is not None:
            python.take_over(*self._kept.tolist())
        return python

    def play(self, observer: Observer, most: int, rates: RoundRates | None) -> None:
        """Show the observer from one to `most` rounds.

        Raises `Refused`, and changes nothing, if the very next round needs Python.
        """
        # Not `is_current`: the code may have come from an equal partial, and watch only that one.
        if self._has_played and (code := self._current_code()) is not self._code:
            self._new_tape(code)
        tape, self._has_played = self._tape, True
        if tape.recipe.remembers:
            start = (0, 0) if self._kept is None else self._kept
            tape.by_round["memories"][0], tape.by_round["notes"][0] = start
        if (failed := tape.play(observer, most, rates)) is not None:
            raise Refused(f"it {self._code.checks[failed]}")
        taken = observer.state.round - tape.start
        self._checks.check(taken)
        if tape.recipe.remembers:
            self._kept = np.stack([tape.by_round[name][taken] for name in ("memories", "notes")])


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
