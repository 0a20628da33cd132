"""The protocol has no I/O, so these need no Trio."""

import itertools

import pytest

import actorq as aq
from actorq.control.controls import PAPER_LOCAL
from actorq.protocol.messages import Agenda, Message
from actorq.testing import Link

TORUS = aq.Torus(4)


def link_at(id, queue=10):
    link = Link(TORUS, id, queue, seed=1)
    link.agenda = Agenda(1, PAPER_LOCAL, None, False, True, frozenset(), None)
    return link


def mail(sender, outbox):
    return {sender.id: Message(0, sender.id, *outbox[0])}


@pytest.mark.parametrize("flows", list(itertools.product(aq.Flow, aq.Flow)))
def test_a_junction_never_passes_more_than_two_whatever_is_asked_or_lost(flows):
    for yields, arrives in itertools.product(itertools.product([False, True], repeat=2), repeat=2):
        pair = [link_at(0), link_at(TORUS.orth.item(0))]
        said = []
        for link, link.flow, request in zip(pair, flows, yields, strict=True):
            heard = {link.succ: Message(0, link.succ, "request", (), request)}
            said.append(mail(link, link.on_agree(heard)))
        for link, heard, arrived in zip(pair, said[::-1], arrives, strict=True):
            link.on_transfer(heard if arrived else {})
            assert arrived or link.passed == 0
        total = pair[0].passed + pair[1].passed
        assert total == 2 if all(arrives) else total <= 2


def test_running_totals_survive_loss_and_duplication():
    link = link_at(0)
    for total in (1, 1, 4):  # the second is a duplicate, and the one that said 2 was lost
        link.on_measure({link.pred: Message(0, link.pred, "transfer", (), (total, 0, 0))})
    assert link.queue == 14
