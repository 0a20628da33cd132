"""A user's own `Protocol`."""

import csv
import dataclasses
import gc
import io
import json
import types
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import actorq as aq
from actorq.engines.actors.tasks import Actor
from actorq.testing import Link, assert_conserved, assert_local, simulate
from tests import protocols
from tests.protocols import Chatter, Longest
from tests.support import HARD_LOADS, random_start, same_run

START = aq.Scenario(4, control=Longest, rounds=5)
HOLD = aq.Flow.HOLD


def full(scenario, **changes):
    return aq.run(scenario.replace(**changes), history=True)


@aq.central
def serves_the_longest(network):
    longest = np.flatnonzero(network.queues == network.queues.max()).tolist()
    return dict.fromkeys(longest, aq.Flow.FORWARD)


@pytest.mark.parametrize("faults", [aq.Faults(), aq.Faults(delay=(0, 30), duplicate=0.3)])
def test_a_wave_finds_what_a_central_plan_sees(faults):
    for seed in range(8):
        start = random_start(seed, HARD_LOADS, rounds=6)
        waves = full(start, control=Longest, faults=faults)
        assert (
            waves.history.queues == full(start, control=serves_the_longest).history.queues
        ).all()


def test_hops_and_messages_are_those_of_the_wave(record):
    result, path = record(aq.Scenario(5, "hot-spot:9:99:r0c0E", control=Longest, rounds=1))
    torus, distance = result.scenario.torus, {0: 0}
    for link in (frontier := [0]):
        for near in torus.neighbours(link):
            if near not in distance:
                distance[near] = distance[link] + 1
                frontier.append(near)
    assert result.hops == max(distance.values()) + 1
    assert result.messages_by_kind == {
        "longest": 4 * 99,
        "request": 50,
        "agree": 50,
        "transfer": 50,
    }
    assert json.loads(json.dumps(result.to_json()))["hops"] == result.hops
    with aq.Trace(path) as trace:
        assert trace.summary().messages_by_kind == result.messages_by_kind
        for message in trace.messages(kinds="longest"):
            assert message.hop == (
                distance[torus.id(message.sender)] + 1 if message.body == 99 else 1
            )
        assert trace.check() == []


def test_a_hop_wakes_only_the_links_that_have_mail(monkeypatch):
    class Token(aq.Protocol):
        def start(self, link):
            if link.id == 0:
                link.send(link.succ, "token")

        def on_token(self, link, sender, body):
            if link.id != 0:
                link.send(link.succ, "token")

    woken, converse = [], Actor.converse
    monkeypatch.setattr(Actor, "converse", lambda a, *r: woken.append(a.id) or converse(a, *r))
    assert aq.run(START.replace(control=Token, rounds=1)).hops == 4
    assert woken[32:] == [1, 2, 3, 0]  # after the start, which wakes all 32


def test_every_message_is_heard_in_order_however_many():
    class Busy(aq.Protocol):
        def start(self, link):
            self.heard = []
            for number in range(300):
                link.send(link.succ, "number", number)

        def on_number(self, link, sender, number):
            self.heard.append(number)

        def decide(self, link):
            link.announce(self.heard == list(range(300)))
            return HOLD

    lockstep = type("Busy", (Busy,), {"hops": 1})
    for control, settings in (
        (Busy, {}),
        (Busy, {"faults": aq.Faults(delay=3)}),
        (lockstep, {"faults": aq.Faults(delay=(0, 9), duplicate=0.5), "timing": "neighbours"}),
    ):
        outputs = aq.run(aq.Scenario(2, control=control, rounds=1, **settings)).outputs
        assert [output.value for output in outputs.values()] == [True] * 8


def test_under_delay_messages_overtake_one_another_and_duplicates_are_heard():
    class TwoWays(aq.Protocol):
        """Link 0 tells succ directly, and also by way of orth, which takes more hops."""

        def start(self, link):
            self.heard = ()
            if link.id == 0:
                link.send(link.orth, "pass_on", 0)
                link.send(link.succ, "word", "direct")

        def on_pass_on(self, link, sender, hops):
            link.send(sender, "pass_on", 1) if hops == 0 else link.send(link.succ, "word", "later")

        def on_word(self, link, sender, word):
            self.heard += (word,)
            link.announce(self.heard)

    def heard(seed, **faults):
        scenario = START.replace(control=TwoWays, rounds=1, seed=seed, faults=aq.Faults(**faults))
        return aq.run(scenario).outputs["r0c1E"].value

    assert {heard(seed) for seed in range(5)} == {("direct", "later")}
    assert len({heard(seed, delay=(0, 50)) for seed in range(30)}) == 2
    assert Counter(heard(1, duplicate=1)) == {"direct": 2, "later": 8}


def test_a_lull_begins_a_stage_and_true_asks_for_one_more():
    class Stages(aq.Protocol):
        def start(self, link):
            self.log = ["start"]

        def lull(self, link):
            self.log.append(link.stage)
            if link.stage == 2 and link.id == 1:
                link.send(link.pred, "word")
            return np.bool(link.stage == 1 and link.id == 5)

        def on_word(self, link, sender, body):
            self.log.append("word")

        def decide(self, link):
            link.announce(self.log)
            return HOLD

    result = aq.run(START.replace(control=Stages, rounds=2))
    assert (result.outputs["r0c0E"].value, result.hops) == (["start", 1, 2, "word", 3], 2)
    assert result.outputs["r0c0E"].round == 1


@pytest.mark.parametrize("seed", range(8))
def test_in_lockstep_delay_duplication_and_timing_change_nothing(seed):
    start = random_start(seed, HARD_LOADS, 4, control=Chatter, rounds=8, switches=[(5, "balance")])
    late = aq.Faults(delay=(0, 30), duplicate=0.3)
    assert same_run(full(start), full(start, faults=late))
    assert same_run(full(start), full(start, faults=late, timing="neighbours"))
    lossy = aq.Faults(delay=(0, 9), drop=0.2, crashes=[aq.Crash(start.torus.name(1), (2, 3))])
    assert same_run(full(start, faults=lossy), full(start, faults=lossy, timing="neighbours"))


def test_a_protocol_of_no_hops_starts_and_decides():
    class Alone(aq.Protocol):
        hops = 0

        def start(self, link):
            self.flow = aq.Flow.FORWARD if link.queue > 40 else HOLD

        def decide(self, link):
            return self.flow

    rule = full(START, control=lambda link: aq.Flow(int(link.queue > 40)))
    for timing in ("barrier", "neighbours"):
        alone = full(START, control=Alone, timing=timing)
        assert (alone.hops, alone.queues.tolist()) == (0, rule.queues.tolist())


async def test_watching_and_tracing_change_no_order_of_handling(tmp_path):
    class FirstWord(Longest):
        def on_longest(self, link, sender, value):
            self.best = (2 * self.best + value) % 5 + link.queue

    async with aq.open_simulation(START.replace(control=FirstWord), history=True) as plain:
        await plain.run()
    async with simulate(START.replace(control=FirstWord), trace=tmp_path / "t.db") as watched:
        await watched.run()
    assert same_run(plain.result(), watched.result())


@dataclasses.dataclass
class Parcel:
    items: list


def test_a_body_cannot_be_changed_once_it_is_sent():
    class Meddles(aq.Protocol):
        def start(self, link):
            self.seen = set()
            body = {"parcel": Parcel([1]), "array": np.zeros(1), "nested": ([], {2})}
            link.send(link.neighbours, "body", body)
            self.meddle(body)

        def on_body(self, link, sender, body):
            self.seen.add(repr(body))
            self.meddle(body)

        def meddle(self, body):
            body["parcel"].items.append(9)
            body["array"] += 1
            body["nested"][0].append(9)

        def decide(self, link):
            link.announce(self.seen)
            return HOLD

    as_sent = repr({"parcel": Parcel([1]), "array": np.zeros(1), "nested": ([], {2})})
    outputs = aq.run(START.replace(control=Meddles, rounds=1)).outputs
    assert [output.value for output in outputs.values()] == [{as_sent}] * 32


def test_nothing_leads_from_a_link_to_another_links_state():
    found = []

    class Pries(Longest):
        def decide(self, link):
            seen, waiting = {}, [link]
            while link.id == 0 and waiting:
                each = waiting.pop()
                is_code = isinstance(each, type | types.ModuleType | types.FunctionType)
                if id(each) not in seen and not is_code:
                    seen[id(each)] = each
                    waiting += gc.get_referents(each)
            found.extend(x for x in seen.values() if type(x).__name__ in ("Crossing", "Pries"))
            return HOLD

    aq.run(START.replace(control=Pries, rounds=1, switches=[(1, "flooding")]))
    assert sorted(type(each).__name__ for each in found) == ["Crossing", "Pries"]  # its own


def test_links_do_not_share_their_parameters():
    class Boards(aq.Protocol):
        def __init__(self, board):
            self.board = board

        def start(self, link):
            self.board[link.id] = link.queue
            link.announce(len(self.board))

    outputs = aq.run(START.replace(control=partial(Boards, {}))).outputs
    assert {output.value for output in outputs.values()} == {1}


def test_its_state_counts_toward_the_verdict():
    class Counts(aq.Protocol):
        def __init__(self, period):
            self.period, self.count = period, 0

        def start(self, link):
            self.link = link
            self.count = (self.count + 1) % self.period

    class Logs(aq.Protocol):
        def start(self, link):
            self.log = [*getattr(self, "log", ()), *[0] * 99]

    class Tells(aq.Protocol):
        hops = 0

        def start(self, link):
            link.round  # noqa: B018

    endless = aq.Scenario(2, max_rounds=20)
    result = aq.run(endless.replace(control=partial(Counts, period=7)))
    assert (result.verdict, result.loop.period) == ("stuck", 7)
    assert aq.run(endless.replace(control=partial(Counts, period=99))).verdict == "undecided"
    assert "(self.log) that is too large" in aq.run(endless.replace(control=Logs)).doubt
    assert "reads the number" in aq.run(endless.replace(control=Tells, timing="neighbours")).doubt
    assert aq.run(endless.replace(control=Chatter)).drew


class FirstCome(aq.Protocol):
    """It keeps no state, and asks for green only if orth's word lands before succ's."""

    def start(self, link):
        self.first = None
        link.send([link.pred, link.orth], "word")

    def on_word(self, link, sender, body):
        self.first = sender if self.first is None else self.first

    def decide(self, link):
        first, self.first = self.first, None
        return aq.Flow.FORWARD if first == link.orth and link.queue > 10**6 else HOLD


async def test_no_loop_is_claimed_while_the_order_of_landing_can_vary():
    async def result(prepare=lambda sim: None, order=None, **settings):
        async with simulate(aq.Scenario(2, control=FirstCome, **settings), order=order) as sim:
            prepare(sim)
            return await sim.run()

    assert (await result(faults=aq.Faults(delay=3))).rounds == 2
    for faults in (aq.Faults(delay=(1, 9), rounds=(5, 8)), aq.Faults(duplicate=0.1, rounds=8)):
        healed = await result(faults=faults)
        assert (healed.verdict, healed.loop.first) == ("stuck", 8)
    assert (await result(lambda sim: sim.network.delay(1, round=6))).loop.first == 6
    assert "order in which they land" in (await result(order=1, max_rounds=9)).doubt
    assert aq.Scenario(control=FirstCome, faults=aq.Faults(delay=(1, 9))).limit == 500


def test_a_crash_or_a_switch_makes_a_new_instance(record):
    class Ages(aq.Protocol):
        age = 0

        def start(self, link):
            self.age += 1

    faults = aq.Faults(crashes=[aq.Crash("r0c0E", 3)])
    _, path = record(START.replace(control=Ages, faults=faults, switches=[(5, Ages)], rounds=7))
    with aq.Trace(path) as trace:
        states = [trace.why("r0c0E", round).state for round in range(1, 8)]
    assert [state and state["age"] for state in states] == [1, 2, None, 1, 2, 1, 2]


async def test_a_test_can_intercept_its_kinds_and_step_through_its_hops():
    async with simulate(START.replace(load="hot-spot:9:99:r0c0E"), order=1) as sim:
        lost = sim.network.drop(kind="longest", sender="r0c0E", round=2)
        for _ in range(3):
            await sim.step_phase()
        assert (sim.phase, {message.hop for message in sim.sent()}) == ("talk", {1, 2, 3})
        await sim.run()
        with pytest.raises(aq.InputError, match="did you mean 'longest'"):
            sim.network.hold(kind="longset")
    assert [message.fate for message in lost.messages] == ["dropped"] * 4
    assert_conserved(sim)
    assert_local(sim)


async def test_a_held_message_holds_the_talk_up():
    async with simulate(START) as sim:
        sim.network.hold(kind="longest", sender="r0c0E", receiver="r0c1E")
        with pytest.raises(aq.Deadlock, match="r0c1E waits for 'longest' from r0c0E in round 1"):
            await sim.step()


async def test_a_link_subclass_keeps_its_crossing_under_a_protocol():
    class Deaf(Link):
        def on_transfer(self, heard):
            return super().on_transfer({})

    async with simulate(START, link=Deaf) as sim:
        assert (await sim.run()).wasted_green == 5 * 32


def acting(**methods):
    return type("Mine", (aq.Protocol,), {"on_word": lambda *_: None, **methods})


def echo(self, link, sender, body):
    link.send(link.neighbours, "word")


def says(self, link):
    link.send(link.succ, "word")


HANDLES = {}


def shares(self, link):
    HANDLES[link.id] = link


def peeks(self, link):
    return aq.Flow.FORWARD if link.queue > HANDLES[link.succ].queue else aq.Flow.HOLD


@pytest.mark.parametrize(
    ("protocol", "error", "message"),
    [
        (acting(start=lambda s, x: x.send(x.succ, "wrod")), aq.ProtocolError, "no on_wrod.*'word'"),
        (acting(start=lambda s, x: x.send(2, "word")), aq.ProtocolError, "r0c2E, but its neighb"),
        (acting(start=lambda s, x: x.send(-1, "word")), aq.ProtocolError, "to -1: a link's id"),
        (acting(start=lambda s, x: x.send("word", 1)), aq.ProtocolError, "is no link name"),
        (acting(start=lambda s, x: x.send(x.succ, "word", [s])), aq.ProtocolError, "holds a Mine"),
        (acting(start=lambda s, x: x.send(x.succ, "word", x)), aq.ProtocolError, "a LinkHandle"),
        (acting(decide=says), aq.ProtocolError, "the talk is over"),
        (acting(start=says, on_word=echo, hops=1), aq.ProtocolError, "hop 2, but declares 1 hop"),
        (acting(start=says, on_word=echo), aq.ProtocolError, "limit of 2,000 messages.*max_mes"),
        (acting(lull=says, max_hops=50), aq.ProtocolError, "limit of 50 hops"),
        (acting(lull=lambda s, x: True, max_hops=50), aq.ProtocolError, "another stage after 50"),
        (acting(start=shares, decide=peeks), aq.ProtocolError, "outside that link's own turn"),
        (acting(start=lambda s, x: 1 / 0), aq.RuleError, "raised ZeroDivisionError"),
        (acting(start=lambda s, x: setattr(x, "queue", 0)), aq.RuleError, "AttributeError"),
        (acting(__init__=lambda s: [][0]), aq.RuleError, "raised IndexError"),
        (acting(__init__=lambda s: setattr(s, "hops", 2)), aq.RuleError, "read from the class"),
        (acting(lull=lambda s, x: "yes"), aq.RuleError, "returned 'yes' from lull"),
        (acting(decide=lambda s, x: None), aq.RuleError, "returned None from decide"),
    ],
)
def test_a_mistake_gets_one_error_with_the_link_round_and_frame(protocol, error, message):
    with pytest.raises(
        error, match=rf"^protocol Mine on link r\dc\d\w in round 1 .*{message}"
    ) as e:
        aq.run(START.replace(control=protocol))
    assert "test_protocols.py" in str(e.value)
    assert "talk.py" not in str(e.value)


async def waits(self, link):
    pass


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"control": Longest()}, "give the class and not an instance"),
        ({"control": acting(start=waits)}, "Mine.start must be a plain method"),
        ({"control": acting(on_word=lambda s, x, body: 0)}, r"take \(self, link, sender, body\)"),
        ({"control": acting(on_request=echo)}, "sends 'request' messages itself"),
        ({"control": acting(on_lull=says)}, "the hook is called lull"),
        ({"control": acting(hops=-1)}, "Mine.hops must be a whole number"),
        ({"control": acting(__init__=lambda s, margin: None)}, "with no arguments.*margin"),
        ({"control": type("Mine", (), {"start": says})}, "must subclass actorq.Protocol"),
        ({"timing": "neighbours"}, "cannot run Longest.*fixed number of hops"),
        ({"timing": "free", "control": Chatter}, "Chatter: it has a method lull"),
    ],
)
def test_what_could_not_run_is_refused_at_once(settings, message):
    with pytest.raises(aq.InputError, match=message):
        START.replace(**settings)


def test_arrays_refuse_it_by_name():
    with pytest.raises(aq.InputError, match="cannot do the protocol Longest"):
        aq.run(START.replace(control="balance", switches=[(2, Longest)]), engine="arrays")
    assert "wave-flooding" not in aq.compare(aq.Scenario(2), engine="arrays").results


@pytest.mark.slow
def test_it_goes_wherever_a_control_goes(cli):
    Path("mine.py").write_text(Path(protocols.__file__).read_text())
    mine, small = ["--control", "mine.py:Longest"], ["--size", 3, "--rounds", 4]
    expected = aq.run(aq.Scenario(3, control=Longest, rounds=4))
    assert f"{expected.messages_by_kind['longest']} longest" in cli("run", *mine, *small)[1]
    rows = json.loads(cli("compare", *mine, "--control", "balance", *small, "--json")[1])[
        "controls"
    ]
    assert [row["hops"] for row in rows] == [expected.hops, 8]
    assert "lets the longest queue rise" in cli("falsify", *mine, "--tries", 10)[1]
    assert cli("sweep", *mine, *small, "--seeds", 2, "--jobs", 2, "-o", "r.csv")[0] == 0
    assert aq.Sweep.read("r.csv").rows[0]["messages"] == expected.messages

    switches = ["--switch", "1:mine.py:Chatter", "--switch", "2:flooding", "--drop", 0.1]
    assert cli("run", *mine, *small, *switches, "--trace", "t.db")[0] == 0
    assert cli("trace", "check", "t.db")[0] == cli("view", "t.db")[0] == 0
    assert "talk 2" in cli("trace", "show", "t.db", "--kind", "thanks")[1]
    exported = cli("trace", "export", "t.db", "--to", "csv", "--kind", "mood")[1]
    assert {row["phase"] for row in csv.DictReader(io.StringIO(exported))} == {"talk"}
    assert json.loads(cli("trace", "export", "t.db", "--to", "perfetto")[1])
    assert "mood = " in cli("trace", "why", "t.db", "r0c0E", 2)[1]


@pytest.mark.parametrize("timing", ["barrier", "neighbours"])
async def test_a_subclass_that_only_reads_its_queue_keeps_its_verdict(timing):
    class Checks(Link):
        def on_agree(self, heard):
            assert self.queue >= 0
            return super().on_agree(heard)

    scenario = aq.Scenario(2, "uniform:2..15", timing=timing)
    async with simulate(scenario, link=Checks) as sim:
        result = await sim.run()
    assert (result.rounds, result.verdict, result.doubt) == (12, "settled", None)


async def test_a_property_in_place_of_flow_is_obeyed():
    class Idle(Link):
        flow = property(lambda link: aq.Flow.HOLD, lambda link, flow: None)

    async with simulate(aq.Scenario(2, control="balance", rounds=8), link=Idle) as sim:
        assert ((await sim.run()).queues == sim.scenario.queues).all()
