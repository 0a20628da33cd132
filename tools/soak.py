"""Mix every fault, event, control, protocol and timing on small maps: python -m tools.soak [RUNS]

Every run has some fault, is played by a stepper, checks the invariants itself, and holds `balance`
to the bound after healing. One in eleven is also played on Trio tasks, where this verifies some
traces, and compares with the stepper and with the plain barrier where they must agree.
"""

import random
import sys
import tempfile
import warnings
from pathlib import Path

import attrs
import trio
from loky import ProcessPoolExecutor
from tqdm import tqdm

import actorq as aq
from actorq import testing
from actorq.scenario.branches import with_later_switches
from tests.protocols import Asks, Chatter, Longest
from tests.support import (
    CENTRAL,
    HARD_LOADS,
    LOCAL,
    random_open_streets,
    random_streets,
    random_torus,
    scribe,
)

PROTOCOLS = {
    "barrier": [Chatter, Longest, Asks, "wave-flooding"],
    "neighbours": [Chatter],
    "free": [Longest, Asks],
}


def scenario_for(seed):
    draw = random.Random(seed)
    timing = draw.choice(["barrier", "barrier", "neighbours", "free"])
    kinds = [
        random_torus,
        random_torus,
        random_streets,
        *[random_open_streets] * (timing != "free"),
    ]
    kind = draw.choice(kinds)
    torus = kind(draw, 3 if kind is random_torus else 8)
    controls = [*LOCAL, "balance", scribe, *CENTRAL * (timing == "barrier")]
    controls += [*PROTOCOLS[timing], "coin-balance"]
    if not torus.has_two_families:
        controls = [c for c in controls if c not in ("balance", "paper-flooding", "wave-flooding")]
    actors = [*map(torus.name, range(torus.links)), *["coordinator"] * 4]

    def maybe(value, otherwise=0):
        return value if draw.random() < 0.45 else otherwise

    def span():
        return sorted(draw.choices(range(1, 13), k=2))

    one_way = draw.choice([False, "in", "out"])
    partition = aq.Partition(draw.sample(actors, 4), span(), one_way=one_way)
    faults = aq.Faults(
        delay=maybe((draw.randint(0, 2), draw.randint(2, 40))),
        drop=maybe(draw.choice([0.02, 0.2, 0.7])),
        duplicate=maybe(draw.choice([0.05, 0.9])),
        rounds=maybe("1..", span()),
        crashes=maybe([aq.Crash(actor, span()) for actor in draw.sample(actors, 2)], ()),
        partitions=maybe(maybe([partition], ()), ()),
        in_order=maybe(True, False),
    )
    if not faults:
        faults = aq.Faults(drop=0.05, rounds=span())
    traffic = aq.Traffic(arrive=draw.random(), turn=draw.random(), depart=draw.random())
    moments = draw.sample([2, 7, *["stuck"] * (timing == "barrier")], draw.randint(0, 2))
    control, *later = chosen = draw.choices(controls, k=1 + len(moments))
    misleading = maybe([aq.Lie(draw.choice(actors[:-4]), span(), draw.choice([0, 3, 200]))], [])
    if set(chosen) <= {*LOCAL, "balance"}:
        misleading += maybe([aq.Corrupt(draw.choice(actors[:-4]), round=span()[0], state=7)], [])
    faults = attrs.evolve(faults, script=misleading)
    if is_free := timing == "free":
        timing = aq.Timing("free", drift=maybe(draw.random() / 2), jitter=maybe(draw.random() / 2))
        traffic = aq.Traffic()
    elif Asks in chosen:  # which would ask a crashed link for ever
        timing = aq.Timing(talk=draw.randint(1, 60))
    links = draw.choices(range(torus.links), k=2)
    burst = aq.Add(links[0], draw.randint(-30, 30), round=draw.randint(1, 12))
    events = [] if is_free else maybe([burst], []) + maybe([aq.Close(links[1], span())], [])
    return aq.Scenario(
        torus,
        draw.choice([*HARD_LOADS, "uniform:100..110"]),
        control=control,
        switches=list(zip(moments, later, strict=True)),
        seed=seed,
        max_rounds=15,
        faults=faults,
        timing=timing,
        events=events,
        traffic=maybe(maybe(traffic, aq.Traffic()), aq.Traffic()),
    )


async def _play(scenario, **options):
    with trio.fail_after(120):
        async with testing.simulate(scenario, **options) as sim:
            await sim.run()
    testing.assert_conserved(sim)
    testing.assert_local(sim)
    return sim.result()


async def _check_on_tasks(seed, folder, stepped):
    scenario = scenario_for(seed)
    path = Path(folder, f"{seed}.db") if seed % 3 == 0 else None
    result = await _play(scenario, order=seed if seed % 2 else None, trace=path)
    if not seed % 2:
        testing.assert_same(result, stepped)
    if path:
        with aq.Trace(path) as trace:
            assert trace.check() == []
        path.unlink()
    # Under loss, which of a free talk's messages are lost depends on the order in which they land.
    names = {control.name for control in scenario.controls}
    may_race = scenario.faults.last_loss and names & {"Longest", "wave-flooding"}
    if scenario.timing.kind != "free" and not may_race and not scenario.timing.talk:
        lossless = not scenario.faults.last_loss
        faults = attrs.evolve(scenario.faults, delay=0, duplicate=0)
        faults = aq.Faults(script=faults.script) if lossless else faults
        plain = scenario.replace(timing="barrier", faults=faults)
        if "Longest" in names and result.rounds:  # where it can race, no loop ends it or switches
            made = (after for after, _ in result.controls)
            plain = with_later_switches(plain, made, result.rounds, []).replace(
                rounds=result.rounds
            )
        async with aq.open_simulation(plain, history=True) as sim:
            testing.assert_same(result, await sim.run())


def check(seed, folder, on_tasks=11):
    """None, or what went wrong."""
    warnings.filterwarnings("ignore", ".* matched no link that was up")
    try:
        result = aq.Stepper(scenario_for(seed), history=True).run()
        testing.assert_conserved(result)
        if (
            result.controls[-1][1] in ("balance", "flooding")
            and result.healed
            and result.first_dry is None
        ):
            assert result.verdict != "stuck"
        if seed % on_tasks == 0:
            trio.run(_check_on_tasks, seed, folder, result)
    except Exception as error:
        return f"seed {seed}: {error!r}"


def main(runs=100_000):
    failures = 0
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        outcomes = pool.map(check, range(runs), [folder] * runs, chunksize=20)
        for done, failure in enumerate(tqdm(outcomes, total=runs, disable=None), start=1):
            if failure:
                failures += 1
                print(failure, flush=True)
            if done % 10_000 == 0 < runs - done:
                print(f"{done:,} runs so far", flush=True)
    print(f"{runs - failures} passed, {failures} failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
