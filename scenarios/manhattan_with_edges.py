"""Run the Manhattan load on a grid with edges, so that cars leave and do not come round again.

Each block starts with the same queue as in the example `manhattan`, whose data is from Wei et al.
(CoLight, 2019). The blocks that wrap round there are the exits here, and nobody new enters.
"""

from pathlib import Path

import actorq as aq

wrapped = aq.Scenario.from_queue_file(Path(__file__).parent / "queues" / "manhattan-16x3.csv")
torus = wrapped.torus
grid = aq.Streets.grid(
    torus.rows, torus.cols, row_headings=torus.row_headings, col_headings=torus.col_headings
)

queues = dict.fromkeys(grid.entries, 0)
for link, queue in enumerate(wrapped.queues):
    row, col, heading = torus.place(link)  # the junction that it leaves
    street = f"row{row}" if heading in "EW" else f"col{col}"
    queues[grid.name(grid.succ[grid.id(f"{street}@r{row}c{col}")])] = queue

scenario = aq.Scenario(grid, queues, rounds=200, name="Manhattan with edges")

if __name__ == "__main__":
    print(aq.run(scenario))
