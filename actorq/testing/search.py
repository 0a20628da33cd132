"""Try every placement of up to some number of faults, round by round, and merge equal states.

From each state the search plays the next round with no fault, which shows the places where faults
could fall. It then plays the round again from a copy for each outcome of each place, and so on for
the places that come after that one. A state that it has been in before, with as many faults to
spare, is not followed again. Along the way it counts the placements that each run stands for.
"""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

from actorq.engines.actors.envelopes import Envelope
from actorq.scenario.script import Crash, Fault
from actorq.support.errors import InputError
from actorq.testing.placements import Counts, Places
from actorq.testing.properties import Moment, Property, failure
from actorq.testing.worlds import Keys, World

Faults = tuple[Fault, ...]


class Claims(NamedTuple):
    rounds: int  # in which faults may fall
    always: Mapping[str, Property]
    recovers: Mapping[str, Property]
    within: int


class Refuted(Exception):
    """`error` came in `round`. For a failure to recover, `since` is the last fault's round."""

    def __init__(self, script: Faults, error: Exception, round: int, since: int | None) -> None:
        self.script, self.error, self.round, self.since = script, error, round, since


class Search:
    """`on_play` is called before each round that is played, and may raise to end the search."""

    def __init__(
        self, claims: Claims, places: Places, keys: Keys, on_play: Callable[[], object]
    ) -> None:
        self._claims, self._places, self._keys, self._on_play = claims, places, keys, on_play
        self.seen: dict[Hashable, Counts] = {}  # the placements from each state on
        self._recovered: set[Hashable] = set()

    def start(self, world: World, faults: int) -> Counts:
        """Raises `Refuted`, or returns the number of placements with 0, 1... faults."""
        self._check(world, ())
        key = self._keys.of(world)
        self._check_recovery(world, key, ())
        return self._from(world, key, (), faults)

    def _from(self, world: World, key: Hashable, past: Faults, spare: int) -> Counts:
        if len(known := self.seen.get(key, [])) > spare:
            return known
        if world.state.round == self._claims.rounds:
            self.seen[key] = [1] + [0] * spare
            return self.seen[key]
        total, crashes = [0] * (spare + 1), self._places.for_crashes(world) if spare else []
        # This round's faults, the first place that is still open, and the placements so far.
        waiting: deque[tuple[Faults, int, Counts]] = deque([((), 0, [1])])
        while waiting:
            faults, first_open, counts = waiting.popleft()
            left, script, after = spare - len(faults), past + faults, world.copy()
            sent = self._play(after, faults, script, watch=left > 0)
            down = after.clock.agendas.down_in(after.state.round) if left else ()
            places = [*crashes, *self._places.for_messages(sent, down)] if left else []
            for number, place in enumerate(places[first_open:], start=first_open + 1):
                for outcome in (each for each in place.others if len(each.choice) <= left):
                    more = (*faults, *self._places.faults(place, outcome))
                    waiting.append((more, number, _times(counts, outcome.counts, spare)))
                counts = _times(counts, place.harmless.counts, spare)

            after_key = self._keys.of(after)
            if self._claims.recovers and not after.down_until:
                # A harmless fault changes no state, but does begin the count of rounds afresh.
                harmless = (f for each in places for f in self._places.faults(each, each.harmless))
                if faults or _end_of_crashes(past) == after.state.round:
                    self._check_recovery(after, after_key, script)
                elif fault := next(harmless, None):
                    self._check_recovery(after, after_key, (*script, fault))
            later = _times(counts, self._from(after, after_key, script, left), spare)
            total = [one + other for one, other in zip(total, later, strict=True)]
        self.seen[key] = total
        return total

    def _play(self, world: World, faults: Faults, script: Faults, *, watch: bool) -> list[Envelope]:
        self._on_play()
        round = world.state.round + 1
        try:
            sent = world.play(faults, watch=watch)
        except InputError:
            raise
        except Exception as error:
            raise Refuted(script, error, round, None) from None
        self._check(world, script)
        return sent

    def _check(self, world: World, script: Faults) -> None:
        moment = Moment(world.scenario, world.state, world.clock.links)
        for name, holds in self._claims.always.items():
            if error := failure(f"always {name!r} is false", holds, moment):
                raise Refuted(script, error, moment.round, None)

    def _check_recovery(self, world: World, key: Hashable, script: Faults) -> None:
        if not self._claims.recovers or key in self._recovered:
            return
        self._recovered.add(key)
        pending, since, world = dict(self._claims.recovers), world.state.round, world.copy()
        while pending:
            self._play(world, (), script, watch=False)
            moment = Moment(world.scenario, world.state, world.clock.links)
            for name, holds in list(pending.items()):
                if not (error := failure(f"eventually {name!r} is still false", holds, moment)):
                    del pending[name]
                elif moment.round == since + self._claims.within:
                    raise Refuted(script, error, moment.round, since)


def _end_of_crashes(script: Faults) -> int:
    return max((f.rounds.last for f in script if isinstance(f, Crash)), default=0)


def _times(one: Counts, other: Counts, most: int) -> Counts:
    """The placements that combine one of each, as polynomials multiply."""
    product = [0] * (most + 1)
    for faults, number in enumerate(one):
        for more, times in enumerate(other[: most + 1 - faults]) if number else ():
            product[faults + more] += number * times
    return product
