"""What a trace keeps of a user's own reasons, and of a round that failed."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
import trio

import actorq as aq
from actorq.testing import Link, simulate
from tests.protocols import Longest
from tests.support import CASES

HOLD = aq.Flow.HOLD


def explains(link):
    link.explain(f"{link.queue} is few enough")
    if link.id == 0:
        link.announce(("calm", link.dice.round > 1))
    return HOLD


def test_a_rules_reason_and_output_reach_the_trace_and_the_result(record):
    result, path = record(aq.Scenario(2, "uniform:7", control=explains, rounds=3))
    with aq.Trace(path) as trace:
        why = trace.why("r0c0E", 2)
    assert (why.grounds, why.output) == (["7 is few enough"], ["calm", True])
    assert "It announced\n  ['calm', True]" in str(why)
    assert result.to_json()["outputs"] == {"r0c0E": {"value": ["calm", True], "round": 2}}
    assert aq.run(result.scenario, engine="arrays").outputs == result.outputs
    with closing(sqlite3.connect(path)) as db:
        sql = "SELECT control, reasons FROM decisions WHERE output NOT NULL AND round = 1"
        assert db.execute(sql).fetchall() == [("explains", '["7 is few enough"]')]


class Contrary(Link):
    def decide(self, view):
        return aq.Flow.FORWARD if view.id % 2 else aq.rules.balance(view)


async def test_why_borrows_no_reasons_for_code_that_did_not_run(tmp_path):
    async with simulate(
        aq.Scenario(2, control="balance"), link=Contrary, trace=tmp_path / "t"
    ) as s:
        await s.step()
    with aq.Trace(tmp_path / "t") as trace:
        for link in range(8):
            assert trace.why(link, 1).grounds == ["the link's own class, Contrary, decided so"]


class ReusesAgreements(Link):
    last = None

    def on_transfer(self, heard):
        self.last = heard.get(self.orth, self.last)
        return super().on_transfer({self.orth: self.last})


async def test_the_trace_of_a_broken_invariant_explains_the_round_that_failed(cli):
    scenario = aq.Scenario(2, [10] * 7 + [15], control="balance", rounds=4)
    async with simulate(scenario, link=ReusesAgreements, trace="t.db") as sim:
        sim.network.drop(round=3, kind="agree", sender="r0c0E")
        with pytest.raises(aq.InvariantError, match="round 3"):
            await sim.run()
    with aq.Trace("t.db") as trace:
        assert (trace.rounds, trace.unfinished, trace.partial) == (2, 3, True)
        assert [m.round for m in trace.messages() if m.fate == "dropped"] == [3]
        why = str(trace.why("r1c1N", 3))
    for phrase in ("did not finish", "InvariantError", "[dropped]", "without hearing orth"):
        assert phrase in why
    status, out, _ = cli("trace", "check", "t.db")
    assert (status, out.count("\n")) == (1, 1)
    assert out.startswith("round 3 did not finish: InvariantError")
    assert "round 3, kept as far" in cli("trace", "summary", "t.db")[1]
    assert cli("view", "t.db")[0] == cli("trace", "export", "t.db", "--to", "perfetto")[0] == 0


def fails(link):
    return 1 / (link.id != 5 or link.dice.round != 3) and HOLD


@pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])
def test_the_trace_of_a_rule_that_raised_has_the_view_that_it_raised_on(tmp_path, timing):
    with pytest.raises(aq.RuleError):
        aq.run(aq.Scenario(3, control=fails, timing=timing), trace=tmp_path / "t.db")
    with aq.Trace(tmp_path / "t.db") as trace:
        why = trace.why(5, 3)
        assert (why.flow, why.green, why.view.id, why.control) == (None, None, 5, "fails")
        assert "ZeroDivisionError" in json.dumps(why.to_json())
        assert len(list(trace.messages(rounds=3, kinds="relay", links="r1c2W"))) == 8
        assert len(trace.check()) == 1


async def test_a_test_that_fails_within_a_round_keeps_it_and_one_between_rounds_has_none(tmp_path):
    async def fail_after(phases, path):
        async with simulate(aq.Scenario(2, control=Longest), trace=path) as sim:
            await sim.step()
            for _ in range(phases):
                await sim.step_phase()
            raise AssertionError("no good")

    for phases, unfinished in ((0, None), (1, 2)):
        with pytest.raises(AssertionError, match="no good"):
            await fail_after(phases, path := tmp_path / f"{phases}.db")
        with aq.Trace(path) as trace:
            assert (trace.unfinished, trace.error) == (unfinished, "AssertionError: no good")
    with aq.Trace(path) as trace:
        assert trace.why(0, 2).state == {"best": int(trace.queues(1)[0])}


@pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])
@pytest.mark.parametrize("timeout_is_inside", [True, False])
async def test_a_round_that_stalled_is_kept(tmp_path, autojump_clock, timing, timeout_is_inside):
    with trio.move_on_after(9):
        async with simulate(aq.Scenario(2, timing=timing, rounds=9), trace=tmp_path / "t") as sim:
            sim.network.hold(kind="agree", sender="r0c0E", round=3)
            with trio.move_on_after(1 if timeout_is_inside else 99):
                await sim.run()
    with aq.Trace(tmp_path / "t") as trace:
        assert (trace.unfinished, trace.partial, len(trace.check())) == (3, True, 1)
        assert "[in flight]" in str(trace.why("r1c1N", 3))


def test_ctrl_c_in_an_actors_task_is_no_failure(tmp_path):
    def impatient(link):
        if link.dice.round == 3 and link.id == 4:
            raise KeyboardInterrupt
        return HOLD

    with pytest.raises(aq.Interrupted):
        aq.run(aq.Scenario(3, control=impatient), trace=tmp_path / "t")
    with aq.Trace(tmp_path / "t") as trace:
        assert (trace.rounds, trace.error, trace.check()) == (2, None, [])


@pytest.mark.parametrize(("format", "messages"), [(1, 366), (2, None), (3, None)])
def test_every_format_opens_whole_in_every_command(cli, format, messages):
    path = shutil.copy(CASES / f"format-{format}.trace", "t.db")
    with closing(sqlite3.connect(path)) as db:
        count, decisions = (
            db.execute("SELECT count(*) FROM messages").fetchone()[0],
            db.execute("SELECT link, round, flow FROM decisions").fetchall(),
        )
    assert json.loads(cli("trace", "summary", path, "--json")[1])["format"] == format
    assert cli("trace", "show", path)[1].count("\n") == count == (messages or count)
    assert cli("trace", "export", path, "--to", "jsonl")[1].count("\n") == count
    for link, round, flow in decisions:
        assert json.loads(cli("trace", "why", path, link, round, "--json")[1])["flow"] == flow
    for to in ("csv", "perfetto"):
        assert cli("trace", "export", path, "--to", to)[0] == 0
    assert cli("view", path)[0] == cli("trace", "diff", path, path)[0] == 0
    assert cli("trace", "check", path)[1].count("\n") == 1
    assert (CASES / f"format-{format}.trace").read_bytes() == open(path, "rb").read()  # noqa: SIM115
