"""The built-in local rules as plain functions, to call on a view or to build on."""

from actorq.control.rules import balance, fixed, longest_first, max_pressure, paper_local

__all__ = ["balance", "fixed", "longest_first", "max_pressure", "paper_local"]
