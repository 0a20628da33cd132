"""A run as a row of moments, with the messages in flight and the links' values at each.

A *moment* is an instant at which somebody sends or changes, or else the last at which anything
lands in its tick. Moments are numbered through the page, and packed in a *slice* for each round,
whose last moment is the round's end. With no barrier, links may be in any of their own rounds
during a slice. `readSlice`, in the page, reads one.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from actorq.protocol.messages import MANY_HOPS, Phase
from actorq.support import strict_json
from actorq.trace.explain.mail import Mail
from actorq.trace.export.wording import body_in_words, stage
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.times import Instant, Times
from actorq.trace.viewer.packing import number_or_label, packed_json


class _Flight(NamedTuple):
    sender: int
    receiver: int
    text: tuple[Any, ...]
    sent: Instant
    ended: Instant | None
    serial: int  # these two order a link's sendings and landings within a moment
    position: int


class _Change(NamedTuple):
    at: Instant
    link: int
    round: int  # the link's own
    is_whole: bool  # the link has no other values
    values: dict[str, Any]


class Timeline:
    """Give each round to `add` in turn. `names` has those of the values that links took."""

    def __init__(self, trace: TraceFile) -> None:
        self._trace, self._times = trace, Times(trace)
        self._ends = [self._times.end_of(round) for round in range(trace.rounds + 1)]
        self.names: dict[str, None] = {}
        self._flights = defaultdict[int, list[_Flight]](list)  # by slice, until it is packed
        self._changes = defaultdict[int, list[_Change]](list)
        self._is_busy: dict[Instant, bool] = {}  # or else it may join the next of its tick
        self._latest: dict[int, tuple[int, dict[str, Any]]] = {}  # by link: its round and values
        self._last_known: dict[int, Instant] = {}  # by link
        self._ticks: list[int] = []  # by moment
        self._slices: dict[int, dict[str, Any]] = {}

    def to_json(self, last_round: int) -> dict[str, Any]:
        """What there is once `last_round` has been added."""
        trace = self._trace
        most = trace.last_own_round if trace.free else trace.scenario["limit"]
        if not trace.has_barrier and last_round < most:
            # A link that is ahead of the others goes on into rounds of which nothing is known.
            for link, known in self._last_known.items():
                after = known._replace(beat=known.beat + 1)
                self._add_change(_Change(after, link, last_round, True, {}), is_busy=False)
        self._pack()
        return {"ticks": packed_json(self._ticks), "slices": self._slices}

    def add(self, mail: Mail, decided: dict[str, list[Any]]) -> dict[int, list[int]]:
        """Take a round's timed mail and, by name, each link's value as it decided.

        Returns, by link, the other slices in which some of that round of its own is to be found.
        """
        round, found_in = mail.round, defaultdict[int, set[int]](set)
        for flight, is_sent, is_heard in self._flights_in(mail):
            first = self._slice_of(flight.sent)
            if is_heard:
                found_in[flight.receiver].add(first)
            if is_sent:
                found_in[flight.sender].add(first)
                self._is_busy[flight.sent] = True
                self._know(flight.sender, flight.sent)
                last = self._trace.rounds
                if flight.ended is not None:
                    self._is_busy.setdefault(flight.ended, False)
                    last = min(self._slice_of(flight.ended), last)
                for each in range(first, last + 1):
                    self._flights[each].append(flight)
        for change, is_busy in self._changes_in(round, decided):
            self._add_change(change, is_busy)
            self._know(change.link, change.at)
            found_in[change.link].add(self._slice_of(change.at))
        if self._trace.has_barrier:  # so that no later round adds to this one's slice
            self._pack()
            return {}
        return {link: sorted(found - {round}) for link, found in found_in.items()}

    def _add_change(self, change: _Change, is_busy: bool) -> None:
        self._is_busy[change.at] = is_busy or self._is_busy.get(change.at, False)
        self._changes[self._slice_of(change.at)].append(change)

    def _know(self, link: int, at: Instant) -> None:
        self._last_known[link] = max(at, self._last_known.get(link, at))

    def _slice_of(self, instant: Instant) -> int:
        return bisect.bisect_left(self._ends, instant, lo=1)

    def _flights_in(self, mail: Mail) -> Iterator[tuple[_Flight, bool, bool]]:
        texts: dict[int, tuple[Any, ...]] = {}
        journeys: dict[object, tuple[Instant, Instant | None]] = {}
        for sender, receiver, text, row in mail.letters:
            if (about := texts.get(id(m := text.record))) is None:
                said = (stage(m), m.kind, body_in_words(m), text.remarks, m.fate)
                about = texts[id(m)] = (*said, m.round, m.used_round or m.round)
            position, _, serial, *beats = row[11:]
            if (journey := journeys.get(key := (id(m), position is None, *beats))) is None:
                journey = journeys[key] = self._times.journey(row)
            order = (serial, position or 0) if row[1] in MANY_HOPS else (0, 0)
            yield _Flight(sender, receiver, about, *journey, *order), text.is_sent, text.is_heard

    def _changes_in(
        self, round: int, decided: dict[str, list[Any]]
    ) -> Iterator[tuple[_Change, bool]]:
        """Each with whether it makes a moment of its own."""
        trace, times, recorded = self._trace, self._times, set()

        def remembered(link: int) -> dict[str, Any]:
            return {"memory": decided["memory"][link]} if "memory" in decided else {}

        sql = "SELECT link, tick, phase, beat, is_whole, shown FROM turn WHERE round = ?"
        for link, tick, phase, beat, is_whole, text in trace.query(f"{sql} ORDER BY 1, nth", round):
            values = {name: number_or_label(v) for name, v in strict_json.loads(text).items()}
            values |= remembered(link) if is_whole else {}
            recorded.add(link)
            self.names |= dict.fromkeys(values)
            at = times.at(tick, round, phase, beat)
            yield _Change(at, link, round, is_whole, values), phase != Phase.MEASURE
        if not trace.has_barrier:
            return

        # Behind the barrier, every link decides in one phase and passes agents in another.
        begins = times.at(self._ends[round - 1].tick, round, Phase.SWITCH, 0)
        decides, passes = (
            times.at(times.tick_of(round, phase), round, phase, 0)
            for phase in (Phase.REQUEST, Phase.TRANSFER)
        )
        queues, passed = trace.state(round - 1).queues.tolist(), trace.state(round).passed.tolist()
        down = set(trace.down(round))
        for link in sorted(set(range(trace.torus.links)) - recorded):
            values = {"queue": queues[link], **remembered(link)}
            values |= {"down": "True"} if link in down else {}
            yield _Change(begins, link, round, True, values), False
            if values := {k: v[link] for k, v in decided.items() if k != "memory"}:
                yield _Change(decides, link, round, False, values), False
            if passed[link]:
                left = {"queue": queues[link] - passed[link]}
                yield _Change(passes, link, round, False, left), False

    def _pack(self) -> None:
        """Number the moments of all that has been added, and pack their slices."""
        slices = sorted(each for each in {*self._flights, *self._changes} if each < len(self._ends))
        is_busy = self._is_busy | {self._ends[each]: True for each in slices}
        instants, moments, first = sorted(is_busy), {}, len(self._ticks)
        for instant, following in itertools.zip_longest(instants, instants[1:]):
            moments[instant] = len(self._ticks)
            if is_busy[instant] or following is None or following.tick > instant.tick:
                self._ticks.append(instant.tick)
        for each in slices:
            last = moments[self._ends[each]]
            parts = {
                **_columns(self._flights[each], moments, first),
                "changes": self._with_opening(self._changes[each], moments, first),
            }
            self._slices[each] = {"first": first, "last": last, "packed": packed_json(parts)}
            first = last + 1
        self._flights.clear()
        self._changes.clear()
        self._is_busy.clear()

    def _with_opening(
        self, changes: list[_Change], moments: dict[Instant, int], first: int
    ) -> list[Any]:
        """A slice's changes, after the values with which links enter it."""
        changes.sort(key=attrgetter("at"))
        fresh = {each.link for each in changes if each.is_whole and moments[each.at] == first}
        carried = (pair for pair in self._latest.items() if pair[0] not in fresh)
        rows: list[Any] = [(-1, link, round, True, values) for link, (round, values) in carried]
        for at, link, round, is_whole, values in changes:
            rows.append((moments[at] - first, link, round, is_whole, values))
            self._latest[link] = round, values if is_whole else self._latest[link][1] | values
        return rows


def _columns(flights: list[_Flight], moments: dict[Instant, int], first: int) -> dict[str, Any]:
    """Messages as columns of small numbers that repeat, which compress well."""
    texts: dict[tuple[Any, ...], int] = {}
    places = [texts.setdefault(flight.text, len(texts)) for flight in flights]
    receivers = itertools.pairwise([0, *(flight.receiver for flight in flights)])
    positions = itertools.pairwise([0, *(flight.position for flight in flights)])
    return {
        "texts": list(texts),
        "text": places,
        "receiver": [after - before for before, after in receivers],
        "position": [after - before for before, after in positions],
        "sender": [flight.sender - flight.receiver for flight in flights],
        "serial": [flight.serial for flight in flights],
        "sent": [moments[flight.sent] - first for flight in flights],
        "lasts": [f.ended and moments[f.ended] - moments[f.sent] for f in flights],
    }
