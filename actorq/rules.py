"""The built-in local rules as plain functions, to call on a view or to build on."""

from actorq.control.even_local import even_local
from actorq.control.rules import (
    balance,
    fixed,
    longest_first,
    max_pressure,
    paper_local,
    thrifty,
    turn_pressure,
)

__all__ = [
    "balance",
    "even_local",
    "fixed",
    "longest_first",
    "max_pressure",
    "paper_local",
    "thrifty",
    "turn_pressure",
]
