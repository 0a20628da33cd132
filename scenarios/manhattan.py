"""Bring the longest queue on a 16 × 3 piece of Manhattan from 774 down to 587.

The load is an hour's trips for each block, not queues that anyone saw. Each link starts with as
many of the 2,824 trips as use that block, in the street's main direction, with the exits at the
edge wrapped around. The trips are from the New York flow file that Wei et al. published with
CoLight (2019). They turn, and the streets are no torus, so this shows how unevenly real streets are
used, and is no check of the dynamics.
"""

from pathlib import Path

import actorq as aq

# A queue file fixes the size, the directions and the load.
scenario = aq.Scenario.from_queue_file(
    Path(__file__).parent / "queues" / "manhattan-16x3.csv", name="Manhattan"
)

if __name__ == "__main__":
    print(aq.run(scenario))
