"""Counter-based random numbers.

A draw is a hash of the seed, its purpose, the round and the link, so it cannot depend on task order
or on what else was drawn. `fold` and `unit` take Python ints or ``uint64`` arrays, and compile.
"""

import enum
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_MASK = 2**64 - 1
Bits = TypeVar("Bits", int, NDArray[np.uint64])


class Purpose(enum.IntEnum):
    """Stored runs replay from these numbers: add to them, and never renumber."""

    LOAD = 1
    RULE = 2
    DELAY = 3
    DROP = 4
    DUPLICATE = 5
    ARRIVE = 6
    DEPART = 7
    TURN = 8
    DRIFT = 9
    JITTER = 10
    ORDER = 11
    DIGEST = 12
    MEASURE = 13
    MAP = 14


def fold(key: Bits | int, word: Bits) -> Bits:
    """Hash one more word into a key, with SplitMix64's constants."""
    z: Any = (key ^ word) + 0x9E3779B97F4A7C15 & _MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & _MASK
    return z ^ z >> 31  # type: ignore[no-any-return]


def unit(bits: Any) -> Any:
    """64 random bits as a float in [0, 1)."""
    return (bits >> 11) * 2.0**-53


def key(seed: int, purpose: Purpose, round: int = 0) -> int:
    return fold(fold(fold(0, seed), int(purpose)), round)


def bits(key: int, count: int) -> NDArray[np.uint64]:
    """One draw for each of `count` links or junctions."""
    return fold(key, np.arange(count, dtype=np.uint64))


def units(key: int, count: int) -> NDArray[np.float64]:
    return np.asarray(unit(bits(key, count)))
