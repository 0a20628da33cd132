"""Hold compiled rules to Python's meaning: python -m tools.soak_rules [SECONDS] [FIRST_SEED]"""

import itertools
import os
import random
import sys
import time

from actorq.engines.arrays import cache, chooser, links
from tests.engines.generated_rules import (
    compare_links,
    compare_runs,
    each_allowed_operation,
    expression,
    procedure,
)


def main(seconds=180, first=0):
    chooser.BREAK_EVEN = 0
    os.environ[cache.VARIABLE] = "off"  # none of these rules will come again
    began = time.monotonic()
    counts = compare_links(list(each_allowed_operation()), first)
    for seed in itertools.count(first):
        draw, lanes = random.Random(seed), (1, links.LANES, 16)[seed % 3]
        expressions = [expression(draw, draw.randint(1, 3)) for _ in range(25)]
        counts += compare_links(expressions, seed, lanes)
        counts += compare_links([procedure(draw) for _ in range(5)], seed, lanes)
        counts.update(compare_runs(2 * seed + n) for n in range(2))
        if time.monotonic() - began > seconds:
            break
    for what, count in sorted(counts.items()):
        print(f"{count:7,} {what}")
    print(f"Seeds {first} to {seed} gave no difference")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
