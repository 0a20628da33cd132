import warnings

import pytest

import actorq as aq
from tests.support import case


def test_compare_runs_each_control_on_one_start():
    start = case("uniform-8x8")
    comparison = aq.compare(start, ["fastest", "max-pressure", lambda link: aq.Flow.HOLD])
    table = [(row["above_bound"], row["verdict"]) for row in comparison.rows]
    assert table[0] == (0, "optimal-saturated")
    assert table[2] == (7, "stuck")
    assert comparison.rows[0]["rounds"] == comparison.fewest_rounds == 6
    assert comparison.rows[1]["messages"] == aq.run(start.replace(control="max-pressure")).messages
    assert "&lt;lambda&gt;" in comparison._repr_html_()


def test_a_fork_shares_its_past_and_counts_from_there():
    start = case("local-circles", switches=[("stuck", "max-pressure")])
    comparison = aq.compare(start, ["fastest", "fixed"], fork=8)
    for result in comparison.results.values():
        assert result.controls[:2] == ((0, "paper-local"), (5, "max-pressure"))
    row = comparison.rows[0]
    assert row["rounds"] == comparison.fewest_rounds
    assert row["messages"] == 32 * (2 + 5 * row["rounds"])  # the switch, and then the plan


@pytest.mark.parametrize("timing", ["barrier", "free"])
@pytest.mark.parametrize("fork", [0, 2, 4])
def test_compare_warns_only_of_a_fault_that_a_whole_run_did_not_match(fork, timing):
    def warned(**message):
        faults = aq.Faults(script=[aq.Drop(round=3, kind="agree", **message)])
        with warnings.catch_warnings(record=True, action="always") as caught:
            aq.compare(aq.Scenario(4, rounds=5, faults=faults, timing=timing), ["fixed"], fork=fork)
        return [str(each.message).endswith("matched no message") for each in caught]

    assert warned(sender="r0c0E") == []
    assert warned(sender="r0c0E", receiver="r2c2E") == [True]


@pytest.mark.parametrize("control", ["paper-local", "paper-flooding"])
def test_falsify_finds_a_small_failure_of_each_paper_control(control, tmp_path):
    aq.falsify(control).saturated.save_queues(tmp_path / "q.csv")
    replay = aq.run(aq.Scenario.from_queue_file(tmp_path / "q.csv", control=control))
    assert (replay.verdict, replay.first_dry) == ("stuck", None)
    assert replay.scenario.torus.junctions <= 16


def test_falsify_finds_no_saturated_failure_of_balance():
    found = aq.falsify("balance", tries=400)
    assert (found.saturated, found.tried) == (None, 400)
    assert 0 < found.left_saturation < 100


def test_falsify_catches_a_rise_and_a_subtly_wrong_balance():
    def unbalanced(link):
        lead = max(link.queue, link.succ.borth.queue) - max(link.succ.queue, link.orth.queue)
        return aq.Flow.FORWARD if lead >= (1 if link.horizontal else 2) else aq.Flow.HOLD

    assert aq.falsify(unbalanced).saturated.failure == "ends above the bound"
    selfish = aq.falsify(lambda link: aq.Flow.BACKWARD if link.id == 0 else aq.Flow.HOLD)
    assert selfish.saturated.failure == "lets the longest queue rise"


def test_a_slow_rule_is_not_called_wrong():
    found = aq.falsify("balance", tries=30, max_rounds=2)
    assert (found.saturated, found.undecided.result.verdict) == (None, "undecided")


def test_a_fork_tells_two_controls_of_one_name_apart():
    switches = [(5, lambda link: aq.rules.balance(link))]
    start = aq.Scenario(4, control=lambda link: aq.Flow.HOLD, switches=switches, rounds=12)
    (row,) = aq.compare(start, ["fixed"], fork=8).rows
    assert row["longest_by_round"][:9] == aq.run(start).longest_by_round[:9].tolist()


def test_a_fixed_length_changes_neither_rounds_to_the_bound_nor_what_a_fork_measures():
    (row,) = aq.compare(case("uniform-8x8", rounds=30), ["fastest"]).rows
    assert (row["rounds"], row["rounds_to_bound"]) == (30, 6)
    busy = aq.Scenario(3, traffic=aq.Traffic(arrive=0.2, depart=0.3), rounds=100)
    assert aq.compare(busy, ["fixed"], fork=80, engine="arrays").rows[0]["traffic"]["warm_up"] == 85
