"""Read every link after a round, to make the `State` for the observer. No link sees it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import attrs
import numpy as np

from actorq.control.own_state import READS_THE_ROUND, read_instance, state_of
from actorq.model.torus import read_only
from actorq.model.traffic import Demand
from actorq.protocol.link import LinkNode, Reading
from actorq.protocol.local import RuleTalk
from actorq.protocol.subclassing import SubclassedNode, doubt_about
from actorq.protocol.talk import ProtocolHost
from actorq.record.repeats import private_digest
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.usercode.parts import ATOMS
from actorq.usercode.snapshot import Snapshot


@attrs.define
class _Round:
    """What has been read so far of one round, by link id."""

    readings: dict[int, Reading] = attrs.Factory(dict)
    memories: dict[int, tuple[int, Any, Any]] = attrs.Factory(dict)  # a rule's, with its note
    protocols: dict[int, Snapshot] = attrs.Factory(dict)
    strayed: bool = False


class Probe:
    def __init__(self, scenario: Scenario, links: Sequence[LinkNode]) -> None:
        self._torus = torus = scenario.torus
        self.looks_at_protocols = not scenario.traffic  # to find loops
        self._doubt = None
        if isinstance(links[0], SubclassedNode):
            self._doubt = doubt_about(type(links[0].link))
        self._too_large: dict[int | str, Snapshot] = {}  # by when its protocol took over
        self._rounds: defaultdict[int, _Round] = defaultdict(_Round)
        self._outputs: defaultdict[int, dict[int, Any]] = defaultdict(dict)
        self._crossed, self._departed = 0, np.zeros(torus.links, np.int64)

    def read(self, round: int, link: LinkNode) -> None:
        found, talk = self._rounds[round], link.talk
        found.readings[link.id] = link.reading()
        if isinstance(talk, RuleTalk):
            memory, note = talk.memory, talk.note
            if memory != 0 or note != 0 or type(memory) not in ATOMS or type(note) not in ATOMS:
                found.memories[link.id] = link.id, memory, note
        elif isinstance(talk, ProtocolHost) and self.looks_at_protocols:
            self._read_protocol(found, link, talk)
        if isinstance(link, SubclassedNode) and link.strayed:
            found.strayed = True

    def _read_protocol(self, found: _Round, link: LinkNode, host: ProtocolHost) -> None:
        """State that has outgrown its limit, as a log does, is not looked at again."""
        since = link.in_force.after
        instance = self._too_large.get(since) or read_instance(host.protocol, self._torus.links)
        found.protocols[link.id] = instance
        if not instance.is_whole:
            self._too_large[since] = instance

    def note_output(self, link: LinkNode) -> None:
        self._outputs[link.agenda.round][link.id] = link.dice.output

    def has_all(self, round: int) -> bool:
        return len(self._rounds[round].readings) == self._torus.links

    def state(
        self,
        round: int,
        *,
        slots: int,
        demand: Demand | None,
        messages: Mapping[str, int],
        hops: int,
        faulty: bool,
    ) -> State:
        torus, found = self._torus, self._rounds.pop(round)
        in_order = map(found.readings.__getitem__, range(torus.links))
        table = np.fromiter(chain.from_iterable(in_order), np.int64).reshape(torus.links, -1)
        links: Any = Reading._make(table.T)  # each field is now an array

        in_transit = links.sent_ahead[torus.pred] - links.got_ahead
        totals: Any = Reading._make(table.sum(axis=0).tolist())
        if totals.sent_turning or totals.got_turning:
            in_transit += torus.crosswise(links.sent_turning[torus.pred]) - links.got_turning
        ever_crossed = totals.sent_ahead + totals.sent_turning + totals.departed
        crossed, self._crossed = ever_crossed - self._crossed, ever_crossed
        departed = None
        if demand:
            departed, self._departed = links.departed - self._departed, links.departed.copy()

        memories = [found.memories[id] for id in sorted(found.memories)]
        outputs: dict[int, Any] = {}
        for earlier in sorted(each for each in self._outputs if each <= round):
            outputs |= self._outputs.pop(earlier)
        state = State(
            round=round,
            queues=read_only(links.queue.copy()),
            green=links.green.astype(np.int8),
            passed=links.passed.astype(np.int8),
            shift=links.shift.astype(np.int8),
            in_transit=in_transit if np.count_nonzero(in_transit) else None,
            arrived=demand.arrivals if demand else None,
            departed=departed,
            wasted=slots - crossed,
            messages=messages,
            hops=hops,
            outputs=outputs,
            private=private_digest(*zip(*memories, strict=True)),
            drew=totals.rolls > 0,
            doubt=READS_THE_ROUND if totals.read_the_round else self._doubt,
            strayed=found.strayed,
            faulty=faulty,
        )
        if not found.protocols:
            return state
        return state.with_own_state(state_of(found.protocols[id] for id in sorted(found.protocols)))
