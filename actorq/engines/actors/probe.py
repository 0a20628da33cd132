"""Instruments on the links, read for the observer. No link ever sees a reading."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from actorq.control.own_state import READS_THE_ROUND, Survey
from actorq.model.torus import Torus, read_only
from actorq.model.traffic import Demand
from actorq.protocol.link import Link
from actorq.record.repeats import private_digest
from actorq.record.state import State

_NUMBERS = (
    *("id", "queue", "green", "passed", "shift", "dice.rolls", "dice.round_was_read"),
    *("sent_ahead", "got_ahead", "sent_turning", "got_turning", "departed"),
)
_read_numbers = attrgetter(*_NUMBERS)
_read_private = attrgetter("id", "memory", "note")


class Probe:
    def __init__(self, torus: Torus, link_class: type[Link]) -> None:
        self._own_links = link_class is not Link
        self._doubt = _doubt_about(link_class) if self._own_links else None
        self._strayed: set[int] = set()  # rounds
        self._torus = torus
        self._numbers: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
        self._private: defaultdict[int, list[tuple[Any, ...]]] = defaultdict(list)
        self._crossed, self._departed = 0, np.zeros(torus.links, np.int64)

    def read(self, round: int, links: Sequence[Link]) -> None:
        self._numbers[round] += map(_read_numbers, links)
        self._private[round] += (_read_private(x) for x in links if x.memory != 0 or x.note != 0)

        if self._own_links and any(link.flow is not link.advised for link in links):
            self._strayed.add(round)

    def has_all(self, round: int) -> bool:
        return len(self._numbers[round]) == self._torus.links

    def state(
        self, round: int, *, slots: int, demand: Demand | None, messages: int, faulty: bool
    ) -> State:
        torus = self._torus
        table = np.fromiter(chain.from_iterable(self._numbers.pop(round)), np.int64)
        table = table.reshape(torus.links, len(_NUMBERS))
        _, queues, green, passed, shift, rolls, read_the_round, *totals = table[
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
            doubt=READS_THE_ROUND if read_the_round.any() else self._doubt,
            strayed=round in self._strayed,
            faulty=faulty,
        )


def own_attributes(link: Link) -> dict[str, object]:
    """What a subclass has added to a link."""
    state: Any = object.__getstate__(link)
    attributes, slots = state
    return (attributes or {}) | {name: slots[name] for name in slots if name not in Link.__slots__}


def _doubt_about(link_class: type[Link]) -> str | None:
    """A subclass can reach counters that never repeat, and nothing notes that it has read them."""
    survey = Survey()
    survey.describe(link_class)
    survey.finish()
    counters = {"round", "step", "getattr", *_NUMBERS[-5:], "handed_on"}
    hears_totals = ("on_transfer", "on_turn", "on_measure", "take_transfer")
    if any(getattr(link_class, name) is not getattr(Link, name) for name in hears_totals):
        counters.add("body")
    if survey.names & counters:
        return f"runs in {link_class.__name__}, which can read the round or a running total"
    return None
