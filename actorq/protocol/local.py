"""A local rule's talk: two hops, after which a link knows every queue within two steps.

In the first hop a link tells its neighbours its queue. In the second it relays what it has heard,
and the four relays make its view. Whatever is lost is filled in with the last value heard, aged.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import Far, LinkView, Neighbour, new_tuple
from actorq.model.dynamics import Flow
from actorq.model.torus import PORTS
from actorq.protocol import kinds
from actorq.protocol.messages import Basis, Message
from actorq.protocol.talk import Talk

if TYPE_CHECKING:
    from actorq.protocol.link import LinkNode


class RuleTalk(Talk):
    __slots__ = ("basis", "heard", "memory", "note", "relayed", "rule", "view")

    def __init__(self, rule: Rule, before: Talk | None = None) -> None:
        """A switch resets the memory and the note, and keeps what was heard `before` it."""
        self.rule, self.basis = rule, Basis.RULE
        self.memory: Any = 0
        self.note: Any = 0
        self.heard: dict[int, Any] = {}  # this hop's bodies, by sender
        self.relayed: Neighbour | None = None
        self.view: LinkView | None = None
        if isinstance(before, RuleTalk):
            self.relayed, self.view = before.relayed, before.view

    def start(self, link: "LinkNode") -> None:
        link.send(link.neighbours, kinds.QUEUE, new_tuple(Far, (link.id, link.crossing.queue, 0)))
        link.awaited = link.neighbours

    def hear(self, link: "LinkNode", messages: Sequence[Message]) -> None:
        heard = self.heard = {}
        for message in messages:
            heard[message.sender] = message.body

    def lull(self, link: "LinkNode") -> None:
        heard = self.heard
        try:
            succ, pred = heard[link.succ], heard[link.pred]
            orth, borth = heard[link.orth], heard[link.borth]
        except KeyError:
            succ, pred, orth, borth = self._queues_last_heard(link, heard)
        self.relayed = new_tuple(
            Neighbour, (link.id, link.crossing.queue, 0, self.note, succ, pred, orth, borth)
        )
        link.send(link.neighbours, kinds.RELAY, self.relayed)
        link.awaited = link.neighbours

    def decide(self, link: "LinkNode") -> Flow:
        return self.ask_rule(link, self.look(link))

    def look(self, link: "LinkNode") -> LinkView:
        """Put the four relays together."""
        heard, self.note = self.heard, 0  # the note has gone out, in the relay
        try:
            succ, pred = heard[link.succ], heard[link.pred]
            orth, borth = heard[link.orth], heard[link.borth]
        except KeyError:
            succ, pred, orth, borth = self._relays_last_heard(link, heard)
        crossing = link.crossing
        view: LinkView = new_tuple(
            LinkView,
            (link.id, crossing.queue, link.horizontal, crossing.shift, crossing.pred_shift,
             self.memory, succ, pred, orth, borth, link.dice),
        )  # fmt: skip
        self.view = view
        return view

    def ask_rule(self, link: "LinkNode", view: LinkView) -> Flow:
        try:
            answer = self.rule.function(view)
        except answers.FAILURES as error:
            raise answers.raised(self.rule, view, link.torus, error) from error
        if type(answer) is Flow:
            return answer
        flow, self.memory, self.note = answers.checked(self.rule, view, link.torus, answer)
        return flow

    def _queues_last_heard(self, link: "LinkNode", heard: dict[int, Far]) -> list[Far]:
        before = _around(self.relayed) if self.relayed else _never_heard(link, link.id)
        return [heard.get(far.id, _aged(far)) for far in before]

    def _relays_last_heard(self, link: "LinkNode", heard: dict[int, Neighbour]) -> list[Neighbour]:
        relays = []
        queues = _around(self.relayed) if self.relayed else self._queues_last_heard(link, {})
        for port, direct in zip(PORTS, queues, strict=True):
            if direct.id in heard:
                relays.append(heard[direct.id])
                continue
            last = getattr(self.view, port) if self.view else None
            beyond = map(_aged, _around(last) if last else _never_heard(link, direct.id))
            # The neighbour's own queue may have come by its other message.
            newest = _aged(last) if last and last.age + 1 < direct.age else direct
            relays.append(Neighbour(*newest, last.note if last else 0, *beyond))
        return relays


def _around(relay: Neighbour) -> list[Far]:
    return [relay.succ, relay.pred, relay.orth, relay.borth]


def _never_heard(link: "LinkNode", around: int) -> list[Far]:
    """Empty, and once aged, as old as the run."""
    return [Far(far, 0, link.agenda.round - 1) for far in link.torus.neighbours(around)]


def _aged(far: Far | Neighbour) -> Far:
    return Far(far.id, far.queue, far.age + 1)
