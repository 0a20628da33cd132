"""Every start within a range of queues, and what a search of them proves."""

import math
from typing import Any

import attrs

from actorq.model.maps import Map
from actorq.model.torus import Torus
from actorq.support.errors import InputError
from actorq.support.spans import Span

MOST_STARTS = 2_000_000


def count_starts(torus: Map, queues: Span) -> int:
    """How many starts have all their queues in a range. Raises `InputError` if too many to try."""
    width, links = queues.last - queues.first + 1, torus.links
    number = f"{width:,}^{links:,}"
    if links * math.log10(width) < 24:  # or merely writing it out could take hours
        starts: int = width**links
        if starts <= MOST_STARTS:
            return starts
        number += f" = {starts:,}"
    raise InputError(
        f"queues in {queues} on {torus} make {number} starts, past the limit of {MOST_STARTS:,}; "
        "narrow the range or the size"
    )


@attrs.frozen
class Coverage:
    """What a search of every start covered. Its runs had closed rings, the barrier and no faults.

    Attributes:
        torus: The one map.
        queues: The least and the most that each queue began with.
        starts: How many starts that makes.
        tried: How many of them were run: all, unless the search was interrupted.
        max_rounds: The limit for each run.
        obstacles: Each reason why the search is no proof, in words.
    """

    torus: Map
    queues: Span
    starts: int
    tried: int
    max_rounds: int
    obstacles: list[str]

    @property
    def proved(self) -> bool:
        """Whether it is certain that the control fails on none of these starts."""
        return not self.obstacles

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        return {
            "size": str(self.torus),
            **{key: v for key, v in self.torus.describe().items() if key not in ("rows", "cols")},
            "queues": list(self.queues),
            "starts": self.starts,
            "tried": self.tried,
            "max_rounds": self.max_rounds,
            "obstacles": self.obstacles,
        }

    def __str__(self) -> str:
        torus = self.torus
        share = f"part of the {self.starts:,} starts" if self.tried < self.starts else "every start"
        outcome = "Proved: it fails on none of them. Nothing is claimed of any other start."
        if self.obstacles:
            outcome = f"Not proved: {'; '.join(self.obstacles)}."
        where = f"a {torus.in_words}"
        if isinstance(torus, Torus):
            where = f"{torus}, rows heading {torus.row_headings} and columns {torus.col_headings}"
        return f"That is {share} with queues in {self.queues} on {where}.\n{outcome}"
