"""Hold wave-flooding to its promises: python -m tools.soak_waves [STARTS]"""

import sys

import numpy as np
from loky import ProcessPoolExecutor
from tqdm import tqdm

import actorq as aq
from tests.support import random_start


def check(seed):
    """Run one start, every fifth under delay and duplication. Returns whether it was saturated."""
    faults = aq.Faults() if seed % 5 else aq.Faults(delay=(0, 9), duplicate=0.1)
    start = random_start(seed, control="wave-flooding", faults=faults)
    result = aq.run(start, progress=False)
    if result.first_dry is not None:
        return False
    longest, bound = result.longest_by_round, aq.find_optimum(start).cycle_bound
    assert (np.diff(longest) <= 0).all(), seed
    assert (result.longest, result.verdict.startswith("optimal")) == (bound, True), seed
    # An output keeps the round in which it was first announced, on the queues before that round.
    assert len(result.outputs) == start.torus.links, seed
    assert {longest[output.round - 1] for output in result.outputs.values()} == {bound}, seed
    return True


def main(starts=5000):
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(check, range(starts), chunksize=20)
        saturated = sum(tqdm(outcomes, total=starts, disable=None))
    print(f"{saturated} of {starts} runs stayed saturated, and every promise held")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
