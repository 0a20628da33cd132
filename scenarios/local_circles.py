"""Against Theorem 7.1: Algorithm 3 stays at 11 for ever, where one round reaches 10."""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "local-circles.csv", control="paper-local"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "balance", "fastest"]))
