"""`actorq.testing.Link`: a link whose phases a test can override, one at a time.

It is a facade on a `LinkNode`, and not a subclass of one, so that the names that a user's subclass
chooses can never collide with the node's own.
"""

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import attrs

from actorq.control.controls import PAPER_LOCAL, Plan, Rule
from actorq.control.rules import HOLD
from actorq.control.switches import Switch
from actorq.control.view import LinkView
from actorq.model.dynamics import BOTH, Flow
from actorq.model.maps import PORTS, Map
from actorq.model.streets import MAPS
from actorq.model.traffic import Demand
from actorq.protocol import kinds
from actorq.protocol.central import PlanTalk
from actorq.protocol.fields import exactly, not_state, recorded
from actorq.protocol.link import LinkNode, Setup
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import PHASE_NAMES, Basis, Kind, Mail, Message, Phase, Step
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support.errors import ProtocolError, located
from actorq.usercode.parts import attributes, is_fixed
from actorq.usercode.snapshot import CannotCopy
from actorq.usercode.walker import copy_data, take_apart


class Received(NamedTuple):
    """A message, as a `Link` is given it.

    Attributes:
        step: When it was sent: 8 times its round, plus the number of its phase.
        sender: The sender's id.
        kind: Its kind, such as ``"agree"``.
        receivers: The ids of all to whom it was sent.
        body: What it says.
    """

    step: int
    sender: int
    kind: str
    receivers: Sequence[int]
    body: Any


class Briefing(NamedTuple):
    """What a `Link` knows of the round that it is in, as its ``agenda``.

    Attributes:
        round: The round's number, from 1.
        rule: The rule in force, which under a plan is the fallback. None under a protocol.
        plan: The central plan in force, or None.
        fresh: Whether this is its control's first round.
        gossip: False if it follows a plan and expects no losses, and so need not tell its
            neighbours its queue.
        down: The ids of the actors that are down.
        demand: In open traffic, this round's arrivals and routes. Otherwise None.
    """

    round: int
    rule: Rule | None
    plan: Plan | None
    fresh: bool
    gossip: bool
    down: frozenset[int]
    demand: Demand | None


Heard = Mapping[int, Received]  # by sender
Outbox = Sequence[tuple[str, Sequence[int], Any]]  # kind, receivers, body

_USUAL = Setup(Switch(0, PAPER_LOCAL), PAPER_LOCAL, "barrier", {})
_TOTALS = ("sent_ahead", "sent_turning", "got_ahead", "got_turning", "handed_on", "departed")
_HEAR_TOTALS = ("on_transfer", "on_turn", "on_measure", "take_transfer")
# A plain link never changes these, or sets them before it reads them. A subclass may differ.
_OTHERWISE_NOT_STATE = attrgetter("id", "horizontal", "neighbours", "basis", *PORTS)


def _kept_by(part: str | None, name: str) -> Any:
    """An attribute that lives in the node, or in one of its parts."""

    def owner(link: "Link") -> object:
        return getattr(link._node, part) if part else link._node

    return property(
        lambda link: getattr(owner(link), name),
        lambda link, value: setattr(owner(link), name, value),
    )


class Link:
    """A link whose phases you can override, to plant a bug or to try a change in the crossing.

    Give your subclass to `simulate` or `verify` as ``link=``. To send messages of your own, write a
    `Protocol` instead.

    In each round actorq calls `on_queue`, `on_relay`, `on_request`, `on_agree`, `on_transfer`, in
    open traffic `on_turn`, and then `on_measure`. Each gets ``heard``, which maps a sender's id to
    its message of the phase before, a `Received`, and lacks any that was lost. Each returns the
    messages to send, as ``(kind, receivers, body)`` triples, and leaves in ``awaited`` the senders
    to hear from next. Under a `Protocol`, `on_queue`, `on_relay` and `decide` are skipped.

    Args:
        torus, id: The map, and this link's id on it. actorq makes one instance for each link.
        queue: Its starting queue.
        seed: The scenario's seed.

    Attributes:
        horizontal, succ, pred, orth, borth, neighbours: As in a `LinkHandle`, but a neighbour that
            the map lacks is a negative number.
        queue, began_with: Its queue now, and when the round began.
        awaited: The ids of the senders whose messages it needs for its next phase.
        flow, basis: What it asked for in this round, and whether a rule, a plan or the fallback
            chose.
        view, memory, note, dice: What its rule last saw and stored, and its source of draws.
        told: What it last relayed to its neighbours.
        asked: Its agreement: whether it ``claims`` both slots, and whether it ``yields`` its own.
        green, passed: The slots that it got in its latest round, and the agents that it let
            through.
        shift, pred_shift: As in a `LinkView`.
        sent_ahead, sent_turning, departed: Running totals of the agents that it has passed, by
            route.
        got_ahead, got_turning: Running totals of those that it has taken from ``pred`` and
            ``borth``.
        handed_on: The running total of turning agents that it has been given for ``borth``.
    """

    __slots__ = ("_node",)

    id = _kept_by(None, "id")
    torus = _kept_by(None, "torus")
    horizontal = _kept_by(None, "horizontal")
    succ = _kept_by(None, "succ")
    pred = _kept_by(None, "pred")
    orth = _kept_by(None, "orth")
    borth = _kept_by(None, "borth")
    neighbours = _kept_by(None, "neighbours")
    awaited = _kept_by(None, "awaited")
    dice = _kept_by(None, "dice")
    began_with = _kept_by(None, "began_with")
    flow = _kept_by(None, "flow")
    basis = _kept_by("talk", "basis")
    memory = _kept_by("talk", "memory")
    note = _kept_by("talk", "note")
    told = _kept_by("talk", "relayed")
    view = _kept_by("talk", "view")
    queue = _kept_by("crossing", "queue")
    asked = _kept_by("crossing", "asked")
    green = _kept_by("crossing", "green")
    passed = _kept_by("crossing", "passed")
    shift = _kept_by("crossing", "shift")
    pred_shift = _kept_by("crossing", "pred_shift")
    sent_ahead = _kept_by("crossing", "sent_ahead")
    sent_turning = _kept_by("crossing", "sent_turning")
    got_ahead = _kept_by("crossing", "got_ahead")
    got_turning = _kept_by("crossing", "got_turning")
    handed_on = _kept_by("crossing", "handed_on")
    departed = _kept_by("crossing", "departed")

    def __init__(self, torus: Map, id: int, queue: int, seed: int) -> None:
        self._node = SubclassedNode(self, torus, id, queue, seed)
        self.forget()

    @property
    def agenda(self) -> Briefing:
        """The `Briefing` for the round that it is in."""
        node = self._node
        agenda, control = node.agenda, node.in_force.control
        plan = control if isinstance(control, Plan) else None
        rule = node.talk.rule if isinstance(node.talk, RuleTalk) else None
        fresh, gossip = node.in_force.after == agenda.round - 1, agenda.lossy or plan is None
        return Briefing(agenda.round, rule, plan, fresh, gossip, agenda.down, agenda.demand)

    def forget(self) -> None:
        """Lose what a crash loses: everything but the queue and the running totals."""
        self._node.forget()

    def on_queue(self, heard: Heard) -> Outbox:
        """Tell the neighbours its queue, or report that for a plan. Nothing is `heard` yet."""
        return self._node.as_usual(Phase.QUEUE, ())

    def on_relay(self, heard: Heard) -> Outbox:
        """Pass on to each neighbour the queues in `heard`, the neighbours' ``queue`` messages."""
        return self._node.as_usual(Phase.RELAY, self._node.as_mail(heard, kinds.QUEUE))

    def on_request(self, heard: Heard) -> Outbox:
        """Decide on a flow, and tell ``pred`` whether it is asked to give up its slot.

        `heard` has the neighbours' ``relay`` messages, and any plan from the coordinator.
        """
        node, talk = self._node, self._node.talk
        if not isinstance(talk, RuleTalk):
            self.flow = node.advised = talk.decide(node, node.mail)
        elif isinstance(talk, PlanTalk) and COORDINATOR in heard:
            self.flow = node.advised = talk.decide(node, node.as_mail(heard, kinds.RELAY))
        else:
            talk.basis = Basis.FALLBACK if isinstance(talk, PlanTalk) else Basis.RULE
            flow: Flow | None = self.decide(self.look(heard))
            self.flow = HOLD if flow is None else flow
        return node.as_usual(Phase.REQUEST, ())

    def look(self, heard: Heard) -> LinkView:
        """Make the rule's `LinkView` from `heard`, the neighbours' ``relay`` messages."""
        return self._node.rule_talk.look(self._node, self._node.as_mail(heard, kinds.RELAY))

    def decide(self, view: LinkView) -> Flow:
        """Show `view` to the rule in force, and return its `Flow`."""
        node = self._node
        flow = node.rule_talk.ask_rule(node, view)
        if view is node.rule_talk.view:
            node.advised = flow
        return flow

    def on_agree(self, heard: Heard) -> Outbox:
        """Tell ``orth`` whether this link claims both slots, and whether it gives up its own.

        `heard` has the ``request`` from ``succ``.
        """
        return self._node.as_usual(Phase.AGREE, self._node.as_mail(heard, kinds.REQUEST, self.succ))

    def on_transfer(self, heard: Heard) -> Outbox:
        """Work out the green, let agents through, and tell ``succ`` the running total of them.

        `heard` has the ``agree`` message from ``orth``. Without it, nobody passes.
        """
        agreement = self._node.as_mail(heard, kinds.AGREE, self.orth)
        return self._node.as_usual(Phase.TRANSFER, agreement)

    def on_turn(self, heard: Heard) -> Outbox:
        """In open traffic, take the `heard` transfer, and hand those who turn to ``borth``."""
        self.take_transfer(heard)
        return self._node.as_usual(Phase.TURN, ())

    def on_measure(self, heard: Heard) -> Outbox:
        """End the round: add the incoming agents to the queue, and send nothing.

        `heard` has the ``transfer`` from ``pred`` or, in open traffic, the ``turn`` from ``borth``.
        """
        if self._node.agenda.demand is None:
            self.take_transfer(heard)
            return self._node.as_usual(Phase.MEASURE, ())
        return self._node.as_usual(Phase.MEASURE, self._node.as_mail(heard, kinds.TURN, self.borth))

    def take_transfer(self, heard: Heard) -> None:
        """Add to the queue the agents that are new in the running total `heard` from ``pred``."""
        for transfer in self._node.as_mail(heard, kinds.TRANSFER, self.pred):
            self._node.crossing.take_transfer(transfer.body)

    def while_down(self, last_phase: bool) -> None:
        """Stand in for each phase of a crashed link, which says nothing and passes nobody.

        In the round's `last_phase`, new agents still join the queue.
        """
        self.forget()
        if last_phase:
            self._node.as_usual(Phase.MEASURE, ())


_ATTRIBUTES = [name for name, each in vars(Link).items() if getattr(each, "fset", None)]
_OPEN_TO_OBJECTS = [name for name in _ATTRIBUTES if name not in ("torus", "dice", "awaited")]


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class SubclassedNode(LinkNode):
    """Hands each phase to a user's `Link`, whose own methods hand it back unless overridden."""

    # Whatever the subclass adds to it is the user's, and so is for the walker to read.
    link: Link = recorded(key=lambda link: exactly(_OTHERWISE_NOT_STATE(link)))
    mail: Mail = not_state()
    advised: Flow | None = not_state()  # what the control said in this round, if it was asked

    def __init__(self, link: Link, torus: Map, id: int, queue: int, seed: int) -> None:
        super().__init__(torus, id, queue, seed, _USUAL)
        self.link, self.mail, self.advised = link, (), None

    @property
    def rule_talk(self) -> RuleTalk:
        if not isinstance(self.talk, RuleTalk):
            error = ProtocolError(f"{self.in_force.control.name} is a protocol, and has no view")
            raise located(error, self.agenda.round, self.torus.name(self.id))
        return self.talk

    @property
    def strayed(self) -> bool:
        """Whether this round's flow is the subclass's own, and not the control's."""
        return not self.down and self.flow is not self.advised

    def crash(self) -> None:
        self.awaited, self.flow = (), HOLD  # what else it loses is for `Link.while_down` to say

    def as_usual(self, phase: Phase, heard: Mail) -> Outbox:
        """Do what any link does in a phase."""
        if phase in (Phase.REQUEST, Phase.AGREE):
            self.flow = self.link.flow  # which the subclass may have made a property of its own
        now = self.step
        outbox = super().act(now._replace(phase=phase), heard)
        self.step = now
        return tuple((message.kind.name, message.receivers, message.body) for message in outbox)

    def as_mail(self, heard: Heard, due: Kind, only: int | None = None) -> Mail:
        """A subclass may have put in anything that has a body, and it counts whatever its kind.

        In the crossing a link listens `only` to one neighbour, and a body of None is no word.
        """
        bodies = {sender: message.body for sender, message in heard.items()}
        if only is not None:
            bodies = {} if bodies.get(only) is None else {only: bodies[only]}
        for sender in self.neighbours:
            if sender in bodies:
                self._check(bodies[sender], due, sender, self.id)
        return [Message(self.step, sender, due, (), body) for sender, body in bodies.items()]

    def _check(self, body: Any, due: Kind, sender: int, receiver: int) -> None:
        """Only as actorq reads a body, since a subclass may send and read a form of its own."""
        form, fits = kinds.FORMS[due]
        if not fits(body):
            said = f"sent {actor_name(self.torus, receiver)} {reprlib.repr(body)}"
            raise self._error(sender, f"{said}, but the body of its {due.name!r} must be {form}")

    def _error(self, culprit: int, deed: str) -> ProtocolError:
        name = actor_name(self.torus, culprit)
        return located(ProtocolError(f"{self.step}: {name} {deed}"), self.step.round, name)

    def act(self, step: Step, heard: Mail) -> Mail:
        self.step, self.mail = step, heard
        if self.down:
            self.link.while_down(step.phase is Phase.MEASURE)
            return ()
        if step.phase is Phase.TALK:
            return super().act(step, heard)
        if step.phase is Phase.REQUEST:
            self.advised = None
        elif step.phase is Phase.AGREE and self.flow is None:
            self.flow = HOLD  # the subclass's on_request decided nothing
        handler = getattr(self.link, f"on_{PHASE_NAMES[step.phase]}")
        received = (
            Received(m.step.number, m.sender, m.kind.name, m.receivers, self._copy(m.body))
            for m in heard
        )
        outbox = handler({message.sender: message for message in received})
        if not (self.flow is None or self.flow is BOTH or isinstance(self.flow, Flow)):
            flow, self.flow = self.flow, None  # so that the trace can still be written
            raise self._error(self.id, f"decided on {reprlib.repr(flow)}, which is no Flow")
        if outbox and not isinstance(outbox, Iterable):
            outbox = [outbox]
        return [self._message(said) for said in outbox or ()]

    def _message(self, said: Any) -> Message:
        try:
            name, receivers, body = said
            is_sound = len(receivers) == sum(COORDINATOR <= r < self.torus.links for r in receivers)
        except (TypeError, ValueError):
            is_sound = False
        if not is_sound:
            form = "a list of (kind, receivers, body), whose receivers are a list of ids"
            raise self._error(self.id, f"must return {form}, and gave {reprlib.repr(said)}")
        if not isinstance(name, str) or name not in kinds.BUILT_IN:
            advice = "kinds of your own need an actorq.Protocol"
            raise self._error(self.id, f"sent a message of unknown kind {name!r}; {advice}")
        if COORDINATOR in receivers and self.step.phase is Phase.QUEUE:
            self._check(body, kinds.REPORT, self.id, COORDINATOR)  # which no subclass can read
        return Message(self.step, self.id, kinds.BUILT_IN[name], receivers, self._copy(body))

    def _copy(self, body: Any) -> Any:
        """So that neither its sender nor another receiver can change what a link hears."""
        try:
            return copy_data(body, shared=(SubclassedNode, *MAPS))
        except CannotCopy as error:
            raise self._error(self.id, f"has a message that {error}") from error

    def own_values(self) -> dict[str, object]:
        """What the subclass has put in `Link`'s attributes, such as `memory`, that can change."""
        found = {name: getattr(self.link, name, None) for name in _OPEN_TO_OBJECTS}
        if isinstance(view := found["view"], LinkView) and is_fixed(view[:-1]):  # but for its dice
            del found["view"]
        return {name: value for name, value in found.items() if not is_fixed(value)}


class SubclassedLinks:
    """What the search for a loop must know of a run's links, if they are of a `Link` subclass.

    `doubt` says why none can be proved: a subclass can reach counters that never repeat, and
    nothing notes that it has read them.
    """

    def __init__(self, subclass: type[Link], nodes: Sequence[Any]) -> None:
        self._subclass, self._nodes = subclass, nodes
        names = take_apart({subclass.__name__: subclass}, made=subclass).names
        self._named = [name for name in _OPEN_TO_OBJECTS if name in (names or ())]
        self._at_the_start = list(map(self._named_values, nodes))
        counters = {"round", "step", *_TOTALS}
        if any(getattr(subclass, name) is not getattr(Link, name) for name in _HEAR_TOTALS):
            counters.add("body")
        self.doubt = None
        if names is None or names & counters:
            self.doubt = f"runs in {subclass.__name__}, which can read the round or a running total"

    def own_state(self) -> dict[str, object]:
        """For the walker: the subclass, and the objects that it keeps in each link."""
        links = [attributes(node.link) | node.own_values() for node in self._nodes]
        for link in links:
            del link["_node"]
        return {self._subclass.__name__: self._subclass, "the links": links}

    def left_over(self, node: SubclassedNode) -> Hashable:
        """What a round has left in the attributes that the subclass names, and so may read next.

        It is 0 if they are as they were at the start, like every other part of a `State.private`.
        """
        values = self._named_values(node)
        return 0 if values == self._at_the_start[node.id] else values

    def _named_values(self, node: SubclassedNode) -> Hashable:
        values = (getattr(node.link, name, None) for name in self._named)
        without_dice = (each[:-1] if isinstance(each, LinkView) else each for each in values)
        return exactly(tuple(filter(is_fixed, without_dice)))
