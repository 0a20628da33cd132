"""What a summary and a plot say of a run, held to its history."""

import actorq as aq

CRASH = aq.Crash("r0c1E", "3..30")
CRASHED = aq.Scenario(4, "uniform:40", control="balance", faults=aq.Faults(crashes=[CRASH]))


def test_the_most_waiting_counts_agents_in_transit():
    result = aq.run(CRASHED.replace(rounds=32), history=True)
    waiting = (result.history.queues + result.history.in_transit).max(axis=1)
    assert result.most_waiting_by_round.tolist() == waiting.tolist()
    assert (result.longest_by_round[30], waiting[30]) == (47, 79)
