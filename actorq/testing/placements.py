"""List the faults that `verify` can place in a round, and group those with the same effect.

In lockstep, a link sees nothing of a step but what its mailbox hands it. So the messages to one
link in one step are one `Place`, and two sets of faults there are one `Outcome` if the real mailbox
hands over the same for both. That is how most duplicates and delays need no run of their own. In
free talk a link handles each message as it lands, so each message is a place to itself. So is
each timer. If every order is to be tried, all of a round's free talk is instead one place, whose
outcomes `orders` finds.
"""

import itertools
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs

from actorq.control.controls import Plan, ProtocolControl
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.mailbox import Mailbox
from actorq.engines.actors.message_faults import apply_fault
from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import Phase
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import (
    Crash,
    Delay,
    Deliver,
    Drop,
    Duplicate,
    Fault,
    MessageFault,
    Timeout,
)
from actorq.testing.branches import Branch
from actorq.trace.file.schema import Fate

KINDS = ("drop", "duplicate", "reorder", "crash", "timeout")

_IN_LOCKSTEP: dict[str, list[MessageFault]] = {
    "drop": [Drop(round=1)],
    "duplicate": [Duplicate(round=1)],
    "reorder": [Delay(round=1)],
}
_IN_FREE_TALK: dict[str, list[MessageFault]] = {
    "drop": [Drop(round=1)],
    "duplicate": [Duplicate(round=1), Duplicate(round=1, ticks=1)],
    "reorder": [Delay(round=1), Delay(round=1, ticks=0)],
}

Counts = list[int]  # of placements, by their number of faults
_Choice = tuple[tuple[int, Fault], ...]  # faults, each with the index of its message in a place


def cost_of(entries: Iterable[Fault]) -> int:
    """How many faults there are among them. An order is no fault."""
    return sum(type(entry) is not Deliver for entry in entries)


class Outcome(NamedTuple):
    choice: _Choice  # one of the smallest that lead to it
    counts: Counts

    @property
    def cost(self) -> int:
        return cost_of(fault for _, fault in self.choice)


class Place(NamedTuple):
    messages: Sequence[Envelope]  # none, for an actor's crashes or for the whole of a talk
    harmless: Outcome  # as if there were no fault; its choice is one fault, if any is harmless
    others: Sequence[Outcome]


_NO_FAULT = Outcome((), [1])
THE_TALK = Place((), _NO_FAULT, ())  # stands in for the place that `for_talk` makes


class Places:
    """For placements of up to `most` faults of some `kinds`, within `rounds`.

    A subclass of `Link` `sees_order` in its ``heard``, and a protocol `sees_time` on its clock.
    """

    def __init__(
        self,
        scenario: Scenario,
        kinds: Collection[str],
        most: int,
        rounds: int,
        *,
        sees_order: bool,
        sees_time: bool,
    ) -> None:
        self._torus, self._most, self._rounds = scenario.torus, most, rounds
        self.kinds, self._sees_order, self._sees_time = kinds, sees_order, sees_time
        controls = scenario.controls
        self._talks_freely = any(
            isinstance(c, ProtocolControl) and c.talks_freely for c in controls
        )
        self._may_crash = list(range(self._torus.links)) if "crash" in kinds else []
        if self._may_crash and any(isinstance(control, Plan) for control in controls):
            self._may_crash.append(COORDINATOR)
        self._in_lockstep, self._in_free_talk = (
            [fault for kind in table if kind in kinds for fault in table[kind]]
            for table in (_IN_LOCKSTEP, _IN_FREE_TALK)
        )
        self._by_shape: dict[Hashable, tuple[Outcome, list[Outcome]]] = {}

    def for_crashes(self, branch: Branch) -> list[Place]:
        """As the next round begins, each actor that is up may go down for any number of rounds."""
        round, places = branch.state.round + 1, []
        for actor in (actor for actor in self._may_crash if actor not in branch.down_until):
            name = actor_name(self._torus, actor)
            crashes = (Crash(name, (round, last)) for last in range(round, self._rounds + 1))
            others = [Outcome(((0, crash),), [0, 1]) for crash in crashes]
            places.append(Place((), _NO_FAULT, others))
        return places

    def for_talk(self, scripts: list[list[Fault]]) -> Place:
        """The place of a round's free talk, given a script for each way in which that can end."""
        others = [
            Outcome(tuple((0, entry) for entry in script), [0] * cost_of(script) + [1])
            for script in filter(None, scripts)
        ]
        # Unless a script is empty, one of the others ends as the usual order does.
        return Place((), Outcome((), [scripts.count([])]), others)

    def for_messages(
        self, sent: list[Envelope], down: Collection[int], in_any_order: Collection[int]
    ) -> Iterator[Place]:
        """In the order of time, so that a fault leaves every earlier place as it was.

        `in_any_order` has the links whose talk belongs to `THE_TALK`.
        """
        groups: dict[Hashable, list[Envelope]] = {}
        for envelope in (envelope for envelope in sent if not envelope.is_duplicate):
            key: Hashable = (
                envelope if self._is_free(envelope) else (envelope.message.step, envelope.receiver)
            )
            if (
                envelope.message.step.phase is Phase.TALK
                and envelope.message.sender in in_any_order
            ):
                key = None
            groups.setdefault(key, []).append(envelope)
        for key, messages in groups.items():
            first = messages[0]
            if key is None or first.message.kind is TIMER:
                yield THE_TALK if key is None else self._for_timer(first)
                continue
            senders = [(each.message.sender, each.message.serial) for each in messages]
            shape = (
                *(self._is_free(first), first.receiver in down, first.receiver == COORDINATOR),
                *(first.message.step.phase, *map(sorted(senders).index, senders)),
            )
            if shape not in self._by_shape:
                self._by_shape[shape] = self._outcomes(messages, is_down=first.receiver in down)
            yield Place(messages, *self._by_shape[shape])

    def _for_timer(self, timer: Envelope) -> Place:
        link, name = self._torus.name(timer.receiver), timer.message.body.name
        early = Timeout(round=timer.round, link=link, name=name, nth=timer.nth)
        others = [Outcome(((0, early),), [0, 1])] if "timeout" in self.kinds else []
        return Place((), _NO_FAULT, others)

    def faults(self, place: Place, outcome: Outcome) -> Iterator[Fault]:
        """The entries of a script that bring about an outcome."""
        for index, fault in outcome.choice:
            if place.messages and isinstance(fault, MessageFault):
                envelope = place.messages[index]
                fault = attrs.evolve(
                    fault,
                    round=envelope.round,
                    kind=envelope.message.kind.name,
                    sender=actor_name(self._torus, envelope.message.sender),
                    receiver=actor_name(self._torus, envelope.receiver),
                    nth=envelope.nth,
                )
            yield fault

    def _is_free(self, envelope: Envelope) -> bool:
        phase = envelope.message.step.phase
        return phase is Phase.SWITCH or (phase is Phase.TALK and self._talks_freely)

    def _outcomes(self, messages: list[Envelope], is_down: bool) -> tuple[Outcome, list[Outcome]]:
        is_free = self._is_free(messages[0])
        faults = self._in_free_talk if is_free else self._in_lockstep
        single: list[tuple[int, Fault]] = list(itertools.product(range(len(messages)), faults))

        def result_of(choice: _Choice) -> Hashable:
            is_slow = self._sees_time and any(isinstance(fault, Delay) for _, fault in choice)
            if is_down and not self._sees_time:
                return None
            if not is_free:
                return choice if is_slow else self._handed_over(messages, choice)
            return "lost" if any(isinstance(fault, Drop) for _, fault in choice) else choice

        alike: dict[Hashable, list[_Choice]] = {}
        for size in range(self._most + 1):
            for choice in itertools.combinations(single, size):
                alike.setdefault(result_of(choice), []).append(choice)
        outcomes = []
        for choices in alike.values():
            sizes = list(map(len, choices))
            counts = [sizes.count(size) for size in range(self._most + 1)]
            outcomes.append(Outcome(next(filter(None, choices), ()), counts))
        return outcomes[0], outcomes[1:]

    def _handed_over(self, messages: list[Envelope], choice: _Choice) -> Hashable:
        copies = [[Envelope(each.message, each.receiver, 0)] for each in messages]
        for index, fault in choice:
            assert isinstance(fault, MessageFault)
            apply_fault(copies[index], fault)
        landed = [each for each in itertools.chain(*copies) if each.fate is Fate.IN_FLIGHT]
        mailbox, step = Mailbox(), messages[0].message.step
        mailbox.tray += [each.message for each in sorted(landed, key=lambda each: each.delay)]
        heard = mailbox.take(step)
        # actorq's own links and coordinator look each message up by its sender.
        ordered = self._sees_order and messages[0].receiver != COORDINATOR
        return tuple(heard) if ordered else frozenset(heard)
