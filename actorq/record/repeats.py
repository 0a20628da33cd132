"""Notice when the whole state repeats, keeping only a digest of each round."""

import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from actorq.model import draws
from actorq.model.torus import Ints
from actorq.record.state import State


class Repeats:
    """Two different states share a digest with a chance of about 2**-60."""

    def __init__(self, links: int) -> None:
        self._weights = draws.bits(draws.key(0, draws.Purpose.DIGEST), links).view(np.int64)
        self._seen: dict[tuple[int, int, int], int] = {}

    def forget(self) -> None:
        self._seen.clear()

    def first_seen(self, state: State) -> int:
        """Remember `state`, and return the first round that ended in it."""
        digest = (int(state.queues @ self._weights), hash(state.shift.tobytes()), state.private)
        return self._seen.setdefault(digest, state.round)


def private_digest(*columns: Sequence[Any] | Ints) -> int:
    """Digest memories and notes. Lists of ints and arrays agree, and all zeros gives 0."""
    packed = []
    for values in columns:
        try:
            numbers = values if isinstance(values, np.ndarray) else array.array("q", values)
            packed.append(numbers.tobytes() if np.any(numbers) else b"")
        except (TypeError, OverflowError):
            packed.append(repr(values).encode())  # not hash(), for which -1 equals -2
    return hash(tuple(packed)) if any(packed) else 0
