"""Let any control run the lights of a network in SUMO, the traffic simulator.

This needs the extra ``sumo``. `compare` runs several controls on one network and demand, `write`
makes those two files from a scenario, and `read_map` shows what actorq makes of a network.

Example:
    >>> import actorq as aq
    >>> grid = aq.Streets.grid(2)
    >>> traffic = aq.Traffic(arrive=dict.fromkeys(grid.entries, 2), turn=0.2)
    >>> files = aq.sumo.write(aq.Scenario(grid, "uniform:0", traffic=traffic), "grid", seconds=100)
    >>> comparison = aq.sumo.compare(*files, ["program", "longest-first"], seconds=100)
    >>> [(row["control"], row["teleports"]) for row in comparison.rows]
    [('program', 0), ('longest-first', 0)]
"""

from actorq.sumo.comparing import compare
from actorq.sumo.network import read_map
from actorq.sumo.writing import write

__all__ = ["compare", "read_map", "write"]
