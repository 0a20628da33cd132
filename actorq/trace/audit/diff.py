"""Find the first round and link at which two recorded runs differ."""

from typing import Any

import attrs
import numpy as np

from actorq.trace.file.reader import TraceFile


@attrs.frozen
class Difference:
    """The first point at which two traces differ, from `Trace.diff`.

    Attributes:
        link: The link's name. None if the maps differ, or one run simply ends first.
        what: The difference in words, such as ``"green 2 against 1"``.
    """

    round: int
    link: str | None
    what: str

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        return attrs.asdict(self)

    def __str__(self) -> str:
        where = f" at {self.link}" if self.link else ""
        return f"They part in round {self.round}{where}: {self.what}."


def diff(one: TraceFile, other: TraceFile) -> Difference | None:
    """The first difference in what links asked for, their greens or their queues."""
    if one.torus != other.torus:
        return Difference(0, None, f"{one.torus!r} against {other.torus!r}")
    shared = min(one.rounds, other.rounds)
    for round in range(shared + 1):
        a, b = one.state(round), other.state(round)
        if not (one.free or other.free) and (asked := _first_flow(one, other, round)):
            return asked
        for what, left, right in (("green", a.green, b.green), ("queue", a.queues, b.queues)):
            for link in np.flatnonzero(left != right).tolist():
                words = f"{what} {left[link]} against {right[link]}"
                return Difference(round, one.names[link], words)
    if one.rounds == other.rounds:
        return None
    shorter = one if one.rounds == shared else other
    words = f"they agree until {shorter.path} ends, after round {shared}"
    return Difference(shared + 1, None, words)


def _first_flow(one: TraceFile, other: TraceFile, round: int) -> Difference | None:
    left, right = one.flows(round), other.flows(round)
    for link, flow in left.items():
        if right.get(link, flow) != flow:
            what = f"flow {flow.name.lower()} against {right[link].name.lower()}"
            with one.reading():
                return Difference(round, one.names[link], what)
    return None
