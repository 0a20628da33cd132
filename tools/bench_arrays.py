"""The array engine against hand-written peers: python -m tools.bench_arrays

The figure is the CPU time of a whole run, bounds included, once its code has been compiled.
"""

import functools
import math
import os
import subprocess
import sys
import tempfile

import actorq as aq
from tools.peers.by_hand import compiled, in_numpy
from tools.racing import machine, race

TURNS = 7
FAR = "uniform:0..1000000"  # so far from balance that no round repeats another
OPEN = aq.Traffic(arrive=0.1, turn=0.2, depart=0.2)


def by_logarithm(link):
    is_longer = math.log(link.queue + 1) > math.log(link.orth.queue + 1) + 0.01
    return aq.Flow.FORWARD if is_longer else aq.Flow.HOLD


JOBS = {
    "balance, 8x8": aq.Scenario(8, control="balance", rounds=4000),
    "paper-local, 8x8": aq.Scenario(8, rounds=4000),
    "balance, 8x8, never repeating": aq.Scenario(8, FAR, control="balance", rounds=4000),
    "paper-local, 8x8, never repeating": aq.Scenario(8, FAR, rounds=4000),
    "a rule with math.log, 8x8": aq.Scenario(8, FAR, control=by_logarithm, rounds=4000),
    "flooding, 8x8": aq.Scenario(8, FAR, control="flooding", rounds=5000),
    "open traffic, 16x3": aq.Scenario(
        "16x3", "uniform:0", control="max-pressure", traffic=OPEN, rounds=2000
    ),
    "balance, 256x256": aq.Scenario(256, "uniform:100..200", control="balance", rounds=400),
    "paper-local, 256x256": aq.Scenario(256, "uniform:100..200", rounds=400),
}
FIRST_RUN = """
import resource, time, actorq as aq
for _ in range({runs}):
    began = time.perf_counter()
    aq.run(aq.Scenario({arguments}), engine="arrays", progress=False)
    print(time.perf_counter() - began)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def in_a_new_process(arguments, runs):
    """The seconds that each run took, and then the peak of memory in MiB."""
    code = FIRST_RUN.format(arguments=arguments, runs=runs)
    return [*map(float, subprocess.check_output([sys.executable, "-c", code]).split())]


def engine(scenario):
    return aq.run(scenario, engine="arrays", progress=False).queues


def main():
    machine()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ACTORQ_CACHE"] = folder
        for arguments in ("8, rounds=500", "8, control='flooding', rounds=5000"):
            for job in ("compile", "load"):
                first, again, _ = in_a_new_process(arguments, runs=2)
                print(f"Scenario({arguments}): {first - again:.2f} s to {job}")
        # Early, because on Linux a child starts with its parent's peak memory.
        seconds, mebibytes = in_a_new_process("1024, rounds=200", runs=1)
        print(f"200 rounds of 1024x1024: {seconds:.1f} s of wall time, {mebibytes:.0f} MiB\n")

        for name, scenario in JOBS.items():
            players = {"actorq": engine}
            if name.startswith(("balance", "paper-local")):
                players |= {"NumPy": in_numpy, "compiled by hand": compiled}
            runs = {who: functools.partial(play, scenario) for who, play in players.items()}
            race(runs, 1)  # which compiles
            seconds, queues = race(runs, TURNS)
            assert len({tuple(each.tolist()) for each in queues.values()}) == 1
            work = scenario.torus.links * scenario.rounds
            costs = (f"{who} {1e9 * each / work:,.1f}" for who, each in seconds.items())
            print(f"{name}, ns a link-round:", ", ".join(costs), flush=True)
        other_maps()


def other_maps():
    """Maps of 100,352 links. Each start is kept, so its bounds are solved once and not timed."""
    maps = {
        "torus": aq.Torus(224),
        "twisted torus": aq.Streets.twisted_torus(224),
        "random": aq.Streets.random(224**2),
    }
    for control in ("paper-local", "max-pressure", "coin-balance"):
        starts = {
            name: aq.Scenario(each, FAR, control=control, rounds=400) for name, each in maps.items()
        }
        runs = {name: functools.partial(engine, start) for name, start in starts.items()}
        race(runs, 1)
        seconds, _ = race(runs, TURNS)
        work = maps["torus"].links * 400
        costs = (f"{name} {1e9 * each / work:,.1f}" for name, each in seconds.items())
        print(f"{control}, ns a link-round:", ", ".join(costs), flush=True)


if __name__ == "__main__":
    main()
