"""What a summary and a plot say of a run, held to its history."""

import json

import numpy as np
import pytest

import actorq as aq
from actorq.record import fault_log

CRASH = aq.Crash("r0c1E", "3..30")
CRASHED = aq.Scenario(4, "uniform:40", control="balance", faults=aq.Faults(crashes=[CRASH]))


def test_the_most_waiting_counts_agents_in_transit():
    result = aq.run(CRASHED.replace(rounds=32), history=True)
    waiting = (result.history.queues + result.history.in_transit).max(axis=1)
    assert result.most_waiting_by_round.tolist() == waiting.tolist()
    assert (result.longest_by_round[30], waiting[30]) == (47, 79)


def words(report):
    return " ".join(str(report).split())


def curves(figure):
    return {line.get_gid(): line for line in figure.axes[0].lines}


def test_summaries_show_who_waits_behind_a_crash(record):
    assert "to 47 in 30 rounds. Counting agents in transit, 79 wait at r0c1E" in words(
        aq.run(CRASHED.replace(rounds=30))
    )
    result, path = record(CRASHED.replace(rounds=32))  # by when they have all landed
    with aq.Trace(path) as trace:
        overview = trace.summary()
    for report in (result, result._repr_html_(), overview):
        assert "79 at one link in round 30" in words(report)
        assert "crash in rounds 3..30" in words(report)
    assert json.loads(json.dumps(overview.to_json()))["faults"] == {"crash": [[3, 30]]}
    assert "transit" not in str(aq.run(CRASHED.replace(faults=aq.Faults(), rounds=3)))


def test_plots_count_agents_in_transit_and_mark_the_faults():
    cuts = [aq.Partition(["r2c2E"], rounds) for rounds in ("2..3", 7)]
    scenario = CRASHED.replace(faults=aq.Faults(crashes=[CRASH], partitions=cuts), rounds=20)
    result = aq.run(scenario)
    for report in (result, aq.compare(scenario, ["balance", "fixed"])):
        drawn = curves(report.plot())
        waiting = drawn["balance, with agents in transit"].get_ydata()
        assert waiting.tolist() == result.most_waiting_by_round.tolist()
        strips = {name: np.reshape(drawn[name].get_xdata(), (-1, 3)) for name in ("crash", "drop")}
        assert strips["crash"][:, :2].tolist() == [[2, 20]]
        assert strips["drop"][:, :2].tolist() == [[1, 3], [6, 7]]
        for key in ("with agents in transit", "crash", "drop"):
            assert f"{key}</text>" in report._repr_html_()


def test_a_plot_says_if_it_cannot_mark_the_faults(monkeypatch):
    monkeypatch.setattr(fault_log, "MOST_FAULTS", 2)
    assert "too many faults to mark" in curves(aq.run(CRASHED.replace(rounds=6)).plot())


class Counts(aq.Protocol):
    def start(self, link):
        link.announce(len(link.neighbours))


class CountsAndAsks(Counts):
    def decide(self, link):
        return aq.Flow.FORWARD if link.id == 0 else aq.Flow.HOLD


def test_a_protocol_that_only_computes_leads_with_what_it_announced(record):
    result, path = record(aq.Scenario(3, control=Counts))
    assert result.verdict == result.to_json()["verdict"] == "stuck"
    with aq.Trace(path) as trace:
        for report in map(words, (result, result._repr_html_(), trace.summary())):
            assert report.index("4 by 18 links") < report.index("stuck")
            assert "--switch" not in report


@pytest.mark.parametrize("control", [CountsAndAsks, "fixed", lambda link: aq.Flow.HOLD])
def test_any_other_control_is_judged_by_its_queues(control):
    assert "The longest queue went" in str(aq.run(aq.Scenario(3, control=control, rounds=3)))
