"""A 4 × 4 grid with busy rows and quiet columns. `actorq sumo` drives real cars through it.

A round there is 20 s, so 3.5 cars a round are 630 an hour.
"""

import actorq as aq

grid = aq.Streets.grid(4)
arrive = {name: 3.5 if name.startswith("row") else 1.5 for name in grid.entries}
scenario = aq.Scenario(grid, "uniform:0", traffic=aq.Traffic(arrive=arrive, turn=0.1), rounds=45)

if __name__ == "__main__":
    print(aq.run(scenario))
