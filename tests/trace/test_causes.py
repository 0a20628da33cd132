"""Each chain is checked against a fault that the test placed, among others that do not matter."""

import json

import pytest

import actorq as aq
from actorq.testing import simulate
from tests.support import CASES

TORUS = aq.Torus(4)
LINK = "r1c1W"
SUCC, PRED, ORTH, BORTH = map(TORUS.name, TORUS.neighbours(TORUS.id(LINK)))


def start(control="fixed", rounds=4, settings=None, **queues):
    load = [queues.get(TORUS.name(link), 20) for link in range(TORUS.links)]
    return aq.Scenario(TORUS, load, control=control, rounds=rounds, **settings or {})


@pytest.fixture
def why(tmp_path):
    async def why(scenario, *drops, round=None, link=LINK, back=10, **narrowing):
        path = tmp_path / "run.db"
        async with simulate(scenario, trace=aq.Recording(path, overwrite=True, **narrowing)) as sim:
            for when, kind, sender, receiver in drops:
                sim.network.drop(round=when, kind=kind, sender=sender, receiver=receiver)
            await sim.run()
        with aq.Trace(path) as trace:
            return trace.why(link, round or scenario.rounds, back=back)

    return why


def named(causes):
    return [(m.round, m.kind, m.sender, m.receiver) for cause in causes for m in cause.messages]


async def test_the_drops_that_mattered_are_picked_from_many(why):
    noise = [(2, "request", None, None), (3, "relay", None, None), (1, "transfer", PRED, LINK)]
    guilty = [(2, "agree", ORTH, LINK), (3, "transfer", PRED, LINK)]
    found = await why(start(), *noise, *guilty)
    assert named(found.chain.causes) == guilty
    assert all(c.direct for c in found.chain.causes)
    assert named(found.earlier) == guilty[1:]
    assert f"1 agent bound for {LINK} had not arrived after round 3" in str(found)
    assert named((await why(start(), *guilty, back=1)).chain.causes) == guilty[1:]


async def test_plain_why_names_every_transfer_that_held_agents_up(why):
    drops = [(round, "transfer", PRED, LINK) for round in (2, 3)]
    found = await why(start(), *drops, back=None)
    assert named(found.earlier) == drops
    assert found.chain is None
    assert "2 agents" in found.earlier[0].effect


async def test_both_legs_of_a_turn_are_followed(why):
    scenario = start(rounds=2, settings={"traffic": aq.Traffic(turn=1)})
    feeder = TORUS.name(TORUS.neighbours(TORUS.id(BORTH))[1])
    for drop in ((1, "turn", BORTH, LINK), (1, "transfer", feeder, BORTH)):
        assert named((await why(scenario, drop)).earlier) == [drop]


async def test_a_stale_value_counts_only_if_it_sways_a_built_in_rule(why):
    blind = [(1, kind, ORTH, LINK) for kind in ("queue", "relay")]
    assert named((await why(start("longest-first", 1), *blind)).chain.causes) == blind
    assert not (await why(start("longest-first", 1, **{LINK: 30}), *blind)).chain.causes
    own = await why(start(lambda link: aq.Flow.HOLD, 1), *blind)
    assert named(own.chain.causes) == blind
    assert not any(c.direct for c in own.chain.causes)


async def test_a_lost_request_counts_if_it_asked_for_something(why):
    drop = (1, "request", SUCC, LINK)
    found = await why(
        start("paper-local", 1, **{SUCC: 30, TORUS.name(TORUS.succ[TORUS.id(SUCC)]): 30}), drop
    )
    assert named(found.chain.causes) == [drop]
    assert "got 1 green slot in round 1, and not 0" in str(found)


async def test_a_missed_switch_and_a_missed_plan(why):
    scenario = start(
        rounds=2, settings={"switches": [aq.Switch(1, "flooding")]}, **{LINK: 40, PRED: 40}
    )
    for kind, words in (("switch", "still ran fixed"), ("plan", "switched from fixed to flooding")):
        found = await why(scenario, (2, kind, "coordinator", LINK))
        assert words in str(found)
    drop = (1, "plan", "coordinator", LINK)
    settings = {"faults": aq.Faults(fallback="fixed")}
    found = await why(start("flooding", 1, settings, **{LINK: 40}), drop)
    assert named(found.chain.causes) == [drop]
    assert "where the plan said" in str(found)


class Remember(aq.Protocol):
    hops, heard = 1, 0

    def start(self, link):
        link.send(link.succ, "count", self.heard)

    def on_count(self, link, sender, body):
        self.heard += 1

    def decide(self, link):
        return aq.Flow.HOLD


async def test_a_protocols_lost_message_is_only_a_suspect(why):
    drop = (2, "count", PRED, LINK)
    (cause,) = (await why(start(Remember, 3), drop)).chain.causes
    assert named([cause]) == [drop]
    assert not cause.direct


class Asks(aq.Protocol):
    """It asks succ, and asks once more if there is no answer by the first lull."""

    def start(self, link):
        self.answered, self.asked = False, 0
        link.send(link.succ, "question")

    def on_question(self, link, sender, body):
        self.asked += 1
        link.send(sender, "answer")

    def on_answer(self, link, sender, body):
        self.answered = True

    def lull(self, link):
        if not self.answered and link.stage == 1:
            link.send(link.succ, "question")

    def decide(self, link):
        return aq.Flow.HOLD if self.answered and self.asked == 1 else aq.Flow.FORWARD


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ([("answer", LINK, PRED, 1)], "could not answer"),
        ([("question", LINK, SUCC, nth) for nth in (1, 2)], "could not answer"),
        ([("answer", SUCC, LINK, 1), ("question", LINK, SUCC, 2)], "never heard it"),
    ],
)
async def test_a_loss_that_swayed_a_protocol_is_named_whoever_missed_it(why, lost, words):
    script = [aq.Drop(round=1, kind=k, sender=s, receiver=r, nth=n) for k, s, r, n in lost]
    found = await why(start(Asks, 1, {"faults": aq.Faults(script=script)}))
    assert found.flow is aq.Flow.FORWARD
    assert sorted(named(found.chain.causes)) == [(1, *each[:3]) for each in lost]
    assert words in str(found)


async def test_a_loss_that_a_resend_covered_is_still_a_suspect(why):
    script = [aq.Drop(round=1, kind="answer", sender=SUCC, receiver=LINK, nth=1)]
    found = await why(start(Asks, 1, {"faults": aq.Faults(script=script)}))
    (cause,) = found.chain.causes
    assert cause.effect == f"{LINK} missed it, though it heard another like it"
    assert not cause.direct


@pytest.mark.parametrize("timing", ["barrier", "neighbours", aq.Timing("free", drift=0, jitter=0)])
async def test_a_restart_and_a_lost_transfer_under_each_timing(why, timing):
    faults = aq.Faults(crashes=[aq.Crash(LINK, (2, 3))])
    found = await why(start(settings={"faults": faults, "timing": timing}))
    assert {(cause.fault, cause.round) for cause in found.earlier} == {("crash", 2)}
    assert "restarted in round 4" in str(found)
    drop = (2, "transfer", PRED, LINK)
    assert named((await why(start(rounds=3, settings={"timing": timing}), drop)).earlier) == [drop]


async def test_delays_in_lockstep_are_no_cause(why):
    faults = aq.Faults(delay=(1, 9), duplicate=0.3)
    assert not (await why(start(Remember, 2, {"faults": faults}))).chain.causes


async def test_a_narrowed_trace_says_what_it_lacks(why):
    found = await why(start(), (3, "transfer", PRED, LINK), rounds=4)
    assert [cause.fault for cause in found.chain.causes] == ["unknown"]
    assert "only rounds 4" in found.chain.missing[0]


async def test_an_unfinished_round_has_a_chain(tmp_path):
    def fails(link):
        return aq.Flow.HOLD if link.queue >= 20 else 1 / 0

    drop = {"round": 1, "kind": "transfer", "sender": PRED, "receiver": LINK}
    async with simulate(start(fails), trace=tmp_path / "run.db") as sim:
        sim.network.drop(**drop)
        with pytest.raises(aq.RuleError):
            await sim.run()
    with aq.Trace(tmp_path / "run.db") as trace:
        assert trace.unfinished == 2
        assert named(trace.why(LINK, 2, back=5).chain.causes) == [tuple(drop.values())]


def test_free_timing_blames_the_delay_that_left_a_value_stale(record):
    settings = {"timing": aq.Timing("free", drift=0, jitter=0), "faults": aq.Faults(delay=(25, 25))}
    with aq.Trace(record(start("longest-first", 1, settings))[1]) as trace:
        assert {cause.fault for cause in trace.why(LINK, 1, back=1).chain.causes} == {"delay"}


def test_the_command_on_a_format_1_trace(cli):
    command = ("trace", "why", CASES / "format-1.trace", "r0c0E", 3, "--back")
    assert "crash" in [
        c["fault"] for c in json.loads(cli(*command, 5, "--json")[1])["chain"]["causes"]
    ]
    status, _, error = cli(*command, -1)
    assert status == 2
    assert error.count("\n") == 1


def test_summary_lists_each_rise(record):
    result, path = record(
        aq.Scenario(2, control="fixed", rounds=60, traffic=aq.Traffic(arrive=0.9))
    )
    longest, links = result.longest_by_round, result.longest_link_by_round
    rises = [(r, aq.Torus(2).name(links[r])) for r in range(1, 61) if longest[r] > longest[r - 1]]
    with aq.Trace(path) as trace:
        summary = trace.summary()
    assert [(rise["round"], rise["link"]) for rise in summary.to_json()["rises"]] == rises
    assert f"and {len(rises) - 8} more" in " ".join(str(summary).split())
