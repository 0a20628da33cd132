"""A rule, compiled, which plays many rounds at a time. Importing this loads LLVM."""

from typing import Any

import numpy as np

from actorq.control.controls import Rule
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.engines.arrays.program import ALL_WELL, HIGHEST, LONGEST, LOWEST
from actorq.engines.arrays.spot_checks import SpotChecks
from actorq.engines.arrays.tape import Tape, longest_of
from actorq.engines.arrays.translation import current_translation
from actorq.model.torus import Ints, Torus
from actorq.model.traffic import MOST_ARRIVALS, RoundRates
from actorq.record.invariants import rounds_that_hold
from actorq.record.observer import Observer
from actorq.record.repeats import private_digest
from actorq.record.state import State, Stretch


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
        self._new_tape()

    def _new_tape(self) -> None:
        code = current_translation(self._rule.function, self._torus.junctions)
        remembers = code.remembers or self._kept is not None
        self._tape = Tape(self._torus, self._seed, code, remembers, self._is_open, self._threads)
        self._checks = SpotChecks(self._rule, self._tape)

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
        if current_translation(self._rule.function, self._torus.junctions) is not self._tape.rule:
            self._new_tape()
        tape, last = self._tape, observer.state
        longest, longest_link = observer.longest
        room = (LONGEST - longest) // (2 + (MOST_ARRIVALS if self._is_open else 0))
        if room < 1:
            raise Refused("a queue may grow longer than 2**31")
        if tape.remembers:
            start = (0, 0) if self._kept is None else self._kept
            tape.by_round["memories"][0], tape.by_round["notes"][0] = start
        figures, gains = tape.play(last, min(most, room, tape.length), rates)

        if (failed := figures["failed"]).min() != ALL_WELL:
            if not (good := int((failed != ALL_WELL).argmax())):
                raise Refused(f"it {tape.rule.checks[failed[0]]}")
            figures, gains = {name: each[:good] for name, each in figures.items()}, gains[:good]
        net = figures["arrived"] - figures["departed"] if self._is_open else None
        holding = rounds_that_hold(figures["shortest"], figures["crossed"], gains, net)
        stretch = self._stretch(figures, max(holding, 1))
        if holding:
            observer.observe_stretch(stretch)
        else:  # the observer looks for itself, and says what is wrong
            observer.observe(stretch.state(0))

        taken = observer.state.round - last.round
        self._checks.check(np.array([longest_link, *stretch.longest_link[: taken - 1]]))
        if tape.remembers:
            self._kept = np.stack([tape.by_round[name][taken] for name in ("memories", "notes")])

    def _stretch(self, figures: dict[str, Ints], count: int) -> Stretch:
        tape = self._tape
        longest, longest_link = longest_of(figures["rank"][:count])
        wasted = (self._torus.links - figures["passed"][:count]).tolist()
        drew, private = (figures["rolls"][:count] > 0).tolist(), [0] * count
        if tape.remembers and not self._is_open:
            memories, notes = (tape.by_round[name][1 : count + 1] for name in ("memories", "notes"))
            private = list(map(private_digest, memories, notes))

        def state(at: int) -> State:
            return tape.state(at + 1, wasted=wasted[at], private=private[at], drew=drew[at])

        plain = ("shortest", "arrived", "departed", "digest")
        return Stretch(
            longest=longest.tolist(),
            longest_link=longest_link.tolist(),
            wasted=wasted,
            private=private,
            drew=drew,
            state=state,
            **{name: figures[name][:count].tolist() for name in plain},
        )
