"""Run the flooding plans in machine code. Importing this imports Numba.

A flood's loop, from `control.floods`, is actorq's own code, so Numba compiles it as it stands. A
plan that only floods is called from within the compiled round. Any other calls `compiled_loop`.
"""

import contextlib
import functools
import inspect
import io
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from actorq.control import floods
from actorq.engines.arrays import cache, machine
from actorq.engines.arrays.errors import Refused
from actorq.engines.arrays.rounds import recipe_for
from actorq.engines.arrays.tape import Tape
from actorq.model.dynamics import BOTH, Flow
from actorq.model.maps import Ints, Map, Smalls
from actorq.model.traffic import RoundRates
from actorq.record.observer import Observer

Flood = Callable[..., None]
_LINK_ROUNDS = 2**10  # in one call: floods are slow, so few should be played past a verdict
_DIGIT = 8  # bits
_BACKWARD, _BOTH = int(Flow.BACKWARD), int(BOTH)


class CompiledFlood:
    """Plays a plan that does nothing but flood, many rounds at a time."""

    def __init__(self, loop: Flood, torus: Map, seed: int, is_open: bool) -> None:
        recipe = recipe_for(torus, (), (), remembers=False, is_open=is_open)
        plan = _planner(loop).address
        self._tape = Tape(torus, seed, recipe, threads=1, plan=plan, plan_tables=_tables(torus))
        self._most = max(1, _LINK_ROUNDS // torus.links)

    def play(self, observer: Observer, most: int, rates: RoundRates | None) -> None:
        """As for `CompiledRule`."""
        if self._tape.play(observer, min(most, self._most), rates) is not None:
            raise Refused("it ran out of memory")


@functools.lru_cache(maxsize=1)
def _tables(torus: Map) -> Any:
    """The number of junctions, and then a flood's tables, as one array."""
    return np.concatenate([[torus.junctions], *floods.tables(torus)]).astype(np.int32)


def compiled_loop(loop: Flood, shifts: Smalls, /, *tables: Ints) -> Smalls:
    """One flood, for a plan that does more besides."""
    # The loops jump about in memory, so narrow tables make them a third faster.
    kind = np.int32 if all(table.max() < 2**30 for table in tables) else np.int64
    _jit(loop, np.dtype(kind).name, len(tables))(shifts, *(table.astype(kind) for table in tables))
    return shifts


@functools.cache
def _jit(loop: Flood, kind: str, tables: int) -> Any:
    arrays = ["int8[::1]"] + [f"{kind}[::1]"] * tables
    signature = f"void({', '.join(arrays)})"
    return _kept(functools.partial(numba.njit, nogil=True), signature, loop, loop)


@functools.cache
def _planner(loop: Flood) -> Any:
    """`plans.flooder` for the compiled round to call. If it raises, Numba has it return 0."""
    register_jitable(loop)

    def plan(start: Any, answers: Any, tables: Any, links: int) -> int:
        junctions, ends = tables[0], 2 * links + 2
        both = numba.carray(tables, 1 + ends + 4 * junctions + 4)[1:]
        far, around = both[:ends], both[ends:]
        queues, shifts = np.empty(links + 1, np.int32), np.zeros(junctions + 1, np.int8)
        for link in range(links):
            queues[link] = start[link]
        queues[links], shifts[junctions] = floods.NO_QUEUE, 1
        loop(shifts, _longest_first(queues[:links]), queues, far, around)
        shifts[junctions] = 0

        def is_made(move: int) -> Any:
            return shifts[move >> 1] == 1 - 2 * (move & 1)

        for link in range(links):  # as in `dynamics.flows_for`
            answers[link], behind = is_made(far[2 * link]), far[2 * link + 1]
            if around[2 * behind] == 2 * links and is_made(behind):  # no `orth` holds up `pred`
                answers[link] = _BOTH if answers[link] else _BACKWARD
        return 1

    signature = "int64(CPointer(int32), CPointer(int8), CPointer(int32), int64)"
    return _kept(numba.cfunc, signature, plan, loop)


@register_jitable  # type: ignore[untyped-decorator]
def _longest_first(queues: Any) -> Any:
    """As `floods.longest_first`, by a radix sort, which Numba lacks."""
    order, spare = np.empty_like(queues), np.empty_like(queues)
    longest = shortest = queues[0]
    for link, queue in enumerate(queues):
        order[link] = len(queues) - 1 - link
        longest, shortest = max(longest, queue), min(shortest, queue)
    place, mask = 0, (1 << _DIGIT) - 1
    while (longest - shortest) >> place:
        starts = np.zeros(mask + 2, np.int32)
        for queue in queues:
            starts[(((longest - queue) >> place) & mask) + 1] += 1
        for digit in range(mask):
            starts[digit + 1] += starts[digit]
        for link in order:
            digit = ((longest - queues[link]) >> place) & mask
            spare[starts[digit]] = link
            starts[digit] += 1
        order, spare, place = spare, order, place + _DIGIT
    return order


def _kept(decorator: Any, signature: str, function: Any, loop: Flood) -> Any:
    """Compile a function, or load it.

    Numba trusts its own cache, and would run a damaged one. So it is given a private folder, which
    is filled from one entry of actorq's.
    """
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as folder:
        sources = [Path(each) for each in (__file__, inspect.getfile(loop))]
        versions = [(str(each), each.stat().st_mtime, each.read_bytes()) for each in sources]
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        tools = (numba.__version__, np.__version__, sys.version, machine.compiler(), settings)
        name = cache.name_for(loop.__name__, signature, versions, tools)
        if entry := cache.load(name):
            zipfile.ZipFile(io.BytesIO(entry)).extractall(folder)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled = decorator(signature, cache=True)(function)
        finally:
            numba.config.CACHE_DIR = usual
        if not entry:
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                for path in Path(folder).rglob("*"):
                    archive.write(path, path.relative_to(folder))
            cache.store(name, packed.getvalue())
        return compiled
    return decorator(signature)(function)
