"""A link: one queue, and its side of the protocol.

Each phase is a method, which takes what the link heard in the phase before and returns what it
says in this one. Three rules keep agents safe whatever the network does:

- the two links into a junction work out green from the same pair of messages;
- a link that has not heard the other passes nobody;
- transfers are running totals, and a link counts only what is new in one.
"""

from collections.abc import Sequence
from typing import Any

from actorq.control import answers
from actorq.control.rules import BACKWARD, FORWARD, HOLD
from actorq.control.view import Dice, Far, LinkView, Neighbour, new_tuple
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.model.traffic import Route
from actorq.protocol.messages import Agenda, Basis, Heard, Outbox
from actorq.scenario.faults import COORDINATOR

_COORDINATOR = (COORDINATOR,)
_BY_RULE = Basis.RULE


class Link:
    """Subclass this and override a phase to put in a link of your own.

    ``heard`` maps a sender's id to its message, and lacks any that was lost. A phase returns
    ``(kind, receivers, body)`` triples, and leaves in `awaited` the senders to hear from next.
    """

    __slots__ = (
        *("id", "succ", "pred", "orth", "borth", "neighbours", "horizontal", "torus"),
        *("queue", "sent_ahead", "sent_turning", "got_ahead", "got_turning", "handed_on"),
        *("agenda", "awaited", "dice", "memory", "note", "shift", "pred_shift"),
        *(
            "began_with",
            "advised",
            "told",
            "view",
            "basis",
            "flow",
            "asked",
            "green",
            "passed",
            "departed",
        ),
    )
    agenda: Agenda

    def __init__(self, torus: Torus, id: int, queue: int, seed: int) -> None:
        self.torus, self.id = torus, id  # the map: names and directions, and no queues
        self.succ, self.pred, self.orth, self.borth = around = torus.neighbours(id)
        self.neighbours = tuple(sorted(set(around)))  # in a ring of two, succ is pred
        self.horizontal = id < torus.junctions
        self.awaited: Sequence[int] = ()
        self.dice = Dice(seed, id)

        self.queue = self.began_with = queue
        self.sent_ahead = self.sent_turning = self.got_ahead = self.got_turning = self.handed_on = 0
        self.departed = 0
        self.forget()

    def forget(self) -> None:
        """Lose what a crash loses: everything but the queue and the running totals."""
        self.memory: Any = 0
        self.note: Any = 0
        self.told: Neighbour | None = None  # its last relay
        self.view: LinkView | None = None
        self.basis, self.flow, self.asked = Basis.DOWN, HOLD, (False, False)
        self.shift = self.pred_shift = self.green = self.passed = 0
        self.advised: Flow | None = HOLD  # what its control said
        self.dice.begin(0)

    def on_queue(self, heard: Heard) -> Outbox:
        agenda = self.agenda
        self.began_with = self.queue
        if agenda.fresh:
            self.memory = self.note = 0
        self.awaited = neighbours = self.neighbours if agenda.gossip else ()
        gossip = ("queue", neighbours, new_tuple(Far, (self.id, self.queue, 0)))
        if agenda.plan is None:
            return (gossip,)
        report = ("report", _COORDINATOR, self.queue)
        return (gossip, report) if agenda.gossip else (report,)

    def on_relay(self, heard: Heard) -> Outbox:
        agenda = self.agenda
        if agenda.plan is not None:
            self.awaited = (*self.awaited, COORDINATOR)
            if not agenda.gossip:
                return ()
        try:
            succ, pred = heard[self.succ].body, heard[self.pred].body
            orth, borth = heard[self.orth].body, heard[self.borth].body
        except KeyError:
            succ, pred, orth, borth = self._queues_last_heard(heard)
        self.told = told = new_tuple(
            Neighbour, (self.id, self.queue, 0, self.note, succ, pred, orth, borth)
        )
        return (("relay", self.neighbours, told),)

    def on_request(self, heard: Heard) -> Outbox:
        agenda, dice = self.agenda, self.dice
        dice.begin(agenda.round)
        self.note, self.advised = 0, None
        if agenda.plan is None:
            self.basis, self.flow = _BY_RULE, self.decide(self.look(heard))
        elif COORDINATOR in heard:
            self.basis, self.flow = Basis.PLAN, heard[COORDINATOR].body
            self.advised = self.flow
            if agenda.gossip:
                self.look(heard)  # to keep count of ages, in case the next plan is lost
            else:
                self.told = self.view = None
        else:
            self.basis, self.flow = Basis.FALLBACK, self.decide(self.look(heard))
        self.awaited = (self.succ,)
        return (("request", (self.pred,), self.flow is BACKWARD),)

    def on_agree(self, heard: Heard) -> Outbox:
        yields = self.succ in heard and heard[self.succ].body
        self.asked = asked = (self.flow is FORWARD, yields)
        self.awaited = orth = (self.orth,)
        return (("agree", orth, asked),)

    def on_transfer(self, heard: Heard) -> Outbox:
        if self.orth in heard:
            claims, yields = self.asked
            orth_claims, orth_yields = heard[self.orth].body
            self.shift = shift = (claims or orth_yields) - (yields or orth_claims)
            self.green = green = 1 + shift
        else:
            self.shift = self.green = shift = green = 0
        self.passed = passed = green if green < self.queue else self.queue
        self.queue -= passed
        if (demand := self.agenda.demand) is None:
            self.sent_ahead += passed
        else:
            routes = [demand.first.item(self.id), demand.second.item(self.id)][:passed]
            self.sent_ahead += routes.count(Route.AHEAD)
            self.sent_turning += routes.count(Route.TURN)
            self.departed += routes.count(Route.DEPART)
        self.awaited = (self.pred,)
        return (("transfer", (self.succ,), (self.sent_ahead, self.sent_turning, shift)),)

    def on_turn(self, heard: Heard) -> Outbox:
        """Open traffic only: hand on pred's turning agents to borth, which pred cannot reach."""
        self.take_transfer(heard)
        self.awaited = borth = (self.borth,)
        return (("turn", borth, self.handed_on),)

    def on_measure(self, heard: Heard) -> Outbox:
        self.awaited = ()
        if (demand := self.agenda.demand) is None:
            self.take_transfer(heard)
            return ()
        if self.borth in heard:
            total = heard[self.borth].body
            self.queue += total - self.got_turning
            self.got_turning = total
        self.queue += demand.arrivals.item(self.id)
        return ()

    def while_down(self, last_phase: bool) -> None:
        """A crashed link says nothing and passes nobody, though new agents still join its queue."""
        self.forget()
        self.awaited, self.began_with = (), self.queue
        if last_phase and (demand := self.agenda.demand) is not None:
            self.queue += demand.arrivals.item(self.id)

    def take_transfer(self, heard: Heard) -> None:
        if self.pred in heard:
            total, self.handed_on, self.pred_shift = heard[self.pred].body
            self.queue += total - self.got_ahead
            self.got_ahead = total

    def look(self, heard: Heard) -> LinkView:
        """Put the four relays together."""
        try:
            succ, pred = heard[self.succ].body, heard[self.pred].body
            orth, borth = heard[self.orth].body, heard[self.borth].body
        except KeyError:
            succ, pred, orth, borth = self._relays_last_heard(heard)
        view: LinkView = new_tuple(
            LinkView,
            (self.id, self.queue, self.horizontal, self.shift, self.pred_shift, self.memory,
             succ, pred, orth, borth, self.dice),
        )  # fmt: skip
        self.view = view
        return view

    def decide(self, view: LinkView) -> Flow:
        rule = self.agenda.rule
        try:
            answer = rule.function(view)
        except answers.FAILURES as error:
            raise answers.raised(rule, view, self.torus, error) from error
        if type(answer) is not Flow:
            answer, self.memory, self.note = answers.checked(rule, view, self.torus, answer)
        self.advised = answer
        return answer

    def _queues_last_heard(self, heard: Heard) -> list[Far]:
        before = self.told[4:] if self.told else self._unheard_around(self.id)
        return [heard[far.id].body if far.id in heard else _aged(far) for far in before]

    def _relays_last_heard(self, heard: Heard) -> list[Neighbour]:
        relays = []
        for port, direct in enumerate(self.told[4:] if self.told else self._queues_last_heard({})):
            if direct.id in heard:
                relays.append(heard[direct.id].body)
                continue
            last = self.view[6:10][port] if self.view else None
            beyond = map(_aged, last[4:] if last else self._unheard_around(direct.id))
            # The neighbour's own queue may have come by its other message.
            newest = _aged(last) if last and last.age + 1 < direct.age else direct
            relays.append(Neighbour(*newest, last.note if last else 0, *beyond))
        return relays

    def _unheard_around(self, link: int) -> list[Far]:
        """Never heard: empty, and once aged, as old as the run."""
        return [Far(far, 0, self.agenda.round - 1) for far in self.torus.neighbours(link)]


def _aged(far: Far | Neighbour) -> Far:
    return Far(far.id, far.queue, far.age + 1)
