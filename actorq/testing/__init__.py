"""Tools for testing a control under faults and in different orders of events.

`simulate` opens a run that a test can step and interfere with. The assertions check a run, and
`verify` tries every placement of a few faults. Installing actorq also gives pytest a fixture,
``simulate``, and a marker, ``explore``.

An assertion's error says where it failed, in its text and in its attributes ``round`` and ``link``.
"""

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
