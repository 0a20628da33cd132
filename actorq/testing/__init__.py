"""A kit for concurrency tests: a harness, assertions, exhaustive search and a pytest plugin."""

from actorq.protocol.subclassing import Link
from actorq.testing.assertions import (
    assert_conserved,
    assert_local,
    assert_never_rises,
    assert_reaches_bound,
    assert_same,
)
from actorq.testing.harness import Harness, simulate
from actorq.testing.verification import Verification, verify

__all__ = [
    "Harness",
    "Link",
    "Verification",
    "assert_conserved",
    "assert_local",
    "assert_never_rises",
    "assert_reaches_bound",
    "assert_same",
    "simulate",
    "verify",
]
