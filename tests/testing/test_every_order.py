"""`verify(every_order=True)`, against a plain enumeration that shares no code with it."""

import copy
import hashlib
import json
import random
import types
from functools import partial
from pathlib import Path

import pytest

import actorq as aq
from actorq.testing import verify
from actorq.testing.branches import Branch
from actorq.testing.verification import _Deepening
from tests.protocols import Asks, Longest
from tests.support import slow_after

TORUS = aq.Torus(2)
AROUND = [sorted(set(TORUS.neighbours(link))) for link in range(TORUS.links)]


class Random(aq.Protocol):
    """A small protocol that is drawn from a seed. Each message and timer has a life that ends."""

    def __init__(self, seed):
        self.seed, self.mood, self.timeouts = seed, 0, 0

    def act(self, link, cause, life):
        dice = list(hashlib.sha256(f"{self.seed} {link.id} {self.mood} {cause}".encode()).digest())

        def choose(among):
            return among[dice.pop() % len(among)]

        if cause != "start" and choose(range(10)) < 3:
            return
        self.mood = choose(range(3))
        for _ in range(choose([0, 1, 1, 2]) if life else 0):
            to = choose([near for near in link.neighbours if near in self.cast()])
            link.send(to, "word", (choose([0, 1]), life - 1))
        if life and self.timeouts < 1 and choose(range(10)) < 3:
            link.set_timer(choose("ab"), choose([1, 2, 3]))
        elif choose(range(10)) < 2:
            link.cancel_timer(choose("ab"))

    def cast(self):
        return (0, *AROUND[0][: 1 + self.seed % 3])

    def start(self, link):
        if link.id in self.cast():
            self.act(link, "start", 2)

    def on_word(self, link, sender, body):
        self.act(link, (sender, body), body[1])

    def timeout(self, link, name):
        self.timeouts += 1
        self.act(link, name, 1)

    def decide(self, link):
        link.announce((self.mood, self.timeouts))
        return aq.Flow.HOLD


class Staged(Random):
    def lull(self, link):
        if link.stage == 1 and link.id == 0:
            self.act(link, "lull", 1)


def enumerated(protocol, faults, in_order, deadline):
    """Every ending, by trying every move from every state."""
    endings, seen = set(), set()

    def call(world, link, method, *arguments):
        instances, mail, timers = world[:3]
        instances[link] = copy.copy(instances[link])

        def set_timer(name, ticks):
            timers.pop((link, name), None)
            timers[link, name] = world[3] + ticks

        handle = types.SimpleNamespace(
            id=link,
            neighbours=AROUND[link],
            stage=world[4],
            send=lambda to, kind, body: mail.append((link, to, body)),
            set_timer=set_timer,
            cancel_timer=lambda name: timers.pop((link, name), None),
        )
        getattr(instances[link], method)(handle, *arguments)

    def go_on(world, spare):
        instances, mail, timers, now, stage = world
        moods = tuple((each.mood, each.timeouts) for each in instances)
        channels = sorted(mail, key=lambda m: m[:2] if in_order else m)
        if (key := repr((moods, channels, timers, now, stage, spare))) in seen:
            return
        seen.add(key)

        def fresh():
            return [*map(copy.copy, world)]

        for at, (sender, to, body) in enumerate(mail):
            if in_order and any(m[:2] == (sender, to) for m in mail[:at]):
                continue
            for is_handled, is_kept, cost in ((1, 0, 0), (0, 0, 1), (1, 1, 1))[: 1 + 2 * spare]:
                after = fresh()
                if not is_kept:
                    del after[1][at]
                if is_handled:
                    call(after, to, "on_word", sender, body)
                go_on(after, spare - cost)
        for link, name in timers if spare else ():
            del (after := fresh())[2][link, name]
            call(after, link, "timeout", name)
            go_on(after, spare - 1)
        if mail:
            return
        after = fresh()
        if timers and now < (deadline or 99):
            after[3] = tick = now + 1
            for link, name in timers:
                if after[2].get((link, name)) == tick:
                    del after[2][link, name]
                    call(after, link, "timeout", name)
            go_on(after, spare)
        elif not timers and not stage:
            after[4] = 1
            call(after, 0, "lull")
            go_on(after, spare)
        else:
            endings.add(moods)

    world = [[protocol() for _ in AROUND], [], {}, 0, 0]
    for link in range(TORUS.links):
        call(world, link, "start")
    go_on(world, faults)
    return endings


def played(monkeypatch, scenario, **options):
    """Every ending that the search plays."""
    endings, play = set(), Branch.play

    def noting(branch, faults, *, watch):
        sent = play(branch, faults, watch=watch)
        endings.add(tuple(branch.state.outputs[link] for link in range(TORUS.links)))
        return sent

    monkeypatch.setattr(Branch, "play", noting)
    monkeypatch.setattr("actorq.testing.placements.Places._outcomes", lambda *a, **k: NO_OTHERS)
    kinds = ["drop", "duplicate", "timeout"]
    with_late_messages = _Deepening._search_in
    monkeypatch.setattr(  # which the enumeration does not have
        _Deepening,
        "_search_in",
        lambda self, every_order, *rest: every_order and with_late_messages(self, True, *rest),
    )
    report = verify(scenario, rounds=1, kinds=kinds, every_order=True, **options)
    assert report.holds, report
    return endings


NO_OTHERS = types.SimpleNamespace(counts=[1]), []  # no faults in the crossing, which has no say


@pytest.mark.parametrize("seed", slow_after(12, range(60)))
def test_it_reaches_the_endings_that_enumeration_does(monkeypatch, seed):
    draw = random.Random(seed)
    protocol = partial(draw.choice([Random, Staged]), seed)
    faults, in_order, deadline = draw.choice([0, 1]), draw.random() < 0.4, draw.choice([None, 3])
    scenario = aq.Scenario(2, control=protocol, timing=aq.Timing(talk=deadline))
    found = played(monkeypatch, scenario, faults=faults, in_order=in_order)
    assert found == enumerated(protocol, faults, in_order, deadline)


class Trusting(aq.Protocol):
    """Link 0 sends orth 1, 2 and 3. It is wrong only if orth handles them as 3, 1, 2."""

    def start(self, link):
        self.heard = ()
        for number in (1, 2, 3) if link.id == 0 else ():
            link.send(link.orth, "number", number)

    def on_number(self, link, sender, number):
        self.heard += (number,)
        assert self.heard != (3, 1, 2)


def test_an_order_costs_no_fault_and_replays_on_the_tasks():
    scenario = aq.Scenario(2, control=Trusting)
    assert verify(scenario, 1, 1).holds
    report = verify(scenario, 0, 1, every_order=True)
    assert report.holds is False
    assert report.script == [
        aq.Deliver(round=1, kind="number", sender="r0c0E", receiver="r1c1N", nth=3)
    ]
    with pytest.raises(aq.RuleError, match="AssertionError"):
        aq.run(scenario.replace(faults=eval(str(report).rpartition("faults = ")[2])))
    with aq.Trace(report.trace) as trace:
        assert trace.script() == report.script
    assert verify(scenario, 0, 1, every_order=True, in_order=True).holds


class Impatient(Asks):
    """Takes a second timeout for orth's death."""

    def timeout(self, link, name):
        self.tries = 1 if self.answer is None and not hasattr(self, "tries") else self.tries + 1
        super().timeout(link, name)

    def decide(self, link):
        assert vars(self).pop("tries") < 2, "suspected a live link"
        return aq.Flow.HOLD


@pytest.mark.parametrize("every_order", [False, True])
def test_an_early_timeout_is_a_kind_of_fault(every_order):
    scenario = aq.Scenario(2, control=Impatient)
    assert verify(scenario, 1, 1, kinds="duplicate,reorder", every_order=every_order).holds
    report = verify(scenario, 1, 1, kinds="timeout", every_order=every_order)
    assert [type(entry) for entry in report.script] == [aq.Timeout]
    assert "suspected" in str(report.error)
    assert "timeout" in verify(scenario, 0, 1).kinds
    assert "timeout" not in verify(aq.Scenario(2), 0, 1).kinds


def test_orders_that_cannot_differ_are_tried_once():
    class Sums(aq.Protocol):
        def start(self, link):
            self.total = 0
            link.send(link.neighbours, "queue", link.queue)

        def on_queue(self, link, sender, queue):
            self.total += queue

    report = verify(aq.Scenario(2, control=Sums), 0, 1, every_order=True)
    assert report.holds
    assert report.states < 8 * 2**3 + 5  # where the 24 messages have 2**24 subsets


def test_a_flood_ends_alike_in_every_order():
    def knows(run):
        return [not run.round or run.link(n).state["best"] == 3 for n in range(8)]

    scenario = aq.Scenario(2, [1, 3, 2, 1, 1, 2, 1, 1], control=Longest)
    assert verify(scenario, 0, 1, every_order=True, always=knows).holds


def test_it_cannot_say_if_links_share_state_or_some_order_never_ends():
    heard = []

    class Shares(Trusting):
        def on_number(self, link, sender, number):
            heard.append(number)

    class Starves(aq.Protocol):
        def start(self, link):
            self.stopped = False
            if link.id == 0:
                link.send(link.orth, "ball")
                link.send(link.orth, "stop")

        def on_ball(self, link, sender, body):
            link.send([] if self.stopped else sender, "ball")

        def on_stop(self, link, sender, body):
            self.stopped = True

    for protocol, words in ((Shares, "links share"), (Starves, "may never end")):
        report = verify(aq.Scenario(2, control=protocol), 0, 1, every_order=True)
        assert (report.holds, report.covered, words in report.doubt) == (None, None, True)


@pytest.mark.parametrize("every_order", [False, True])
def test_time_counts_once_a_link_reads_its_clock(every_order):
    class Punctual(aq.Protocol):
        def start(self, link):
            link.send(link.orth, "hello")
            assert link.round < 2 or link.now == 0

        def on_hello(self, link, sender, body):
            pass

    scenario = aq.Scenario(2, control=Punctual)
    assert verify(scenario, 1, 2, kinds="reorder", every_order=every_order).holds is False


def test_it_goes_on_across_crashes_and_a_switch():
    scenario = aq.Scenario(2, control="flooding", switches=[(1, Trusting)])
    report = verify(scenario, 1, 2, every_order=True)
    assert (report.holds, report.error.round) == (False, 2)
    asks = scenario.replace(switches=[(1, Asks)], timing=aq.Timing(talk=15))
    assert verify(asks, 1, 2, kinds="crash,timeout", every_order=True).holds


def test_the_command_saves_a_script_that_keeps_its_order(cli):
    Path("mine.py").write_text("from tests.testing.test_every_order import Trusting")
    flags = ("--size", 2, "--control", "mine.py:Trusting", "--rounds", 1)
    status, out, _ = cli("verify", *flags, "--faults", 0, "--every-order", "--json")
    assert (status, json.loads(out)["every_order"]) == (1, True)
    assert cli("run", *flags, "--faults", "counterexample.json")[0] == 1
    assert cli("verify", *flags, "--faults", 0, "--every-order", "--in-order")[0] == 0


def test_a_message_that_lands_a_tick_late_is_tried_too():
    class Lease(aq.Protocol):
        def start(self, link):
            self.holds = False
            if link.id == 0:
                link.send(link.orth, "grant")
                link.set_timer("take back", 10)

        def on_grant(self, link, sender, body):
            self.holds = True
            link.set_timer("expire", 10)

        def timeout(self, link, name):
            self.holds = False
            link.send(link.orth if name == "take back" else [], "mine")

        def on_mine(self, link, sender, body):
            assert not self.holds

    scenario = aq.Scenario(2, control=Lease)
    assert verify(scenario, 0, 1, every_order=True).holds
    report = verify(scenario, 1, 1, kinds="reorder", every_order=True)
    assert [(entry.kind, entry.ticks) for entry in report.script] == [("grant", 1)]


def test_a_timer_may_run_out_at_a_tick_when_nothing_else_happens():
    class Chain(aq.Protocol):
        def start(self, link):
            self.order = ""
            for name, ticks in {"a": 10, "d": 8}.items() if link.id == 0 else ():
                link.set_timer(name, ticks)

        def timeout(self, link, name):
            self.order += name
            assert self.order != "abdc"
            if name == "a":
                link.set_timer("b", 3)
                link.set_timer("c", 6)

    (early,) = verify(aq.Scenario(2, control=Chain), 1, 1, kinds="timeout", every_order=True).script
    assert (early.name, 2 <= early.after <= 4) == ("a", True)
