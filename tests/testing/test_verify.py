"""`verify` must find planted bugs, and agree with an enumeration that is too plain to be wrong."""

import enum
import itertools
import json
import random
import sys
from pathlib import Path

import pytest

import actorq as aq
from actorq.testing import Link, simulate, verify
from actorq.testing.branches import Branch, Keys
from actorq.testing.properties import Claims
from tests.testing import test_kit as planted

START = aq.Scenario(2, [5, 3, 4, 4, 2, 6, 4, 4], control="balance")


class Overtakes(aq.Protocol):
    """It trusts that two messages land in the order in which they were sent."""

    def start(self, link):
        self.ready = False
        if link.id == 0:
            link.send(link.orth, "ready")
            link.send(link.orth, "go")

    def on_ready(self, link, sender, body):
        self.ready = True

    def on_go(self, link, sender, body):
        assert self.ready, "go came first"


class Silent(aq.Protocol):
    hops = 0


class Counts(aq.Protocol):
    def __init__(self):
        self.total = 0

    def start(self, link):
        if link.id == 0:
            link.send(link.orth, "tick")

    def on_tick(self, link, sender, body):
        self.total += 1
        if self.total == 1:
            link.send(sender, "tock")

    def on_tock(self, link, sender, body):
        self.total += 2

    def decide(self, link):
        return aq.Flow(self.total % 3 - 1)


class ForgetsTheSecondLoss(Link):
    """It makes up for one lost transfer, but not for two in a row."""

    missed = 0

    def take_transfer(self, heard):
        before = self.queue
        super().take_transfer(heard)
        if self.pred in heard and self.missed > 1:
            self.queue = before
        self.missed = 0 if self.pred in heard else self.missed + 1


class TrustsTheFirst(Link):
    def on_relay(self, heard):
        assert list(heard) == sorted(heard)
        return super().on_relay(heard)


def shape(report):
    return [(type(fault).__name__, getattr(fault, "kind", None)) for fault in report.script]


@pytest.mark.parametrize(
    ("link", "size", "error"),
    [
        (planted.CountsTwice, 4, aq.InvariantError),
        (planted.ForgetsToAgree, 2, aq.Deadlock),
        (planted.Gossips, 4, aq.ProtocolError),
        (planted.Floods, 2, aq.ProtocolError),
    ],
)
def test_bugs_that_need_no_fault(link, size, error, tmp_path):
    report = verify(aq.Scenario(size, control="fixed"), link=link, trace=tmp_path / "t.db")
    assert (report.holds, report.script, type(report.error)) == (False, [], error)


def test_a_stale_relay_is_found_by_a_property(tmp_path):
    def sees_the_truth(run):
        links = [run.link(id) for id in range(8)]
        began = [link.view.queue if link.view else None for link in links]
        return [
            not e.view or e.view.orth.age or e.view.orth.queue == began[e.view.orth.id]
            for e in links
        ]

    options = {"always": sees_the_truth, "trace": tmp_path / "t.db", "kinds": ["duplicate"]}
    assert verify(START, 1, **options).holds
    report = verify(START, 1, link=planted.StaleRelay, **options)
    assert (report.script, report.error.round) == ([], 2)


async def test_a_bug_that_needs_one_fault_replays_on_the_actors(tmp_path):
    report = verify(START, link=planted.GreenWithoutAgreement, trace=tmp_path / "t.db")
    assert (bool(report), shape(report), report.covered) == (False, [("Drop", "agree")], 0)
    with aq.Trace(report.trace) as trace:
        assert (trace.unfinished, trace.script()) == (1, report.script)
    faults = eval(str(report).rpartition("faults = ")[2])
    with pytest.raises(aq.InvariantError, match="passed 3 at one junction"):
        async with simulate(
            START.replace(faults=faults), link=planted.GreenWithoutAgreement
        ) as sim:
            await sim.run()


def test_a_bug_that_needs_two_faults_at_once(tmp_path):
    class AssumesWhenDeaf(Link):
        def on_agree(self, heard):
            self.deaf = self.succ not in heard
            return super().on_agree(heard)

        def on_transfer(self, heard):
            if self.deaf and self.orth not in heard:
                heard = {self.orth: type("Assumed", (), {"body": (False, True)})}
            return super().on_transfer(heard)

    start = START.replace(control=Silent)
    report = verify(start, 2, 1, link=AssumesWhenDeaf, kinds="drop", trace=tmp_path / "t.db")
    assert (shape(report), report.covered) == ([("Drop", "request"), ("Drop", "agree")], 1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"scenario": START.replace(control=Overtakes), "kinds": ["reorder"]},
            [("Delay", "ready")],
        ),
        ({"scenario": START, "link": TrustsTheFirst}, [("Delay", "queue")]),
        ({"scenario": START, "link": ForgetsTheSecondLoss, "kinds": "crash"}, [("Crash", None)]),
    ],
)
def test_each_kind_of_fault_finds_its_bug(options, expected, tmp_path):
    report = verify(**options, trace=tmp_path / "t.db")
    assert (report.holds, shape(report)) == (False, expected)


def plainly(scenario, most, rounds, wanted):
    """Play every script from round 0. Returns how many there are, and the queues they end in."""

    def play(script):
        stepper = aq.Stepper(scenario.replace(faults=aq.Faults(script=[aq.Deadline(), *script])))
        watched = stepper.network.watch()
        for _ in range(rounds):
            stepper.step()
        return stepper, [m for m in watched.messages if not m.copy]

    def singles(messages):
        nth = {}
        for m in messages:
            key = (m.round, m.kind, m.sender, m.receiver)
            nth[key] = nth.get(key, 0) + 1
            which = dict(
                zip(("round", "kind", "sender", "receiver"), key, strict=True), nth=nth[key]
            )
            yield from (aq.Drop(**which), aq.Duplicate(**which), aq.Delay(**which))
            if m.phase in ("talk", "switch"):
                yield from (aq.Duplicate(**which, ticks=1), aq.Delay(**which, ticks=0))
        for first, last in itertools.combinations_with_replacement(range(1, rounds + 1), 2):
            yield from (aq.Crash(actor, (first, last)) for actor in actors)

    actors = [*map(scenario.torus.name, range(8)), *["coordinator"] * bool(scenario.switches)]
    level, ends, count = {frozenset()}, set(), 0
    for size in range(most + 1):
        following = set()
        for script in level:
            stepper, messages = play(sorted(script, key=lambda fault: fault.action))
            crashed = [each.actor for each in script if isinstance(each, aq.Crash)]
            if not stepper.result().unmatched and len(set(crashed)) == len(crashed):
                count += 1
                ends.add((*stepper.queues.tolist(), *stepper.in_transit.tolist()))
                if size < most:
                    more = (each for each in singles(messages) if each.action in wanted)
                    following |= {script | {each} for each in more if each not in script}
        level = following
    return count, ends


@pytest.mark.parametrize(
    ("scenario", "faults", "rounds", "kinds"),
    [
        (START, 1, 2, "drop,duplicate,reorder,crash"),
        (START.replace(control="fixed", switches=[(1, "fastest")]), 1, 2, "drop,crash"),
        (START.replace(control=Counts), 2, 1, "drop,duplicate"),
    ],
    ids=["a rule", "a switch to a plan", "a protocol"],
)
@pytest.mark.slow
def test_a_plain_enumeration_agrees(scenario, faults, rounds, kinds, capsys):
    def note(run):
        if run.round == rounds:
            print(*run.queues, *run.in_transit)
        return True

    report = verify(scenario, faults, rounds, always=note, kinds=kinds)
    ends = {tuple(map(int, line.split())) for line in capsys.readouterr().out.splitlines()}
    wanted = kinds.replace("reorder", "delay").split(",")
    assert (report.placements, ends) == plainly(scenario, faults, rounds, wanted)
    assert report.holds
    assert len(ends) > 5


@pytest.mark.parametrize("control", ["paper-local", "flooding"])
def test_the_built_in_protocols_are_safe_under_one_fault(control):
    report = verify(aq.Scenario(2, control=control), faults=1, rounds=3)
    assert (report.holds, report.covered) == (True, 1)
    assert report.played < report.placements


def test_what_a_built_in_protocol_remembers_tells_two_states_apart():
    branch = Branch.start(aq.Scenario(2, control="wave-flooding"), Link, Claims(1, {}, {}, 0))
    branch.play([], watch=False)
    keys, twin = Keys(), branch.copies()()
    assert keys.of(twin) == keys.of(branch)
    twin.world.clock.links[0].talk.protocol.ran_dry ^= True
    assert keys.of(twin) != keys.of(branch)


def test_recovery(tmp_path):
    landed = {"all landed": lambda run: run.in_transit == 0}
    assert verify(START, 1, 1, recovers=landed, within=1).holds

    def calm(link):
        return aq.Decision(aq.Flow.HOLD, 3 if link.orth.succ.age else max(link.memory - 1, 0))

    def is_calm(run):
        return [run.link(id).memory == 0 for id in range(8)]

    options = {"recovers": is_calm, "kinds": "drop", "trace": tmp_path / "t.db"}
    assert verify(START.replace(control=calm), 1, 1, within=3, **options).holds
    report = verify(START.replace(control=calm), 1, 1, within=2, **options)
    assert (report.holds, len(report.script), report.error.round) == (False, 1, 3)
    assert "eventually 'is_calm' is still false in round 3" in str(report.error)


def test_state_in_a_closure_is_copied_and_compared(tmp_path):
    stale = [0] * 8

    def rule(link):
        stale[link.id] += link.orth.age > 0 or link.orth.pred.age > 0
        assert stale[link.id] < 2
        return aq.Flow.HOLD

    assert verify(START.replace(control=rule), 1, 2, kinds="drop").holds
    assert stale == [0] * 8


class Role(enum.Enum):
    FOLLOWER, LEADER = 0, 1


def an_election():
    """Each junction has one leader unless a message is lost. Also, four ways to say so."""
    leaders = set()

    class Elects(aq.Protocol):
        hops = 1

        def start(self, link):
            self.role = Role.LEADER
            leaders.add(link.id)
            link.send(link.orth, "id")

        def on_id(self, link, sender, body):
            if sender > link.id:
                self.role = Role.FOLLOWER
                leaders.remove(link.id)

    def leads(run, id):
        return run.link(id).state.get("role") is Role.LEADER

    def by_assert(run):
        assert len(leaders) <= 4
        return True

    return START.replace(control=Elects), {
        "a shared variable": lambda run: len(leaders) <= 4,
        "an enum": lambda run: sum(leads(run, id) for id in range(8)) <= 4,
        "a dict": lambda run: {run.link(id).name: not leads(run, id) for id in range(4)},
        "an assert": by_assert,
    }


@pytest.mark.parametrize("way", an_election()[1])
def test_a_property_knows_the_same_variables_and_classes_as_the_links(way, tmp_path):
    scenario, properties = an_election()
    report = verify(scenario, 1, 1, always=properties[way], kinds="drop", trace=tmp_path / "t.db")
    assert (report.holds, report.error.round) == (False, 1)
    assert [fault.kind for fault in report.script] == ["id"]


def test_a_property_that_remembers_sees_one_run(tmp_path):
    def at_most(rounds):
        waits = []

        def seldom_waits(run):
            waits.append(bool(run.in_transit.any()))
            return len(waits) == run.round + 1 and sum(waits) <= rounds

        return {"always": [seldom_waits, lambda run: True], "kinds": "drop"}

    silent = START.replace(control=Silent)
    assert verify(silent, 1, 2, **at_most(1)).holds
    report = verify(silent, 1, 2, **at_most(0), trace=tmp_path / "t.db")
    assert (report.holds, [fault.kind for fault in report.script]) == (False, ["transfer"])


def test_code_that_cannot_be_copied_leaves_a_doubt():
    numbers = (number for number in range(99))
    report = verify(START.replace(control=lambda link: aq.Flow(next(numbers) < 0)), 1)
    assert (report.holds, report.covered) == (None, None)
    assert "generator" in report.doubt


def test_a_module_that_a_rule_imports_late_is_state_too(tmp_path, monkeypatch):
    (tmp_path / "first_ages.py").write_text("by_link = {}")
    monkeypatch.syspath_prepend(tmp_path)

    def rule(link):
        import first_ages

        assert not first_ages.by_link.setdefault(link.id, link.orth.pred.age)
        return aq.Flow.HOLD

    report = verify(START.replace(control=rule), 1, 1, kinds="drop", trace=tmp_path / "t.db")
    assert (report.holds, len(report.script)) == (False, 1)
    assert sys.modules.pop("first_ages").by_link == {}


def test_it_never_says_true_when_it_does_not_know():
    report = verify(START, budget=100)
    assert (report.holds, bool(report), report.played, report.covered) == (None, False, 100, 0)
    assert "budget of 100 rounds ran out" in str(report)
    report = verify(START.replace(control=lambda link: aq.Flow(random.random() < 0.5)), 0)
    assert (report.holds, report.covered) == (None, None)
    assert "global random generator" in report.doubt


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenario": aq.Scenario(8)}, "limit of 72 links"),
        ({"scenario": START.replace(faults=aq.Faults(drop=0.1))}, "places the faults itself"),
        ({"scenario": START.replace(timing="free")}, "needs the barrier"),
        ({"scenario": START, "kinds": ["delay"]}, "unknown kind of fault"),
        ({"scenario": START, "kinds": []}, "at least one of drop"),
        ({"scenario": START, "always": lambda sim: sim.result()}, "but not result"),
        ({"scenario": START, "always": {"a": True}}, "a property is a function"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(aq.InputError, match=words):
        verify(**options)


def test_the_command(cli):
    Path("mine.py").write_text("def landed(run):\n    return run.in_transit == 0\n")
    assert cli("verify", "--faults", "1", "--rounds", "1")[0] == 0
    assert cli("verify", "--budget", "5")[0] == 3
    status, out, _ = cli("verify", "--always", "mine.py:landed", "--json")
    report = json.loads(out)
    assert (status, report["holds"], report["error"]["round"]) == (1, False, 1)
    cli("run", "--size", "2", "--rounds", "1", "--faults", "counterexample.json", "--trace", "t.db")
    assert cli("trace", "diff", "t.db", "counterexample.db")[0] == 0


def test_a_report_has_the_line_that_raised_and_a_page_the_property_that_failed(tmp_path):
    def divides(link):
        return 1 // 0

    report = str(verify(aq.Scenario(2, control=divides), faults=0, rounds=1))
    assert f"line {divides.__code__.co_firstlineno + 1}, in divides" in " ".join(report.split())
    never = {"never": lambda run: run.round == 0}
    verify(aq.Scenario(2), faults=0, rounds=1, always=never, trace=tmp_path / "t")
    with aq.Trace(tmp_path / "t") as trace:
        trace.view(tmp_path / "page.html")
    assert "'never' is false in round 1" in (tmp_path / "page.html").read_text("utf-8")
