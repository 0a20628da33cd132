"""The arrays on which compiled code plays its rounds, and the call that has it do so."""

import ctypes
import functools
import operator
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from actorq.engines.arrays import places, rounds
from actorq.engines.arrays.code import least, most
from actorq.engines.arrays.machine import Function
from actorq.engines.arrays.program import LONGEST
from actorq.engines.arrays.rounds import Recipe
from actorq.engines.arrays.translation import Translation
from actorq.model.torus import Ints, Torus, read_only
from actorq.model.traffic import RoundRates
from actorq.record.repeats import digest_weights
from actorq.record.state import State

# A tape should stay in the processor's cache, and yet be long enough to repay the call.
_LINK_ROUNDS, _FEWEST_ROUNDS, _MOST_ROUNDS = 2**21, 4, 1024
_LINKS_FOR_STRIPS = 2**11  # on fewer, the time saved would not repay a longer compilation
_STEPS_FOR_STRIPS = 2000  # nor would it for a longer rule
_SMALL = 2**13  # links, up to which a torus's tables are kept for later runs
_ACROSS_THREADS: dict[Any, np.ufunc] = {least: np.minimum, most: np.maximum, operator.add: np.add}


@functools.lru_cache(maxsize=256)
def _function(recipe: Recipe) -> Function:
    return Function(rounds.write_rounds(recipe), len(rounds.TABLES) + len(rounds.NUMBERS))


_small_tables = functools.lru_cache(maxsize=32)(places.tables_of)


class Tape:
    """Row 0 of each array in `by_round` is the start, and row `n` is `n` rounds later."""

    def __init__(
        self,
        torus: Torus,
        seed: int,
        rule: Translation,
        remembers: bool,
        is_open: bool,
        threads: int,
    ) -> None:
        self.torus, self.seed, self.rule = torus, seed, rule
        self.remembers, self.is_open, self.start = remembers, is_open, 0
        self.length = min(max(_LINK_ROUNDS // torus.links, _FEWEST_ROUNDS), _MOST_ROUNDS)
        has_strips = (
            torus.cols >= places.LANES + 2 * places.MARGIN
            and torus.links >= _LINKS_FOR_STRIPS
            and len(rule.steps) <= _STEPS_FOR_STRIPS
        )
        lanes = places.LANES if has_strips else 1
        self._function = _function(Recipe(rule.steps, rule.results, remembers, is_open, lanes))
        self._threads = min(threads, torus.rows)

        kinds: dict[str, Any] = dict(rounds.BY_ROUND)
        kinds |= rounds.IF_REMEMBERING if remembers else {}
        kinds |= rounds.IF_OPEN if is_open else {}
        shape = self.length + 1, torus.links
        self.by_round = {name: np.empty(shape, kind) for name, kind in kinds.items()}
        layout = (_small_tables if torus.links <= _SMALL else places.tables_of)(torus)
        self.around = layout["around"]
        constants = {"wholes": rule.wholes, "reals": rule.reals}
        self._tables: dict[str, NDArray[Any]] = layout | self.by_round | constants
        if not is_open:
            self._tables["weights"] = digest_weights(torus.links)

    def play(
        self, last: State, count: int, rates: RoundRates | None
    ) -> tuple[dict[str, Ints], Ints]:
        """Play `count` rounds after `last`. Returns each figure and each ring's gain, by round."""
        assert 0 < count <= self.length
        torus, threads, self.start = self.torus, self._threads, last.round
        self.by_round["queues"][0], self.by_round["shift"][0] = last.queues, last.shift
        tables = self._tables
        if rates is not None:
            given = (*rates, np.exp(-rates.arrive))
            tables = tables | dict(zip(rounds.RATES, map(np.ascontiguousarray, given), strict=True))
        figures = np.empty((threads, count, len(rounds.FIGURES)), np.int64)
        gains = np.zeros((threads, count, torus.rows + torus.cols), np.int32)

        def play_share(share: int, meet: int = 0) -> None:
            own = tables | {"figures": figures[share], "gains": gains[share]}
            addresses = [own[name].ctypes.data if name in own else 0 for name in rounds.TABLES]
            rows = (torus.rows * each // threads for each in (share, share + 1))
            numbers = (torus.rows, torus.cols, *rows, self.seed, last.round + 1, count, meet)
            self._function(*addresses, *numbers)

        if threads == 1:
            play_share(0)
            return dict(zip(rounds.FIGURES, figures[0].T, strict=True)), gains[0]
        _on_threads(play_share, threads)
        return {
            name: _ACROSS_THREADS[combine].reduce(figures[:, :, at])
            for at, (name, (combine, _, _)) in enumerate(rounds.FIGURES.items())
        }, gains.sum(axis=0)

    def state(self, row: int, **rest: Any) -> State:
        """A copy, which playing on does not change."""
        by_round = self.by_round
        if self.is_open:
            rest |= {name: by_round[name][row].astype(np.int64) for name in ("arrived", "departed")}
        return State(
            round=self.start + row,
            queues=read_only(by_round["queues"][row].astype(np.int64)),
            green=by_round["shift"][row] + 1,
            passed=by_round["passed"][row].copy(),
            shift=by_round["shift"][row].copy(),
            **rest,
        )


def longest_of(rank: Ints) -> tuple[Ints, Ints]:
    """The longest queues, and the first link with each."""
    return rank >> 32, ~rank & LONGEST


def _on_threads(play_share: Any, threads: int) -> None:
    """The caller only waits, since a Ctrl-C could not be raised through compiled code."""
    barrier = threading.Barrier(threads)

    def meet() -> int:
        try:
            barrier.wait()
        except threading.BrokenBarrierError:
            return 1
        return 0

    callback = ctypes.CFUNCTYPE(ctypes.c_int64)(meet)

    def play(share: int) -> None:
        try:
            play_share(share, ctypes.cast(callback, ctypes.c_void_p).value)
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(threads, "actorq") as pool:
        try:
            list(pool.map(play, range(threads)))
        finally:
            barrier.abort()
