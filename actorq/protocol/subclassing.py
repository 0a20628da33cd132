"""`actorq.testing.Link`: a link whose phases a test can override, one at a time.

It is a facade on a `LinkNode`, and not a subclass of one, so that the names that a user's subclass
chooses can never collide with the node's own.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from actorq.control.controls import PAPER_LOCAL, Plan, Rule
from actorq.control.rules import BACKWARD, HOLD
from actorq.control.survey import Survey
from actorq.control.switches import Switch
from actorq.control.view import LinkView
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.model.traffic import Demand
from actorq.protocol import kinds
from actorq.protocol.central import PlanTalk
from actorq.protocol.link import LinkNode, Mail, Setup
from actorq.protocol.local import RuleTalk
from actorq.protocol.messages import PHASE_NAMES, Basis, Message, Phase, Step
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support import plain
from actorq.support.errors import ProtocolError, located


class Received(NamedTuple):
    """A message as a `Link` sees it. `step` is 8 times its round, plus its phase."""

    step: int
    sender: int
    kind: str
    receivers: Sequence[int]
    body: Any


class Briefing(NamedTuple):
    """What a `Link` knows of the round that it is in."""

    round: int
    rule: Rule | None  # under a plan, the fallback
    plan: Plan | None
    fresh: bool  # its control has just changed
    gossip: bool  # it trades queues with its neighbours
    down: frozenset[int]
    demand: Demand | None


Heard = Mapping[int, Received]  # by sender
Outbox = Sequence[tuple[str, Sequence[int], Any]]  # kind, receivers, body

_USUAL = Setup(Switch(0, PAPER_LOCAL), PAPER_LOCAL, True, {})
_TOTALS = ("sent_ahead", "sent_turning", "got_ahead", "got_turning", "handed_on", "departed")


def _kept_by(part: str | None, name: str) -> Any:
    """An attribute that lives in the node, or in one of its parts."""

    def owner(link: "Link") -> object:
        return getattr(link._node, part) if part else link._node

    return property(
        lambda link: getattr(owner(link), name),
        lambda link, value: setattr(owner(link), name, value),
    )


class Link:
    """Subclass this and override a phase, to plant a bug or to try a change in the crossing.

    Give the subclass to `simulate` as ``link=``. To send messages of your own, write a `Protocol`.

    Each ``on_PHASE`` method gets `heard`, which maps a sender's id to its message in the phase
    before, and lacks any that was lost. A message has a `body`. The method returns
    ``(kind, receivers, body)`` triples, and leaves in `awaited` the senders to hear from next.
    `on_queue`, `on_relay` and `decide` are a rule's or a plan's talk, so a `Protocol` skips them.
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

    def __init__(self, torus: Torus, id: int, queue: int, seed: int) -> None:
        self._node = SubclassedNode(self, torus, id, queue, seed)
        self.forget()

    @property
    def agenda(self) -> Briefing:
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
        self._node.talking = False
        return _triples(self._node.hop(self._node.step, ()))

    def on_relay(self, heard: Heard) -> Outbox:
        node = self._node
        node.outbox, node.awaited = [], ()
        node.hear_by_sender(heard)
        node.talk.lull(node)
        return _triples(node.outbox)

    def on_request(self, heard: Heard) -> Outbox:
        node, talk = self._node, self._node.talk
        if not isinstance(talk, RuleTalk):
            self.flow = node.advised = node.decide(node.mail)
        elif isinstance(talk, PlanTalk) and COORDINATOR in heard:
            node.hear_by_sender(heard)
            self.flow = node.advised = talk.decide(node)
        else:
            talk.basis = Basis.FALLBACK if isinstance(talk, PlanTalk) else Basis.RULE
            self.flow = self.decide(self.look(heard))
        self.awaited = (self.succ,)
        return (("request", (self.pred,), self.flow is BACKWARD),)

    def look(self, heard: Heard) -> LinkView:
        """Put the four relays together."""
        self._node.hear_by_sender(heard)
        return self._node.rule_talk.look(self._node)

    def decide(self, view: LinkView) -> Flow:
        """Ask the rule in force."""
        node = self._node
        flow = node.rule_talk.ask_rule(node, view)
        if view is node.rule_talk.view:
            node.advised = flow
        return flow

    def on_agree(self, heard: Heard) -> Outbox:
        agreement = self._node.crossing.agree(self.flow, _body(heard, self.succ))
        self.awaited = (self.orth,)
        return (("agree", (self.orth,), agreement),)

    def on_transfer(self, heard: Heard) -> Outbox:
        transfer = self._node.crossing.transfer(_body(heard, self.orth), self._node.agenda.demand)
        self.awaited = (self.pred,)
        return (("transfer", (self.succ,), transfer),)

    def on_turn(self, heard: Heard) -> Outbox:
        self.take_transfer(heard)
        self.awaited = (self.borth,)
        return (("turn", (self.borth,), self.handed_on),)

    def on_measure(self, heard: Heard) -> Outbox:
        self.awaited = ()
        if self._node.agenda.demand is None:
            self.take_transfer(heard)
        else:
            self._node.crossing.take_arrivals(_body(heard, self.borth), self._node.agenda.demand)
        return ()

    def take_transfer(self, heard: Heard) -> None:
        self._node.crossing.take_transfer(_body(heard, self.pred))

    def while_down(self, last_phase: bool) -> None:
        """A crashed link says nothing and passes nobody, though new agents still join its queue."""
        self.forget()
        if last_phase and self._node.agenda.demand is not None:
            self._node.crossing.take_arrivals(None, self._node.agenda.demand)


class SubclassedNode(LinkNode):
    """Hands each phase to a user's `Link`."""

    __slots__ = ("advised", "link", "mail")

    def __init__(self, link: Link, torus: Torus, id: int, queue: int, seed: int) -> None:
        super().__init__(torus, id, queue, seed, _USUAL)
        self.link = link
        self.mail: Mail = ()
        self.advised: Flow | None = None  # what the control said in this round, if it was asked

    @classmethod
    def of(cls, subclass: type[Link], setup: Setup, *arguments: Any) -> "SubclassedNode":
        node = subclass(*arguments)._node
        node.set_up(setup)
        return node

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

    def hear_by_sender(self, heard: Heard) -> None:
        """A subclass may have put in anything that has a body, and it counts whatever its kind."""
        self.rule_talk.heard = {sender: message.body for sender, message in heard.items()}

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
            Received(m.step.number, m.sender, m.kind.name, m.receivers, m.body) for m in heard
        )
        outbox = handler({message.sender: message for message in received})
        return [self._message(step, *said) for said in outbox or ()]

    def _message(self, step: Step, kind: str, receivers: Sequence[int], body: Any) -> Message:
        if kind not in kinds.BUILT_IN:
            sender = actor_name(self.torus, self.id)
            error = ProtocolError(
                f"{step}: {sender} sent a message of unknown kind {kind!r}; "
                "kinds of your own need an actorq.Protocol"
            )
            raise located(error, step.round, sender)
        return Message(step, self.id, kinds.BUILT_IN[kind], receivers, body)

    def own_attributes(self) -> dict[str, object]:
        """What the subclass has added to the link."""
        return {name: item for name, item in plain.attributes(self.link).items() if name != "_node"}


def doubt_about(subclass: type[Link]) -> str | None:
    """A subclass can reach counters that never repeat, and nothing notes that it has read them."""
    survey = Survey()
    survey.describe(subclass)
    survey.finish()
    counters = {"round", "step", "getattr", *_TOTALS}
    hears_totals = ("on_transfer", "on_turn", "on_measure", "take_transfer")
    if any(getattr(subclass, name) is not getattr(Link, name) for name in hears_totals):
        counters.add("body")
    if survey.names & counters:
        return f"runs in {subclass.__name__}, which can read the round or a running total"
    return None


def _body(heard: Heard, sender: int) -> Any:
    return heard[sender].body if sender in heard else None


def _triples(messages: Mail) -> Outbox:
    return tuple((message.kind.name, message.receivers, message.body) for message in messages)
