"""A rule or a flooding loop, compiled. Importing this imports Numba."""

import itertools
import types
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, cast

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Decision, Dice, view_in
from actorq.engines.arrays import jit, kernels
from actorq.engines.arrays.errors import Miscompiled, Refused
from actorq.model import draws
from actorq.model.dynamics import Flow
from actorq.model.torus import Ints, Smalls, Torus
from actorq.record.repeats import private_digest

_LINKS_A_THREAD = 2**15  # fewer would not repay handing the work over
_CHECKS, _CHECK_EVERY = 16, 16  # links, rounds

_refused: dict[object, str] = {}  # or a sweep would pay for the same failure in every run


def compiled_loop(loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls:
    # The loops jump about in memory, so narrow tables make them a third faster.
    narrow = all(table.max() < 2**30 for table in tables)
    given = (table.astype(np.int32) if narrow else table for table in tables)
    jit.jit(cast(types.FunctionType, loop))(shifts, *given)
    return shifts


class CompiledRule:
    """Takes over from an `InterpretedRule`, and has its shape. Raises `Refused` if it cannot."""

    def __init__(
        self,
        rule: Rule,
        torus: Torus,
        seed: int,
        kept: tuple[list[Any], list[Any]] | None,
        pool: Executor,
        threads: int,
    ) -> None:
        self._rule, self._torus, self._seed, self._pool = rule, torus, seed, pool
        around = (torus.succ, torus.pred, torus.orth, torus.borth)
        self._around = np.stack(around, axis=1, dtype=np.uint32, casting="unsafe")
        threads = max(1, min(threads, torus.links // _LINKS_A_THREAD))
        self._shares = list(
            itertools.pairwise(torus.links * n // threads for n in range(threads + 1))
        )
        self._dice = np.zeros(threads, kernels.DICE)
        self._rounds = 0
        self.drew = False

        both = np.zeros((2, torus.links), np.int64) if kept is None else np.array(kept, object)
        if kept is not None and not all(type(v) is int and abs(v) < 2**63 for v in both.flat):
            raise Refused("its memory or note is not a 64-bit whole number")
        self._memories, self._notes = both.astype(np.int64, copy=False)
        function, self._parameters = jit.split(rule.function)
        compiled = jit.jit(function, boundscheck=True, forceinline=True)
        self._decide = kernels.deciding(compiled)
        attempt = (compiled, *map(type, self._parameters))
        if attempt not in _refused:
            nothing, none = np.zeros(0, np.int64), np.zeros(0, np.int8)
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._run(0, 0, 0, nothing, none, none, nothing, nothing)  # which compiles it
            except Exception as error:
                _refused[attempt] = _reason(error)
        if attempt in _refused:
            raise Refused(_refused[attempt])
        self._remembers = any(
            getattr(signature.return_type, "instance_class", None) is Decision
            for signature in compiled.nopython_signatures
        )

    @property
    def private(self) -> int:
        return private_digest(self._memories, self._notes) if self._remembers else 0

    def flows(self, round: int, queues: Ints, shift: Smalls) -> Smalls:
        flows, memories, notes = np.empty(len(queues), np.int8), self._memories, self._notes
        if self._remembers:
            memories, notes = memories.copy(), notes.copy()
        self._dice["key"], self._dice["drew"] = draws.key(self._seed, draws.Purpose.RULE, round), 0
        arrays = (queues, shift, flows, memories, notes)
        mine, *others = [(n, *share, *arrays) for n, share in enumerate(self._shares)]
        jobs = [self._pool.submit(self._run, *job) for job in others]
        try:
            self._run(*mine)
            for job in jobs:
                job.result()
        except Exception as error:
            raise Miscompiled(f"compiled, it raised {type(error).__name__}") from None
        self._spot_check(round, *arrays)
        self._memories, self._notes, self.drew = memories, notes, bool(self._dice["drew"].any())
        return flows

    def _run(
        self, share: int, first: int, stop: int, queues: Ints, shift: Smalls, *out: Any
    ) -> None:
        # Always the same kind of array, since Numba would compile again for a writable one.
        queues, shift = queues.view(), shift.view()
        queues.flags.writeable = shift.flags.writeable = False
        given = (self._around, queues, shift, self._memories, self._notes)
        self._decide(first, stop, self._dice[share : share + 1], *given, *out, self._parameters)

    def _spot_check(
        self, round: int, queues: Ints, shift: Smalls, flows: Smalls, memories: Ints, notes: Ints
    ) -> None:
        """Ask Python about the longest link, where overflow shows first, and at times others."""
        key = draws.key(self._seed, draws.Purpose.ORDER, round)
        sampled = 0 if self._rounds % _CHECK_EVERY else _CHECKS
        links = [draws.fold(key, n) % len(queues) for n in range(sampled)]
        self._rounds += 1
        for link in (int(queues.argmax()), *links):
            dice = Dice(self._seed, link, round)
            view = view_in(self._torus, link, queues, shift, self._memories, self._notes, dice)
            try:
                answer = self._rule.function(view)
                if type(answer) is Flow:
                    answer = Decision(answer)
                expected = answers.checked(self._rule, view, self._torus, answer)
            except answers.FAILURES:
                expected = None
            if expected != (flows[link], memories[link], notes[link]):
                name = self._torus.name(link)
                raise Miscompiled(f"compiled, it decided otherwise for {name} in round {round}")


def _reason(error: Exception) -> str:
    """The telling line of one of Numba's long reports."""
    text = str(error)
    if "function _store" in text or "unify return type" in text:
        return "it must return a Flow on every path, or a Decision of whole numbers on every path"
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    telling = next((line for line in lines if not line.startswith("Failed in")), repr(error))
    return f"Numba says: {telling[:100]}"
