"""Against Algorithm 2: floods planned on stale queues undo one another."""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "flooding-circles.csv", control="paper-flooding"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "flooding"]))
