"""Hold even and even-local to the ring bound: python -m tools.soak_even [STARTS]

`even-local` gets a tenth as many starts as `even`.
"""

import random
import sys
import warnings

from loky import ProcessPoolExecutor
from tqdm import tqdm

import actorq as aq

LOADS = ["uniform:0..1", "uniform:0..4", "uniform:0..40", "uniform:20..60", "uniform:90..93"]
LOADS += ["rings:7", "rings:150", "hot-spot:0:70", "hot-spot:9:60", "scrambled:12:9", "empty rings"]


def start_for(seed, control):
    draw = random.Random(seed)
    rows, cols = draw.choices(range(2, 10) if control == "even" else [2, 4, 6, 8], k=2)
    across, down = draw.choices("EW", k=rows), draw.choices("SN", k=cols)
    torus, load = aq.Torus(rows, cols, row_headings=across, col_headings=down), draw.choice(LOADS)
    if load == "empty rings":
        load = aq.Scenario(torus, "uniform:0..30", seed=seed).queues.copy()
        for ring in draw.sample(range(rows + cols), (rows + cols) // 2):
            load[torus.ring(ring)] = 0
    return aq.Scenario(torus, load, control=control, seed=seed)


def check(seed, control="even"):
    start = start_for(seed, control)
    with warnings.catch_warnings(action="ignore", category=aq.SlowEngineWarning):
        result = aq.run(start, engine="arrays", progress=False)
        longer = aq.run(start.replace(rounds=result.rounds + 50), engine="arrays", progress=False)
    best = aq.find_optimum(start)
    assert (result.verdict, result.longest) == ("optimal", best.ring_bound), seed
    assert set(longer.longest_by_round[result.rounds :]) == {best.ring_bound}, seed
    if control == "even" and best.saturated_optimum == best.ring_bound:
        assert (result.rounds, result.wasted_green) == (best.fewest_rounds, 0), seed


def main(starts=10_000):
    for control, count in (("even", starts), ("even-local", starts // 10)):
        with ProcessPoolExecutor() as pool:
            outcomes = pool.map(check, range(count), [control] * count, chunksize=20)
            list(tqdm(outcomes, total=count, disable=None))
        print(f"{control}: all {count} starts ended optimal, and stayed so for 50 more rounds")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
