"""The crossing: one link's queue, and how it passes agents on whatever the network does.

Once the talk has ended in a flow, three messages follow. A link tells `pred` whether it should give
up its green (request), tells `orth` what it claims and gives up (agree), and tells `succ` how many
agents it has passed (transfer). Three rules keep the agents safe:

- the two links into a junction work out green from the same pair of agreements;
- a link that has not heard the other passes nobody;
- a transfer is a running total, and its receiver counts only what is new in it. So a doubled one
  adds nothing, and the next makes up for a lost one.

Each method takes the body that the link heard, or None if it was lost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs

from actorq.control.rules import FORWARD
from actorq.control.view import new_tuple
from actorq.model.dynamics import BOTH, Flow
from actorq.model.traffic import Demand, Movement
from actorq.protocol.fields import not_state, recorded
from actorq.scenario.events import added_to


class Agreement(NamedTuple):
    claims: bool  # both slots, for its own forward flow
    yields: bool  # its own slot, to succ's backward flow


class Transfer(NamedTuple):
    ahead: int  # the agents ever passed to succ
    turned: int  # and those that succ is to hand on to the crossing ring
    shift: int  # in this round


_AGREEMENTS = [[Agreement(claims, yields) for yields in (False, True)] for claims in (False, True)]
# What a link with no `orth` goes by: at a junction on one street, and at an exit.
NO_CLAIM, NO_LIGHT = Agreement(False, False), Agreement(False, True)


@attrs.define(weakref_slot=False)
class Crossing:
    id: int = not_state()

    # A crash keeps these.
    queue: int = 0
    sent_ahead: int = recorded(0)
    sent_turning: int = recorded(0)
    departed: int = recorded(0)
    got_ahead: int = recorded(0)
    got_turning: int = recorded(0)
    handed_on: int = recorded(0)
    added: int = recorded(0)  # by events, less those that they took off

    # And loses these, which are about the latest round.
    asked: Agreement = recorded(NO_CLAIM)
    green: int = recorded(0)
    passed: int = recorded(0)
    shift: int = 0
    pred_shift: int = 0

    def forget(self) -> None:
        self.asked = NO_CLAIM
        self.green = self.passed = self.shift = self.pred_shift = 0

    def agree(self, flow: Flow | None, request: bool | None) -> Agreement:
        self.asked = asked = _AGREEMENTS[flow is FORWARD or flow is BOTH][bool(request)]
        return asked

    def transfer(
        self, from_orth: Agreement | None, demand: Demand | None, is_closed: bool = False
    ) -> Transfer:
        if from_orth is None:
            self.shift = self.green = shift = green = 0
        else:
            claims, yields = self.asked
            orth_claims, orth_yields = from_orth
            self.shift = shift = (claims or orth_yields) - (yields or orth_claims)
            self.green = green = 1 + shift
        if demand is not None and demand.on_a_road:
            is_closed = True
        self.passed = passed = 0 if is_closed else green if green < self.queue else self.queue
        self.queue -= passed
        if demand is None:
            self.sent_ahead += passed
        else:
            routes = [demand.first.item(self.id), demand.second.item(self.id)][:passed]
            self.sent_ahead += routes.count(Movement.AHEAD)
            self.sent_turning += routes.count(Movement.TURN)
            self.departed += routes.count(Movement.DEPART)
        transfer: Transfer = new_tuple(Transfer, (self.sent_ahead, self.sent_turning, shift))
        return transfer

    def take_transfer(self, from_pred: Transfer | None) -> None:
        if from_pred is not None:
            total, self.handed_on, self.pred_shift = from_pred
            self.queue += total - self.got_ahead
            self.got_ahead = total

    def take_arrivals(self, turned: int | None, demand: Demand) -> None:
        """In open traffic: the agents that `borth` has handed on, and those new to the map."""
        if turned is not None:
            self.queue += turned - self.got_turning
            self.got_turning = turned
        self.queue += demand.arrivals.item(self.id)

    def take_additions(self, additions: Sequence[int]) -> None:
        queue = added_to(self.queue, additions)
        self.queue, self.added = queue, self.added + queue - self.queue
