"""Three circles that cross in pairs, where no control gets down to the paper's bound of 10.

No conflict cycle has a mean above 10. But that would take half a shift, so the least is 11.
"""

import actorq as aq

city = aq.Streets(
    {
        "outer": ["a", "c", "b", "d", "a"],
        "inner": ["a", "e", "b", "f", "a"],
        "cross": ["c", "e", "d", "f", "c"],
    }
)
queues = [8, 14, 6, 10, 12, 5, 13, 10, 9, 14, 7, 9]
scenario = aq.Scenario(city, queues, control="coin-balance", name="Three circles")

if __name__ == "__main__":
    print(aq.run(scenario))
