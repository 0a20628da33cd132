"""Scenarios that release d130f6c could play."""

import hashlib
import json
import sqlite3
from contextlib import closing
from functools import partial

import attrs
import trio

import actorq as aq
from actorq.testing import Link, simulate

RULES = ["paper-local", "balance", "fixed", "longest-first", "max-pressure"]
PLANS = ["paper-flooding", "flooding", "fastest"]
# The release's clock told the links of a plan. The messages that now do so are all that is new.
SWITCHING = "SELECT count(*) FROM messages m WHERE phase = 'switch'"
VIEWS = {
    "messages": "round, phase, kind, sender, receiver, body, copy, fate, sent, received, delivery, "
    "used_round, used_phase",
    "decisions": "round, link, basis, flow, queue, green, passed, queue_after, seen",
    "queues": "round, link, queue, green, passed, in_transit, arrived, departed",
    "rounds": f"round, control, longest, cycle_bound, messages - ({SWITCHING} AND m.round = "
    "rounds.round), wasted_green, faulty, tick",
    "switches": "after_round, old_control, new_control",
    "crashes": "round, actor",
    "links": "id, link, succ, pred, orth, borth",
}
FAULTS = {
    "delay": aq.Faults(delay=(0, 9)),
    "duplicate": aq.Faults(duplicate=0.3, delay=(1, 3)),
    "drop": aq.Faults(drop=0.15, rounds=(2, 6)),
    "crash": aq.Faults(crashes=[aq.Crash("r1c1W", (3, 5)), aq.Crash("coordinator", (5, 6))]),
    "partition": aq.Faults(partitions=[aq.Partition(["r0c0E", "r0c1E"], (2, 5))]),
    "everything": aq.Faults(
        delay=(1, 20), drop=0.1, duplicate=0.1, rounds=(1, 7), crashes=[aq.Crash("r0c0S", (2, 3))]
    ),
}
TRAFFIC = aq.Traffic(arrive=0.3, turn=0.3, depart=0.3)


def remembers(link):
    lead = link.queue - link.orth.queue + link.succ.note - link.succ.succ.age + link.orth.age
    flow = aq.Flow.FORWARD if lead + link.memory > 2 else aq.Flow.HOLD
    if link.random() < 0.2:
        flow = aq.Flow.BACKWARD
    return aq.Decision(flow, (link.memory + link.pred_shift + 2) % 3, link.queue % 2)


@aq.central
def serves_the_longest(network):
    return {int(network.queues.argmax()): aq.Flow.FORWARD}


class Timid(Link):
    def decide(self, view):
        return super().decide(view) if view.queue % 3 else aq.Flow.HOLD

    def on_agree(self, heard):
        return super().on_agree(heard) * 2


class Durable(Link):
    """It keeps its memory through a crash, and reads what a released `Link` could."""

    def forget(self):
        memory = getattr(self, "memory", 0)
        super().forget()
        self.memory = memory

    def on_relay(self, heard):
        agenda = self.agenda
        assert (agenda.rule.name, agenda.plan, agenda.gossip) == ("remembers", None, True)
        assert all(message.step == 8 * agenda.round for message in heard.values())
        self.note += agenda.fresh
        return super().on_relay({id: m for id, m in heard.items() if m.kind == "queue"})


async def with_intercepts(sim):
    sim.network.drop(kind="transfer", sender="r0c0E", round=2)
    sim.network.delay(7, phase="relay", receiver="r1c1W")
    await sim.wait_for_round(3)
    sim.crash("r1c0S")
    await sim.wait_for_round(5)
    sim.restart("r1c0S")


def scenarios():
    """Each name, with a scenario and what else to give `simulate`."""
    start = aq.Scenario("3x4", "scrambled:30:6", seed=5, max_rounds=14)
    odd = aq.Torus(2, 3, row_headings="EE", col_headings="NSN")
    controls = {name: name for name in RULES + PLANS} | {
        "own rule": remembers,
        "own plan": serves_the_longest,
    }
    for name, control in controls.items():
        yield name, start.replace(control=control), {}
        yield f"{name}, light", start.replace(control=control, torus=odd, load="uniform:0..7"), {}
        yield f"{name}, open", start.replace(control=control, traffic=TRAFFIC, rounds=8), {}
    for fault, faults in FAULTS.items():
        faulty = start.replace(faults=faults, control=remembers, max_rounds=10)
        for timing in ("barrier", "neighbours", aq.Timing("free", drift=0.2, jitter=0.2)):
            kind = getattr(timing, "kind", timing)
            yield f"{fault}, {kind}", faulty.replace(timing=timing), {}
        yield f"{fault}, open", faulty.replace(traffic=TRAFFIC, control="paper-local"), {}
        # The release took a link whose first report was lost for an empty one.
        later = attrs.evolve(faults, rounds=(2, faults.rounds.last))
        yield f"{fault}, flooding", start.replace(control="flooding", faults=later), {}
    for timing in ("barrier", "neighbours", "free"):
        switching = start.replace(timing=timing, switches=[(2, remembers), (5, "balance")])
        yield f"rule to rule, {timing}", switching, {}
        yield f"rule to rule, lossy, {timing}", switching.replace(faults=FAULTS["everything"]), {}
        yield f"intercepts, {timing}", start.replace(timing=timing), {"act": with_intercepts}
        yield f"own link, {timing}", start.replace(timing=timing, rounds=5), {"link": Timid}
    crashing = start.replace(control=remembers, faults=FAULTS["crash"])
    yield "own link, crash", crashing, {"link": Durable}
    yield "shuffled", start.replace(faults=FAULTS["everything"]), {"order": 3}
    yield "stuck to rule", start.replace(control="fixed", switches=[("stuck", "balance")]), {}
    yield "plan to plan", start.replace(control="flooding", switches=[(1, "fastest")]), {}
    yield "stuck to plan", start.replace(control="fixed", switches=[("stuck", "flooding")]), {}
    yield "to a plan and back", start.replace(switches=[(2, "fastest"), (4, remembers)]), {}
    yield "open, to a plan", start.replace(traffic=TRAFFIC, switches=[(3, "flooding")]), {}


def play(scenario, path, act=None, **options):
    async def main():
        async with simulate(scenario, trace=path, **options) as sim:
            if act:
                await act(sim)
            return await sim.run()

    return trio.run(main) if act or options else aq.run(scenario, trace=path)


def digest(rows):
    return hashlib.sha256("".join(rows).encode()).hexdigest()[:12]


def digests(path, views, without_phase=None):
    with closing(sqlite3.connect(path)) as db:
        found = {view: db.execute(f"SELECT {part} FROM {view}") for view, part in views.items()}
        return {
            view: digest(sorted(json.dumps(row) for row in rows if row[1] != without_phase))
            for view, rows in found.items()
        }


def outcome(scenario, options, path):
    """The result as JSON, with the final queues and a digest of each of the first views."""
    result = play(scenario, path, **options)
    with closing(sqlite3.connect(path)) as db:
        messages = result.messages - db.execute(SWITCHING).fetchone()[0]
    found = result.to_json() | {"messages": messages, "queues": result.queues.tolist()}
    return found | {"views": digests(path, VIEWS, without_phase="switch")}


def uses():
    for name, scenario, options in scenarios():
        yield name, partial(outcome, scenario, options, "run.db")
