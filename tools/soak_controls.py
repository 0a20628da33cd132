"""Hold balance, flooding and fastest to their promises: python -m tools.soak_controls [STARTS]"""

import sys

import numpy as np
from tqdm import tqdm

import actorq as aq
from tests.support import random_start


def check(seed):
    """Run all three on one start, and return how many of them stayed saturated."""
    start, saturated = random_start(seed, most=9), 0
    best = aq.find_optimum(start)
    assert aq.check_optimum(start, best) == [], seed
    for control in ("balance", "flooding", "fastest"):
        result = aq.run(start.replace(control=control), engine="arrays", progress=False)
        assert (np.diff(result.longest_by_round) <= 0).all(), (seed, control)
        if control == "fastest":
            promised = (best.saturated_optimum, best.fewest_rounds, None)
            assert (result.longest, result.rounds, result.first_dry) == promised, seed
        elif result.first_dry is None:
            assert result.longest == best.cycle_bound, (seed, control)
        saturated += result.first_dry is None
    return saturated


def main(starts=5000):
    saturated = sum(map(check, tqdm(range(starts), disable=None)))
    print(f"{saturated} of {3 * starts} runs stayed saturated, and every promise held")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
