"""The flooding loops, compiled. Importing this imports Numba."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from actorq.model.torus import Ints, Smalls


def compiled_loop(loop: Callable[..., None], shifts: Smalls, /, *tables: Ints) -> Smalls:
    # The loops jump about in memory, so narrow tables make them a third faster.
    narrow = all(table.max() < 2**30 for table in tables)
    given = (table.astype(np.int32) if narrow else table for table in tables)
    _jit(loop)(shifts, *given)
    return shifts


@cache
def _jit(loop: Callable[..., None]) -> Any:
    return numba.njit(loop, nogil=True)
