"""One link, as messages in and messages out.

An engine calls `act` for each step of a round, with what the link heard in the step before, and
sends what comes back. The first steps are the control's `Talk`, and the rest the `Crossing`. Talk
with no fixed number of hops, and a switch, go through `prompt` and `react` instead.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs

from actorq.control.controls import Control, Plan, ProtocolControl, Rule
from actorq.control.protocols import kinds_of
from actorq.control.rules import BACKWARD, HOLD
from actorq.control.switches import Switch
from actorq.control.view import Dice, new_tuple
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.protocol import kinds
from actorq.protocol.central import PlanTalk
from actorq.protocol.crossing import Crossing
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import BEFORE_THE_START, Agenda, Kind, Message, Phase, Step
from actorq.protocol.talk import ProtocolHost, Talk
from actorq.scenario.faults import COORDINATOR

Mail = Sequence[Message]

_NO_AGENDA = Agenda(0)
_CLOSED_CROSSING = (Phase.REQUEST, Phase.AGREE, Phase.TRANSFER, Phase.MEASURE)
_OPEN_CROSSING = (Phase.REQUEST, Phase.AGREE, Phase.TRANSFER, Phase.TURN, Phase.MEASURE)


@attrs.frozen
class Setup:
    """What every link is told before the run."""

    first: Switch
    fallback: Rule
    has_barrier: bool
    # Each protocol's kinds, by the round after which it takes over. Links know a message for their
    # own control's by the identity of its kind.
    own_kinds: dict[int | str, dict[str, Kind]]


class Reading(NamedTuple):
    """What instruments show of a link once its round is over. Counts of agents are totals."""

    queue: int
    green: int
    passed: int
    shift: int
    sent_ahead: int
    sent_turning: int
    departed: int
    got_ahead: int
    got_turning: int
    rolls: int
    read_the_round: bool


def talk_steps(control: Control, round: int) -> list[Step]:
    """The steps that a control's talk takes in lockstep. Talk of no fixed length has none."""
    if isinstance(control, ProtocolControl):
        return [Step(round, Phase.TALK, hop + 1) for hop in range(control.protocol.hops or 0)]
    return [Step(round, Phase.QUEUE), Step(round, Phase.RELAY)]


def crossing_steps(round: int, *, is_open: bool) -> list[Step]:
    return [Step(round, phase) for phase in (_OPEN_CROSSING if is_open else _CLOSED_CROSSING)]


class LinkNode:
    """It knows the map, its own state, and the messages that it has been given.

    After `act`, `awaited` lists the senders whose one message each it needs for its next step.
    """

    __slots__ = (
        *("id", "horizontal", "torus", "succ", "pred", "orth", "borth", "neighbours", "setup"),
        *("crossing", "talk", "in_force", "dice", "agenda", "down", "step", "awaited", "outbox"),
        *("began_with", "talking", "flow", "_answered_switch_in"),
    )
    talk: Talk

    def __init__(self, torus: Torus, id: int, queue: int, seed: int, setup: Setup) -> None:
        self.torus, self.id, self.horizontal = torus, id, id < torus.junctions
        self.succ, self.pred, self.orth, self.borth = around = torus.neighbours(id)
        self.neighbours = tuple(sorted(set(around)))  # in a ring of two, succ is pred
        self.crossing, self.dice = Crossing(id, queue), Dice(seed, id)

        self.agenda, self.step, self.down = _NO_AGENDA, BEFORE_THE_START, False
        self.awaited: Sequence[int] = ()
        self.outbox: list[Message] = []
        self.began_with, self.talking = queue, False
        self.flow: Flow | None = None  # until it has decided
        self._answered_switch_in = 0
        self.set_up(setup)

    def set_up(self, setup: Setup) -> None:
        self.setup = setup
        self._switch(setup.first, None)

    def begin_round(self, agenda: Agenda) -> None:
        self.agenda, self.down = agenda, self.id in agenda.down
        self.began_with, self.talking, self.flow = self.crossing.queue, False, None
        self.dice.begin(agenda.round)
        if agenda.fallback is not None:
            self.setup = attrs.evolve(self.setup, fallback=agenda.fallback)
            if isinstance(self.talk, PlanTalk):
                self._switch(self.in_force, self.talk)
        if agenda.switch is not None and agenda.replaces is self.in_force:
            self._switch(agenda.switch, self.talk)
        if self.down:
            self.crash()

    def crash(self) -> None:
        self.forget()

    def control_under(self, agenda: Agenda) -> Control:
        """The control that it runs in a round, whether or not it has begun that round yet."""
        if agenda.switch is not None and agenda.replaces is self.in_force:
            return agenda.switch.control
        return self.in_force.control

    def forget(self) -> None:
        """Lose what a crash loses: all but the queue, the running totals and the control's name."""
        self._switch(self.in_force, None)
        self.crossing.forget()
        self.awaited, self.flow = (), HOLD

    def _switch(self, switch: Switch, before: Talk | None) -> None:
        self.in_force, control = switch, switch.control
        if isinstance(control, Rule):
            self.talk = RuleTalk(control, before)
        elif isinstance(control, Plan):
            self.talk = PlanTalk(self.setup.fallback, before)
        else:
            own_kinds = self.setup.own_kinds
            if switch.after not in own_kinds:
                own_kinds[switch.after] = {n: kinds.own_kind(n) for n in kinds_of(control.protocol)}
            synchronize = not self.setup.has_barrier
            self.talk = ProtocolHost(
                control, own_kinds[switch.after], self, synchronize=synchronize
            )

    def send(self, receivers: Sequence[int], kind: Kind, body: Any) -> None:
        """For actorq's own talk, which needs no checks."""
        self.outbox.append(Message(self.step, self.id, kind, receivers, body))

    def takes_part(self, step: Step, agenda: Agenda) -> bool:
        """Links that run different controls, as when some have missed a switch, skip steps."""
        own_steps = talk_steps(self.control_under(agenda), step.round)
        return step.phase >= Phase.REQUEST or step in own_steps

    def act(self, step: Step, heard: Mail) -> Mail:
        self.step = step
        if not self.down:
            return _ACTS[step.phase](self, step, heard)
        # A crashed link says nothing and passes nobody, though new agents still join its queue.
        if step.phase is Phase.MEASURE and (demand := self.agenda.demand) is not None:
            self.crossing.take_arrivals(None, demand)
        return ()

    def prompt(self, step: Step) -> Mail:
        """In free talk, speak unasked: at the start, and then at each lull."""
        self.step = step
        return self.hop(step, ()) if self._talks_freely else ()

    def react(self, step: Step, heard: Mail) -> Mail:
        """Answer mail as it lands, in free talk or a switch."""
        self.step, self.outbox = step, []
        if step.phase is Phase.SWITCH:
            return self._hear_switch(heard[0])
        if self._talks_freely:
            self.talk.hear(self, heard)
        return self.outbox

    @property
    def _talks_freely(self) -> bool:
        control = self.in_force.control
        return not self.down and isinstance(control, ProtocolControl) and control.talks_freely

    def _hear_switch(self, message: Message) -> Mail:
        switch, round = message.body, self.agenda.round
        if switch is not self.in_force:
            self._switch(switch, self.talk)
        if self._answered_switch_in == round:  # so this is a duplicate
            return ()
        self._answered_switch_in, step = round, Step(round, Phase.SWITCH, hop=2)
        return (Message(step, self.id, kinds.SWITCHED, (COORDINATOR,), switch.after),)

    def hop(self, step: Step, heard: Mail) -> Mail:
        self.outbox, self.awaited = [], ()
        if self.talking:
            self.talk.hear(self, heard)
            self.talk.lull(self)
        else:
            self.talking = True
            self.talk.start(self)
        return self.outbox

    def decide(self, heard: Mail) -> Flow:
        if not self.talking:  # a protocol of no hops
            self.hop(self.step, ())
        self.talk.hear(self, heard)
        return self.talk.decide(self)

    # The crossing. In each step a link hears from one neighbour, and speaks to one.

    def _request(self, step: Step, heard: Mail) -> Mail:
        self.flow = self.decide(heard)
        if self.agenda.overrides:
            self.flow = self.agenda.overrides.get(self.id, self.flow)
        self.awaited = (self.succ,)
        return (Message(step, self.id, kinds.REQUEST, (self.pred,), self.flow is BACKWARD),)

    def _agree(self, step: Step, heard: Mail) -> Mail:
        agreement = self.crossing.agree(self.flow, heard[0].body if heard else None)
        self.awaited = orth = (self.orth,)
        return (Message(step, self.id, kinds.AGREE, orth, agreement),)

    def _transfer(self, step: Step, heard: Mail) -> Mail:
        transfer = self.crossing.transfer(heard[0].body if heard else None, self.agenda.demand)
        self.awaited = (self.pred,)
        return (Message(step, self.id, kinds.TRANSFER, (self.succ,), transfer),)

    def _turn(self, step: Step, heard: Mail) -> Mail:
        """Open traffic only: hand on pred's turning agents to borth, which pred cannot reach."""
        self.crossing.take_transfer(heard[0].body if heard else None)
        self.awaited = borth = (self.borth,)
        return (Message(step, self.id, kinds.TURN, borth, self.crossing.handed_on),)

    def _measure(self, step: Step, heard: Mail) -> Mail:
        self.awaited, body = (), heard[0].body if heard else None
        if (demand := self.agenda.demand) is None:
            self.crossing.take_transfer(body)
        else:
            self.crossing.take_arrivals(body, demand)
        return ()

    @property
    def has_crossed(self) -> bool:
        """Whether it has used this round's green."""
        return self.step.phase >= Phase.TRANSFER

    def reading(self) -> Reading:
        c, dice = self.crossing, self.dice
        reading: Reading = new_tuple(
            Reading,
            (c.queue, c.green, c.passed, c.shift, c.sent_ahead, c.sent_turning, c.departed,
             c.got_ahead, c.got_turning, dice.rolls, dice.round_was_read),
        )  # fmt: skip
        return reading


_ACTS: dict[Phase, Callable[[LinkNode, Step, Mail], Mail]] = {
    Phase.TALK: LinkNode.hop,
    Phase.QUEUE: LinkNode.hop,
    Phase.RELAY: LinkNode.hop,
    Phase.REQUEST: LinkNode._request,
    Phase.AGREE: LinkNode._agree,
    Phase.TRANSFER: LinkNode._transfer,
    Phase.TURN: LinkNode._turn,
    Phase.MEASURE: LinkNode._measure,
}
