"""Verdicts, forks, `verify`, messages and workers all agree on what a user's objects are."""

import collections
import dataclasses
import enum
import functools
import itertools
import logging
import operator
import os
import pickle
import random
import subprocess
import sys
import typing

import numpy as np
import pandas as pd
import pytest

import actorq as aq
from actorq.testing import Link, simulate, verify

FORWARD, HOLD = aq.Flow.FORWARD, aq.Flow.HOLD


@pytest.fixture
def trace(tmp_path):
    return tmp_path / "counterexample.db"


def after(round, control, **settings):
    stepper = aq.Stepper(aq.Scenario(2, control=control, **settings))
    for _ in range(round):
        stepper.step()
    return stepper


# Verdicts.


class Calls(collections.Counter):
    def bump(self):
        self["calls"] += 1
        return self["calls"]


def by_methodcaller():
    calls, bump = Calls(), operator.methodcaller("bump")
    return lambda link: aq.Flow(bump(calls) > 999)


def by_log_handler():
    class Tally(logging.Handler):
        seen = 0

        def emit(self, record):
            self.seen += 1

    log = logging.getLogger("tally")
    log.addHandler(tally := Tally())
    return lambda link: log.error("asked") or aq.Flow(tally.seen > 999)


def by_itertools():
    turns = itertools.cycle([HOLD] * 999 + [FORWARD])
    return lambda link: next(turns)


def by_being_a_container():
    @aq.central
    class Plan(Calls):
        def __call__(self, network):
            return {0: FORWARD} if self.bump() > 999 else {}

    return Plan


@pytest.mark.parametrize(
    "make", [by_methodcaller, by_log_handler, by_itertools, by_being_a_container]
)
def test_a_control_that_is_counting_is_not_stuck(make):
    try:
        result = aq.run(aq.Scenario(2, control=make(), max_rounds=6))
    finally:
        logging.getLogger("tally").handlers.clear()
    assert (result.verdict, result.rounds) == ("undecided", 6)


async def test_a_link_subclass_that_acts_on_its_last_round_is_not_stuck_in_its_first():
    class Slow(Link):
        def on_queue(self, heard):
            self.is_ready = self.told is not None
            return super().on_queue(heard)

        def decide(self, view):
            flow = aq.Flow(self.is_ready and self.id == 0)
            del self.is_ready
            return flow

    async with simulate(aq.Scenario(2, control="fixed"), link=Slow) as sim:
        result = await sim.run()
    assert result.queues[0] < result.scenario.queues[0]


class Waited(typing.NamedTuple):
    rounds: int


class Mode(enum.IntEnum):
    IDLE = 0


class Colour(enum.StrEnum):
    RED = "red"


@pytest.mark.parametrize("engine", ["actors", "arrays"])
@pytest.mark.parametrize("memory", [Waited(1), Mode.IDLE, Colour.RED, (Mode.IDLE, Waited(2))])
def test_memory_comes_back_as_the_type_that_it_was(memory, engine):
    def rule(link):
        assert repr(link.memory) in ("0", repr(memory))
        return aq.Decision(HOLD, memory=memory)

    assert aq.run(aq.Scenario(2, control=rule, rounds=3), engine=engine).verdict == "stuck"


# Forks.


class Role(enum.Enum):
    FOLLOWER = 0


@dataclasses.dataclass
class Ballot:
    votes: list


class Voter(aq.Protocol):
    def start(self, link):
        self.role, self.ballot = Role.FOLLOWER, Ballot([link.id])
        link.announce((self.role, self.ballot))


def test_a_fork_has_the_users_own_classes_and_copies_of_their_objects():
    parent = after(1, Voter, rounds=2)
    fork = parent.fork()
    assert fork.link(3).state == {"role": Role.FOLLOWER, "ballot": Ballot([3])}
    fork.link(3).state["ballot"].votes.clear()
    assert fork.link(3).state == parent.link(3).state
    assert pickle.loads(pickle.dumps(fork.run())).outputs == parent.run().outputs


def test_a_fork_of_a_local_class_reaches_its_parents_verdict():
    class Asks(aq.Protocol):
        hops = 1

        def start(self, link):
            link.send(link.pred, "queue", link.queue)

        def on_queue(self, link, sender, queue):
            self.lead = link.queue - queue

        def decide(self, link):
            return aq.Flow(self.lead > margin)

    margin = 1
    parent = after(2, Asks, timing="neighbours", max_rounds=200)
    assert parent.fork().run().to_json() == parent.run().to_json()
    assert parent.result().loop


def test_a_fork_draws_from_the_global_generator_what_its_parent_will():
    parent = after(1, lambda link: aq.Flow(random.randint(-1, 1)), rounds=9)
    assert parent.fork().run().queues.tolist() == parent.run().queues.tolist()


@pytest.mark.parametrize("idle", [(HOLD, 1), ([], 1), ((HOLD,), "idle")])
def test_a_tuple_is_still_itself_in_a_fork(idle):
    class Idles(aq.Protocol):
        def __init__(self):
            self.mode = idle

        def decide(self, link):
            return FORWARD if self.mode is idle else HOLD

    fork = after(1, Idles).fork().fork()
    fork.step()
    assert fork.link(0).flow is FORWARD


def rule_that_keeps_its_dice():
    draws = {}
    return lambda link: aq.Flow(draws.setdefault(link.id, link.random)() > 0.5)


def plan_that_keeps_its_dice():
    @aq.central
    class Plan:
        draw = None

        def __call__(self, network):
            self.draw = self.draw or network.random
            return {id: FORWARD for id in range(8) if self.draw() > 0.5}

    return Plan


@pytest.mark.parametrize("make", [rule_that_keeps_its_dice, plan_that_keeps_its_dice])
def test_dice_that_were_kept_roll_in_a_fork_as_in_its_parent(make):
    parent = after(2, make(), rounds=12)
    assert parent.fork().run().queues.tolist() == parent.run().queues.tolist()


def test_a_fork_refuses_an_iterator_that_it_would_cut_off_from_its_dict():
    values = iter(dict.fromkeys(range(99), 0).values())
    with pytest.raises(aq.InputError, match=r"dict_valueiterator \(values\)"):
        after(1, lambda link: aq.Flow(next(values))).fork()


def test_a_fork_copies_an_iterator_over_a_list():
    turns = iter([0] * 8 + [1] * 8)
    parent = after(1, lambda link: aq.Flow(next(turns)))
    for stepper in (parent.fork(), parent):
        stepper.step()
        assert stepper.link(7).flow is FORWARD


def test_code_that_reads_annotations_is_not_taken_to_be_seen_whole():
    class Settings:
        margin: typing.Annotated[int, 999]

    def rule(link):
        return aq.Flow(link.queue > Settings.__annotations__["margin"].__metadata__[0])

    result = aq.run(aq.Scenario(2, control=rule, max_rounds=6))
    assert result.verdict == "undecided"
    assert "__annotations__" in result.doubt


def test_a_fork_says_what_it_shares():
    parent = after(1, lambda link: aq.Flow("GO" in os.environ))
    with pytest.warns(UserWarning, match=r"can use os\.environ .* a fork has no copy of that"):
        parent.fork()


# Messages.


class Route(list):
    def __init__(self):
        self.via = []


@pytest.mark.parametrize(
    ("body", "inside"),
    [
        (Route(), lambda body: body.via),
        (Ballot([]), lambda body: body.votes),
        (collections.OrderedDict(a=[]), lambda body: body["a"]),
        (Waited([]), lambda body: body.rounds),
    ],
)
def test_each_receiver_has_a_whole_body_of_its_own(body, inside):
    found = []

    class Spreads(aq.Protocol):
        def start(self, link):
            link.send(link.neighbours, "news", body)

        def on_news(self, link, sender, news):
            found.append((type(news), len(inside(news))))
            inside(news).append(link.id)

    after(1, Spreads)
    assert set(found) == {(type(body), 0)}


def test_each_receiver_of_a_link_subclass_has_a_body_of_its_own(trace):
    class Wraps(Link):
        def on_queue(self, heard):
            ((kind, receivers, far),) = super().on_queue(heard)
            self.sent = [far]
            return [(kind, receivers, self.sent)]

        def on_relay(self, heard):
            self.sent.clear()
            taken = {id: said._replace(body=said.body.pop()) for id, said in heard.items()}
            return super().on_relay(taken)

    assert verify(aq.Scenario(2), 0, 2, link=Wraps, trace=trace).holds


# The search.


def test_what_a_link_subclass_can_read_of_its_last_round_is_state(trace):
    class Suspicious(Link):
        def on_queue(self, heard):
            assert self.agenda.round < 3 or self.basis.name != "FALLBACK"
            return super().on_queue(heard)

    scenario = aq.Scenario(2, "uniform:0", control="flooding")
    assert verify(scenario, 1, 3, link=Suspicious, kinds="drop", trace=trace).holds is False


@pytest.mark.parametrize("wrap", [lambda tally: tally, lambda tally: (tally,)])
def test_each_branch_has_its_own_copy_of_what_a_link_subclass_keeps_in_memory(wrap, trace):
    class Tally:
        rounds = 0

        def __getitem__(self, index):
            return self

    class Counts(Link):
        def on_relay(self, heard):
            self.memory = self.memory or wrap(Tally())
            self.memory[0].rounds += 1
            assert self.memory[0].rounds <= self.agenda.round
            return super().on_relay(heard)

        def decide(self, view):
            return HOLD

    assert verify(aq.Scenario(2), 1, 2, link=Counts, kinds="crash", trace=trace).holds


def test_a_count_that_is_kept_in_a_cache_is_never_proved_away(trace):
    notes_of = functools.cache(lambda id: [])

    class Notes(aq.Protocol):
        hops = 1

        def start(self, link):
            notes_of(link.id).append("missed")
            link.send(link.orth, "ping")

        def on_ping(self, link, sender, body):
            notes_of(link.id).pop()

        def decide(self, link):
            assert len(notes_of(link.id)) < 2
            return HOLD

    report = verify(aq.Scenario(2, control=Notes), 2, 2, kinds="drop", trace=trace)
    assert report.holds is None
    assert "cache" in report.doubt


def test_a_property_is_given_the_objects_of_a_library_as_they_are(trace):
    class Lists(aq.Protocol):
        hops = 1

        def start(self, link):
            self.heard = pd.Series(dtype=int)
            link.send(link.orth, "ping")

        def on_ping(self, link, sender, body):
            self.heard = pd.Series([sender])

    def has_heard(run):
        return run.round == 0 or len(run.link(0).state["heard"]) > 0

    scenario = aq.Scenario(2, control=Lists)
    assert verify(scenario, 1, 1, always=has_heard, kinds="drop", trace=trace).holds is False


def test_a_search_leaves_the_users_variables_as_it_found_them(trace):
    rounds = []

    def is_early(run):
        rounds.append(run.round)
        return len(rounds) < 3

    assert verify(aq.Scenario(2), 0, 3, always=is_early, trace=trace).error.round == 2
    assert rounds == []


@pytest.mark.parametrize("answer", [np.ones(8).all, 1, "yes", None, [True, 2], np.ones(8), {0: ""}])
def test_a_property_must_give_truth_values(answer):
    with pytest.raises(aq.InputError, match="property 'odd' gave"):
        verify(aq.Scenario(2), 0, 1, always={"odd": lambda run: answer})


def test_ctrl_c_says_how_far_a_search_got():
    def impatient(run):
        if run.in_transit.any():
            raise KeyboardInterrupt
        return True

    with pytest.raises(KeyboardInterrupt) as caught:
        verify(aq.Scenario(2), 1, 1, always=impatient, kinds="drop")
    assert (caught.value.report.holds, caught.value.report.covered) == (None, 0)


# Workers.


def test_names_that_are_only_for_annotations_go_to_workers(tmp_path):
    alias = "type Lead = int" if sys.version_info >= (3, 12) else "Lead = int"
    (script := tmp_path / "script.py").write_text(f"""
import typing
import actorq as aq
if typing.TYPE_CHECKING:
    from decimal import Decimal
Queue = typing.NewType("Queue", int)
{alias}
def lead(mine: Queue, theirs: "Decimal") -> Lead:
    return Queue(mine) - theirs
def rule(link):
    return aq.Flow(lead(link.queue, link.succ.queue) > 2)
far, near = (aq.sweep(aq.Scenario(2, control=rule, rounds=5), seeds=2, jobs=n) for n in (2, 1))
assert far == near and not far.rows[0]["error"]
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
