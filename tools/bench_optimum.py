"""The optimum against SciPy's HiGHS, on long tori and on streets: python -m tools.bench_optimum"""

import math
from functools import partial

import numpy as np

import actorq as aq
from actorq.optimum.solver import cycle_bound, optimum
from tests.oracles import largest_cycle_mean
from tools.racing import machine, race

LOADS = ("uniform:20..60", "uniform:2..1000000000", "scrambled:1000:200", "hot-spot:50:9000")
MAPS = {
    "random": aq.Streets.random,
    "twisted torus": lambda junctions: aq.Streets.twisted_torus(round(math.sqrt(junctions))),
}


def half_busy(torus):
    queues = np.full((2, torus.rows, torus.cols), 40)
    queues[0, 0, : torus.cols // 2] = 60
    return queues


def half_busy_column(torus):
    return half_busy(aq.Torus(torus.cols, torus.rows))[::-1].swapaxes(1, 2)


def noisy(torus):
    return half_busy(torus) + np.random.default_rng(1).integers(
        -15, 16, (2, torus.rows, torus.cols)
    )


def swell(torus):
    queues = np.full((2, torus.rows, torus.cols), 40.0)
    angles = np.linspace(0, 2 * np.pi, torus.cols) + np.arange(torus.rows)[:, None]
    queues[0] += 20 * np.sin(angles)
    return queues.round()


LONG = {
    "2 rows, half of one busy": (lambda length: aq.Torus(2, length), half_busy),
    "2 columns, half of one busy": (lambda length: aq.Torus(length, 2), half_busy_column),
    "5 rows, half of one busy, with noise": (lambda length: aq.Torus(5, length), noisy),
    "2 rows one way, a swell": (lambda length: aq.Torus(2, length, row_headings="EE"), swell),
}


def afresh(torus, load):
    """A scenario keeps its bounds, so each turn needs a new one."""
    return aq.find_optimum(aq.Scenario(torus, load))


def long_tori():
    for name, (shape, load) in LONG.items():
        tori = {length: shape(length) for length in (2_000, 20_000)}
        times, answers = race({n: partial(afresh, t, load(t)) for n, t in tori.items()}, 3)
        for length, torus in tori.items():
            assert aq.check_optimum(aq.Scenario(torus, load(torus)), answers[length]) == []
        what = f"{name}, 20,000 long ({times[20_000]:.2f} s) against 2,000"
        print(f"{what}: {times[20_000] / times[2_000]:.1f}")


def streets():
    """All four figures with their certificates. Making the map and the load is not timed."""
    for kind, make in MAPS.items():
        cities = {links: make(links // 2) for links in (10**4, 10**5, 10**6)}
        for load in LOADS[:3]:
            starts = {links: aq.Scenario(city, load) for links, city in cities.items()}
            solves = {n: partial(optimum, s.torus, s.queues.copy()) for n, s in starts.items()}
            times, answers = race(solves, 3)
            for links, start in starts.items():
                assert aq.check_optimum(start, answers[links]) == []
            small, middle, large = times.values()
            print(
                f"{kind}, {load}: {small:.3f}, {middle:.2f} and {large:.1f} s for 10,000 to "
                f"1,000,000 links, in steps of {middle / small:.1f} and {large / middle:.1f} times"
            )


def main():
    machine()
    streets()
    long_tori()
    for load in ("uniform:20..60", "scrambled:40"):
        start = aq.Scenario(64, load)
        solvers = {"actorq": cycle_bound, "HiGHS": largest_cycle_mean}
        times, answers = race(
            {n: partial(s, start.torus, start.queues.copy()) for n, s in solvers.items()}, 3
        )
        assert answers["actorq"] == math.ceil(answers["HiGHS"] - 1e-6)
        print(f"times as fast as HiGHS, 64x64 {load}: {times['HiGHS'] / times['actorq']:.0f}")
    one_way = aq.Torus(256, row_headings="E" * 256, col_headings="S" * 256)
    for directions, torus in (("alternating", aq.Torus(256)), ("one-way", one_way)):
        starts = {load: partial(afresh, torus, load) for load in LOADS}
        for load, seconds in race(starts, 3)[0].items():
            print(f"all four figures, 256x256 {directions} {load}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
