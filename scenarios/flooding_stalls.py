"""The paper's central plan stalls, though the longest queue could be shorter.

Its Algorithm 1 gives up whenever a search meets a link twice, even harmlessly. Here that blocks
every longest link. `flooding` repairs that.
"""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "flooding-stalls.csv", control="paper-flooding"
)

if __name__ == "__main__":
    print(aq.compare(scenario, [scenario.control, "flooding"]))
