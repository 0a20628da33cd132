"""Read every link after a round, to make the `State` for the observer. No link sees it."""

from collections import defaultdict
from collections.abc import Callable
from itertools import zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from actorq.control.own_state import READS_ITS_CLOCK, READS_THE_ROUND, own_state_of, read_instance
from actorq.model.dynamics import slots_on_offer
from actorq.model.maps import NOBODY, Ints, Map, read_only
from actorq.model.traffic import Demand
from actorq.protocol.fields import reader
from actorq.protocol.link import LinkNode, kept_by_a_link
from actorq.protocol.subclassing import SubclassedLinks, SubclassedNode
from actorq.protocol.talk import ProtocolHost, Talk
from actorq.record.repeats import private_digest
from actorq.record.state import State
from actorq.usercode.parts import once_a_class
from actorq.usercode.snapshot import Snapshot


class _Figures(NamedTuple):
    """What instruments show of the links after a round, each by id. Counts of agents are totals."""

    queue: Any
    green: Any
    passed: Any
    shift: Any
    pred_shift: Any
    sent_ahead: Any
    sent_turning: Any
    departed: Any
    got_ahead: Any
    got_turning: Any
    added: Any


_PATHS = [*(f"crossing.{name}" for name in _Figures._fields), "dice.rolls", "dice.round_was_read"]


@once_a_class
def _reader(talk: type[Talk]) -> Callable[[LinkNode], tuple[Any, ...]]:
    """It reads the figures, and then every other field that must repeat if the run is to loop."""
    return reader(f"self.{path}" for path in dict.fromkeys([*_PATHS, *kept_by_a_link(talk)]))


class _Round:
    """What has been read so far of one round, by link id."""

    def __init__(self) -> None:
        self.readings: dict[int, tuple[Any, ...]] = {}
        self.protocols: dict[int, Snapshot] = {}
        self.strayed = False
        self.doubt: str | None = None


class Probe:
    """`doubt` is why no round of this run need repeat, if there is such a reason."""

    def __init__(self, torus: Map) -> None:
        self._torus, self.looks_for_loops = torus, True
        self.doubt: str | None = None
        self.own_links: SubclassedLinks | None = None
        self._too_large: dict[int | str, Snapshot] = {}  # by when its protocol took over
        self._rounds: defaultdict[int, _Round] = defaultdict(_Round)
        self._outputs: defaultdict[int, dict[int, Any]] = defaultdict(dict)
        self._by_pred = itemgetter(*torus.pred.tolist())
        self._crossed, self._departed = 0, read_only(np.zeros(torus.links, np.int64))
        self._added = (0,) * torus.links

    def read(self, round: int, link: LinkNode) -> None:
        found, talk = self._rounds[round], link.talk
        found.readings[link.id] = _reader(type(talk))(link)
        if type(talk) is ProtocolHost and self.looks_for_loops:
            self._read_protocol(found, link, talk)
        if type(link) is SubclassedNode and self.own_links:
            found.readings[link.id] += (self.own_links.left_over(link),)
            found.strayed |= link.strayed

    def _read_protocol(self, found: _Round, link: LinkNode, host: ProtocolHost) -> None:
        """State that has outgrown its limit, as a log does, is not looked at again."""
        since = link.in_force.after
        instance = self._too_large.get(since)
        instance = instance or read_instance(host.protocol, self._torus.links, host.storage)
        if host.read_its_clock:
            found.doubt = READS_ITS_CLOCK
        found.protocols[link.id] = instance
        if not instance.is_whole:
            self._too_large[since] = instance

    def note_output(self, link: LinkNode) -> None:
        self._outputs[link.agenda.round][link.id] = link.dice.output

    def _in_transit(self, links: _Figures) -> Ints | None:
        """By link, the agents that were sent to it and that it has not counted. None for none."""
        sent, torus = self._by_pred(links.sent_ahead + NOBODY), self._torus
        has_turns = any(links.sent_turning) or any(links.got_turning)
        if sent == links.got_ahead and not has_turns:
            return None
        in_transit = np.array(sent, np.int64) - links.got_ahead
        if has_turns:
            turning = np.array(self._by_pred(links.sent_turning + NOBODY), np.int64)
            in_transit += torus.beside("borth", turning) - links.got_turning
        return in_transit if np.count_nonzero(in_transit) else None

    def has_all(self, round: int) -> bool:
        return len(self._rounds[round].readings) == self._torus.links

    def state(
        self, round: int, slots: int | None, demand: Demand | None, **from_the_clock: Any
    ) -> State:
        """The state after a round. `slots` is the green on offer, if links are out of step."""
        torus, found = self._torus, self._rounds.pop(round)
        readings = map(found.readings.__getitem__, range(torus.links))
        columns = list(zip_longest(*readings, fillvalue=0))
        links = _Figures._make(columns[: len(_Figures._fields)])
        rolls, read_the_round, *private = columns[len(links) :]

        ever_crossed = sum(links.sent_ahead) + sum(links.sent_turning) + sum(links.departed)
        crossed, self._crossed = ever_crossed - self._crossed, ever_crossed
        departed = None
        if demand:
            ever_departed = read_only(np.array(links.departed, np.int64))
            departed, self._departed = ever_departed - self._departed, ever_departed

        added = None if links.added == self._added else np.subtract(links.added, self._added)
        self._added = links.added

        green, passed, shift = np.array([links.green, links.passed, links.shift]).astype(np.int8)
        outputs: dict[int, Any] = {}
        for earlier in sorted(each for each in self._outputs if each <= round):
            outputs |= self._outputs.pop(earlier)
        if demand and demand.on_a_road:
            slots = 0  # only the road knows what was wasted
        state = State(
            round=round,
            queues=read_only(np.array(links.queue, np.int64)),
            green=green,
            passed=passed,
            shift=shift,
            in_transit=self._in_transit(links),
            arrived=demand.arrivals if demand else None,
            departed=departed,
            added=added,
            wasted=int(
                (slots_on_offer(torus, shift, passed) if slots is None else slots) - crossed
            ),
            outputs=outputs,
            private=private_digest(*private) if self.looks_for_loops else 0,
            drew=any(rolls),
            doubt=READS_THE_ROUND if any(read_the_round) else found.doubt or self.doubt,
            strayed=found.strayed,
            **from_the_clock,
        )
        if not found.protocols:
            return state
        return state.with_own_state(
            own_state_of(found.protocols[id] for id in sorted(found.protocols))
        )
