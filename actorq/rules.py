"""The built-in local rules as plain functions, to call on a view or to build on.

A rule takes a `LinkView`, which is all that one link knows, and returns what that link asks for. A
`Scenario` also takes each by name, with hyphens for underscores: ``control="paper-local"``.

Example:
    >>> import actorq as aq
    >>> aq.rules.longest_first(aq.LinkView.build(9, orth=4))
    <Flow.FORWARD: 1>
"""

from actorq.control.even_local import even_local
from actorq.control.rules import (
    balance,
    coin_balance,
    fixed,
    longest_first,
    max_pressure,
    paper_local,
    thrifty,
    turn_pressure,
)

__all__ = [
    "balance",
    "coin_balance",
    "even_local",
    "fixed",
    "longest_first",
    "max_pressure",
    "paper_local",
    "thrifty",
    "turn_pressure",
]
