"""One link, as messages in and messages out.

An engine calls `act` for each step of a round, with what the link heard in the step before, and
sends what comes back. The first steps are the control's `Talk`, and the rest the `Crossing`. Talk
with no fixed number of hops, and a switch, go through `prompt` and `react` instead.
"""

from collections.abc import Callable

import attrs

from actorq.control.controls import Control, Plan, ProtocolControl, Rule
from actorq.control.protocols import kinds_of
from actorq.control.rules import BACKWARD, HOLD
from actorq.control.switches import Switch
from actorq.control.view import Dice
from actorq.model.dynamics import BOTH, Flow
from actorq.model.maps import ABSENT, Map
from actorq.protocol import kinds
from actorq.protocol.central import PlanTalk
from actorq.protocol.crossing import NO_CLAIM, NO_LIGHT, Crossing
from actorq.protocol.fields import kept_fields, not_state, recorded, state_of
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import BEFORE_THE_START, Agenda, Kind, Mail, Message, Phase, Step
from actorq.protocol.talk import ProtocolHost, Talk, Talker
from actorq.protocol.timers import Time
from actorq.scenario.faults import COORDINATOR

_NO_AGENDA, _STOPPED = Agenda(0), Time()
_CLOSED_CROSSING = (Phase.REQUEST, Phase.AGREE, Phase.TRANSFER, Phase.MEASURE)
_OPEN_CROSSING = (Phase.REQUEST, Phase.AGREE, Phase.TRANSFER, Phase.TURN, Phase.MEASURE)


@attrs.frozen
class Setup:
    """What every link is told before the run."""

    first: Switch
    fallback: Rule
    timing: str
    # Each protocol's kinds, by the round after which it takes over. Links know a message for their
    # own control's by the identity of its kind.
    own_kinds: dict[int | str, dict[str, Kind]]


def talk_steps(control: Control, round: int) -> list[Step]:
    """The steps that a control's talk takes in lockstep. Talk of no fixed length has none."""
    if isinstance(control, ProtocolControl):
        return [Step(round, Phase.TALK, hop + 1) for hop in range(control.protocol.hops or 0)]
    return [Step(round, Phase.QUEUE), Step(round, Phase.RELAY)]


def crossing_steps(round: int, *, is_open: bool) -> list[Step]:
    return [Step(round, phase) for phase in (_OPEN_CROSSING if is_open else _CLOSED_CROSSING)]


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class LinkNode(Talker):
    """It knows the map, its own state, and the messages that it has been given."""

    setup: Setup = not_state()
    in_force: Switch = recorded(key=lambda switch: switch.after)
    talk: Talk = recorded(key=state_of)
    down: bool = recorded()
    began_with: int = recorded()  # its queue, as the round began
    flow: Flow | None = recorded()  # None until it has decided
    _answered_switch_in: int = not_state()

    def __init__(self, torus: Map, id: int, queue: int, seed: int, setup: Setup) -> None:
        self.torus, self.id, self.horizontal = torus, id, torus.horizontal.item(id)
        self.succ, self.pred, self.orth, self.borth = around = torus.around(id)
        self.neighbours = tuple(sorted(set(around) - {ABSENT}))  # in a ring of two, succ is pred
        self.crossing, self.dice, self.clock = Crossing(id, queue), Dice(seed, id), _STOPPED
        self.agenda, self.step, self.awaited, self.down = _NO_AGENDA, BEFORE_THE_START, (), False
        self.began_with, self.flow, self._answered_switch_in = queue, None, 0
        self.set_up(setup)

    def set_up(self, setup: Setup) -> None:
        self.setup = setup
        self._switch(setup.first, None)

    def begin_round(self, agenda: Agenda) -> None:
        self.agenda, self.down = agenda, self.id in agenda.down
        self.began_with, self.flow = self.crossing.queue, None
        self.dice.begin(agenda.round)
        if agenda.fallback is not None:
            self.setup = attrs.evolve(self.setup, fallback=agenda.fallback)
            if isinstance(self.talk, PlanTalk):
                self._switch(self.in_force, self.talk)
        if agenda.switch is not None and agenda.replaces is self.in_force:
            self._switch(agenda.switch, self.talk)
        if self.down:
            self.crash()

    def act(self, step: Step, heard: Mail) -> Mail:
        """Take a step in lockstep."""
        self.step = step
        if not self.down:
            return ACTS[step.phase](self, heard)
        # A crashed link says nothing and passes nobody, though new agents still join its queue.
        return self._measure(()) if step.phase is Phase.MEASURE else ()

    def _talk(self, heard: Mail) -> Mail:
        return self.talk.hop(self, heard)

    # The crossing. In each step a link hears from one neighbour, and speaks to one, if
    # the map has them.

    def _request(self, heard: Mail) -> Mail:
        if self.flow is None:  # or else a subclass of `Link` has decided
            self.flow = self.talk.decide(self, heard)
        if self.agenda.overrides:
            self.flow = self.agenda.overrides.get(self.id, self.flow)
        self.awaited = () if self.succ == ABSENT else (self.succ,)
        if self.pred == ABSENT:
            return ()
        backward = self.flow is BACKWARD or self.flow is BOTH
        return (Message(self.step, self.id, kinds.REQUEST, (self.pred,), backward),)

    def _agree(self, heard: Mail) -> Mail:
        agreement = self.crossing.agree(self.flow, heard[0].body if heard else None)
        self.awaited = orth = () if self.orth == ABSENT else (self.orth,)
        return (Message(self.step, self.id, kinds.AGREE, orth, agreement),) if orth else ()

    def _transfer(self, heard: Mail) -> Mail:
        agenda, agreement = self.agenda, heard[0].body if heard else None
        if self.orth == ABSENT:
            agreement = NO_LIGHT if self.succ == ABSENT else NO_CLAIM
        transfer = self.crossing.transfer(agreement, agenda.demand, self.id in agenda.closed)
        self.awaited = () if self.pred == ABSENT else (self.pred,)
        if self.succ == ABSENT:
            return ()
        return (Message(self.step, self.id, kinds.TRANSFER, (self.succ,), transfer),)

    def _turn(self, heard: Mail) -> Mail:
        """Open traffic only: hand on pred's turning agents to borth, which pred cannot reach."""
        self.crossing.take_transfer(heard[0].body if heard else None)
        self.awaited = borth = () if self.borth == ABSENT else (self.borth,)
        handed_on = self.crossing.handed_on
        return (Message(self.step, self.id, kinds.TURN, borth, handed_on),) if borth else ()

    def _measure(self, heard: Mail) -> Mail:
        self.awaited, body = (), heard[0].body if heard else None
        if self.agenda.demand is None:
            self.crossing.take_transfer(body)
        else:
            self.crossing.take_arrivals(body, self.agenda.demand)
        if self.agenda.additions:
            self.crossing.take_additions(self.agenda.additions.get(self.id, ()))
        return ()

    # Steps that are not in lockstep.

    def prompt(self, step: Step) -> Mail:
        """In free talk, speak unasked: at the start, and then at each lull."""
        self.step = step
        return self.talk.hop(self, ()) if self.talks_freely else ()

    def react(self, step: Step, heard: Mail) -> Mail:
        """Answer mail as it lands, in free talk or a switch."""
        if step.phase is Phase.SWITCH:
            self.step = step
            return self._hear_switch(heard[0])
        if isinstance(self.talk, ProtocolHost) and self.talks_freely:
            return self.talk.answer(heard)
        return ()

    @property
    def talks_freely(self) -> bool:
        control = self.in_force.control
        if self.down or not isinstance(control, ProtocolControl):
            return False
        return control.talks_freely or self.setup.timing == "free"

    # Crashes and switches.

    def crash(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Lose what a crash loses: all but the queue, running totals, control and `link.stored`."""
        before = self.talk
        self._switch(self.in_force, None)
        if isinstance(before, ProtocolHost) and isinstance(self.talk, ProtocolHost):
            self.talk.storage = before.storage
        self.crossing.forget()
        self.awaited, self.flow = (), HOLD

    def control_under(self, agenda: Agenda) -> Control:
        """The control that it runs in a round, whether or not it has begun that round yet."""
        if agenda.switch is not None and agenda.replaces is self.in_force:
            return agenda.switch.control
        return self.in_force.control

    def takes_part(self, step: Step, agenda: Agenda) -> bool:
        """Links that run different controls, as when some have missed a switch, skip steps."""
        own_steps = talk_steps(self.control_under(agenda), step.round)
        return step.phase >= Phase.REQUEST or step in own_steps

    def _hear_switch(self, message: Message) -> Mail:
        switch, round = message.body, self.agenda.round
        if switch is not self.in_force:
            self._switch(switch, self.talk)
        if self._answered_switch_in == round:  # so this is a duplicate
            return ()
        self._answered_switch_in, step = round, Step(round, Phase.SWITCH, hop=2)
        return (Message(step, self.id, kinds.SWITCHED, (COORDINATOR,), switch.after),)

    def _switch(self, switch: Switch, before: Talk | None) -> None:
        """It resets a rule's memory and note, and keeps what the talk `before` it had heard."""
        self.in_force, control = switch, switch.control
        last_heard = (before.relayed, before.view) if isinstance(before, RuleTalk) else ()
        if isinstance(control, Rule):
            self.talk = RuleTalk(control, *last_heard)
        elif isinstance(control, Plan):
            self.talk = PlanTalk(self.setup.fallback, *last_heard)
        else:
            own_kinds = self.setup.own_kinds
            if switch.after not in own_kinds:
                own_kinds[switch.after] = {n: kinds.own_kind(n) for n in kinds_of(control.protocol)}
            self.talk = ProtocolHost(control, own_kinds[switch.after], self, self.setup.timing)


# What a link that is up does in each phase.
ACTS: dict[Phase, Callable[[LinkNode, Mail], Mail]] = {
    Phase.TALK: LinkNode._talk,
    Phase.QUEUE: LinkNode._talk,
    Phase.RELAY: LinkNode._talk,
    Phase.REQUEST: LinkNode._request,
    Phase.AGREE: LinkNode._agree,
    Phase.TRANSFER: LinkNode._transfer,
    Phase.TURN: LinkNode._turn,
    Phase.MEASURE: LinkNode._measure,
}


def kept_by_a_link(talk: type[Talk]) -> list[str]:
    """The path to each kept field of a link that has such talk, as in ``"crossing.queue"``."""
    parts = {"": LinkNode, "crossing.": Crossing, "talk.": talk}
    return [path + name for path, kind in parts.items() for name in kept_fields(kind)]
