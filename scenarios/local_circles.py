"""The paper's rule keeps the longest queue at 11, where one round could reach 10.

The rule is its Algorithm 3, and this start is a counterexample to its Theorem 7.1.
"""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "local-circles.csv", control="paper-local"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "balance", "fastest"]))
