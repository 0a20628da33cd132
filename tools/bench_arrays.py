"""The array engine at 256 × 256 and 1024 × 1024: python -m tools.bench_arrays"""

import subprocess
import sys
import time
from functools import partial

import actorq as aq
from actorq.optimum.solver import cycle_bound
from tools.peers import lockstep
from tools.racing import machine, race, target

LONG, SHORT = 1000, 3
LARGE = """
import resource, time, actorq as aq
began = time.perf_counter()
aq.run(aq.Scenario(1024, rounds=200), engine="arrays")
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def on(engine, scenario):
    return aq.run(scenario, engine=engine, progress=False).queues.tolist()


def main():
    machine()
    # First, because on Linux a child starts with its parent's peak memory.
    large = subprocess.run([sys.executable, "-c", LARGE], capture_output=True, check=True)
    seconds, mebibytes = map(float, large.stdout.split())
    target("MiB for 1024x1024", mebibytes, most=1024)
    start = aq.Scenario(1024)
    bound, _ = race({"": partial(cycle_bound, start.torus, start.queues)}, 3)
    print(f"200 rounds of 1024x1024: {seconds:.1f} s, of which the bound {bound['']:.2f} s")

    long = aq.Scenario(256, "uniform:100..200", rounds=LONG)
    short = long.replace(rounds=SHORT)
    began = time.perf_counter()
    expected = on("arrays", short)
    print(f"importing Numba and compiling: {time.perf_counter() - began:.1f} s\n")

    contestants = {
        "arrays": partial(on, "arrays", long),
        "NumPy by hand": partial(lockstep.numpy_by_hand, long),
        "actors": partial(on, "actors", short),
        "Mesa": partial(lockstep.mesa_agents, short),
    }
    times, finals = race(contestants, 5, time.perf_counter)  # wall time, since it uses threads
    assert finals["arrays"] == finals["NumPy by hand"]
    assert finals["actors"] == finals["Mesa"] == expected
    rounds = dict(zip(contestants, (LONG, LONG, SHORT, SHORT), strict=True))
    cost = {name: 1e9 * times[name] / long.torus.links / rounds[name] for name in times}
    print(", ".join(f"{name} {each:,.1f} ns" for name, each in cost.items()), "a link-round")
    for name, least in (("actors", 1000), ("Mesa", 200), ("NumPy by hand", 1)):
        target(f"times as fast as {name}", cost[name] / cost["arrays"], least=least)

    others = {
        name: partial(on, "arrays", long.replace(control=name, rounds=100))
        for name in ("paper-local", "balance", "flooding", "paper-flooding", "fastest")
    }
    for name, seconds in race(others, 3, time.perf_counter)[0].items():
        print(f"{name}, first 100 rounds: {1e9 * seconds / long.torus.links / 100:.0f} ns")


if __name__ == "__main__":
    main()
