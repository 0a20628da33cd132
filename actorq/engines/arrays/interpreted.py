"""Run a rule in Python, by building each link's view from the arrays and calling the rule on it.

This serves for runs too short to repay compiling, and for rules that do not compile.
"""

from typing import Any

import numpy as np

from actorq.control import answers
from actorq.control.controls import Rule
from actorq.control.view import NO_FAR, NO_NEIGHBOUR, Dice, Far, LinkView, Neighbour, new_tuple
from actorq.model.dynamics import Flow
from actorq.model.maps import ABSENT, Ints, Map, Smalls, looked_up
from actorq.record.repeats import private_digest

_CHUNK = 2**16


class InterpretedRule:
    """It keeps the rule's memories and notes from one round to the next."""

    def __init__(self, rule: Rule, torus: Map, seed: int) -> None:
        self._rule, self._torus, self._seed = rule, torus, seed
        self._around = np.stack([torus.succ, torus.pred, torus.orth, torus.borth])
        self.memories: list[Any] = [0] * torus.links
        self.notes: list[Any] = [0] * torus.links
        self.drew = self.read_the_round = False
        self.outputs: dict[int, Any] = {}
        self._remembers = False

    @property
    def private(self) -> int:
        return private_digest(self.memories, self.notes) if self._remembers else 0

    def take_over(self, memories: list[Any], notes: list[Any]) -> None:
        self.memories, self.notes, self._remembers = memories, notes, True

    def flows(self, round: int, queues: Ints, shift: Smalls) -> Smalls:
        notes, self.notes = self.notes, [0] * len(queues)
        self.drew, self.read_the_round, self.outputs = False, False, {}
        # A chunk at a time, since the views of a million links would not fit in memory.
        chunks = [range(at, min(at + _CHUNK, len(queues))) for at in range(0, len(queues), _CHUNK)]
        return np.concatenate([self._decide(c, round, queues, shift, notes) for c in chunks])

    def _decide(
        self, links: range, round: int, queues: Ints, shift: Smalls, notes: list[Any]
    ) -> Smalls:
        rule, torus, memories, seed = self._rule, self._torus, self.memories, self._seed
        around = self._around[:, links.start : links.stop]
        everyone = len(links) == len(queues)
        near = np.arange(len(queues)) if everyone else np.setdiff1d(around, ABSENT)
        far = near if everyone else np.setdiff1d(self._around[:, near], ABSENT)
        fars = {id: new_tuple(Far, (id, queue, 0)) for id, queue in _columns(far, queues[far])}
        fars[ABSENT] = NO_FAR
        relays = {
            id: new_tuple(Neighbour, (id, queue, 0, notes[id], fars[a], fars[b], fars[c], fars[d]))
            for id, queue, a, b, c, d in _columns(near, queues[near], *self._around[:, near])
        }
        relays[ABSENT] = NO_NEIGHBOUR
        ids, function = np.array(links), rule.function
        flows = []
        for id, queue, horizontal, own, preds, a, b, c, d in _columns(
            ids,
            queues[ids],
            torus.horizontal[ids],
            shift[ids],
            looked_up(shift, around[1]),
            *around,
        ):
            dice = Dice(seed, id, round)
            view = new_tuple(
                LinkView,
                (id, queue, horizontal, own, preds, memories[id],
                 relays[a], relays[b], relays[c], relays[d], dice),
            )  # fmt: skip
            try:
                flow = function(view)
            except answers.FAILURES as error:
                raise answers.raised(rule, view, torus, error) from error
            if type(flow) is not Flow:
                flow, memories[id], self.notes[id] = answers.checked(rule, view, torus, flow)
                self._remembers = True
            if dice.rolls:
                self.drew = True
            if dice.round_was_read:
                self.read_the_round = True
            if dice.output is not None:
                self.outputs[id] = dice.output
            flows.append(flow)
        return np.array(flows, np.int8)


def _columns(*arrays: Any) -> Any:
    return zip(*(array.tolist() for array in arrays), strict=True)
