"""The crossing has no I/O, so these need no Trio."""

import itertools

import pytest

import actorq as aq
from actorq.protocol.crossing import Agreement, Crossing, Transfer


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


def test_a_crash_leaves_only_the_queue_and_the_running_totals():
    link = Crossing(0, 10)
    link.agree(aq.Flow.FORWARD, None)
    link.transfer(Agreement(claims=False, yields=False), None)
    link.take_transfer(Transfer(ahead=3, turned=1, shift=-1))
    assert (link.green, link.passed, link.shift, link.pred_shift) == (2, 2, 1, -1)
    link.forget()
    assert link == Crossing(0, 11, sent_ahead=2, got_ahead=3, handed_on=1)


def test_a_link_that_restarts_does_not_know_how_pred_last_shifted():
    seen = {}

    def only_pred_asks(link):
        seen[link.id, link.dice.round] = link.pred_shift
        return aq.Flow.FORWARD if link.succ.id == 0 else aq.Flow.HOLD

    crash = aq.Faults(crashes=[aq.Crash("r0c0E", 3)])
    aq.run(aq.Scenario(4, control=only_pred_asks, faults=crash, rounds=5))
    assert [seen[0, round] for round in (2, 4, 5)] == [1, 0, 1]
