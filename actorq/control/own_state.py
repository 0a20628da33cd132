"""Follow, from round to round, the state that a user's control keeps outside actorq.

A run is in a loop only if everything that can sway it has repeated. actorq knows the queues, the
shifts, the memories and the notes. The rest is found by a `Survey` of the user's code.
"""

from collections.abc import Callable
from typing import NamedTuple

from actorq.control.survey import Survey
from actorq.usercode import plain

LARGE = 20_000  # values, which take longer to survey than a small round takes to play
READS_THE_ROUND = "reads the number of the round, which never repeats"


class Sighting(NamedTuple):
    """What one look at a user's code found."""

    digest: int = 0
    drew: bool = False  # from a generator of its own, since the last look
    blind: str | None = None  # why the digest cannot be trusted
    changed: str | None = None  # a variable that differs since the last look


class Watch:
    """Looks at what `code` returns after each round, and says what is different."""

    def __init__(self, code: Callable[[], object]) -> None:
        self._code = code
        self._last, self._digest = self._survey()
        self._gave_up = self._last.blind if self._last.gave_up else None

    @property
    def is_slow(self) -> bool:
        return self._last.size > LARGE and not self._gave_up

    def look(self) -> Sighting:
        if self._gave_up:
            return Sighting(blind=self._gave_up)
        before, digest_before = self._last, self._digest
        self._last, self._digest = survey, digest = self._survey()
        changed = None
        if digest != digest_before:
            different = (n for n, t in survey.variables.items() if before.variables.get(n) != t)
            changed = next(different, "its object")
            if survey.size > LARGE:
                self._gave_up = f"keeps state of its own ({changed}) that is too large to follow"
        if survey.blind and (survey.gave_up or survey.size > LARGE):
            self._gave_up = survey.blind
        drew = survey.generators != before.generators
        return Sighting(digest, drew, survey.blind or self._gave_up, changed)

    def _survey(self) -> tuple[Survey, int]:
        survey = Survey()
        return survey, hash((survey.describe(self._code()), survey.finish()))


class Instances:
    """One look at the objects that actorq has made from a user's class, such as a protocol."""

    def __init__(self, links: int, too_large: str | None = None) -> None:
        self.too_large = too_large  # once it is set, nothing more is looked at
        self._most = 500 + 8 * links  # values in one object: room for a table of all the links
        self._survey = Survey()
        self._texts: dict[int, str] = {}

    def add(self, id: int, instance: object) -> None:
        if self.too_large:
            return
        survey, attributes = self._survey, plain.attributes(instance)
        survey.size = 0
        self._texts[id] = survey.describe(sorted(attributes.items()))
        if survey.size > self._most:
            largest = max(attributes, key=lambda name: len(survey.describe(attributes[name])))
            self.too_large = f"keeps state (self.{largest}) that is too large to follow"

    def sighting(self) -> Sighting:
        survey = self._survey
        texts = (*sorted(self._texts.items()), survey.finish(), *sorted(survey.generators))
        return Sighting(digest=hash(texts), blind=self.too_large or survey.blind)
