"""Call the compiled function that `rounds` writes, and show the observer the rounds that it played.

A `Tape` is the arrays that the function fills, with a row for each round. The observer is shown the
rows before the first in which a check or an invariant failed, and the next call starts from
wherever the observer stopped.
"""

import ctypes
import functools
import operator
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from actorq.engines.arrays import places, rounds
from actorq.engines.arrays.code import least, most
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.machine import Function
from actorq.engines.arrays.program import ALL_WELL, LONGEST, Step
from actorq.engines.arrays.rounds import Recipe
from actorq.model.torus import Ints, Torus, read_only
from actorq.model.traffic import MOST_ARRIVALS, RoundRates
from actorq.record.invariants import rounds_that_hold
from actorq.record.observer import Observer
from actorq.record.repeats import digest_weights, private_digest
from actorq.record.state import State, Stretch

# A tape should stay in the processor's cache, and yet be long enough to repay the call.
_LINK_ROUNDS, _FEWEST_ROUNDS, _MOST_ROUNDS = 2**21, 4, 1024
_LINKS_FOR_STRIPS = 2**11  # on fewer, the time saved would not repay a longer compilation
_VECTOR_STEPS = 1000  # nor would any vectors for a longer rule
_SMALL = 2**13  # links, up to which a torus's tables are kept for later runs
_ACROSS_THREADS: dict[Any, np.ufunc] = {least: np.minimum, most: np.maximum, operator.add: np.add}


@functools.lru_cache(maxsize=256)
def _function(recipe: Recipe) -> Function:
    return Function(rounds.write_rounds(recipe), len(rounds.TABLES) + len(rounds.NUMBERS))


_small_tables = functools.lru_cache(maxsize=32)(places.tables_of)


def recipe_for(
    torus: Torus, steps: tuple[Step, ...], results: tuple[int, ...], remembers: bool, is_open: bool
) -> Recipe:
    is_wide = torus.cols >= places.LANES + 2 * places.MARGIN and torus.links >= _LINKS_FOR_STRIPS
    lanes = places.LANES if is_wide else places.BUNDLED
    return Recipe(steps, results, remembers, is_open, lanes if len(steps) <= _VECTOR_STEPS else 1)


class Tape:
    """Row 0 of each array in `by_round` is after round `start`, and row `n` is `n` rounds later.

    `tables` are the control's own, and `plan` is the address of a plan's function.
    """

    def __init__(
        self,
        torus: Torus,
        seed: int,
        recipe: Recipe,
        tables: dict[str, NDArray[Any]],
        threads: int,
        plan: int = 0,
    ) -> None:
        self.torus, self.seed, self.recipe, self.start = torus, seed, recipe, 0
        self._function, self._plan = _function(recipe), plan
        self._threads = min(threads, torus.rows // 2)
        self._length = min(max(_LINK_ROUNDS // torus.links, _FEWEST_ROUNDS), _MOST_ROUNDS)
        kinds: dict[str, Any] = dict(rounds.BY_ROUND)
        kinds |= rounds.IF_REMEMBERING if recipe.remembers else {}
        kinds |= rounds.IF_OPEN if recipe.is_open else {}
        shape = self._length + 1, torus.links
        self.by_round = {name: np.empty(shape, kind) for name, kind in kinds.items()}
        layout = (_small_tables if torus.links <= _SMALL else places.tables_of)(torus)
        self.around = layout["around"]
        self.longest_links: list[int] = []  # by row
        self._rates: RoundRates | None = None
        self._tables: dict[str, NDArray[Any]] = {}
        self._addresses = dict.fromkeys(rounds.TABLES, 0)
        self._use(layout | self.by_round | tables)
        if not recipe.is_open:
            self._use({"weights": digest_weights(torus.links)})

    def _use(self, tables: dict[str, NDArray[Any]]) -> None:
        self._tables |= tables  # or they might be freed
        self._addresses |= {name: table.ctypes.data for name, table in tables.items()}

    def play(self, observer: Observer, most: int, rates: RoundRates | None) -> int | None:
        """Show the observer up to `most` rounds. If the first fails a check, say which instead."""
        last, (longest, longest_link) = observer.state, observer.longest
        room = (LONGEST - longest) // (2 + (MOST_ARRIVALS if self.recipe.is_open else 0))
        if room < 1:
            raise Refused("a queue may grow longer than 2**31")
        self.start = last.round
        self.by_round["queues"][0], self.by_round["shift"][0] = last.queues, last.shift
        if rates is not None and rates is not self._rates:
            given = map(np.ascontiguousarray, (*rates, np.exp(-rates.arrive)))
            self._use(dict(zip(rounds.RATES, given, strict=True)))
            self._rates = rates
        figures, gains = self._run(min(most, room, self._length))

        failed = figures["failed"].tolist()
        if failed[0] != ALL_WELL:
            return int(failed[0])
        net = figures["arrived"] - figures["departed"] if self.recipe.is_open else None
        holding = rounds_that_hold(figures["shortest"], figures["crossed"], gains, net)
        if min(failed) != ALL_WELL:
            holding = min(holding, next(at for at, n in enumerate(failed) if n != ALL_WELL))
        stretch = self._stretch(figures, max(holding, 1))
        self.longest_links = [longest_link, *stretch.longest_link]
        if holding:
            observer.observe_stretch(stretch)
        else:  # the observer looks for itself, and says what is wrong
            observer.observe(stretch.state(0))
        return None

    def _run(self, count: int) -> tuple[dict[str, Ints], Ints]:
        """Each figure, and what each ring gained, by round. One not played has failed check 0."""
        torus, threads = self.torus, self._threads
        figures = np.zeros((threads, count, len(rounds.FIGURES)), np.int64)
        gains: Any = np.zeros((threads, count, torus.rows + torus.cols), np.int32)

        def play_share(share: int, meet: int = 0) -> None:
            own = {"figures": figures[share].ctypes.data, "gains": gains[share].ctypes.data}
            rows = (torus.rows * each // threads for each in (share, share + 1))
            numbers = (torus.rows, torus.cols, *rows, self.seed, self.start + 1, count)
            self._function(*(self._addresses | own).values(), *numbers, meet, self._plan)

        if threads == 1:
            play_share(0)
            return dict(zip(rounds.FIGURES, figures[0].T, strict=True)), gains[0]
        _on_threads(play_share, threads)
        return {
            name: _ACROSS_THREADS[combine].reduce(figures[:, :, at])
            for at, (name, (combine, _, _)) in enumerate(rounds.FIGURES.items())
        }, gains.sum(axis=0)

    def _stretch(self, figures: dict[str, Ints], count: int) -> Stretch:
        by_round, rank = self.by_round, figures["rank"][:count]
        wasted = (self.torus.links - figures["passed"][:count]).tolist()
        drew, private = (figures["rolls"][:count] > 0).tolist(), [0] * count
        if self.recipe.remembers and not self.recipe.is_open:
            kept = (by_round[name][1 : count + 1] for name in rounds.IF_REMEMBERING)
            private = list(map(private_digest, *kept))

        def state(at: int) -> State:
            """A copy, which playing on does not change."""
            row, traffic = at + 1, ("arrived", "departed") if self.recipe.is_open else ()
            counts: Any = {name: by_round[name][row].astype(np.int64) for name in traffic}
            return State(
                round=self.start + row,
                queues=read_only(by_round["queues"][row].astype(np.int64)),
                green=by_round["shift"][row] + 1,
                passed=by_round["passed"][row].copy(),
                shift=by_round["shift"][row].copy(),
                wasted=wasted[at],
                private=private[at],
                drew=drew[at],
                **counts,
            )

        plain = ("shortest", "arrived", "departed", "digest")
        return Stretch(
            longest=(rank >> 32).tolist(),
            longest_link=(~rank & LONGEST).tolist(),
            wasted=wasted,
            private=private,
            drew=drew,
            state=state,
            **{name: figures[name][:count].tolist() for name in plain},
        )


def _on_threads(play_share: Callable[[int, int], None], threads: int) -> None:
    """The caller only waits, since a Ctrl-C could not be raised through compiled code."""
    barrier = threading.Barrier(threads)

    def meet() -> int:
        try:
            barrier.wait()
        except threading.BrokenBarrierError:
            return 0
        return 1

    callback = ctypes.CFUNCTYPE(ctypes.c_int64)(meet)

    def play(share: int) -> None:
        try:
            play_share(share, ctypes.cast(callback, ctypes.c_void_p).value or 0)
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(threads, "actorq") as pool:
        try:
            list(pool.map(play, range(threads)))
        finally:
            barrier.abort()
