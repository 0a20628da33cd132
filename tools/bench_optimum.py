"""The cycle bound against SciPy's HiGHS: python -m tools.bench_optimum"""

import math
from functools import partial

import actorq as aq
from actorq.optimum.solver import cycle_bound
from tests.oracles import largest_cycle_mean
from tools.racing import machine, race, target

LOADS = ("uniform:20..60", "uniform:2..1000000000", "scrambled:1000:200", "hot-spot:50:9000")


def main():
    machine()
    for load in ("uniform:20..60", "scrambled:40"):
        start = aq.Scenario(64, load)
        solvers = {"actorq": cycle_bound, "HiGHS": largest_cycle_mean}
        times, answers = race(
            {n: partial(s, start.torus, start.queues) for n, s in solvers.items()}, 3
        )
        assert answers["actorq"] == math.ceil(answers["HiGHS"] - 1e-6)
        target(f"times as fast as HiGHS, 64x64 {load}", times["HiGHS"] / times["actorq"], least=5)
    one_way = aq.Torus(256, row_headings="E" * 256, col_headings="S" * 256)
    for directions, torus in (("alternating", aq.Torus(256)), ("one-way", one_way)):
        starts = {load: partial(aq.find_optimum, aq.Scenario(torus, load)) for load in LOADS}
        for load, seconds in race(starts, 3)[0].items():
            print(f"all four figures, 256x256 {directions} {load}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
