"""Faults by kind, channels that keep their order, one-way partitions, and ranges of rounds."""

import json
from collections import defaultdict

import pytest

import actorq as aq
from actorq.testing import simulate


class Counts(aq.Protocol):
    """Sends 0, 1, 2 and 3 to orth, and announces what it hears, in order."""

    def start(self, link):
        self.heard = []
        for number in range(4):
            link.send(link.orth, "number", number)

    def on_number(self, link, sender, number):
        self.heard.append(number)

    def decide(self, link):
        link.announce(self.heard)
        return aq.Flow.HOLD


def heard(result):
    return [output.value for output in result.outputs.values()]


def counting(rounds=1, **faults):
    return aq.Scenario(2, control=Counts, rounds=rounds, faults=aq.Faults(**faults))


def test_chance_strikes_only_the_kinds_named():
    faults = {"drop": 0.3, "delay": (1, 4), "duplicate": 0.3}
    narrow, wide = aq.run(counting(5, kinds="number", **faults)), aq.run(counting(5, **faults))
    assert {fault.kind for fault in narrow.script} == {"number"}
    assert list(narrow.script) == [fault for fault in wide.script if fault.kind == "number"]
    assert narrow.wasted_green == 0 < wide.wasted_green


def test_a_kind_that_nobody_sends_is_refused_unless_another_control_of_the_study_does():
    with pytest.raises(aq.InputError, match=r"numbr.*number"):
        aq.run(counting(drop=0.1, kinds=["numbr"]))
    scenario = counting(2, drop=0.5, kinds=["number"]).replace(control="fixed")
    assert len(aq.compare(scenario, ["balance", Counts]).rows) == 2
    rows = aq.sweep(scenario, control=["balance", Counts], seeds=1, jobs=1).rows
    assert [row["error"] for row in rows] == [None, None]
    with pytest.raises(aq.InputError, match="number"):
        aq.compare(scenario, ["balance", "fixed"])


@pytest.mark.parametrize("order", [None, 1, 2])
@pytest.mark.parametrize(
    "faults",
    [
        {"delay": (0, 9)},
        {"delay": (0, 9), "duplicate": 0.4, "drop": 0.2},
        {"script": [aq.Delay(round=1, kind="number", ticks=0)]},
        {"script": [aq.Delay(round=1, kind="number", nth=2, ticks=3)]},
    ],
)
async def test_a_channel_keeps_its_order_only_if_asked(faults, order):
    for in_order in (False, True):
        async with simulate(counting(in_order=in_order, **faults), order=order) as sim:
            firsts = [list(dict.fromkeys(each)) for each in heard(await sim.run())]
        assert all(each == sorted(each) for each in firsts) is in_order


def test_the_script_of_a_run_in_order_replays_alone(tmp_path):
    first = aq.run(counting(3, delay=(0, 9), in_order=True), trace=tmp_path / "run.db")
    first.script.save(tmp_path / "faults.json")
    again = aq.run(counting(3, script=aq.Script.load(tmp_path / "faults.json")))
    assert heard(again) == heard(first) == [[0, 1, 2, 3]] * 8
    resumed = aq.resume(tmp_path / "run.db", first.scenario, rounds=5)
    assert resumed.scenario.faults == first.scenario.faults


@pytest.mark.parametrize(
    ("way", "lost"), [(None, {"in", "out"}), ("in", {"in"}), ("out", {"out"}), (True, {"out"})]
)
def test_a_partition_may_be_one_way(way, lost, tmp_path):
    faults = aq.Faults(partitions=[aq.Partition(["r0c0E"], (1, 2), one_way=way)])
    result = aq.run(aq.Scenario(4, faults=faults, rounds=3), trace=tmp_path / "run.db")
    assert {"out" if drop.sender == "r0c0E" else "in" for drop in result.script} == lost
    assert aq.resume(tmp_path / "run.db", rounds=4).scenario.faults == faults


@pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])
def test_an_entry_may_cover_a_range_of_rounds(timing):
    def played(script):
        return aq.run(aq.Scenario(2, timing=timing, faults=aq.Faults(script=script), rounds=8))

    ranged = played([aq.Drop(round=(2, 4), kind="agree"), aq.Drop(round="7..", kind="relay")])
    rounds = defaultdict(set)
    for drop in ranged.script:
        rounds[drop.kind].add(drop.round)
    assert (rounds["agree"], rounds["relay"] - {9}) == ({2, 3, 4}, {7, 8})  # a clock may be ahead
    assert (played(ranged.script).queues == ranged.queues).all()


def test_a_range_is_saved_and_printed_as_it_was_given(tmp_path):
    script = aq.Script([aq.Delay(round=(2, 4), ticks=2), aq.Drop(round=(3, 3))])
    script.save(tmp_path / "faults.json")
    assert aq.Script.load(tmp_path / "faults.json") == eval(repr(script)) == script
    assert script[1].round == 3


def test_each_has_its_flag(cli):
    flags = ("--drop", 0.2, "--fault-kinds", "queue,relay", "--in-order")
    out = cli("run", "--size", 2, "--rounds", 3, *flags, "--partition", "r0c0E:2:in", "--json")[1]
    faults = json.loads(out)["scenario"]["faults"]
    assert (faults["kinds"], faults["in_order"]) == (["queue", "relay"], True)
    assert faults["partitions"] == ["r0c0E:2:in"]
    status, _, error = cli("run", "--partition", "r0c0E:2:sideways")
    assert (status, error.count("\n")) == (2, 1)
