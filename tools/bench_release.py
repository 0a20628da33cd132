"""Today's actors against the first release's, in a clone: python -m tools.bench_release

Each version lives in a process of its own, and they take turns. The figure is CPU time.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile

from tools.racing import ROOT, machine, target, unpack_release

TURNS = 9
JOBS = {
    "8x8": "aq.run(aq.Scenario(8, rounds=100))",
    "32x32": "aq.run(aq.Scenario(32, rounds=12))",
    "64x64": "aq.run(aq.Scenario(64, rounds=6))",
    "8x8, traced": "aq.run(aq.Scenario(8, rounds=50), trace=aq.Recording('t', overwrite=True))",
    "8x8, delayed": "aq.run(aq.Scenario(8, rounds=20, faults=aq.Faults(delay=(1, 9))))",
}
WORKER = """
import gc, sys, time, actorq as aq
for job in sys.stdin:
    gc.collect()
    began = time.process_time()
    result = eval(job)
    print(time.process_time() - began, hash(tuple(result.queues.tolist())), flush=True)
"""


def start_worker(source, folder):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(worker, job):
    print(job, file=worker.stdin, flush=True)
    seconds, queues = worker.stdout.readline().split()
    return float(seconds), queues


def main():
    machine()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        unpack_release(folder)
        today, release = (stack.enter_context(start_worker(s, folder)) for s in (ROOT, folder))
        for name, job in JOBS.items():
            ratios = []
            for _ in range(TURNS):
                (now, queues), (then, expected) = ask(today, job), ask(release, job)
                assert queues == expected
                ratios.append(now / then)
            target(f"time against the release, {name}", statistics.median(ratios), most=1)


if __name__ == "__main__":
    main()
