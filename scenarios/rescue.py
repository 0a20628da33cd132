"""The paper's rule gets stuck, and a switch to its central plan rescues the run."""

from pathlib import Path

import actorq as aq

scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "local-circles.csv",
    switches=[aq.Switch("stuck", "paper-flooding")],
    name="Rescue",
)

if __name__ == "__main__":
    print(aq.run(scenario.replace(switches=[], name="Left alone")), end="\n\n\n")
    print(aq.run(scenario))
