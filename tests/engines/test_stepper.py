import copy
import enum
import functools
import gc
import os
import pickle
import random
import signal

import attrs
import numpy as np
import pytest

import actorq as aq
from actorq.control.controls import Rule
from tests.protocols import Chatter, Longest
from tests.support import CENTRAL, HARD_LOADS, LOCAL, random_torus, scribe, slow_after


class Counting:
    """A rule whose state is in an object that all the links share."""

    def __init__(self):
        self.calls = [0] * 64

    def __call__(self, link):
        self.calls[link.id] = (self.calls[link.id] + link.queue) % 5
        return aq.Flow(self.calls[link.id] % 3 - 1)


class Turns:
    def __init__(self):
        self.turn = 0

    def __call__(self, network):
        self.turn = (self.turn + int(network.queues[0])) % network.torus.links
        return {self.turn: aq.Flow.FORWARD}


class Keeper(aq.Protocol):
    """It keeps its handle, and a list that grows."""

    def __init__(self):
        self.link, self.heard = None, []

    def start(self, link):
        self.link = self.link or link
        self.link.send(link.succ, "queue", self.link.queue)

    def on_queue(self, link, sender, queue):
        self.heard.append(queue)

    def decide(self, link):
        return aq.Flow(sum(self.heard) % 3 - 1)


def rush(round):
    return 0.4 if round % 5 else 1.5


def some_control(draw, timing, is_open):
    choices = [*LOCAL, scribe, Counting()]
    if timing != "free":
        choices += [Chatter]
    if timing == "barrier":
        choices += [*CENTRAL, Longest, Keeper, "wave-flooding", aq.central(Turns)]
        choices += ["turn-pressure"] if is_open else ["even"]
    return draw.choice(choices)


def some_faults(draw, torus):
    if draw.random() < 0.3:
        return aq.Faults()
    actors = [*map(torus.name, range(torus.links)), "coordinator"]
    return aq.Faults(
        delay=draw.choice([0, (0, 7)]),
        drop=draw.choice([0, 0.1]),
        duplicate=draw.choice([0, 0.1]),
        rounds=draw.choice(["1..", (2, 6)]),
        crashes=[aq.Crash(draw.choice(actors), (3, 7))][: draw.randint(0, 1)],
        partitions=[aq.Partition(draw.sample(actors, 3), (4, 8))][: draw.randint(0, 1)],
        fallback=draw.choice(["balance", "fixed", scribe]),
    )


def some_scenario(seed):
    """A new one at each call, since a rule may keep state."""
    draw = random.Random(seed)
    torus = random_torus(draw, 3)
    timing = draw.choice(["barrier"] * 4 + ["neighbours", "free"])
    is_open = timing != "free" and draw.random() < 0.3
    arrive = draw.choice([0.4, rush, np.linspace(0, 1, torus.links)])
    moments = [*draw.sample(range(1, 9), 2), *["stuck"] * (timing == "barrier")]
    rounds = draw.choice([12, None])
    return aq.Scenario(
        torus,
        draw.choice(HARD_LOADS),
        seed=seed,
        control=some_control(draw, timing, is_open),
        switches=[(m, some_control(draw, timing, is_open)) for m in moments if draw.random() < 0.3],
        faults=some_faults(draw, torus),
        timing=timing,
        traffic=aq.Traffic(arrive=arrive, turn=0.2, depart=0.3) if is_open else aq.Traffic(),
        rounds=rounds,
        max_rounds=None if rounds else 20,
    )


def told(result):
    history = result.history
    return result.to_json(), history.queues.tolist(), history.green.tolist()


def stepped(scenario, rounds):
    stepper = aq.Stepper(scenario, history=True)
    for _ in range(rounds):
        stepper.step()
    return stepper


SEEDS = range(int(os.environ.get("ACTORQ_SEEDS", "60")))


@pytest.mark.parametrize("seed", slow_after(15, SEEDS))
def test_stepping_forking_and_resuming_equal_a_run(seed, tmp_path):
    whole = aq.run(some_scenario(seed), history=True, trace=tmp_path / "run.db")
    at = random.Random(seed).randint(0, whole.rounds)
    parent = stepped(some_scenario(seed), at)
    first, second = parent.fork(), parent.fork()
    assert told(first.run()) == told(whole)
    first.crash("r0c0S" if whole.scenario.torus.col_headings[0] == "S" else "r0c0N")
    first.step()
    assert told(parent.run()) == told(whole)
    assert told(second.fork().run()) == told(whole)
    resumed = aq.resume(tmp_path / "run.db", some_scenario(seed), at=at, history=True)
    assert resumed.to_json()["longest_by_round"] == whole.to_json()["longest_by_round"]
    assert told(resumed) == told(whole)


@pytest.mark.parametrize(
    "seed", slow_after(12, (s for s in SEEDS if some_scenario(s).timing.kind != "free"))
)
def test_a_changed_future_is_the_same_forked_resumed_or_run_from_the_start(seed, tmp_path):
    def changes():
        draw, scenario = random.Random(-seed), some_scenario(seed)
        control = some_control(draw, scenario.timing.kind, bool(scenario.traffic))
        both = {"control": control, "faults": some_faults(draw, scenario.torus)}
        return {key: both[key] for key in draw.sample(list(both), draw.randint(1, 2))}

    whole = aq.run(some_scenario(seed), history=True, trace=tmp_path / "run.db")
    at = random.Random(seed).randint(0, min(whole.rounds, 9))
    parent = stepped(some_scenario(seed), at)
    unplayed = aq.Stepper(some_scenario(seed))
    fork = parent.fork(**changes())
    result = fork.run()
    assert result.history.queues[: at + 1].tolist() == whole.history.queues[: at + 1].tolist()
    assert told(parent.run()) == told(whole)

    if "Counting" not in [each.name for each in fork.scenario.controls]:  # it has counted on
        assert told(aq.run(fork.scenario, history=True)) == told(result)
    control = changes().get("control")
    if control is None or aq.Switch(0, control).control.name not in dict(whole.controls).values():
        resumed = aq.resume(
            tmp_path / "run.db", unplayed.scenario, at=at, history=True, **changes()
        )
        assert told(resumed)[1:] == told(result)[1:]


NEVER_CHANGE = {"Scenario", "Torus", "Faults", "Rule", "Plan", "ProtocolControl", "Demand", "Kind"}
NEVER_CHANGE |= {"Message", "State", "LinkView", "Snapshot", "NameTable", "Selection", "SpanIndex"}
NEVER_CHANGE |= {"_TalkTotals"}


def test_a_fork_shares_nothing_that_can_change_with_its_parent():
    def reachable(value, found):
        """By Python's own account of what refers to what, and not by the copier's."""
        ours = type(value).__module__.startswith("actorq.")
        mutable = isinstance(value, list | dict | set) or type(value).__name__ == "deque"
        fixed = isinstance(value, enum.Enum) or type(value).__name__ in NEVER_CHANGE
        passes_on = isinstance(value, tuple) or "method" in type(value).__name__
        if id(value) not in found and not fixed and (ours or mutable or passes_on):
            if not passes_on:
                found[id(value)] = value
            for item in gc.get_referents(value):
                reachable(item, found)
        return found

    for seed in range(40):
        parent = stepped(some_scenario(seed), 5)
        parent.network.delay(2, kind="agree")
        parent.step()
        mine, theirs = reachable(parent, {}), reachable(parent.fork(), {})
        del mine[id(getattr(parent._clock, "_totals", [parent])[0])]  # a finished round's counts
        assert len(mine) > 50
        assert [mine[key] for key in mine.keys() & theirs.keys()] == [], seed


def test_flows_overrule_some_links_for_one_round():
    stepper = aq.Stepper(aq.Scenario(4, "uniform:20..20", control="fixed"))
    stepper.step({"r2c3E": aq.Flow.FORWARD})
    link = stepper.link("r2c3E")
    assert (link.flow, link.green, link.passed, link.queue) == (aq.Flow.FORWARD, 2, 2, 19)
    assert "overruled" in stepper.result().doubt
    stepper.step()
    assert (stepper.link("r2c3E").flow, stepper.link("r2c3E").queue) == (aq.Flow.HOLD, 19)
    assert link.flow is aq.Flow.FORWARD
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        link.queue = 3


@pytest.mark.parametrize(
    ("flows", "words"),
    [({"r2c3E": 1}, "not a Flow"), ({"r9c3E": aq.Flow.HOLD}, "r9c3E"), ([1], "a dict from links")],
)
def test_bad_flows_are_refused_and_play_nothing(flows, words):
    stepper = aq.Stepper(aq.Scenario(4))
    with pytest.raises(aq.InputError, match=words):
        stepper.step(flows)
    stepper.step()
    assert stepper.round == 1


def test_a_link_state_of_a_link_is_a_copy():
    stepper = stepped(aq.Scenario(2, control=Keeper), 2)
    stepper.link(0).state["heard"].clear()
    assert len(stepper.link(0).state["heard"]) == 2
    assert stepper.link(0).state["link"] == "<LinkHandle>"


async def test_crashes_and_intercepts_act_as_on_the_actors():
    def meddle(run, round):
        if round == 2:
            run.crash("r0c0E")
            run.network.delay(3, kind="relay")
            return run.network.drop(kind="transfer", sender="r1c1W", round=(3, 5))
        if round == 4:
            run.restart("r0c0E")

    scenario = aq.Scenario(4, control="flooding", rounds=9)
    stepper, caught = aq.Stepper(scenario, history=True), []
    async with aq.open_simulation(scenario, history=True) as sim:
        for round in range(9):
            caught += filter(None, [meddle(sim, round), meddle(stepper, round)])
            await sim.step()
            stepper.step()
        assert told(stepper.result()) == told(sim.result())
    assert caught[0].messages == caught[1].messages != []
    with pytest.raises(aq.InputError, match="no other task"):
        stepper.network.hold()


def test_a_fork_copies_closures_and_globals():
    def make():
        seen = []

        def rule(link):
            seen.append(link.queue)
            return aq.Flow(len(seen) % 3 - 1)

        return rule, seen

    rule, seen = make()
    parent = stepped(aq.Scenario(2, control=rule, rounds=6), 2)
    forked = copy.deepcopy(parent).run()
    parent.fork(control=functools.partial(rule)).run()
    assert len(seen) == 16
    assert told(parent.run()) == told(forked)


def test_code_that_cannot_be_copied_is_refused_by_fork_and_replayed_by_compare():
    ticks = (tick for tick in range(10**6))

    def rule(link):
        next(ticks)
        return aq.Flow.HOLD

    scenario = aq.Scenario(2, control=rule, rounds=6)
    with pytest.raises(aq.InputError, match="holds a generator"):
        aq.Stepper(scenario).fork()
    with pytest.warns(UserWarning, match="each control goes on from the last"):
        assert aq.compare(scenario, ["balance"], fork=2).rows[0]["rounds"] == 4


def test_compare_plays_the_rounds_before_the_fork_once(capsys):
    def rule(link):
        print("asked")
        return aq.Flow.HOLD

    aq.compare(aq.Scenario(2, control=rule, rounds=9), ["balance", "flooding"], fork=3)
    assert capsys.readouterr().out.count("asked") == 3 * 8


def test_an_error_is_raised_again_and_ctrl_c_waits_for_the_round():
    def rule(link):
        if (link.id, link.dice.round) == (3, 2):
            signal.raise_signal(signal.SIGINT)
        return aq.Flow.HOLD if link.dice.round < 4 else 1 / 0

    stepper = aq.Stepper(aq.Scenario(2, control=rule))
    with pytest.raises(aq.Interrupted) as caught:
        stepper.run()
    assert caught.value.result.rounds == stepper.round == 2
    stepper.step()
    for verb in (stepper.step, stepper.step, stepper.fork):
        with pytest.raises(aq.RuleError, match="r0c0E in round 4 raised ZeroDivisionError"):
            verb()


@pytest.mark.parametrize("size", [4, 4000])
def test_a_forks_views_follow_its_own_arrays_and_dicts(size):
    table, seen = np.zeros((2, size), int), {}
    column, values = table[::-1, 1], seen.values()

    def rule(link):
        column[0] += link.queue
        seen[link.queue] = link.id
        return aq.Flow(int(table[1, 1] + sum(values)) % 3 - 1)

    parent = stepped(aq.Scenario(2, control=rule, rounds=8), 2)
    fork = parent.fork().fork()
    assert told(fork.run()) == told(parent.run())


def test_code_that_would_not_survive_pickling_is_forked_all_the_same():
    class Proxy:
        def __init__(self):
            self.inner = {}

        def __getattr__(self, name):
            return getattr(self.inner, name)

    proxy = Proxy()
    scenario = aq.Scenario(2, control=lambda link: proxy.get(link.id, aq.Flow.HOLD), rounds=4)
    assert aq.Stepper(scenario).fork().run().rounds == 4
    assert aq.compare(scenario, ["fixed"], fork=2).results["fixed"].rounds == 4


def test_compared_controls_each_find_shared_state_as_it_was_at_the_fork():
    totals = [0] * 8

    def rule(link):
        totals[link.id] += link.queue
        return aq.Flow(totals[link.id] % 3 - 1)

    controls = [Rule("one", rule), Rule("two", rule)]
    results = aq.compare(aq.Scenario(2, control=rule, rounds=12), controls, fork=3).results
    assert results["one"].queues.tolist() == results["two"].queues.tolist()


def test_a_fork_has_its_own_copy_of_what_a_subclass_adds():
    class Logging(aq.Stepper):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.log = []

        def step(self, flows=None):
            super().step(flows)
            self.log.append(self.round)

    stepper = Logging(aq.Scenario(2))
    stepper.step()
    twin = stepper.fork()
    twin.step()
    assert (stepper.log, twin.log) == ([1], [1, 2])


def test_it_pickles_under_a_protocol():
    stepper = aq.Stepper(aq.Scenario(2, control="wave-flooding"))
    stepper.step()
    assert pickle.loads(pickle.dumps(stepper)).run().to_json() == stepper.run().to_json()
