"""The kit must catch bugs, so plant some."""

import re
import shlex

import attrs
import pytest

import actorq as aq
from actorq.control.view import Far
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.tasks import Barrier
from actorq.testing import (
    Link,
    assert_conserved,
    assert_local,
    assert_never_rises,
    assert_reaches_bound,
    assert_same,
    simulate,
)
from tests.support import case

START = aq.Scenario(4, rounds=10)
WHERE = r"round \d+.* r\dc\d[EWSN]"


async def play(scenario=START, **options):
    async with simulate(scenario, **options) as sim:
        await sim.run()
    return sim


class StaleRelay(Link):
    def on_relay(self, heard):
        stale = self.told
        ((kind, receivers, fresh),) = super().on_relay(heard)
        return [(kind, receivers, stale or fresh)]


class GreenWithoutAgreement(Link):
    def on_transfer(self, heard):
        if self.orth not in heard:
            heard = {self.orth: type("Assumed", (), {"body": (False, False)})}
        return super().on_transfer(heard)


class CountsTwice(Link):
    def take_transfer(self, heard):
        before = self.queue
        super().take_transfer(heard)
        if self.id == 5 and self.agenda.round == 3:
            self.queue += self.queue - before


class ForgetsToAgree(Link):
    def on_agree(self, heard):
        outbox = super().on_agree(heard)
        return () if self.id == 0 and self.agenda.round == 2 else outbox


class Gossips(Link):
    def on_queue(self, heard):
        return [*super().on_queue(heard), ("queue", [self.torus.succ[self.succ]], 0)]


class Floods(Link):
    def on_queue(self, heard):
        return super().on_queue(heard) * 50


async def test_a_sound_link_passes_everything():
    class Sound(Link):
        pass

    sim = await play(case("uniform-8x8"), link=Sound, order=1)
    for check in (assert_conserved, assert_local, assert_never_rises, assert_reaches_bound):
        check(sim)
    assert_same(sim, await play(case("uniform-8x8")))


async def test_a_stale_relay(tmp_path):
    buggy = await play(link=StaleRelay, trace=tmp_path / "t.db")
    with pytest.raises(AssertionError, match=WHERE):
        assert_same(buggy, await play())
    with aq.Trace(tmp_path / "t.db") as trace:
        assert "round 2: the relay" in trace.check()[0]


@pytest.mark.parametrize("timing", ["barrier", "free"])
async def test_green_used_without_agreement(timing):
    lossy = START.replace(faults=aq.Faults(drop=0.2), timing=timing)
    with pytest.raises(aq.InvariantError, match=f"{WHERE} passed 3 at one junction"):
        await play(lossy, link=GreenWithoutAgreement)


async def test_a_transfer_counted_twice():
    with pytest.raises(aq.InvariantError, match="round 3: r1c1W took its ring"):
        await play(START.replace(control="fixed"), link=CountsTwice)


@pytest.mark.parametrize("timing", ["barrier", "neighbours"])
async def test_a_message_never_sent(timing):
    with pytest.raises(aq.Deadlock, match="r1c1N waits for 'agree' from r0c0E in round 2"):
        await play(START.replace(timing=timing), link=ForgetsToAgree)


async def test_a_word_to_a_stranger_and_a_flooded_inbox():
    with pytest.raises(
        aq.ProtocolError, match="r0c0E has channels to its conflict neighbours only"
    ):
        await play(link=Gossips)
    with pytest.raises(aq.ProtocolError, match="more than its inbox holds"):
        await play(link=Floods)


def saying(method, change):
    """A link that, on r0c1E alone, changes what one method returns."""

    def changed(self, heard):
        said = getattr(Link, method)(self, heard)
        return change(said) if self.id == 1 else said

    return type("Odd", (Link,), {method: changed})


def with_body(change):
    return lambda said: [(kind, receivers, change(body)) for kind, receivers, body in said]


@pytest.mark.parametrize(
    ("method", "change", "settings", "complaint"),
    [
        ("on_queue", with_body(lambda far: far.queue + 50), {}, "'queue' must be a Far"),
        ("on_queue", with_body(lambda far: far._replace(queue="9")), {}, "'queue' must be a Far"),
        ("on_queue", with_body(str), {"control": "flooding"}, "'report' must be a number"),
        ("on_relay", with_body(tuple), {}, "'relay' must be a Neighbour"),
        ("on_relay", with_body(lambda near: near._replace(succ=3)), {}, "'relay' must be"),
        ("on_request", with_body(lambda _: "no"), {}, "'request' must be True or False"),
        ("on_agree", with_body(any), {}, "'agree' must be a pair"),
        ("on_transfer", with_body(sum), {}, "'transfer' must be a triple"),
        ("on_turn", with_body(lambda n: [n]), {"traffic": aq.Traffic(turn=1)}, "'turn' must be"),
        ("on_agree", lambda said: said[0], {}, "must return a list of"),
        ("on_agree", lambda said: 7, {}, "must return a list of"),
        ("on_agree", lambda said: [("agree", 5, (0, 0))], {}, "a list of ids"),
        ("on_agree", lambda said: [("agree", ["r0c0E"], (0, 0))], {}, "a list of ids"),
        ("on_agree", lambda said: [("agree", [999], (0, 0))], {}, "a list of ids"),
        ("on_agree", lambda said: [("hello", *said[0][1:])], {}, "unknown kind 'hello'"),
        ("decide", lambda flow: "forward", {}, "'forward', which is no Flow"),
    ],
)
async def test_a_link_that_says_nonsense_is_named(tmp_path, method, change, settings, complaint):
    with pytest.raises(aq.ProtocolError, match=f"round 1, .*: r0c1E .*{complaint}") as caught:
        await play(START.replace(**settings), link=saying(method, change), trace=tmp_path / "t.db")
    assert (caught.value.round, caught.value.link) == (1, "r0c1E")
    with aq.Trace(tmp_path / "t.db") as trace:
        assert complaint in trace.error


async def test_a_link_may_send_any_body_that_it_reads_itself():
    class Terse(Link):
        def on_queue(self, heard):
            return with_body(lambda far: far.queue)(super().on_queue(heard))

        def on_relay(self, heard):
            spelt_out = {id: m._replace(body=Far(id, m.body, 0)) for id, m in heard.items()}
            return super().on_relay(spelt_out)

    assert_same(await play(link=Terse), await play())


async def test_a_barrier_that_opens_early(monkeypatch):
    async def hasty(clock):
        clock.network.dispatch()
        clock.network.time.now += 15
        clock.network.deliver(clock.is_down)

    monkeypatch.setattr(BarrierClock, "deliver", hasty)
    with pytest.raises(aq.Deadlock, match=r"waits for 'queue' from r\d"):
        await play(START.replace(faults=aq.Faults(delay=(1, 20))))


async def test_a_lost_wake_up(monkeypatch):
    wake, calls = Barrier.wake, iter(range(1000))
    monkeypatch.setattr(
        Barrier, "wake", lambda self, turn, _: wake(self, turn, range(next(calls) == 7, 32))
    )
    with pytest.raises(aq.Deadlock, match="waits for 'relay' from r0c0E in round 2"):
        await play()


async def test_exploring_orders_exposes_a_rule_that_shares_state():
    async def outcome(order):
        last = [0]

        def peeks(link):
            before, last[0] = last[0], link.queue
            return aq.Flow.FORWARD if link.queue > before else aq.Flow.HOLD

        return (await play(START.replace(control=peeks), order=order)).queues.tolist()

    assert await outcome(1) == await outcome(1) != await outcome(2)


async def test_each_assertion_can_fail(monkeypatch):
    with pytest.raises(AssertionError, match=f"{WHERE}$"):
        assert_never_rises(await play(case("light-6x6", control="longest-first", rounds=3)))
    with pytest.raises(AssertionError, match=f"{WHERE} holds 11, above the cycle bound of 10"):
        assert_reaches_bound(await play(case("local-circles")))
    sim = await play(case("uniform-8x8"))
    with pytest.raises(AssertionError, match="round 11"):
        assert_reaches_bound(sim, within=11)
    result = sim.result()
    result.history.queues[4:, 9] += 5
    with pytest.raises(AssertionError, match="round 4: the ring of r1c1W"):
        assert_conserved(result)
    with pytest.raises(AssertionError, match="round 12"):
        assert_conserved(attrs.evolve(result, history=None, queues=result.queues + 1))
    stray = sim.sent()[0]._replace(receiver="r4c4E")
    monkeypatch.setattr(sim, "sent", lambda: [stray])
    with pytest.raises(AssertionError, match="round 1: r0c0E sent 'queue' to r4c4E"):
        assert_local(sim)


@pytest.mark.parametrize(
    ("promise", "failure"),
    [
        (
            lambda sim: sim.always("full", lambda s: s.queues >= 20),
            f"always 'full' is false in {WHERE}",
        ),
        (
            lambda sim: sim.eventually("empty", lambda s: not s.queues.any()),
            "still false in round 10",
        ),
        (lambda sim: sim.always("lazy", lambda s: (q < 0 for q in s.queues)), "round 0 at r0c0E"),
        (lambda sim: sim.eventually("late", lambda s: s.round > 5, within=3), "false in round 3"),
    ],
)
async def test_a_users_own_properties(promise, failure):
    async def test():
        async with simulate(START) as sim:
            sim.always("true", lambda s: s.queues >= 0)
            sim.eventually("passing", lambda s: s.round == 2)
            promise(sim)
            await sim.run()

    with pytest.raises(AssertionError, match=failure):
        await test()


def test_a_failure_prints_its_seed_and_a_command_that_replays_it(pytester):
    pytester.makeini("[pytest]\ntrio_mode = true")
    pytester.makepyfile(
        test_mine="""
        import pytest, actorq as aq

        @pytest.mark.explore(8)
        async def test_first_word(simulate):
            async with simulate(aq.Scenario(2)) as sim:
                await sim.step()
            first = min(sim.sent(), key=lambda message: message.delivery)
            assert first.sender[-1] in "EW", f"first was {first.sender} to {first.receiver}."
        """
    )
    explored = pytester.runpytest_subprocess()
    outcomes, output = explored.parseoutcomes(), str(explored.stdout)
    assert outcomes["passed"] + outcomes["failed"] == 8
    assert len(list(pytester.path.glob("runpytest-0/*[0-9]/*.db"))) == outcomes["failed"]

    first = re.search(r"first was (\w+) to (\w+)\.", output)
    replayed = pytester.runpytest_subprocess(
        *shlex.split(re.search("replay: pytest (.*)", output)[1])
    )
    replayed.assert_outcomes(failed=1)
    assert first[0] in str(replayed.stdout)
    with aq.Trace(re.search("trace: (.*)", output)[1]) as trace:
        assert next(trace.messages(as_delivered=True))[3:5] == first.groups()
