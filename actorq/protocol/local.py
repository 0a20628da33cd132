"""A local rule's talk: two hops, after which a link knows every queue within two steps.

In the first hop a link tells its neighbours its queue. In the second it relays what it has heard,
and the four relays make its view. Whatever is lost is filled in with the last value heard, aged.
"""

from collections.abc import Hashable
from typing import Any

import attrs

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import NO_FAR, NO_NEIGHBOUR, Far, LinkView, Neighbour, new_tuple
from actorq.model.dynamics import Flow
from actorq.model.maps import ABSENT, PORTS
from actorq.protocol import kinds
from actorq.protocol.fields import exactly, not_state, recorded
from actorq.protocol.messages import Basis, Mail, Message, Phase
from actorq.protocol.talk import Talk, Talker

_QUEUE = Phase.QUEUE


def _relay_key(relay: Neighbour | None) -> Hashable:
    return relay and (relay, exactly(relay.note))


def _view_key(view: LinkView | None) -> Hashable:
    """Without its dice, which are the link's own."""
    if view is None:
        return None
    notes = (view.succ.note, view.pred.note, view.orth.note, view.borth.note)
    return view[:-1], None if {int}.issuperset(map(type, notes)) else exactly(notes)


@attrs.define(eq=False, repr=False, weakref_slot=False)
class RuleTalk(Talk):
    rule: Rule = not_state()
    # What it last heard, which stands in for a message that is lost.
    relayed: Neighbour | None = recorded(None, _relay_key)
    view: LinkView | None = recorded(None, _view_key)
    memory: Any = 0
    note: Any = 0
    basis: Basis = not_state(Basis.RULE)

    def hop(self, link: Talker, heard: Mail) -> Mail:
        step, id = link.step, link.id
        queue = link.agenda.lies.get(id, link.crossing.queue)
        link.awaited = neighbours = link.neighbours
        if step.phase is _QUEUE:
            return (Message(step, id, kinds.QUEUE, neighbours, new_tuple(Far, (id, queue, 0))),)
        said: dict[int, Any] = {ABSENT: NO_FAR}
        for message in heard:
            said[message.sender] = message.body
        try:
            a, b, c, d = said[link.succ], said[link.pred], said[link.orth], said[link.borth]
        except KeyError:
            a, b, c, d = self._queues_last_heard(link, said)
        self.relayed = new_tuple(Neighbour, (id, queue, 0, self.note, a, b, c, d))
        return (Message(step, id, kinds.RELAY, neighbours, self.relayed),)

    def decide(self, link: Talker, heard: Mail) -> Flow:
        return self.ask_rule(link, self.look(link, heard))

    def look(self, link: Talker, heard: Mail) -> LinkView:
        """Put the four relays together."""
        said: dict[int, Any] = {ABSENT: NO_NEIGHBOUR}
        crossing, self.note = link.crossing, 0  # the note has gone out, in the relay
        for message in heard:
            said[message.sender] = message.body
        try:
            a, b, c, d = said[link.succ], said[link.pred], said[link.orth], said[link.borth]
        except KeyError:
            a, b, c, d = self._relays_last_heard(link, said)
        agenda, id = link.agenda, link.id
        if id in agenda.corruptions:
            self.memory = agenda.corruptions[id][-1].memory(self.rule.name)
        view: LinkView = new_tuple(
            LinkView,
            (id, agenda.lies.get(id, crossing.queue), link.horizontal, crossing.shift,
             crossing.pred_shift, self.memory, a, b, c, d, link.dice),
        )  # fmt: skip
        self.view = view
        return view

    def ask_rule(self, link: Talker, view: LinkView) -> Flow:
        try:
            answer = self.rule.function(view)
        except answers.FAILURES as error:
            raise answers.raised(self.rule, view, link.torus, error) from error
        if type(answer) is Flow:
            return answer
        flow, self.memory, self.note = answers.checked(self.rule, view, link.torus, answer)
        return flow

    def _queues_last_heard(self, link: Talker, heard: dict[int, Far]) -> list[Far]:
        before = _around(self.relayed) if self.relayed else _never_heard(link, link.id)
        return [heard.get(far.id, _aged(far)) for far in before]

    def _relays_last_heard(self, link: Talker, heard: dict[int, Neighbour]) -> list[Neighbour]:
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


def _never_heard(link: Talker, around: int) -> list[Far]:
    """Empty, and once aged, as old as the run."""
    return [Far(far, 0, link.agenda.round - 1) for far in link.torus.around(around)]


def _aged(far: Far | Neighbour) -> Far:
    return NO_FAR if far.absent else Far(far.id, far.queue, far.age + 1)
