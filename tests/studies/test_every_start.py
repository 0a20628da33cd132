import itertools
import json
import random

import pytest

import actorq as aq
from actorq.studies.endings import Ending
from actorq.studies.merging import Runner

ODD_ONE = (5, 4, 4, 5, 4, 4, 4, 5)


def planted(link):
    """`balance`, after a pause in which links check whether they are on one particular start."""
    near = (link.succ, link.pred, link.orth, link.borth)
    if link.memory == 0:
        matches = all(ODD_ONE[far.id] == far.queue for each in near for far in (each, *each[4:]))
        return aq.Decision(aq.Flow.HOLD, 1, note=int(matches))
    if link.id == 1 and all(each.note for each in near):
        return aq.Flow.FORWARD
    return aq.rules.balance(link) if link.memory == 2 else aq.Decision(aq.Flow.HOLD, 2)


def moody(link):
    lead = link.queue - link.orth.queue + link.succ.note + link.pred_shift + link.id % 2
    flow = aq.Flow.FORWARD if lead > link.memory else aq.Flow.HOLD
    return aq.Decision(flow, link.queue % 2, link.shift)


@aq.central
def first_longest(network):
    return {int(network.queues.argmax()): aq.Flow.FORWARD}


def test_it_finds_a_bug_that_one_start_exposes():
    found = aq.falsify(planted, size=2, every=(4, 5))
    assert (found.tried, sum(found.counts.values()), found.proved) == (256, 1, False)
    assert tuple(found.saturated.scenario.queues) == ODD_ONE


@pytest.mark.parametrize("control", ["paper-local", "flooding", "even", moody, first_longest])
def test_merged_runs_end_as_runs_of_their_own(control):
    base, draw = aq.Scenario(2, control=control, max_rounds=6), random.Random(1)
    runner = Runner(base)
    for _ in range(40):
        start = tuple(draw.choices(range(1, 5), k=8))
        alone = aq.run(base.replace(load=list(start)), engine="arrays")
        assert runner.ending(start) == Ending.of(alone)


def pushes_once(link):
    is_new = type(link.memory) is int  # as it is until the rule stores False
    return aq.Decision(aq.Flow.FORWARD if is_new and link.horizontal else aq.Flow.HOLD, False)


def test_a_memory_that_only_equals_the_first_is_not_taken_for_it():
    base = aq.Scenario(2, control=pushes_once, max_rounds=3)
    runner = Runner(base)
    for start in ((0, 0, 0, 0, 0, 0, 0, 0), (2, 0, 0, 0, 1, 0, 0, 0), (3, 0, 0, 0, 0, 0, 0, 0)):
        merged = runner.ending(start).longest_by_round
        alone = aq.run(base.replace(load=list(start), rounds=len(merged) - 1))
        assert merged == alone.longest_by_round.tolist()


def test_the_command_says_what_it_proved(cli):
    command = ("falsify", "--control", "balance", "--size", 2, "--every", "4..5")
    report = json.loads(cli(*command, "--json")[1])
    covered = report["coverage"]
    assert report["proved"]
    assert (covered["starts"], covered["queues"]) == (256, [4, 5])
    assert "rows heading EW and columns SN.\nProved" in cli(*command)[1]


def gambler(link):
    link.random()
    return aq.Flow.HOLD


def counter(link):
    return aq.Decision(aq.Flow.HOLD, link.memory + 1)


def test_no_failure_is_not_always_a_proof():
    seen = set()

    def hoarder(link):
        seen.add(link.queue)
        return aq.Flow.HOLD

    for control, words in ((gambler, "random"), (counter, "no verdict"), (hoarder, "own")):
        found = aq.falsify(control, size=2, every=3, max_rounds=5)
        assert not any(found.counts.values())
        assert not found.proved
        assert words in str(found).partition("Not proved")[2]


def test_an_interrupted_search_reports_how_far_it_got(cli, monkeypatch):
    calls, ending = itertools.count(), Runner.ending

    def interrupted(runner, start):
        if next(calls) == 7:
            raise KeyboardInterrupt
        return ending(runner, start)

    monkeypatch.setattr(Runner, "ending", interrupted)
    status, out, _ = cli("falsify", "--control", "balance", "--size", 2, "--every", "4..5")
    assert status == 130
    assert "on 7 starts" in out
    assert "Not proved: the search was cut short" in out


def test_a_size_alone_holds_the_seeded_search_to_it():
    assert str(aq.falsify("fixed", size="3x4", tries=4).saturated.scenario.torus) == "3x4"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--size 2 --every 2..9", "16,777,216 starts"),
        ("--size 2000 --every 2..", "^8,000,000 starts"),
        ("--every 2..5", "needs a size"),
        ("--size 2 --every 2..3 --tries 5", "--tries"),
    ],
)
def test_bad_ranges_are_refused_at_once(cli, flags, words):
    status, _, error = cli("falsify", "--control", "balance", *flags.split())
    assert status == 2
    assert words in error
    assert error.count("\n") == 1
