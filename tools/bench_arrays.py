"""The array engine against the first release and hand-written peers: python -m tools.bench_arrays

Each version lives in a process of its own, on one thread, and they take turns. The figure is the
CPU time of a whole run, bounds included, once its code has been compiled. Needs a clone.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.racing import ROOT, machine, target, unpack_release

TURNS = 5
FAR = "'uniform:0..1000000'"  # so far from balance that no round repeats another
OPEN = "traffic=aq.Traffic(arrive=0.1, turn=0.2, depart=0.2)"
# The arguments of a scenario, and how many times as fast as the release it should be.
JOBS = {
    "balance, 8x8": ("8, control='balance', rounds=4000", 50),
    "paper-local, 8x8": ("8, rounds=4000", 50),
    "balance, 8x8, never repeating": (f"8, {FAR}, control='balance', rounds=4000", 50),
    "paper-local, 8x8, never repeating": (f"8, {FAR}, rounds=4000", 50),
    "open traffic, 16x3": (f"'16x3', 'uniform:0', control='max-pressure', {OPEN}, rounds=2000", 30),
    "flooding, 8x8": (f"8, {FAR}, control='flooding', rounds=2000", None),
    "balance, 256x256": ("256, 'uniform:100..200', control='balance', rounds=400", 6),
    "paper-local, 256x256": ("256, 'uniform:100..200', rounds=400", 3),
}
WORKER = """
import gc, sys, time, actorq as aq
from actorq.engines.arrays import chooser
chooser.BREAK_EVEN = 0
def engine(scenario):
    return aq.run(scenario, engine="arrays").queues
for job in sys.stdin:
    player, arguments = job.split(" ", 1)
    if player != "engine":
        from tools.peers.by_hand import compiled, in_numpy
    play, scenario = eval(player), eval(f"aq.Scenario({arguments})")
    scenario.queues, gc.collect()
    began = time.process_time()
    queues = play(scenario)
    seconds = time.process_time() - began
    print(seconds, scenario.torus.links * scenario.rounds, hash(tuple(queues.tolist())), flush=True)
"""
LARGE = """
import resource, time, actorq as aq
began = time.perf_counter()
aq.run(aq.Scenario(1024, rounds=200), engine="arrays")
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def start_worker(source, folder):
    settings = {"PYTHONPATH": str(source), "LOKY_MAX_CPU_COUNT": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER],
        cwd=folder,
        env=os.environ | settings,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(worker, player, arguments):
    """Seconds, link-rounds, and a hash of the last queues."""
    print(player, arguments, file=worker.stdin, flush=True)
    seconds, work, queues = worker.stdout.readline().split()
    return float(seconds), int(work), queues


def compare(name, arguments, least, players):
    costs = {who: [] for who in players}
    for _ in range(1 + TURNS):  # the first compiles
        answers = {who: ask(*player, arguments) for who, player in players.items()}
        assert len({queues for *_, queues in answers.values()}) == 1
        for who, (seconds, work, _) in answers.items():
            costs[who].append(1e9 * seconds / work)
    medians = (f"{who} {statistics.median(each[1:]):,.1f}" for who, each in costs.items())
    print(f"{name}, ns a link-round:", ", ".join(medians))
    ratios = [then / now for then, now in zip(costs["release"], costs["today"], strict=True)]
    target("  times as fast as the release", statistics.median(ratios[1:]), least=least or 1)


def first_runs(folder):
    """What the first run in a process costs: with nothing on disk, and then in a second process."""
    cache = Path(os.environ["ACTORQ_CACHE"])
    for arguments in ("8", "256", "8, control='flooding'"):
        extra, written = [], []
        for source in (folder, ROOT, ROOT):
            with start_worker(source, folder) as worker:
                first, again = (ask(worker, "engine", f"{arguments}, rounds=2")[0] for _ in "12")
            extra.append(first - again)
            written.append({path: path.stat().st_mtime_ns for path in cache.glob("*")})
        print(f"Scenario({arguments}), seconds to load or compile:", end=" ")
        print("release {:.2f}, first process {:.2f}, second {:.2f}".format(*extra))
        target("  compiled in the second", len(written[2].items() - written[1].items()), most=0)


def short_runs():
    import actorq as aq
    from actorq.optimum.solver import cycle_bound

    for control in ("paper-local", "balance"):
        starts = [aq.Scenario(8, "scrambled:100:20", control=control, seed=n) for n in range(500)]
        for _ in range(2):  # the first loads and compiles
            runs = bounds = 0.0
            for start in starts:
                began = time.process_time()
                aq.run(start, engine="arrays")
                ran = time.process_time()
                cycle_bound(start.torus, start.queues)
                runs, bounds = runs + ran - began, bounds + time.process_time() - ran
        target(f"ms a short run of {control}, less its bound", (runs - bounds) * 2, most=1)


def main():
    machine()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        unpack_release(folder)
        os.environ["ACTORQ_CACHE"] = os.path.join(folder, "cache")
        first_runs(folder)
        # Early, because on Linux a child starts with its parent's peak memory.
        large = subprocess.run([sys.executable, "-c", LARGE], capture_output=True, check=True)
        seconds, mebibytes = map(float, large.stdout.split())
        print(f"200 rounds of 1024x1024 on all cores: {seconds:.1f} s of wall time")
        target("  MiB", mebibytes, most=1024)
        short_runs()

        today, release = (stack.enter_context(start_worker(s, folder)) for s in (ROOT, folder))
        for name, (arguments, least) in JOBS.items():
            players = {"release": (release, "engine"), "today": (today, "engine")}
            if name.startswith(("balance", "paper-local")):
                players |= {"NumPy": (today, "in_numpy"), "compiled by hand": (today, "compiled")}
            compare(name, arguments, least, players)


if __name__ == "__main__":
    main()
