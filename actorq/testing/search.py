"""Try every placement of up to some number of faults, round by round, and merge equal states.

From each state the search plays the next round with no fault, which shows the places where faults
could fall. It then plays the round again from a copy for each outcome of each place, and so on for
the places that come after that one. A state that it has been in before, with as many faults to
spare, is not followed again. Along the way it counts the placements that each run stands for.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Hashable, Iterator

from actorq.engines.actors.envelopes import Envelope
from actorq.scenario.script import Crash, Deliver, Fault
from actorq.support.errors import InputError
from actorq.testing.branches import Branch, Keys
from actorq.testing.orders import Orders
from actorq.testing.placements import THE_TALK, Counts, Place, Places, cost_of
from actorq.testing.properties import failure
from actorq.testing.reactions import Reactions

Placement = tuple[Fault, ...]


class Refuted(Exception):
    """`error` came in `round`. For a failure to recover, `since` is the last fault's round."""

    def __init__(self, script: Placement, error: Exception, round: int, since: int | None) -> None:
        self.script, self.error, self.round, self.since = script, error, round, since


class Search:
    """`on_play` is called before each round that is played, and may raise to end the search.

    With `every_order`, so it is for each state of a talk, of which there are then `within_talk`.
    """

    def __init__(
        self, places: Places, keys: Keys, on_play: Callable[[], object], every_order: bool
    ) -> None:
        self._places, self._keys, self._on_play = places, keys, on_play
        self._reactions = Reactions(keys, on_play) if every_order else None
        self.within_talk = 0
        self.seen: dict[Hashable, Counts] = {}  # the placements from each state on
        self._recovered: set[Hashable] = set()

    def start(self, branch: Branch, faults: int) -> Counts:
        """Raises `Refuted`, or returns the number of placements with 0, 1... faults."""
        self._check(branch, ())
        key = self._keys.of(branch)
        self._check_recovery(branch, key, ())
        return self._from(branch, key, (), faults)

    def _from(self, branch: Branch, key: Hashable, past: Placement, spare: int) -> Counts:
        if len(known := self.seen.get(key, [])) > spare:
            return known
        if branch.state.round == branch.claims.rounds:
            self.seen[key] = [1] + [0] * spare
            return self.seen[key]
        total, crashes = [0] * (spare + 1), self._places.for_crashes(branch) if spare else []
        # This round's faults, the first place that is still open, and the placements so far.
        waiting: deque[tuple[Placement, int, Counts]] = deque([((), 0, [1])])
        copy = branch.copies() if spare or self._reactions else None  # or it has only one future
        while waiting:
            faults, first_open, counts = waiting.popleft()
            left, script = spare - cost_of(faults), past + faults
            after = copy() if copy else branch
            has_talk = self._reactions is not None and cost_of(faults) == len(faults)
            sent = self._play(after, faults, script, watch=left > 0 or has_talk)
            places = [*crashes, *self._places_in(after, sent)] if left or has_talk else []
            for number, place in enumerate(places[first_open:], start=first_open + 1):
                if place is THE_TALK and copy:
                    place = self._places.for_talk(self._orders(copy(), faults, left))
                for outcome in (each for each in place.others if each.cost <= left):
                    more = (*faults, *self._places.faults(place, outcome))
                    waiting.append((more, number, _times(counts, outcome.counts, spare)))
                counts = _times(counts, place.harmless.counts, spare)

            after_key = self._keys.of(after)
            if branch.claims.recovers and not after.down_until:
                # A harmless fault changes no state, but does begin the count of rounds afresh.
                harmless = (f for each in places for f in self._places.faults(each, each.harmless))
                if cost_of(faults) or _end_of_crashes(past) == after.state.round:
                    self._check_recovery(after, after_key, script)
                elif fault := next(harmless, None):
                    self._check_recovery(after, after_key, (*script, fault))
            later = _times(counts, self._from(after, after_key, script, left), spare)
            total = [one + other for one, other in zip(total, later, strict=True)]
        self.seen[key] = total
        return total

    def _places_in(self, after: Branch, sent: list[Envelope]) -> Iterator[Place]:
        clock = after.world.clock
        free = [link.id for link in clock.links if link.talks_freely] if self._reactions else []
        return self._places.for_messages(sent, clock.agendas.down_in(after.state.round), free)

    def _orders(self, branch: Branch, faults: Placement, spare: int) -> list[list[Fault]]:
        def on_state() -> None:
            self._on_play()
            self.within_talk += 1

        assert self._reactions is not None
        branch.play_until_talk(faults)
        orders = Orders(branch, self._places.kinds, self._reactions, self._keys, on_state)
        return orders.scripts(spare)

    def _play(
        self, branch: Branch, faults: Placement, script: Placement, *, watch: bool
    ) -> list[Envelope]:
        self._on_play()
        with _refuting(script, branch.state.round + 1):
            sent = branch.play(faults, watch=watch)
        self._keys.check_clocks(branch)
        ordered = {fault for fault in faults if isinstance(fault, Deliver)}
        if not ordered <= branch.world.clock.network.fault_log.matched:
            self._keys.doubt_about_orders = (
                "the links did not follow an order that the search found"
            )
        self._check(branch, script)
        return sent

    def _check(self, branch: Branch, script: Placement) -> None:
        moment = branch.moment
        with _refuting(script, moment.round):
            for name, holds in branch.claims.always.items():
                if error := failure(f"always {name!r} is false", branch.ask(name, holds), moment):
                    raise error

    def _check_recovery(self, branch: Branch, key: Hashable, script: Placement) -> None:
        if not branch.claims.recovers or key in self._recovered:
            return
        self._recovered.add(key)
        since, branch = branch.state.round, branch.copies()()
        pending = dict(branch.claims.recovers)
        while pending:
            self._play(branch, (), script, watch=False)
            moment = branch.moment
            with _refuting(script, moment.round, since):
                for name, holds in list(pending.items()):
                    truth = branch.ask(name, holds)
                    if not (error := failure(f"eventually {name!r} is still false", truth, moment)):
                        del pending[name]
                    elif moment.round == since + branch.claims.within:
                        raise error


@contextlib.contextmanager
def _refuting(script: Placement, round: int, since: int | None = None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise Refuted(script, error, round, since) from None


def _end_of_crashes(script: Placement) -> int:
    return max((f.rounds.last for f in script if isinstance(f, Crash)), default=0)


def _times(one: Counts, other: Counts, most: int) -> Counts:
    """The placements that combine one of each, as polynomials multiply."""
    product = [0] * (most + 1)
    for faults, number in enumerate(one):
        for more, times in enumerate(other[: most + 1 - faults]) if number else ():
            product[faults + more] += number * times
    return product
