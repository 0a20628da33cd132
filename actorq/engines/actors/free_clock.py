"""Free timing: each junction fires on its own period, on whatever its links last heard.

A junction's two links share its timetable, so they can still agree on green, and the wait for that
one message outlasts any delay. The observer samples the map once every nominal period, and calls
that a round. With no drift, jitter or delay this is the barrier's run.

A protocol's talk is one long phase. Its messages and timers are handled whenever they land, in that
phase or not.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from actorq.control.controls import ProtocolControl
from actorq.control.switches import Schedule
from actorq.engines.actors.clock import Clock
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.tasks import Actor
from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.model.maps import ABSENT
from actorq.protocol.link import crossing_steps, talk_steps
from actorq.protocol.messages import Message, Phase, Step
from actorq.protocol.timers import Time
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InvariantError, located
from actorq.support.spans import MAX_ROUNDS

PHASE_TICKS, TALK_TICKS = 10, 100
_ROUNDING = 1e-6  # of a tick: more than floats lose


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


class Phases:
    """The steps of each round, and their lengths on a clock that keeps perfect time."""

    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        self._schedule, timing = schedule, scenario.timing
        fastest = (1 - timing.drift) * (1 - timing.jitter)
        agreeing = PHASE_TICKS + math.ceil(scenario.faults.longest_delay / fastest)
        self._longer = {Phase.AGREE: agreeing, Phase.TALK: timing.talk or TALK_TICKS}

    def talk_in(self, round: int) -> list[Step]:
        control = self._schedule.control_in(round)
        is_protocol = isinstance(control, ProtocolControl)
        return [Step(round, Phase.TALK)] if is_protocol else talk_steps(control, round)

    def ticks_in(self, round: int) -> list[int]:
        steps = self.talk_in(round) + crossing_steps(round, is_open=False)
        return [self._longer.get(step.phase, PHASE_TICKS) for step in steps]


class _OwnRound(NamedTuple):
    """One of a junction's rounds."""

    number: int
    begins: float  # in simulated time
    own_beginning: int  # by the junction's clock
    length: int  # by that clock
    scale: float  # the simulated time that one of its ticks takes


class Timetable:
    """A junction's own clock, and when each of its phases begins."""

    def __init__(self, scenario: Scenario, junction: int, phases: Phases, time: Time) -> None:
        self._seed, self._jitter, self._junction = scenario.seed, scenario.timing.jitter, junction
        self._phases, self._time = phases, time
        self._period = self._stretch(Purpose.DRIFT, 0, scenario.timing.drift)
        self._present = self._last_taken = _OwnRound(0, 0.0, 0, 0, 1.0)
        self._ticks_left: list[int] = []  # of the phases of the round last taken
        self._next_phase = 0.0

    def take(self) -> int:
        """The tick of the next phase."""
        if not self._ticks_left:
            self._last_taken = self._following(self._last_taken)
            self._ticks_left = self._phases.ticks_in(self._last_taken.number)
        tick = int(self._next_phase)
        self._next_phase += self._ticks_left.pop(0) * self._last_taken.scale
        return tick

    @property
    def now(self) -> int:
        tick = self._time.now
        now = self._present = next(
            r for r in self._rounds() if tick < r.begins + r.length * r.scale
        )
        return now.own_beginning + int((tick - now.begins) / now.scale + _ROUNDING)

    def after(self, ticks: int) -> int:
        own = self.now + ticks
        then = next(r for r in self._rounds() if own < r.own_beginning + r.length)
        due = math.ceil(then.begins + (own - then.own_beginning) * then.scale - _ROUNDING / 2)
        return max(due, self._time.now + 1)

    def _rounds(self) -> Iterator[_OwnRound]:
        round = self._present
        while True:
            yield round
            round = self._following(round)

    def _following(self, round: _OwnRound) -> _OwnRound:
        number, begins = round.number + 1, round.begins + round.length * round.scale
        scale = self._period * self._stretch(Purpose.JITTER, number, self._jitter)
        length = sum(self._phases.ticks_in(number))
        return _OwnRound(number, begins, round.own_beginning + round.length, length, scale)

    def _stretch(self, purpose: Purpose, round: int, most: float) -> float:
        drawn = draws.unit(draws.fold(draws.key(self._seed, purpose, round), self._junction))
        return float(1 + most * (2 * drawn - 1))


class FreeClock(Clock):
    def prepare(self) -> None:
        scenario, time = self.scenario, self.network.time
        self._phases, self._sample = Phases(scenario, self.schedule), 0
        self._has_protocol = any(isinstance(each, ProtocolControl) for each in scenario.controls)
        self._entering = [  # the one or two links into each junction
            [link for link in pair if link != ABSENT] for pair in scenario.torus.entering.T.tolist()
        ]
        junctions = range(len(self._entering))
        self._timetables = [Timetable(scenario, each, self._phases, time) for each in junctions]
        for link, junction in zip(self.links, scenario.torus.head.tolist(), strict=True):
            link.clock = self._timetables[junction]
        self._alarms = [(times.take(), junction) for junction, times in enumerate(self._timetables)]
        self._mail = [LatestMail() for _ in self.links]
        self._firing: list[int] = []
        self._due: set[int] = set()
        self._slots = 0

    def talk_in(self, round: int) -> list[Step]:
        return self._phases.talk_in(round)

    def _turn(self, actor: Actor) -> None:
        link, mail, heard = self.links[actor.id], self._mail[actor.id], []
        for message in actor.mailbox.drain():
            if message.step.phase is Phase.TALK:
                heard.append(message)
            else:
                mail.keep(message)
        if heard:
            actor.converse(Step(link.agenda.round, Phase.TALK), link.agenda, heard)
        if actor.id in self._due:  # and not woken just for its mail
            step, talk = self.after(actor.step), link.talk
            actor.act(step, self.agendas[step.round], mail.take(actor.step))
            if link.talk is not talk:  # it has crashed, or switched
                self.network.cancel_timers(link.id)
            if step.phase is Phase.MEASURE:
                self.note_round(self.links[actor.id])

    def is_down(self, envelope: Envelope) -> bool:
        return self.links[envelope.receiver].down

    async def play(self, one_phase: bool) -> State:
        network, alarms, round = self.network, self._alarms, self.round + 1
        sample = self._sample + sum(self._phases.ticks_in(round))
        while True:
            await self.barrier.all_back()
            self._count_firings()
            network.dispatch()
            receivers, full = network.deliver(self.is_down)
            if receivers and self._has_protocol:
                self.barrier.wake(self._turn, receivers)
            elif full is not None:
                self.barrier.wake(self._turn, [full])
            elif network.intercepts.held:
                await network.intercepts.wait_for_release()
            elif alarms[0][0] <= network.time.now:
                self._fire()
            elif (upcoming := min(alarms[0][0], network.next_due or sample)) < sample:
                network.time.now = upcoming
            else:
                break
        self.forget_before(min(actor.step.round for actor in self.actors.values()))
        for link in self.links:
            self.probe.read(round, link)
        self.round, slots, self._slots = round, self._slots, 0
        messages, self._sample = network.count_sent(4 * MAX_ROUNDS), sample
        hops = network.take_last_hop()
        if not isinstance(self.schedule.control_in(round), ProtocolControl):
            hops = len(self.talk_in(round))
        return self.probe.state(round, slots, None, messages=messages, hops=hops, faulty=True)

    def _fire(self) -> None:
        while self._alarms[0][0] <= self.network.time.now:
            junction = self._alarms[0][1]
            heapq.heapreplace(self._alarms, (self._timetables[junction].take(), junction))
            self._firing.append(junction)
        self._due = {link for junction in self._firing for link in self._entering[junction]}
        self.barrier.wake(self._turn, self._due)

    def _count_firings(self) -> None:
        """A sample can miss a firing, so the limit of two is checked here, at each."""
        for junction in self._firing:
            one, *others = links = [self.links[link] for link in self._entering[junction]]
            round, phase, _ = one.step
            if phase is Phase.TRANSFER:
                self._slots += 2 if others else 1 + one.crossing.shift
                if (passed := sum(link.crossing.passed for link in links)) > 2:
                    names = " and ".join(one.torus.name(link.id) for link in links)
                    error = InvariantError(
                        f"round {round}: {names} passed {passed} at one junction"
                    )
                    raise located(error, round, one.torus.name(one.id))
        self._firing, self._due = [], set()
