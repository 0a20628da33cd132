"""A rule or a flooding loop, compiled. Importing this imports Numba."""

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache
from typing import Any

import numba
import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Decision, Dice, view_in
from actorq.engines.arrays import kernels
from actorq.engines.arrays.errors import Miscompiled, Refused
from actorq.engines.arrays.interpreted import InterpretedRule
from actorq.engines.arrays.program import ALL_WELL, HIGHEST, LOWEST
from actorq.engines.arrays.translation import LONGEST, translate
from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.torus import Ints, Smalls, Torus, read_only
from actorq.record.repeats import private_digest

_LINKS_A_THREAD = 2**15  # fewer would not repay handing the work over
_CHECKS, _CHECK_EVERY = 16, 16  # links, rounds


def compiled_loop(loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls:
    # The loops jump about in memory, so narrow tables make them a third faster.
    narrow = all(table.max() < 2**30 for table in tables)
    given = (table.astype(np.int32) if narrow else table for table in tables)
    _jit(loop)(shifts, *given)
    return shifts


@cache
def _jit(loop: Callable[..., None]) -> Any:
    return numba.njit(loop, nogil=True)


class CompiledRule:
    """Decides for all links in machine code, starting from the memories and notes in `kept`.

    Raises `Refused` if the rule does not compile. If a later round turns out to need Python, it
    tells `on_refusal` why, and plays that round and the rest in Python.
    """

    def __init__(
        self,
        rule: Rule,
        torus: Torus,
        seed: int,
        kept: tuple[list[Any], list[Any]] | None,
        pool: Executor,
        threads: int,
        on_refusal: Callable[[str], None],
    ) -> None:
        self._rule, self._torus, self._seed, self._pool = rule, torus, seed, pool
        self._on_refusal = on_refusal
        self._translate()
        around = (torus.succ, torus.pred, torus.orth, torus.borth)
        self._around = np.stack(around, axis=1, dtype=np.uint32, casting="unsafe")
        threads = max(1, min(threads, torus.links // _LINKS_A_THREAD))
        self._shares = list(
            itertools.pairwise(torus.links * n // threads for n in range(threads + 1))
        )
        self._rounds = 0
        self._python: InterpretedRule | None = None
        self.drew = False

        if kept and not all(type(v) is int and LOWEST <= v <= HIGHEST for v in kept[0] + kept[1]):
            raise Refused("it has kept a memory or note that is not a whole number within 2**62")
        both = np.array(kept, np.int64) if kept else np.zeros((2, torus.links), np.int64)
        self._memories, self._notes = both
        self._remembers = bool(both.any())

    def _translate(self) -> None:
        self._code = code = translate(self._rule.function, self._torus.junctions)
        self._decide = kernels.deciding(code.steps, code.results, code.remembers)

    @property
    def private(self) -> int:
        if self._python:
            return private_digest(self._python.memories, self._python.notes)
        return private_digest(self._memories, self._notes) if self._remembers else 0

    def flows(self, round: int, queues: Ints, shift: Smalls) -> Smalls:
        if self._python is None:
            try:
                return self._compiled_flows(round, queues, shift)
            except Refused as refusal:
                self._on_refusal(f"in round {round} {refusal}")
            self._python = InterpretedRule(self._rule, self._torus, self._seed)
            self._python.memories, self._python.notes = (
                self._memories.tolist(),
                self._notes.tolist(),
            )
        flows = self._python.flows(round, queues, shift)
        self.drew = self._python.drew
        return flows

    def _compiled_flows(self, round: int, queues: Ints, shift: Smalls) -> Smalls:
        """Changes nothing if it raises `Refused`."""
        if not self._code.is_current():
            self._translate()
        longest = int(queues.argmax())
        if queues[longest] > LONGEST:
            raise Refused("a queue is longer than 2**31")
        code, flows = self._code, np.empty(len(queues), np.int8)
        memories, notes = self._memories, self._notes
        if code.remembers or self._remembers:
            memories, notes = memories.copy(), np.zeros_like(notes)
        key = np.array([draws.key(self._seed, draws.Purpose.RULE, round)], np.uint64)
        # Always the same kind of array, since Numba would compile again for a writable one.
        seen = (read_only(np.ascontiguousarray(each).view()) for each in (queues, shift))
        tables = (self._around, *seen, self._memories, self._notes, code.wholes, code.reals, key)
        mine, *others = [(*share, tables, flows, memories, notes) for share in self._shares]
        jobs = [self._pool.submit(self._decide, *job) for job in others]
        failed, drew = zip(self._decide(*mine), *(job.result() for job in jobs), strict=True)
        if min(failed) != ALL_WELL:
            raise Refused(f"it {code.checks[min(failed)]}")
        self._spot_check(round, longest, queues, shift, flows, memories, notes)
        self._memories, self._notes, self.drew = memories, notes, any(drew)
        self._remembers |= code.remembers
        return flows

    def _spot_check(
        self, round: int, longest: int, queues: Ints, shift: Smalls, *decided: Ints | Smalls
    ) -> None:
        """Against a fault in the compiler, ask Python about the longest link, and at times more."""
        key = draws.key(self._seed, draws.Purpose.ORDER, round)
        sampled = 0 if self._rounds % _CHECK_EVERY else _CHECKS
        links = [draws.fold(key, n) % len(queues) for n in range(sampled)]
        self._rounds += 1
        for link in (longest, *links):
            dice = Dice(self._seed, link, round)
            view = view_in(self._torus, link, queues, shift, self._memories, self._notes, dice)
            try:
                answer = self._rule.function(view)
                if type(answer) is Flow:
                    answer = Decision(answer)
                expected = answers.checked(self._rule, view, self._torus, answer)[:3]
            except answers.FAILURES:
                expected = None
            if expected != tuple(column[link] for column in decided):
                name = self._torus.name(link)
                raise Miscompiled(f"compiled, it decided otherwise for {name} in round {round}")
