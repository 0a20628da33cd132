"""How many rounds does each control need to recover from a burst of agents on one link?"""

import actorq as aq

CONTROLS = [
    *("fixed", "longest-first", "max-pressure", "paper-local", "balance", "even-local"),
    *("flooding", "wave-flooding", "fastest", "even"),
]


def scenario(burst=30):
    events = [aq.Add("r0c0E", burst, round=5)]
    return aq.Scenario(4, "uniform:40..44", control="balance", events=events, max_rounds=400)


if __name__ == "__main__":
    print(aq.sweep(scenario, burst=[10, 30, 90], control=CONTROLS, seeds=5))
