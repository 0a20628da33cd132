"""Each round's agenda: who is down, the demand, and any switch that the clock announces."""

from collections.abc import Mapping

from actorq.control.switches import Schedule
from actorq.model.dynamics import Flow
from actorq.protocol.messages import Agenda
from actorq.record.mishaps import Mishap, Mishaps
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario, fallback_of
from actorq.support.spans import MAX_ROUNDS, Span


class Agendas:
    """An agenda is fixed when the first actor begins its round."""

    def __init__(
        self, scenario: Scenario, schedule: Schedule, mishaps: Mishaps, begun: int = 0
    ) -> None:
        self.scenario, self._schedule, self._mishaps = scenario, schedule, mishaps
        self._fixed: dict[int, Agenda] = {}
        self._latest, self._is_open = begun, bool(scenario.traffic)
        self.overrides: dict[int, Mapping[int, Flow]] = {}  # by round
        self.test_loses = False  # a test has crashed an actor, or set out to drop messages

        self._crashes: dict[int, list[Span]] = {}  # by actor
        until = MAX_ROUNDS
        for faults in scenario.faults.so_far:
            for crash in faults.all_crashes:
                rounds = Span(
                    max(crash.rounds.first, faults.since + 1), min(crash.rounds.last, until)
                )
                self._crashes.setdefault(actor_id(scenario.torus, crash.actor), []).append(rounds)
            until = min(until, faults.since)
        self._by_hand: dict[int, int] = {}  # the last round in which a test kept an actor down

    def __getitem__(self, round: int) -> Agenda:
        if round not in self._fixed:
            self._fixed[round] = self._draw_up(round)
            self._latest = max(self._latest, round)
            for actor in sorted(self._fixed[round].down):
                by_hand = round <= self._by_hand.get(actor, 0)
                self._mishaps.add(Mishap(round, "crash", "test" if by_hand else "scenario", actor))
        return self._fixed[round]

    def discard_before(self, round: int) -> None:
        self._fixed = {later: agenda for later, agenda in self._fixed.items() if later >= round}

    def is_lossy(self, round: int) -> bool:
        """Whether links expect to lose messages, and so have deadlines."""
        return self.test_loses or self.scenario.faults.at(round).expects_loss

    def down_in(self, round: int) -> frozenset[int]:
        return frozenset(actor for actor in self._crashes if self.is_down(actor, round))

    def is_down(self, actor: int, round: int) -> bool:
        return actor in self._crashes and any(span.covers(round) for span in self._crashes[actor])

    def loses_from(self, round: int) -> bool:
        """Whether, as things stand in a round, that round or a later one may lose a message."""
        return round <= max([self.scenario.faults.at(round).last_loss, *self._by_hand.values()])

    def crash(self, actor: int) -> None:
        self.test_loses, self._by_hand[actor] = True, MAX_ROUNDS
        self._crashes.setdefault(actor, []).append(Span(self._latest + 1, MAX_ROUNDS))

    def restart(self, actor: int) -> None:
        if self._by_hand.get(actor) == MAX_ROUNDS:
            self._by_hand[actor] = self._latest
        self._crashes[actor] = [
            Span(rounds.first, self._latest) if rounds.covers(self._latest + 1) else rounds
            for rounds in self._crashes.get(actor, ())
        ]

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
        )
