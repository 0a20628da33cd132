"""The paper's central plan loops for ever, as its floods undo one another.

Its Algorithm 2 plans every flood on the queues as the round began. `flooding` repairs that.
"""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "flooding-circles.csv", control="paper-flooding"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "flooding"]))
