"""What ten times the switches, crashes or partitions cost: python -m tools.bench_scaling"""

from functools import partial

import actorq as aq
from tools.racing import machine, race

FEW = 200  # and as many rounds


def switches(number):
    controls = ("balance", "paper-local", "flooding")
    return {"switches": [(after, controls[after % 3]) for after in range(1, number)]}


def switches_when_stuck(number):
    return {"control": "fixed", "switches": [("stuck", "fixed")] * number}


def crashes(number):
    return {"faults": aq.Faults(crashes=[aq.Crash(n % 8, n + 1) for n in range(number)])}


def partitions(number):
    return {"faults": aq.Faults(partitions=[aq.Partition([n % 8], n + 1) for n in range(number)])}


def play(settings, number):
    return str(aq.run(aq.Scenario(2, rounds=number, **settings(number)), progress=False))


def main():
    machine()
    for settings in (switches, switches_when_stuck, crashes, partitions):
        times, _ = race({n: partial(play, settings, n) for n in (FEW, 10 * FEW)}, 3)
        what = settings.__name__.replace("_", " ")
        print(f"ten times the {what}: {times[10 * FEW] / times[FEW]:.1f} times as long")


if __name__ == "__main__":
    main()
