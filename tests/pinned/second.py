"""What release 5191191 added. Reasons, doubts and the words of errors are free to change."""

import json
from functools import partial

import actorq as aq
from actorq.testing import verify
from tests.pinned.first import (
    FAULTS,
    TRAFFIC,
    VIEWS,
    Timid,
    digest,
    digests,
    play,
    remembers,
    with_intercepts,
)
from tests.pinned.users_code import (
    FORWARD,
    Claims,
    Collects,
    CountsEchoes,
    Elect,
    Gambles,
    Gossip,
    Hesitant,
    Inflates,
    TakesTurns,
    all_landed,
    drain,
    few_odd_echoes,
    one_claim,
    patient,
    seldom_odd,
    with_a_closure,
)

LATER_VIEWS = VIEWS | {
    "messages": VIEWS["messages"] + ", hop",
    "decisions": VIEWS["decisions"] + ", control, output, state",
    "rounds": "round, control, longest, cycle_bound, messages, wasted_green, faulty, tick",
    "faults": "round, fault, kind, sender, receiver, nth, ticks, chosen_by",
}
EVERY_FAULT = [
    aq.Drop(round=1, sender="r0c0E", receiver="r0c1E"),
    aq.Drop(round=2, kind="transfer", sender="r1c1W"),
    aq.Delay(round=2, receiver="r0c0S", nth=None, ticks=3),
    aq.Delay(round=3, sender="r0c1E", ticks=0),
    aq.Duplicate(round=3, sender="r0c0S", ticks=2),
    aq.Duplicate(round=4, kind="transfer"),
    aq.Drop(round=4, kind="agree", sender="r0c0E", nth=2),  # which matches no message
    aq.Crash("r1c0S", (3, 4)),
    aq.Crash("coordinator", (2, 2)),
    aq.Partition(["r0c0E", "r0c1E"], (5, 5)),
    aq.Deadline(ticks=4),
]


def facts(result):
    found = result.to_json() | {"queues": result.queues.tolist()}
    del found["doubt"]
    return found | {"script": digest(map(json.dumps, result.script.to_json()))}


def traced(scenario, **options):
    found = facts(play(scenario, "run.db", **options))
    return found | {"views": digests("run.db", LATER_VIEWS)}


def runs():
    start = aq.Scenario("2x3", "scrambled:30:6", seed=5, max_rounds=7)
    lockstep = {"lockstep": Gossip, "many types": Collects, "memory": remembers}
    controls = lockstep | {"free talk": Elect, "waves": "wave-flooding", "plan": Gambles}
    faults = FAULTS | {"none": aq.Faults(), "script": aq.Faults(script=EVERY_FAULT)}
    more = {"lockstep": ["none", "delay", "partition"], "free talk": ["none", "duplicate", "crash"]}
    for name, control in controls.items():
        for fault in ["everything", "script", *more.get(name, [])]:
            scenario = start.replace(control=control, faults=faults[fault])
            yield f"{name}, {fault}", scenario, {}
            if name == "lockstep" or (name in lockstep and fault == "script"):
                yield f"{name}, {fault}, neighbours", scenario.replace(timing="neighbours"), {}
    for name in ("lockstep", "free talk", "plan"):
        scenario = start.replace(control=controls[name])
        yield f"{name}, open", scenario.replace(traffic=TRAFFIC), {}
        yield f"{name}, shuffled", scenario.replace(faults=FAULTS["duplicate"]), {"order": 3}
        yield f"{name}, intercepts", scenario, {"act": with_intercepts}
    yield "script, free", start.replace(faults=faults["script"], timing="free"), {}
    yield "parameters", start.replace(control=partial(Gossip, margin=4)), {}
    for name in ("thrifty", "turn-pressure"):
        yield name, start.replace(control=name, traffic=TRAFFIC), {}
    chain = [(1, Elect), (2, TakesTurns), (4, Gossip), (5, "wave-flooding"), (6, patient)]
    yield "switches", start.replace(switches=chain), {}
    yield "switches, lossy", start.replace(switches=chain, faults=FAULTS["everything"]), {}
    switching = start.replace(switches=[(2, Gossip), (4, patient)], timing="neighbours")
    yield "switches, neighbours", switching, {}

    whole = aq.Scenario(2, "scrambled:9:4", seed=3, max_rounds=150)  # each plays on to its verdict
    for name in ("wave-flooding", "even", "even-local"):
        yield name, whole.replace(control=name), {}
        yield f"{name}, light", whole.replace(control=name, torus="2x4", load="uniform:0..5"), {}
    for name in ("even", "even-local"):
        yield f"{name}, lossy", whole.replace(control=name, faults=FAULTS["drop"]), {}
    for control in (Elect, Collects, Claims, TakesTurns, patient, drain):
        scenario = whole.replace(control=control)
        yield f"verdict on {scenario.control.name}", scenario, {}
    yield "verdict, neighbours", whole.replace(control=Collects, timing="neighbours"), {}
    yield "verdict, healed", whole.replace(control=Collects, faults=faults["script"]), {}
    yield "verdict, own link", whole.replace(control=drain), {"link": Hesitant}
    yield "stuck to protocol", whole.replace(control=Claims, switches=[("stuck", Collects)]), {}
    yield "own link, own protocol", start.replace(control=Gossip), {"link": Timid}
    yield "own link with state", start.replace(faults=FAULTS["crash"]), {"link": Hesitant}


def snapshots(stepper):
    """Every link, for controls whose state is numbers, strings and lists or tuples of them."""
    names = ("queue", "down", "control", "flow", "green", "passed", "memory", "note", "output")
    links = map(stepper.link, range(stepper.scenario.torus.links))
    rows = ([link.state, *(getattr(link, name) for name in names)] for link in links)
    return digest(json.dumps(row, sort_keys=True) for row in rows)


def by_hand(scenario):
    stepper, seen = aq.Stepper(scenario), []

    def step(flows=None):
        stepper.step(flows)
        seen.append([snapshots(stepper), stepper.in_transit.tolist()])

    step()
    step({"r0c1E": FORWARD, 3: aq.Flow.BACKWARD})
    stepper.crash("r0c0E")
    with stepper.network.drop(kind="transfer", sender="r1c1W") as lost:
        step()
        fork = stepper.fork()
    stepper.restart("r0c0E")
    with stepper.network.delay(4, receiver="r0c0S"):
        step()
    ends = {"run": facts(stepper.run()), "fork": facts(fork.run())}
    return {"seen": seen, "lost": len(lost.messages)} | ends


def forked(scenario, make=None):
    """Forks are played before their parent, which must not notice."""
    stepper = aq.Stepper(scenario.replace(control=make()) if make else scenario)
    for _ in range(3):
        stepper.step()
    forks = {"same": stepper.fork()}
    if scenario.timing.kind != "free":
        forks["control"] = stepper.fork(control=Gossip)
        forks["faults"] = stepper.fork(faults=aq.Faults(drop=0.2, crashes=[aq.Crash("r0c0E", 5)]))
        forks["control"].step()
        forks["fork of a fork"] = forks["control"].fork(control=patient, faults=aq.Faults())
    return {name: facts(each.run()) for name, each in (forks | {"parent": stepper}).items()}


def resumed(scenario):
    aq.run(scenario, trace="old.db")
    changes = {"control": Collects, "faults": FAULTS["duplicate"], "max_rounds": 8}
    return {
        "longer": facts(aq.resume("old.db", scenario, rounds=9)),
        "changed": facts(aq.resume("old.db", scenario, at=3, trace="new.db", **changes)),
        "views": digests("new.db", LATER_VIEWS),
        "stepper": facts(aq.Stepper.from_trace("old.db", scenario, at=2).run()),
    }


def verified(control, faults, rounds, **options):
    scenario = aq.Scenario(2, "scrambled:9:4", seed=3, control=control)
    found = verify(scenario, faults, rounds, trace="found.db", progress=False, **options).to_json()
    error = found["error"] and {key: found["error"][key] for key in ("type", "round", "link")}
    kept = ("holds", "script", "faults", "rounds", "kinds", "covered", "placements")
    return {key: found[key] for key in kept} | {"error": error, "doubt": bool(found["doubt"])}


def searches():
    drops, crashes = {"kinds": ["drop"]}, {"kinds": ["crash"]}
    yield "a rule", partial(verified, "paper-local", 1, 1)
    yield "memory", partial(verified, patient, 1, 3, **crashes)
    yield "a plan with memory", partial(verified, TakesTurns, 1, 2, kinds=["crash", "reorder"])
    yield "many types", partial(verified, Collects, 1, 1, **drops)
    yield "refuted by a drop", partial(verified, Claims, 2, 2, always=one_claim)
    yield (
        "not by a duplicate",
        partial(verified, Claims, 1, 1, kinds=["duplicate"], always=one_claim),
    )
    yield "refuted by a crash", partial(verified, CountsEchoes, 1, 2, always=seldom_odd, **crashes)
    echoes = {"kinds": ["duplicate"], "always": partial(few_odd_echoes, most=1)}
    yield "one is not enough", partial(verified, CountsEchoes, 1, 2, **echoes)
    yield "two are", partial(verified, CountsEchoes, 2, 2, **echoes)
    yield "recovers", partial(verified, "fixed", 1, 1, recovers=all_landed, within=1, **drops)
    yield (
        "never recovers",
        partial(
            verified, "fixed", 1, 2, recovers=lambda r: r.queues.max() < 5, within=2, **crashes
        ),
    )
    yield "a broken link", partial(verified, "balance", 1, 1, link=Inflates, **drops)
    yield "a link with state", partial(verified, "balance", 1, 2, link=Hesitant, **crashes)


def falsified(control, **options):
    found = aq.falsify(control, size=2, **options).to_json()
    for kind in found["counts"]:
        if found[kind]:
            del found[kind]["failure"], found[kind]["run"]["doubt"]
    found["coverage"]["obstacles"] = len(found["coverage"]["obstacles"])
    return found


def compared(scenario):
    return aq.compare(scenario, ["balance", Collects, TakesTurns], fork=3).to_json()


def swept():
    controls = [partial(drain, margin=1), with_a_closure(), Gossip, TakesTurns, "even-local"]
    found = aq.sweep(aq.Scenario(2, max_rounds=12), control=controls, seeds=2, jobs=1)
    return {str(row["run"]): row | {"sweep": None} for row in found.rows}


def uses():
    for name, scenario, options in runs():
        yield name, partial(traced, scenario, **options)
    start = aq.Scenario(2, "scrambled:30:6", seed=7, max_rounds=7)
    lossy = start.replace(faults=FAULTS["everything"])
    midway = {
        "memory": start.replace(control=remembers, switches=[(5, "balance")]),
        "free talk": lossy.replace(control=Elect),
        "lockstep": lossy.replace(control=Gossip, timing="neighbours"),
        "plan": start.replace(control=Gambles, traffic=TRAFFIC),
    }
    for name, scenario in midway.items():
        yield f"by hand, {name}", partial(by_hand, scenario)
        yield f"resumed, {name}", partial(resumed, scenario)
    midway |= {
        "many types": start.replace(control=Collects, faults=aq.Faults(script=EVERY_FAULT)),
        "free timing": lossy.replace(control=remembers, timing=aq.Timing("free", drift=0.2)),
        "to a verdict": aq.Scenario(2, "scrambled:9:4", control=TakesTurns, max_rounds=40),
        "even": start.replace(control="even"),
        "waves": start.replace(control="wave-flooding"),
    }
    for name, scenario in midway.items():
        yield f"forked, {name}", partial(forked, scenario)
    yield "forked, a closure", partial(forked, start, with_a_closure)
    for name, search in searches():
        yield f"verify, {name}", search
    yield "every start, proved", partial(falsified, "balance", every=(3, 4))
    yield "every start, own rule", partial(falsified, partial(drain, margin=0), every=(3, 4))
    yield "every start, memory", partial(falsified, patient, every=(1, 2))
    yield "every start, draws", partial(falsified, remembers, every=(3, 3), max_rounds=20)
    yield "every start, protocol", partial(falsified, Collects, every=(3, 3))
    yield "compared", partial(compared, start.replace(control=Gossip))
    yield "swept", swept


STORED_RUN = aq.Scenario(
    2,
    control=Collects,
    switches=[(2, Elect), (4, TakesTurns)],
    faults=aq.Faults(script=EVERY_FAULT),
    rounds=6,
)
