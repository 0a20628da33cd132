"""The crossing has no I/O, so these need no Trio."""

import itertools

import pytest

import actorq as aq
from actorq.protocol.crossing import Crossing, Transfer


@pytest.mark.parametrize("flows", list(itertools.product(aq.Flow, aq.Flow)))
def test_a_junction_never_passes_more_than_two_whatever_is_asked_or_lost(flows):
    requests = itertools.product([False, True, None], repeat=2)
    for heard, arrives in itertools.product(requests, itertools.product([False, True], repeat=2)):
        pair = [Crossing(0, 10), Crossing(1, 10)]
        said = list(map(Crossing.agree, pair, flows, heard))
        for link, agreement, arrived in zip(pair, said[::-1], arrives, strict=True):
            link.transfer(agreement if arrived else None, None)
            assert arrived or link.passed == 0
        total = pair[0].passed + pair[1].passed
        assert total == 2 if all(arrives) else total <= 2


def test_running_totals_survive_loss_and_duplication():
    link = Crossing(0, 10)
    for total in (1, 1, 4):  # the second is a duplicate, and the one that said 2 was lost
        link.take_transfer(Transfer(total, 0, 0))
    assert link.queue == 14
