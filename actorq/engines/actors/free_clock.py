"""Free timing: each junction fires on its own period, on whatever its links last heard.

A junction's two links share its timetable, so they can still agree on green, and the wait for that
one message outlasts any delay. The observer samples the torus once every nominal period, and calls
that a round. With no drift, jitter or delay this is the barrier's run.
"""

import heapq
import math
from collections.abc import Sequence

from actorq.engines.actors.clock import Clock
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.tasks import Actor
from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.protocol.messages import Message, Phase, Step
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InvariantError, located
from actorq.support.spans import MAX_ROUNDS

PHASE_TICKS = 10


class LatestMail:
    """One link's mail under free timing: each sender's latest unread message for each phase."""

    def __init__(self) -> None:
        self._newest: dict[tuple[Phase, int], int] = {}  # the round, by phase and sender
        self._unread: dict[Phase, dict[int, Message]] = {}

    def keep(self, message: Message) -> None:
        round, phase, _ = message.step
        if round > self._newest.get((phase, message.sender), 0):
            self._newest[phase, message.sender] = round
            self._unread.setdefault(phase, {})[message.sender] = message

    def take(self, step: Step) -> list[Message]:
        """Any round's message will do, except to agree on this round's green."""
        heard = self._unread.pop(step.phase, {}).values()
        return [m for m in heard if step.phase is not Phase.AGREE or m.step == step]


class Timetable:
    """When each of a junction's phases begins. `ticks` has their nominal lengths."""

    def __init__(self, scenario: Scenario, junction: int, ticks: Sequence[int]) -> None:
        self._seed, self._jitter, self._junction = scenario.seed, scenario.timing.jitter, junction
        self._ticks, self._taken, self._time = tuple(ticks), 0, 0.0
        self._period = self._scale = self._stretch(Purpose.DRIFT, 0, scenario.timing.drift)

    def take(self) -> int:
        """The tick of the next phase."""
        rounds_over, phase = divmod(self._taken, len(self._ticks))
        if phase == 0:
            self._scale = self._period * self._stretch(
                Purpose.JITTER, rounds_over + 1, self._jitter
            )
        tick = int(self._time)
        self._taken, self._time = self._taken + 1, self._time + self._ticks[phase] * self._scale
        return tick

    def _stretch(self, purpose: Purpose, round: int, most: float) -> float:
        drawn = draws.unit(draws.fold(draws.key(self._seed, purpose, round), self._junction))
        return float(1 + most * (2 * drawn - 1))


class FreeClock(Clock):
    def prepare(self) -> None:
        scenario = self.scenario
        fastest = (1 - scenario.timing.drift) * (1 - scenario.timing.jitter)
        agreeing = PHASE_TICKS + math.ceil(scenario.faults.longest_delay / fastest)
        phases = [step.phase for step in self.steps_in(1)]
        self._ticks = [agreeing if phase is Phase.AGREE else PHASE_TICKS for phase in phases]
        self._pairs = scenario.torus.entering.T.tolist()  # the links into each junction
        junctions = range(len(self._pairs))
        self._timetables = [Timetable(scenario, junction, self._ticks) for junction in junctions]
        self._alarms = [(times.take(), junction) for junction, times in enumerate(self._timetables)]
        self._mail = [LatestMail() for _ in self.links]
        self._firing: list[int] = []
        self._due: set[int] = set()
        self._slots = 0

    def _turn(self, actor: Actor) -> None:
        mail = self._mail[actor.id]
        for message in actor.mailbox.drain():
            mail.keep(message)
        if actor.id in self._due:  # and not woken just to empty its inbox
            step = self.after(actor.step)
            actor.act(step, self.agendas[step.round], mail.take(actor.step))
            if step.phase is Phase.MEASURE:
                self.note_round(self.links[actor.id])

    def is_down(self, envelope: Envelope) -> bool:
        return self.links[envelope.receiver].down

    async def play(self, one_phase: bool) -> State:
        network, alarms, round = self.network, self._alarms, self.round + 1
        sample = round * sum(self._ticks)
        while True:
            await self.barrier.all_back()
            self._count_firings()
            network.dispatch()
            if (full := network.deliver(self.is_down)[1]) is not None:
                self.barrier.wake(self._turn, [full])
            elif network.intercepts.held:
                await network.intercepts.wait_for_release()
            elif alarms[0][0] <= network.now:
                self._fire()
            elif (upcoming := min(alarms[0][0], network.next_due or sample)) < sample:
                network.now = upcoming
            else:
                break
        self.forget_before(min(actor.step.round for actor in self.actors.values()))
        for link in self.links:
            self.probe.read(round, link)
        self.round, slots, self._slots = round, self._slots, 0
        messages, hops = network.count_sent(4 * MAX_ROUNDS), self.hops_in(round)
        return self.probe.state(round, slots, None, messages=messages, hops=hops, faulty=True)

    def _fire(self) -> None:
        while self._alarms[0][0] <= self.network.now:
            junction = self._alarms[0][1]
            heapq.heapreplace(self._alarms, (self._timetables[junction].take(), junction))
            self._firing.append(junction)
        self._due = {link for junction in self._firing for link in self._pairs[junction]}
        self.barrier.wake(self._turn, self._due)

    def _count_firings(self) -> None:
        """A sample can miss a firing, so the limit of two is checked here, at each."""
        for junction in self._firing:
            one, other = (self.links[link] for link in self._pairs[junction])
            round, phase, _ = one.step
            if phase is Phase.TRANSFER:
                self._slots += 2
                if (passed := one.crossing.passed + other.crossing.passed) > 2:
                    names = " and ".join(one.torus.name(link.id) for link in (one, other))
                    error = InvariantError(
                        f"round {round}: {names} passed {passed} at one junction"
                    )
                    raise located(error, round, one.torus.name(one.id))
        self._firing, self._due = [], set()
