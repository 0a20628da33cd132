"""Each round's agenda: who is down, the demand, and any switch that the clock announces."""

from actorq.control.switches import Schedule
from actorq.protocol.messages import Agenda
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.support.spans import MAX_ROUNDS, Span


class Agendas:
    """An agenda is fixed when the first actor begins its round."""

    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        self._scenario, self._schedule = scenario, schedule
        self._fixed: dict[int, Agenda] = {}
        self._latest = 0
        self._crashes: dict[int, list[Span]] = {}  # by actor
        for crash in scenario.faults.crashes:
            self._crashes.setdefault(actor_id(scenario.torus, crash.actor), []).append(crash.rounds)
        self.lossy = scenario.faults.last_loss > 0  # only then are there deadlines

    def __getitem__(self, round: int) -> Agenda:
        if round not in self._fixed:
            self._fixed[round] = self._draw_up(round)
            self._latest = max(self._latest, round)
        return self._fixed[round]

    def discard_before(self, round: int) -> None:
        self._fixed = {later: agenda for later, agenda in self._fixed.items() if later >= round}

    def down_in(self, round: int) -> frozenset[int]:
        return frozenset(actor for actor in self._crashes if self.is_down(actor, round))

    def is_down(self, actor: int, round: int) -> bool:
        return actor in self._crashes and any(span.covers(round) for span in self._crashes[actor])

    def crashes_from(self, round: int) -> bool:
        every = (rounds for spans in self._crashes.values() for rounds in spans)
        return any(rounds.last >= max(round, rounds.first) for rounds in every)

    def crash(self, actor: int) -> None:
        self.lossy = True
        self._crashes.setdefault(actor, []).append(Span(self._latest + 1, MAX_ROUNDS))

    def restart(self, actor: int) -> None:
        self._crashes[actor] = [
            Span(rounds.first, self._latest) if rounds.covers(self._latest + 1) else rounds
            for rounds in self._crashes.get(actor, ())
        ]

    def _draw_up(self, round: int) -> Agenda:
        scenario, schedule, traffic = self._scenario, self._schedule, self._scenario.traffic
        has_switched = round > 1 and schedule.changes_after(round - 1)
        by_clock = has_switched and schedule.last_switch_of_plan(round) < round - 1
        return Agenda(
            round=round,
            lossy=self.lossy,
            down=self.down_in(round),
            demand=traffic.demand(scenario.torus, scenario.seed, round) if traffic else None,
            switch=schedule.switch_in(round) if by_clock else None,
            replaces=schedule.switch_in(round - 1) if by_clock else None,
        )
