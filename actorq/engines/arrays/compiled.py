"""Run a rule in machine code, many rounds at a time. Importing this loads LLVM.

`CompiledRule` translates the rule, plays it on a `Tape`, and has `SpotChecks` compare some of its
decisions with Python's. It translates again if a global or parameter that the rule reads changes.
"""

from typing import Any

import numpy as np

from actorq.control.controls import Rule
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.engines.arrays.program import HIGHEST, LOWEST
from actorq.engines.arrays.rounds import recipe_for
from actorq.engines.arrays.spot_checks import SpotChecks
from actorq.engines.arrays.tape import Tape
from actorq.engines.arrays.translation import Translation, current_translation
from actorq.model.torus import Torus
from actorq.model.traffic import RoundRates
from actorq.record.observer import Observer


class CompiledRule:
    """Plays in machine code, starting from the memories and notes in `kept`.

    Raises `Refused` if the rule does not compile.
    """

    def __init__(
        self,
        rule: Rule,
        torus: Torus,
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
