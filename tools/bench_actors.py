"""CPU time a link-round, set-up included: python -m tools.bench_actors"""

import tracemalloc
from functools import partial

import trio
from tabulate import tabulate

import actorq as aq
from actorq.engines.actors.collector import patient_collector
from tools.peers import lockstep, tasks
from tools.racing import machine, race

ROUNDS = {8: 200, 32: 20, 64: 20}
PEERS = {
    "actorq": lambda scenario: aq.run(scenario, progress=False).queues.tolist(),
    "SimPy, stores": tasks.simpy_stores,
    "SimPy, lists for inboxes": tasks.simpy_lists,
    "Trio by hand": tasks.trio_channels,
    "asyncio": tasks.asyncio_queues,
    "Mesa": lockstep.mesa_agents,
    "tasks that only wake": tasks.only_waking,
    "the same, woken as ours are": tasks.only_waking_as_we_do,
}


def microseconds(size, rounds, peers, turns=3):
    scenario = aq.Scenario(size, rounds=rounds)
    with patient_collector():
        times, finals = race({name: partial(peer, scenario) for name, peer in peers.items()}, turns)
    for name, queues in finals.items():
        assert queues in (None, finals["actorq"]), f"{name} ended on other queues"
    return {name: 1e6 * seconds / scenario.torus.links / rounds for name, seconds in times.items()}


async def kib_a_link():
    scenario = aq.Scenario(64)
    tracemalloc.start()
    async with aq.open_simulation(scenario) as sim:
        await sim.wait_for_round(3)
        _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1024 / scenario.torus.links


def main():
    machine()
    costs = {size: microseconds(size, rounds, PEERS) for size, rounds in ROUNDS.items()}
    rows = [
        [
            name,
            *(
                f"{cost[name]:.1f} us, {cost[name] / cost['actorq']:.2f}x"
                for cost in costs.values()
            ),
        ]
        for name in PEERS
    ]
    print(tabulate(rows, ["", *(f"{size}x{size}" for size in ROUNDS)]), end="\n\n")
    print(f"peak KiB a link: {trio.run(kib_a_link):.1f}")
    alone = {"actorq": PEERS["actorq"]}
    for small, large in ((20, 64), (40, 128)):
        few, many = (microseconds(size, 12, alone)["actorq"] for size in (small, large))
        print(f"cost a link at {large}x{large} against {small}x{small}: {many / few:.2f}")


if __name__ == "__main__":
    main()
