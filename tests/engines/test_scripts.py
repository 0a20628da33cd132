import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest
import trio.testing

import actorq as aq
from actorq.record import fault_log
from actorq.testing import Link, assert_same, simulate
from tests.engines.test_stepper import some_scenario
from tests.protocols import Longest
from tests.support import CASES, slow_after

EVERY_KIND = aq.Script(
    [
        aq.Drop(round=3, kind="agree", sender="r0c0E"),
        aq.Delay(round=1, receiver="r0c0E", nth=None, ticks=0),
        aq.Duplicate(round=2, kind="transfer", ticks=4),
        aq.Crash("r1c1W", (2, 4)),
        aq.Partition(["r0c0S", "coordinator"], 5),
        aq.Deadline(3),
    ]
)


def replaying(scenario, script, rounds):
    faults = aq.Faults(script=script, fallback=scenario.faults.fallback)
    return scenario.replace(faults=faults, rounds=rounds)


def test_an_entry_touches_its_own_message_alone(record):
    script = [aq.Drop(round=3, kind="agree", sender="r0c0E")]
    result, path = record(aq.Scenario(4, faults=aq.Faults(script=script), rounds=5))
    with aq.Trace(path) as trace:
        (lost,) = [message for message in trace.messages() if message.fate != "delivered"]
    assert lost[:5] == (3, "agree", "agree", "r0c0E", "r1c1N")
    assert result.script == [aq.Drop(round=3, kind="agree", sender="r0c0E", receiver="r1c1N")]
    assert (result.healed, result.unmatched) == (4, ())


@pytest.mark.parametrize("seed", slow_after(15, range(50)))
def test_a_runs_script_gives_that_run_again(seed, tmp_path):
    def scenario():
        start = some_scenario(seed)  # a switch when stuck would come once the script is over
        return start.replace(switches=[each for each in start.switches if each.after != "stuck"])

    result = aq.run(scenario(), history=True, trace=tmp_path / "run.db")
    with aq.Trace(tmp_path / "run.db") as trace:
        assert trace.script() == result.script
    again = aq.run(replaying(scenario(), result.script, result.rounds), history=True)
    assert_same(result, again)
    assert (again.messages_by_kind, again.script) == (result.messages_by_kind, result.script)


@pytest.mark.parametrize("order", [None, 3])
async def test_what_a_test_did_is_in_the_script_and_the_trace(order, nursery, tmp_path):
    def landed(sim):
        return [m[:6] for m in sorted(sim.sent(), key=lambda m: m.delivery or 0)]

    scenario = aq.Scenario(2, control=Longest, rounds=4, faults=aq.Faults(duplicate=0.1))
    async with simulate(scenario, order=order, trace=tmp_path / "t.db") as sim:
        with sim.network.hold(sender="r0c0E", kind="longest"):
            nursery.start_soon(sim.step)
            await trio.testing.wait_all_tasks_blocked()
        await sim.wait_for_round(1)
        sim.network.drop(kind="transfer", sender="r0c1E", round=2)
        sim.network.delay(2, kind="longest", receiver="r0c0S", round=3)
        sim.crash("r1c1W")
        await sim.step()
        sim.restart("r1c1W")
        script = (await sim.run()).script
    assert {type(fault) for fault in script} == {aq.Drop, aq.Delay, aq.Duplicate, aq.Crash}
    with aq.Trace(tmp_path / "t.db") as trace:
        assert trace.script() == script
    async with simulate(replaying(scenario, script, 4), order=order) as again:
        await again.run()
    assert landed(again) == landed(sim)
    if order is None:
        resumed = await trio.to_thread.run_sync(aq.resume, tmp_path / "t.db", scenario)
        assert resumed.queues.tolist() == sim.queues.tolist()


def test_a_trace_in_format_1_gives_its_script(cli):
    assert cli("trace", "script", CASES / "format-1.trace", "-o", "f.json")[0] == 0
    replayed = aq.resume(CASES / "format-1.trace").script
    loaded = set(aq.Script.load("f.json"))
    assert {type(fault) for fault in loaded} == {aq.Drop, aq.Delay, aq.Duplicate, aq.Crash}
    # It has no switch messages, nor the delays of those that met a crashed link.
    unseen = [f for f in set(replayed) ^ loaded if not f.kind.startswith("switch")]
    assert {(f.action, f.receiver) for f in unseen} == {("delay", "r0c0E")}


def test_a_script_prints_saves_and_pickles(tmp_path):
    assert aq.Script(eval(str(EVERY_KIND))) == EVERY_KIND
    EVERY_KIND.save(tmp_path / "faults.json")
    first = (CASES / "format-1.faults.json").read_text()
    assert (tmp_path / "faults.json").read_text() == first.replace('"format": 1', '"format": 2')
    assert aq.Script.load(CASES / "format-1.faults.json") == EVERY_KIND
    faults = aq.Faults(script=EVERY_KIND)
    assert pickle.loads(pickle.dumps(faults)) == faults != attrs.evolve(faults, script=[])


def test_a_stored_script_of_format_2_opens_whole():
    assert aq.Script.load(CASES / "format-2.faults.json") == [
        aq.InOrder(),
        aq.Drop(round=(2, 4), kind="ask"),
        aq.Deliver(round=1, kind="answer", sender="r1c1N", receiver="r0c0E", nth=2),
        aq.Timeout(round=1, link="r0c0E", name=("resend", 3), after=2),
        aq.Partition(["r0c0E"], (1, 2), one_way="in"),
        aq.Lie("r0c0E", (3, 4), 9),
        aq.Corrupt("r0c0E", round=2, state={"leader": 3}),
        aq.Corrupt(1, round=2, state=(1, float("inf"))),
    ]


def test_from_a_run_to_a_file_and_back_on_the_command_line(cli):
    start = ("run", "--size", "4", "--rounds", "9")
    cli(*start, "--drop", "0.05", "--crash", "r0c0E:2..3", "--trace", "a.db")
    assert 'aq.Crash(actor="r0c0E", rounds="2..3")' in cli("trace", "script", "a.db")[1]
    cli("trace", "script", "a.db", "-o", "f.json")
    Path("f.json").write_text(Path("f.json").read_text(), "utf-16", newline="\r\n")
    assert cli(*start, "--faults", "f.json", "--trace", "b.db")[0] == 0
    assert cli("trace", "diff", "a.db", "b.db")[0] == cli("run", "--resume", "b.db")[0] == 0


def test_an_entry_that_matches_nothing_is_reported():
    never = aq.Drop(round=2, kind="agree", sender="r0c0E", receiver="r0c1E")
    late = aq.Duplicate(round=40, kind="agree")
    with pytest.warns(UserWarning, match=r"aq.Drop\(round=2, .* matched no message"):
        result = aq.run(aq.Scenario(2, faults=aq.Faults(script=[never, late])))
    assert (result.unmatched, result.rounds) == ([never], 40)
    assert "Unmatched      aq.Drop(round=2" in str(result)
    assert result.to_json()["unmatched"] == aq.Script([never]).to_json()


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ([{"fault": "drop", "round": 1, "kind": "agre"}], "did you mean 'agree'"),
        ([{"fault": "drop", "round": 1, "sender": "r9c0E"}], "r9c0E"),
        ([{"fault": "drop", "round": 1, "sender": ["r0c0E"]}], "r0c0E"),
        ([{"fault": "dropp"}], "entry 1: unknown fault 'dropp'"),
        ([{"fault": "drop", "round": 1}, {"fault": "delay"}], "entry 2: a delay needs its 'round'"),
        ([{"fault": "drop", "round": 1, "reciever": "r0c0E"}], "did you mean 'receiver'"),
        ([{"fault": "crash", "actor": None, "rounds": 1}], "None"),
        ([{"fault": "partition", "actors": 3}], "entry 1"),
        ({"format": 3, "script": []}, "upgrade actorq"),
        ({"drop": 0.1}, "is no script"),
    ],
)
def test_a_bad_script_gets_one_line(cli, saved, words):
    Path("f.json").write_text(json.dumps(saved))
    status, _, err = cli("run", "--faults", "f.json", "--trace", "t.db")
    assert (status, words in err, err.count("\n"), Path("t.db").exists()) == (2, True, 1, False), (
        err
    )


def test_too_many_faults_are_no_script(monkeypatch, record):
    monkeypatch.setattr(fault_log, "MOST_FAULTS", 10)
    result, path = record(aq.Scenario(2, faults=aq.Faults(delay=1), rounds=1))
    with aq.Trace(path) as trace:
        for take in (trace.script, lambda: result.script):
            with pytest.raises(aq.InputError, match="too many to keep"):
                take()


class Mute(Link):
    def on_agree(self, heard):
        said = super().on_agree(heard)
        return () if (self.id, self.agenda.round) == (0, 2) else said


class Greedy(Link):
    def take_transfer(self, heard):
        super().take_transfer(heard)
        self.queue += 9 * ((self.id, self.agenda.round) == (3, 2))


class Raises(aq.Protocol):
    def start(self, link):
        assert (link.id, link.round) != (3, 2)


@pytest.mark.parametrize(
    ("control", "link", "where"),
    [
        ("fixed", Mute, "r1c1N"),
        ("fixed", Greedy, "r1c1W"),
        (Raises, Link, "r1c1W"),
        (lambda view: aq.Flow((view.id, view.dice.round) == (3, 2) and 7), Link, "r1c1W"),
        (aq.central(lambda network: {} if network.round < 2 else 7), Link, "coordinator"),
    ],
)
async def test_errors_say_where(control, link, where):
    with pytest.raises(aq.ActorqError) as caught:
        async with simulate(aq.Scenario(2, control=control, rounds=3), link=link) as sim:
            await sim.run()
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.round, error.link) == (2, where)


@pytest.mark.parametrize("senders", [{"r0c0E", "r0c1E"}, ["r0c0E"], np.arange(2)])
def test_an_entry_has_one_sender(senders):
    with pytest.raises(aq.InputError, match="one sender and one receiver"):
        aq.Drop(round=1, sender=senders)
