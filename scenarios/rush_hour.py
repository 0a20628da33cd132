"""Open traffic: a rush hour on the Manhattan grid, heaviest where the real trips are."""

import math
from pathlib import Path

import actorq as aq

streets = aq.Scenario.from_queue_file(Path(__file__).parent / "queues" / "manhattan-16x3.csv")
share = streets.queues / streets.queues.mean()  # how busy each block is, against the average


def arrivals(round: int):
    """Quiet, then a peak around round 200 that the avenues cannot carry, then quiet again."""
    return share * (0.02 + 0.12 * math.exp(-(((round - 200) / 60) ** 2)))


scenario = aq.Scenario(
    streets.torus,
    aq.loads.uniform(0, 0),
    control="balance",
    traffic=aq.Traffic(arrive=arrivals, turn=0.1, depart=0.15, warm_up=50),
    rounds=500,
    name="Manhattan rush hour",
)

if __name__ == "__main__":
    controls = ["paper-local", "balance", "max-pressure", "longest-first", "fixed"]
    print(aq.compare(scenario, controls, engine="arrays"))
