"""Against Algorithm 1: a harmless revisit blocks every longest link, so nothing moves."""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "flooding-stalls.csv", control="paper-flooding"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "flooding"]))
