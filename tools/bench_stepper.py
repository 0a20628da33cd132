"""The stepper against the actors, and what a fork costs: python -m tools.bench_stepper"""

from functools import partial

import actorq as aq
from tests.protocols import Longest
from tools.racing import machine, race

ROUNDS = 200


def step_through(scenario):
    stepper = aq.Stepper(scenario)
    for _ in range(ROUNDS):
        stepper.step()
    return stepper.result()


def forks(stepper):
    for _ in range(ROUNDS):
        stepper.fork()


def drain(link):
    return aq.Flow.FORWARD if link.queue > link.succ.queue + 2 else aq.Flow.HOLD


def main():
    machine()
    for control in ("paper-local", "fastest", drain, Longest):
        scenario = aq.Scenario(4, control=control, rounds=ROUNDS)
        parent = aq.Stepper(scenario)
        parent.run()
        contestants = {
            "actors": partial(aq.run, scenario, progress=False),
            "stepper": partial(step_through, scenario),
            "forks": partial(forks, parent),
        }
        times, results = race(contestants, 7)
        assert results["actors"].to_json() == results["stepper"].to_json()
        name = scenario.control.name
        print(f"{name}: {ROUNDS / times['stepper']:,.0f} rounds a second")
        print(f"  against the actors: {times['actors'] / times['stepper']:.2f}")
        print(f"  a fork, in rounds: {times['forks'] / times['stepper']:.2f}")


if __name__ == "__main__":
    main()
