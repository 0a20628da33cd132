"""Call the compiled function that `rounds` writes, and show the observer the rounds that it played.

A `Tape` is the arrays that the function fills, with a row for each round. The observer is shown the
rows before the first in which a check or an invariant failed, and the next call starts from
wherever the observer stopped.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from actorq.engines.arrays import links, rounds, torus_rows
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.machine import MachineCode, addresses
from actorq.engines.arrays.program import ALL_WELL, LONGEST
from actorq.engines.arrays.rounds import Recipe
from actorq.model.maps import Ints, Map, read_only
from actorq.model.torus import Torus
from actorq.model.traffic import MOST_ARRIVALS, RoundRates
from actorq.record.observer import Observer
from actorq.record.repeats import digest_weights, private_digest
from actorq.record.state import State, Stretch, rounds_that_hold

# A tape should stay in the processor's cache, and yet be long enough to repay the call.
_LINK_ROUNDS, _FEWEST_ROUNDS, _MOST_ROUNDS = 2**21, 4, 1024
_ACROSS_THREADS = {"smin": np.minimum, "smax": np.maximum, "add": np.add}


@functools.lru_cache(maxsize=256)
def _function(recipe: Recipe) -> MachineCode:
    return MachineCode(rounds.write_rounds(recipe), (*rounds.ARRAYS, *rounds.NUMBERS))


_tables_of = functools.lru_cache(maxsize=1)(links.tables_of)  # for a sweep of short runs


class Tape:
    """Row 0 of each array in `by_round` is after round `start`, and row `n` is `n` rounds later.

    `arguments` are those of the function's that belong to the control.
    """

    def __init__(
        self, torus: Map, seed: int, recipe: Recipe, threads: int, **arguments: Any
    ) -> None:
        self.torus, self.seed, self.recipe, self.start = torus, seed, recipe, 0
        self._threads = threads
        self._rates: RoundRates | None = None
        self._length = min(max(_LINK_ROUNDS // torus.links, _FEWEST_ROUNDS), _MOST_ROUNDS)
        kinds: dict[str, Any] = dict(rounds.BY_ROUND)
        kinds |= rounds.IF_REMEMBERING if recipe.remembers else {}
        kinds |= rounds.IF_OPEN if recipe.is_open else {}
        margin, make = (links.MARGIN, np.zeros) if torus.has_gaps else (0, np.empty)
        shape = self._length + 3, margin + torus.links  # a spare row at each end, for `torus_rows`
        self.by_round = {name: make(shape, kind)[1:-1, margin:] for name, kind in kinds.items()}
        self._figures = np.zeros((self._length, threads, len(rounds.FIGURES)), np.int64)
        arguments |= self.by_round | {"figures": self._figures, "seed": seed, "threads": threads}
        by_row = recipe.by_row and isinstance(torus, Torus) and torus_rows.arguments(torus)
        arguments |= by_row or _tables_of(torus)
        arguments |= {"links": torus.links, "stride": shape[1], "horizontal": torus.horizontal}
        arguments |= {} if recipe.is_open else {"weights": digest_weights(torus.links)}
        self._function = _function(recipe)
        self._arguments = arguments  # or the arrays at these addresses might be freed
        self._addresses = addresses(arguments)

    def play(self, observer: Observer, most: int, rates: RoundRates | None) -> int | None:
        """Show the observer up to `most` rounds. If the first fails a check, say which instead."""
        last, longest = observer.state, observer.longest
        room = (LONGEST - longest) // (2 + (MOST_ARRIVALS if self.recipe.is_open else 0))
        if room < 1:
            raise Refused("a queue may grow longer than 2**31")
        self.start = last.round
        self.by_round["queues"][0], self.by_round["shift"][0] = last.queues, last.shift
        if rates is not None and rates is not self._rates:
            given = map(np.ascontiguousarray, (*rates, np.exp(-rates.arrive)))
            self._arguments |= (arrays := dict(zip(rounds.RATES, given, strict=True)))
            self._addresses |= addresses(arrays)
            self._rates = rates
        figures = self._run(min(most, room, self._length))

        if figures["failed"][0] != ALL_WELL:
            return int(figures["failed"][0])
        gain: Any = figures["gain"].astype(np.int32)  # as each thread's sum wraps round
        net = figures["arrived"] - figures["departed"]
        holding = rounds_that_hold(figures["shortest"], figures["crossed"], gain, net)
        holding = min([holding, *np.flatnonzero(figures["failed"] != ALL_WELL)[:1].tolist()])
        stretch = self._stretch(figures, max(holding, 1))
        if holding:
            observer.observe_stretch(stretch)
        else:  # the observer looks for itself, and says what is wrong
            observer.observe(stretch.state(0))
        return None

    def _run(self, count: int) -> dict[str, Ints]:
        """Play `count` rounds, and return each figure by round."""

        def play(first: int, stop: int, thread: int) -> None:
            part = {"start": self.start, "first_pass": first, "stop_pass": stop, "thread": thread}
            self._function(self._addresses | part)

        if self._threads == 1:
            play(0, count * rounds.PASSES, 0)
        else:
            with ThreadPoolExecutor(self._threads, "actorq") as pool:
                for at in range(count * rounds.PASSES):  # each needs all of the one before
                    list(pool.map(functools.partial(play, at, at + 1), range(self._threads)))
        return {
            name: _ACROSS_THREADS[how].reduce(self._figures[:count, :, at], axis=1)
            for at, (name, (how, _, _)) in enumerate(rounds.FIGURES.items())
        }

    def _stretch(self, figures: dict[str, Ints], count: int) -> Stretch:
        by_round, rank = self.by_round, figures["rank"][:count]
        wasted = (self.torus.links - figures["used"][:count]).tolist()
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

        return Stretch(
            longest=(rank >> 32).tolist(),
            longest_link=(~rank & LONGEST).tolist(),
            shortest=figures["shortest"][:count].tolist(),
            arrived=figures["arrived"][:count].tolist(),
            departed=figures["departed"][:count].tolist(),
            digest=figures["digest"][:count].tolist(),
            wasted=wasted,
            private=private,
            drew=drew,
            state=state,
        )
