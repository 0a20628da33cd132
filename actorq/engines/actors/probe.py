"""Instruments on the links, read for the observer. No link ever sees a reading."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from actorq.model.torus import Torus, read_only
from actorq.model.traffic import Demand
from actorq.protocol.link import Link
from actorq.record.repeats import private_digest
from actorq.record.state import State

_NUMBERS = (
    *("id", "queue", "green", "passed", "shift", "dice.rolls"),
    *("sent_ahead", "got_ahead", "sent_turning", "got_turning", "departed"),
)
_read_numbers = attrgetter(*_NUMBERS)
_read_private = attrgetter("id", "memory", "note")


class Probe:
    def __init__(self, torus: Torus) -> None:
        self._torus = torus
        self._numbers: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
        self._private: defaultdict[int, list[tuple[Any, ...]]] = defaultdict(list)
        self._crossed, self._departed = 0, np.zeros(torus.links, np.int64)

    def read(self, round: int, links: Iterable[Link]) -> None:
        self._numbers[round] += map(_read_numbers, links)
        self._private[round] += (_read_private(x) for x in links if x.memory != 0 or x.note != 0)

    def has_all(self, round: int) -> bool:
        return len(self._numbers[round]) == self._torus.links

    def state(
        self, round: int, *, slots: int, demand: Demand | None, messages: int, faulty: bool
    ) -> State:
        torus = self._torus
        table = np.fromiter(chain.from_iterable(self._numbers.pop(round)), np.int64)
        table = table.reshape(torus.links, len(_NUMBERS))
        _, queues, green, passed, shift, rolls, *totals = table[
            table[:, 0].argsort(kind="stable")
        ].T
        sent_ahead, got_ahead, sent_turning, got_turning, departed = totals
        in_transit = sent_ahead[torus.pred] - got_ahead
        in_transit += torus.crosswise(sent_turning[torus.pred]) - got_turning

        crossed = int(sent_ahead.sum() + sent_turning.sum() + departed.sum())
        crossed, self._crossed = crossed - self._crossed, crossed
        departed, self._departed = departed - self._departed, departed.copy()
        private = sorted(self._private.pop(round), key=itemgetter(0))
        return State(
            round=round,
            queues=read_only(queues.copy()),
            green=green.astype(np.int8),
            passed=passed.astype(np.int8),
            shift=shift.astype(np.int8),
            in_transit=in_transit if in_transit.any() else None,
            arrived=demand.arrivals if demand else None,
            departed=departed if demand else None,
            wasted=slots - crossed,
            messages=messages,
            private=private_digest(*zip(*private, strict=True)),
            drew=bool(rolls.any()),
            faulty=faulty,
        )
