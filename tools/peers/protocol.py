"""One link's five phases, as lean as we could write them, for every peer with messages."""

from actorq import Flow, LinkView
from actorq.control.view import Far, Neighbour, new_tuple
from actorq.rules import paper_local

FORWARD, BACKWARD = Flow.FORWARD, Flow.BACKWARD


def phases(scenario, link, finals):
    """Yield (receivers, body) for each phase, and be sent as many bodies, by sender."""
    succ, pred, orth, borth = around = scenario.torus.neighbours(link)
    horizontal = link < scenario.torus.junctions
    to_succ, to_pred, to_orth = (succ,), (pred,), (orth,)
    queue, shift, pred_shift = scenario.queues.item(link), 0, 0
    for _ in range(scenario.rounds):
        got = yield around, new_tuple(Far, (link, queue, 0))
        fields = (link, queue, 0, 0, got[succ], got[pred], got[orth], got[borth])
        got = yield around, new_tuple(Neighbour, fields)
        fields = (link, queue, horizontal, shift, pred_shift, 0,
                  got[succ], got[pred], got[orth], got[borth], None)  # fmt: skip
        flow = paper_local(new_tuple(LinkView, fields))
        yields = (yield to_pred, flow is BACKWARD)[succ]
        claims = flow is FORWARD
        orth_claims, orth_yields = (yield to_orth, (claims, yields))[orth]
        shift = (claims or orth_yields) - (yields or orth_claims)
        passed = min(1 + shift, queue)
        joined, pred_shift = (yield to_succ, (passed, shift))[pred]
        finals[link] = queue = queue - passed + joined
    yield None, None


class Barrier:
    """Counts arrivals. The last one trips the event that all of them were given."""

    def __init__(self, parties, new_event, trip):
        self._parties = self._missing = parties
        self._new_event, self._trip, self._event = new_event, trip, new_event()

    def arrive(self):
        event = self._event
        self._missing -= 1
        if not self._missing:
            self._missing, self._event = self._parties, self._new_event()
            self._trip(event)
        return event
