"""What the clock tells the links as a round begins: who is down, who arrives, and what changes."""

import bisect
from collections.abc import Mapping
from operator import itemgetter

from actorq.control.switches import Schedule
from actorq.model.dynamics import Flow
from actorq.protocol.messages import Agenda
from actorq.record.fault_log import FaultLog, FaultRecord
from actorq.scenario.branches import stretches
from actorq.scenario.faults import actor_id
from actorq.scenario.link_faults import LinkFaults
from actorq.scenario.scenario import Scenario, events_of, fallback_of
from actorq.support.spans import SpanIndex


class Agendas:
    """An agenda is fixed when the first actor begins its round."""

    def __init__(
        self, scenario: Scenario, schedule: Schedule, fault_log: FaultLog, begun: int = 0
    ) -> None:
        self.scenario, self._schedule, self._fault_log = scenario, schedule, fault_log
        self._fixed: dict[int, Agenda] = {}
        self._latest, self._is_open = begun, scenario.is_open
        self.overrides: dict[int, Mapping[int, Flow]] = {}  # by round
        self._events = events_of(scenario)
        self._link_faults = LinkFaults.of(scenario.faults, scenario.torus)
        self.test_loses = False  # a test has crashed an actor, or set out to drop messages

        self._crashes = SpanIndex(
            (rounds, (actor_id(scenario.torus, crash.actor), rounds.first))
            for faults, during in stretches(scenario.faults)
            for crash in faults.all_crashes
            for rounds in [crash.rounds.within(during)]
        )
        # A test's own doing, by actor and in order: from which round, and whether it is down.
        self._by_hand: dict[int, list[tuple[int, bool]]] = {}
        self._restarts: dict[int, list[int]] = {}

    def __getitem__(self, round: int) -> Agenda:
        if round not in self._fixed:
            self._fixed[round] = self._draw_up(round)
            self._latest = max(self._latest, round)
            for actor in sorted(self._fixed[round].down):
                by_hand = self._is_held(actor, round)
                self._fault_log.add(
                    FaultRecord(round, "crash", "test" if by_hand else "scenario", actor)
                )
            for link, fault in self._link_faults.striking_in(round):
                if link not in self._fixed[round].down:
                    self._fault_log.add_link_fault(round, link, fault)
        return self._fixed[round]

    def discard_before(self, round: int) -> None:
        self._fixed = {later: agenda for later, agenda in self._fixed.items() if later >= round}

    def is_lossy(self, round: int) -> bool:
        """Whether links expect to lose messages, and so have deadlines."""
        return self.test_loses or self.scenario.faults.at(round).expects_loss

    def down_in(self, round: int) -> frozenset[int]:
        if round in self._fixed:
            return self._fixed[round].down
        scheduled = (a for a, since in self._crashes.at(round) if not self._cut(a, since, round))
        return frozenset([*scheduled, *(a for a in self._by_hand if self._is_held(a, round))])

    def is_upset_from(self, round: int) -> bool:
        """Whether, as things stand, this or a later round may lose a message or mislead a link."""
        if round <= self.scenario.faults.at(round).last_upset:
            return True
        latest = (changes[-1] for changes in self._by_hand.values())
        return any(is_down or round < since for since, is_down in latest)

    def crash(self, actor: int) -> None:
        self.test_loses = True
        self._by_hand.setdefault(actor, []).append((self._latest + 1, True))

    def restart(self, actor: int) -> None:
        """It ends a crash of the scenario's too, but none that is still to come."""
        self._restarts.setdefault(actor, []).append(self._latest + 1)
        if self._is_held(actor, self._latest + 1):
            self._by_hand[actor].append((self._latest + 1, False))

    def _is_held(self, actor: int, round: int) -> bool:
        changes = self._by_hand.get(actor, ())
        made = bisect.bisect(changes, round, key=itemgetter(0))
        return made > 0 and changes[made - 1][1]

    def _cut(self, actor: int, since: int, round: int) -> bool:
        """Whether a test has restarted an actor between two rounds."""
        restarts = self._restarts.get(actor, ())
        return bisect.bisect_left(restarts, since) < bisect.bisect(restarts, round)

    def _draw_up(self, round: int) -> Agenda:
        scenario, schedule, traffic = self.scenario, self._schedule, self.scenario.traffic
        has_switched = round > 1 and schedule.changes_after(round - 1)
        by_clock = has_switched and schedule.last_switch_of_plan(round) < round - 1
        now, before = scenario.faults.at(round), scenario.faults.at(max(round - 1, 1))
        falls_back_anew = now is not before and now.fallback != before.fallback
        return Agenda(
            round=round,
            lossy=self.is_lossy(round),
            down=self.down_in(round),
            demand=traffic.demand(scenario.torus, scenario.seed, round) if self._is_open else None,
            switch=schedule.switch_in(round) if by_clock else None,
            replaces=schedule.switch_in(round - 1) if by_clock else None,
            fallback=fallback_of(scenario, round) if falls_back_anew else None,
            overrides=self.overrides.pop(round, None),
            closed=self._events.closed_in(round),
            additions=self._events.additions_in(round) or None,
            lies=self._link_faults.lies_in(round),
            corruptions=self._link_faults.corruptions_in(round),
        )
