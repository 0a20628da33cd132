"""Each round's agenda: the control in force, who is down, and the demand."""

from actorq.control.controls import Plan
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
        self._crashes = [
            (actor_id(scenario.torus, c.actor), c.rounds) for c in scenario.faults.crashes
        ]
        self.lossy = scenario.faults.last_loss > 0  # only then are there deadlines

    def __getitem__(self, round: int) -> Agenda:
        if round not in self._fixed:
            self._fixed[round] = self._draw_up(round)
            self._latest = max(self._latest, round)
        return self._fixed[round]

    def discard_before(self, round: int) -> None:
        self._fixed = {later: agenda for later, agenda in self._fixed.items() if later >= round}

    def down_in(self, round: int) -> frozenset[int]:
        return frozenset(actor for actor, rounds in self._crashes if rounds.covers(round))

    def is_down(self, actor: int, round: int) -> bool:
        return any(who == actor and rounds.covers(round) for who, rounds in self._crashes)

    def crashes_from(self, round: int) -> bool:
        return any(rounds.last >= max(round, rounds.first) for _, rounds in self._crashes)

    def crash(self, actor: int) -> None:
        self.lossy = True
        self._crashes.append((actor, Span(self._latest + 1, MAX_ROUNDS)))

    def restart(self, actor: int) -> None:
        self._crashes = [
            (who, Span(rounds.first, self._latest))
            if who == actor and rounds.covers(self._latest + 1)
            else (who, rounds)
            for who, rounds in self._crashes
        ]

    def _draw_up(self, round: int) -> Agenda:
        scenario, control = self._scenario, self._schedule.control_in(round)
        traffic = scenario.traffic
        return Agenda(
            round=round,
            rule=scenario.faults.fallback if isinstance(control, Plan) else control,
            plan=control if isinstance(control, Plan) else None,
            fresh=self._schedule.changes_after(round - 1),
            gossip=self.lossy or not isinstance(control, Plan),
            down=self.down_in(round),
            demand=traffic.demand(scenario.torus, scenario.seed, round) if traffic else None,
        )
