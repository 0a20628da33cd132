import pytest

import actorq as aq
from tests.support import HARD_LOADS, LOCAL, case, memory_growth, random_start


@pytest.mark.parametrize(
    ("name", "control", "verdict", "longest"),
    [
        ("manhattan-16x3", "paper-local", "optimal", 587),
        ("uniform-8x8", "paper-local", "optimal-saturated", 53),
        ("light-6x6", "paper-local", "settled", 6),
        ("local-circles", "paper-local", "stuck", 11),
        ("flooding-stalls", "paper-flooding", "stuck", 11),
        ("floor-binds-4x4", "fastest", "optimal-saturated", 16),
    ],
)
def test_each_verdict(name, control, verdict, longest):
    result = aq.run(case(name, control=control), engine="arrays")
    assert (result.verdict, result.longest) == (verdict, longest)
    assert f"{verdict}:" in str(result)


def test_the_summary_says_why_and_what_next():
    def words(name, control):
        return " ".join(str(aq.run(case(name, control=control))).split())

    assert "--switch stuck:balance" in words("local-circles", "paper-local")
    assert "would take some queue below 2" in words("floor-binds-4x4", "fastest")
    assert "Never switched stuck:fixed" in str(aq.run(aq.Scenario(switches=[("stuck", "fixed")])))
    assert "promises nothing" in words("light-6x6", "fastest")


def test_a_verdict_and_its_loop_still_hold_long_afterwards():
    touched_and_left = 0
    for seed in range(120):
        start = random_start(seed, HARD_LOADS, most=4, control=LOCAL[seed % 5], max_rounds=300)
        result = aq.run(start, engine="arrays")
        longer = aq.run(start.replace(rounds=result.rounds + 60), engine="arrays", history=True)
        assert longer.longest_by_round[result.rounds :].max() <= result.worst
        if result.verdict == "optimal":
            assert result.worst == result.ring_bound
        if loop := result.loop:
            past = longer.history
            states = [
                (q.tobytes(), g.tobytes()) for q, g in zip(past.queues, past.green, strict=True)
            ]
            states[0] = (states[0][0], (past.green[0] + 1).tobytes())  # no shift before round 1
            assert states[loop.first] == states[loop.first + loop.period]
            assert len(set(states[: result.rounds])) == result.rounds
            assert (result.verdict == "stuck") == (loop.worst > result.cycle_bound)
            touched_and_left += result.verdict == "stuck" and result.first_reached is not None
    assert touched_and_left > 5


def test_limits():
    slow = case("hot-spot-6x6")
    result = aq.run(slow.replace(max_rounds=5))
    assert (result.verdict, result.rounds, result.first_reached) == ("undecided", 5, None)
    result = aq.run(slow.replace(rounds=45))
    assert (result.verdict, result.rounds, result.first_reached) == ("optimal-saturated", 45, 31)
    assert aq.run(aq.Scenario(3, "uniform:5")).rounds == 0


def test_the_coordinator_takes_over_once_stuck_and_hands_back():
    switches = [("stuck", "paper-flooding"), (20, "paper-local")]
    result = aq.run(case("local-circles", switches=switches))
    assert result.controls == ((0, "paper-local"), (5, "paper-flooding"), (20, "paper-local"))
    assert (result.verdict, result.first_reached, result.rounds) == ("optimal", 6, 21)


def test_a_run_does_not_stop_at_the_bound_with_a_switch_pending():
    result = aq.run(case("uniform-8x8", switches=[(30, "longest-first")]))
    assert (result.first_reached, result.verdict) == (12, "stuck")


@pytest.mark.slow
def test_memory_does_not_grow_with_links_times_rounds():
    def play(rounds):
        aq.run(aq.Scenario(8, "hot-spot:500:9000", rounds=rounds))

    assert memory_growth(play, 20, 120) < 100 * 128 * 4


def test_a_result_shows_itself_in_a_notebook_with_text_as_text():
    html = aq.run(aq.Scenario(3, name="<b>x"))._repr_html_()
    assert "<polyline" in html
    assert "&lt;b&gt;x" in html
    assert "<b>" not in html
