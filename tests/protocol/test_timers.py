"""A protocol's timers, own clock and stable storage, under the barrier and under free timing."""

import dataclasses
import functools
import io
import itertools
import json
import re
import runpy
import sqlite3

import attrs
import pytest

import actorq as aq
from actorq.testing import assert_local, assert_same, simulate
from tests.protocols import Asks
from tests.support import ROOT

LOSSY = aq.Faults(drop=0.3, kinds=["ask", "answer"])
ASKS = aq.Scenario(4, control=Asks, rounds=9, faults=LOSSY)
STEADY = aq.Timing("free", drift=0, jitter=0)
DRIFTING = aq.Timing("free", drift=0.2, jitter=0.2)


def said(result):
    return [output.value for output in result.outputs.values()]


def protocol(start, /, **methods):
    """A protocol that logs its timeouts and pings with their times, and announces the log."""

    def begin(self, link):
        self.log = []
        start(link)

    parts = {
        "start": begin,
        "timeout": lambda self, link, name: self.log.append((name, link.now)),
        "on_ping": lambda self, link, sender, body: self.log.append(("ping", link.now)),
        "decide": lambda self, link: link.announce(self.log) or aq.Flow.HOLD,
    }
    return type("Mine", (aq.Protocol,), parts | methods)


def log_of(start, settings=None, **methods):
    scenario = aq.Scenario(2, control=protocol(start, **methods), rounds=1, **settings or {})
    return said(aq.run(scenario))[0]


def test_asking_again_ends_where_longest_first_does():
    result, rule = aq.run(ASKS), aq.run(aq.Scenario(4, control="longest-first", rounds=9))
    assert (result.queues == rule.queues).all()
    assert result.messages_by_kind["ask"] > 9 * 32
    assert "own-timer" not in result.messages_by_kind


def test_timers_run_out_in_order_and_can_be_replaced_or_cancelled():
    def start(link):
        link.set_timer("b", 7)
        link.set_timer(("a", 1), 2.5)
        link.set_timer("c", 1)
        link.set_timer("c", 9)
        link.set_timer("d", 4)
        link.cancel_timer("d")
        link.cancel_timer("never set")

    assert log_of(start) == [(("a", 1), 3), ("b", 7), ("c", 9)]


@pytest.mark.parametrize(("delay", "first"), [(4, "ping"), (5, "ping"), (6, "late")])
def test_a_message_beats_a_timer_of_the_same_tick(delay, first):
    def start(link):
        link.set_timer("late", 5)
        link.send(link.orth, "ping")

    assert log_of(start, {"faults": aq.Faults(delay=delay)})[0] == (first, min(delay, 5))


def test_one_timeout_can_cancel_another_of_the_same_tick(tmp_path):
    def timeout(self, link, name):
        self.log.append(name)
        link.cancel_timer("b")

    mine = protocol(lambda link: [link.set_timer(name, 3) for name in "ab"], timeout=timeout)
    assert said(aq.run(aq.Scenario(2, control=mine, rounds=1), trace=tmp_path / "t"))[0] == ["a"]
    with aq.Trace(tmp_path / "t") as trace:
        timers = trace.messages(kinds="own-timer", links="r0c0E")
        assert [timer.fate for timer in timers] == ["delivered", "cancelled"]


def test_a_lull_waits_for_timers_and_follows_one_that_it_set():
    def lull(self, link):
        self.log.append(("lull", link.now))
        if link.stage == 1:
            link.set_timer("second", 2)

    expected = [("first", 5), ("lull", 5), ("second", 7), ("lull", 7)]
    assert log_of(lambda link: link.set_timer("first", 5), lull=lull) == expected


def test_at_the_deadline_links_decide_on_what_they_have(tmp_path):
    def start(link):
        link.send(link.orth, "ping")
        link.set_timer("in time", 8)
        link.set_timer("too late", 9)

    settings = {"timing": aq.Timing(talk=8), "faults": aq.Faults(delay=9, kinds="ping")}
    scenario = aq.Scenario(2, control=protocol(start), rounds=2, **settings)
    assert said(aq.run(scenario, trace=tmp_path / "t"))[0] == [("in time", 16)]
    with aq.Trace(tmp_path / "t") as trace:
        assert {m.fate for m in trace.messages(kinds="ping")} == {"late"}
        assert "talk was over first" in str(trace.why("r0c0E", 2, back=1))
        assert trace.check() == []


def test_a_timer_that_is_set_for_ever_is_named_unless_talk_has_a_deadline():
    silent = aq.Scenario(2, control=Asks, rounds=1, faults=aq.Faults(drop=1, kinds="ask"))
    with pytest.raises(aq.ProtocolError, match=r"timer 'again'.*2,000 messages.*Timing\(talk="):
        aq.run(silent)
    assert aq.run(silent.replace(timing=aq.Timing(talk=35))).messages_by_kind["ask"] == 4 * 8
    again = {"timeout": lambda self, link, name: link.set_timer(name, 1), "max_messages": 50}
    with pytest.raises(aq.ProtocolError, match=r"timer 'tick'.*50 timeouts"):
        log_of(lambda link: link.set_timer("tick", 1), **again)


@pytest.mark.parametrize(
    ("start", "methods", "words"),
    [
        (lambda link: link.set_timer("a", 0), {}, "above 0"),
        (lambda link: link.set_timer("a", float("nan")), {}, "above 0"),
        (lambda link: link.set_timer(5, "a"), {}, "for 'a' ticks"),
        (lambda link: link.set_timer(["a"], 1), {}, "named a timer"),
        (lambda link: link.set_timer("a", 1), {"timeout": 5}, "no plain method timeout"),
        (lambda link: link.set_timer("a", 1), {"timeout": lambda *_: (yield)}, "no plain method"),
        (lambda link: link.set_timer("a", 1), {"hops": 1}, "lockstep"),
        (id, {"decide": lambda self, link: link.set_timer("a", 1)}, "from decide"),
        (lambda link: link.stored.update(code=id), {}, "in link.stored"),
    ],
)
def test_a_mistake_is_named(start, methods, words):
    with pytest.raises(aq.ProtocolError, match=f"link r0c0E in round 1.*{words}"):
        log_of(start, **methods)


def test_a_protocol_that_has_the_new_names_for_other_things_is_left_alone():
    @dataclasses.dataclass
    class Older(aq.Protocol):
        timeout: int = 3
        stored: int = 0
        now: int = 0

        def start(self, link):
            link.send(link.orth, "timeout", self.timeout)
            link.send(link.orth, "timer")

        def on_timeout(self, link, sender, body):
            self.stored = body

        def on_timer(self, link, sender, body):
            link.announce(self.stored)

    result = aq.run(aq.Scenario(2, control=Older))
    assert (said(result), result.verdict) == ([3] * 8, "stuck")


class Tally(aq.Protocol):
    def start(self, link):
        self.mine = getattr(self, "mine", 0) + 1
        link.stored["rounds"] = link.stored.get("rounds", 0) + 1
        link.announce((self.mine, link.stored["rounds"]))


@pytest.mark.parametrize("timing", ["barrier", STEADY])
def test_what_is_stored_survives_a_crash_but_not_a_switch(timing, tmp_path):
    crash = aq.Faults(crashes=[aq.Crash("r0c0E", (3, 4))])
    scenario = aq.Scenario(2, control=Tally, rounds=6, faults=crash, timing=timing)
    assert said(aq.run(scenario, trace=tmp_path / "t"))[:2] == [(2, 4), (6, 6)]
    assert said(aq.run(scenario.replace(switches=[(5, Tally)])))[:2] == [(1, 1), (1, 1)]
    with aq.Trace(tmp_path / "t") as trace:
        assert trace.why("r0c0E", 4).stored == {"rounds": 2}
        assert "It has stored\n  rounds = 3" in str(trace.why("r0c0E", 5))
    with sqlite3.connect(tmp_path / "t") as db:
        sql = "SELECT stored FROM storage WHERE round = 6 AND link = 'r0c0E'"
        assert db.execute(sql).fetchall() == [('{"rounds":4}',)]
    db.close()


def test_what_is_stored_counts_toward_a_verdict_and_is_forked():
    class Waits(aq.Protocol):
        def decide(self, link):
            link.stored["age"] = min(link.stored.get("age", 0) + 1, 6)
            return aq.Flow.FORWARD if (link.id, link.stored["age"]) == (0, 5) else aq.Flow.HOLD

    stepper = aq.Stepper(aq.Scenario(2, "uniform:5", control=Waits))
    stepper.step()
    assert stepper.fork().run().loop.worst == 6
    assert stepper.link(0).stored == {"age": 1}


def test_reading_the_clock_stands_in_the_way_of_a_verdict_and_a_timer_does_not():
    reads = protocol(lambda link: link.set_timer("a", 1), decide=aq.Protocol.decide)
    result = aq.run(aq.Scenario(2, control=reads, max_rounds=5))
    assert (result.verdict, "link.now" in result.doubt) == ("undecided", True)
    assert aq.run(aq.Scenario(2, control=Asks)).loop


def test_an_even_delay_that_has_yet_to_begin_stands_in_the_way_too():
    faults, timing = aq.Faults(delay=9, rounds=(40, 45)), aq.Timing(talk=5)
    assert aq.run(aq.Scenario(2, control=Asks, faults=faults, timing=timing)).rounds > 45


@pytest.mark.parametrize("faults", [aq.Faults(), aq.Faults(drop=0.1, kinds=["ask", "answer"])])
def test_with_perfect_clocks_free_timing_gives_the_barriers_queues(faults):
    scenario = ASKS.replace(faults=faults)
    free, barrier = (aq.run(scenario.replace(timing=t), history=True) for t in (STEADY, "barrier"))
    assert (free.history.queues == barrier.history.queues).all()
    assert free.messages_by_kind == barrier.messages_by_kind


def test_under_free_timing_a_timer_spans_rounds_and_keeps_the_links_own_time():
    class Slow(aq.Protocol):
        def start(self, link):
            if link.round == 1:
                self.times = [link.now]
                link.set_timer("beat", 333)

        def timeout(self, link, name):
            self.times.append(link.now)
            link.announce(self.times)
            link.set_timer(name, 333)

    stepper = aq.Stepper(aq.Scenario(4, control=Slow, timing=DRIFTING, rounds=40))
    timers = stepper.network.watch(kind="own-timer")
    result = stepper.run()
    own = {b - a for times in said(result) for a, b in itertools.pairwise(times)}
    simulated = {m.received - m.sent for m in timers.messages if m.received}
    assert own == {333, 334}
    assert min(simulated) < 290 < 380 < max(simulated)


@pytest.mark.parametrize("ticks", [50, 115, 135])
def test_what_a_link_announces_counts_whatever_phase_it_is_in(ticks):
    methods = {
        "timeout": lambda self, link, name: link.announce(name),
        "decide": aq.Protocol.decide,
    }
    mine = protocol(lambda link: link.round == 1 and link.set_timer("once", ticks), **methods)
    assert said(aq.run(aq.Scenario(2, control=mine, timing=STEADY, rounds=3))) == ["once"] * 8


def test_under_free_timing_a_late_message_is_handled_and_a_crash_cancels_timers():
    def start(self, link):
        self.log = getattr(self, "log", [])
        if link.round == 1:
            link.send(link.orth, "ping")
            link.set_timer("long", 600)

    faults = aq.Faults(delay=170, kinds="ping", crashes=[aq.Crash("r0c0E", 2)])
    scenario = aq.Scenario(2, control=protocol(id, start=start), faults=faults, rounds=5)
    crashed, other = said(aq.run(scenario.replace(timing=STEADY)))[:2]
    assert (crashed, other) == ([], [("ping", 170), ("long", 600)])


def test_under_free_timing_decide_may_cancel_a_timer():
    def decide(self, link):
        link.cancel_timer("long")
        link.announce(self.log)
        return aq.Flow.HOLD

    methods = {"start": lambda self, link: link.set_timer("long", 110), "decide": decide, "log": []}
    scenario = aq.Scenario(2, control=protocol(id, **methods), timing=STEADY, rounds=3)
    assert said(aq.run(scenario)) == [[]] * 8


def test_a_protocol_that_needs_lulls_is_refused_there():
    with pytest.raises(aq.InputError, match=r"wave-flooding.*lull"):
        aq.Scenario(control="wave-flooding", timing="free")


EVERYTHING = aq.Faults(drop=0.2, delay=(0, 14), duplicate=0.1, crashes=[aq.Crash("r0c0E", 3)])
TIMINGS = [aq.Timing(talk=40), DRIFTING]


@pytest.mark.parametrize("timing", TIMINGS)
async def test_tasks_in_any_order_the_stepper_a_fork_and_a_script_agree(timing):
    scenario = aq.Scenario(2, control=Asks, rounds=8, faults=EVERYTHING, timing=timing)
    stepper = aq.Stepper(scenario)
    for _ in range(4):
        stepper.step()
    results = [stepper.fork().run(), stepper.run()]
    results.append(aq.Stepper(scenario.replace(faults=aq.Faults(script=results[0].script))).run())
    for order in (None, 1):
        async with simulate(scenario, order=order) as sim:
            results.append(await sim.run())
        assert_local(sim)
        assert len([m for m in sim.sent() if not m.copy]) == results[-1].messages
    assert len({(tuple(each.queues), each.messages) for each in results}) == 1


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_trace_has_them_and_resumes(timing, tmp_path):
    scenario = aq.Scenario(2, control=Asks, rounds=8, faults=EVERYTHING, timing=timing)
    scenario, path = scenario.replace(switches=[(5, "balance"), (6, Asks)]), tmp_path / "t"
    result = aq.run(scenario, trace=path)
    assert (aq.resume(path, scenario, at=4).queues == result.queues).all()
    with aq.Trace(path) as trace:
        assert trace.check() == []
        assert trace.summary().messages == len(
            [m for m in trace.messages() if m.sender != m.receiver]
        )
        stories = "".join(str(trace.why("r0c1E", round, back=2)) for round in range(1, 5))
        assert re.search(
            r"set at tick \d+: 'again', for 10 ticks \[ran out after \d+ ticks", stories
        )
        assert "'again', for 10 ticks [cancelled]" in stories
        for format in ("csv", "perfetto", "jsonl"):
            trace.export(format, out := io.StringIO(), kinds="own-timer")
            assert "own-timer" in out.getvalue()
        assert json.loads(out.getvalue().splitlines()[0])["body"] == ["again", 10]
        trace.view(tmp_path / "page.html")
        trace.draw_spacetime(tmp_path / "talk.png", links="r0c1E")


def test_a_script_makes_a_timer_run_out_early(tmp_path):
    early = aq.Timeout(round=1, link="r0c0E", name=("a", 1), after=2)
    mine = protocol(lambda link: link.set_timer(("a", 1), 9))
    scenario = aq.Scenario(2, control=mine, rounds=1, faults=aq.Faults(script=[early]))
    result = aq.run(scenario, trace=tmp_path / "t")
    assert said(result)[:2] == [[(("a", 1), 2)], [(("a", 1), 9)]]
    assert result.script == eval(repr(result.script)) == [early]
    with aq.Trace(tmp_path / "t") as trace:
        assert trace.script() == [early]
        assert "['a', 1] of r0c0E ran out early" in str(trace.why("r0c0E", 1, back=1))


def test_a_script_says_in_which_order_a_link_handles_its_mail():
    def start(link):
        link.send(link.neighbours, "ping", link.id)
        link.set_timer("timer", 5)

    methods = {
        "on_ping": lambda self, link, sender, body: self.log.append(body),
        "timeout": lambda self, link, name: self.log.append(name),
    }
    torus = aq.Torus(2)
    a, b, c = sorted(set(torus.neighbours(0)))
    last, second = (aq.Deliver(round=1, sender=torus.name(n), receiver="r0c0E") for n in (c, b))
    early = aq.Timeout(round=1, link="r0c0E", name="timer")
    never = aq.Deliver(round=1, receiver="r0c0E", nth=2)

    def log(*script):
        return log_of(start, {"faults": aq.Faults(script=script)}, **methods)

    assert log() == [a, b, c, "timer"]
    assert log(last) == [c, a, b, "timer"]
    assert log(last, early, second) == [c, "timer", b, a]
    with pytest.warns(UserWarning, match="matched no message"):
        assert log(never, last) == [c, a, b, "timer"]


async def test_a_test_can_watch_timers_but_not_lose_them():
    async with simulate(aq.Scenario(2, control=Asks)) as sim:
        with pytest.raises(aq.InputError, match="cannot drop a timer"):
            sim.network.drop(kind="own-timer")
        with sim.network.delay(15, sender="r0c0E"):
            await sim.step()
        fates = [timer.fate for timer in sim.sent(kind="own-timer", sender="r0c0E")]
        assert fates == ["delivered", "cancelled"]


def test_a_sweep_varies_the_loss_of_some_kinds():
    faults = aq.Faults(kinds=["ask", "answer"], in_order=True)
    scenario = aq.Scenario(2, control=Asks, rounds=4, faults=faults, timing=aq.Timing(talk=15))
    rows = aq.sweep(scenario, drop=[0, 0.5], seeds=1).rows
    lossy = aq.run(scenario.replace(faults=attrs.evolve(faults, drop=0.5)))
    assert rows[0]["messages"] < rows[1]["messages"] == lossy.messages
    assert rows[1]["wasted_green"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_reliable_waves_do_under_loss_what_wave_flooding_does_without(seed):
    scenario = runpy.run_path(f"{ROOT}/scenarios/reliable_waves.py")["scenario"]
    faults = attrs.evolve(scenario.faults, duplicate=0.1, delay=(0, 10 * seed))
    torus = aq.Torus(2 + seed % 2, 2 + seed // 2)
    scenario = scenario.replace(torus=torus, load="uniform:20..24", seed=seed, rounds=5)
    reliable = aq.run(scenario.replace(faults=faults), history=True)
    plain = aq.run(scenario.replace(control="wave-flooding", faults=aq.Faults()), history=True)
    assert_same(reliable, plain)
    assert plain.outputs or seed
    root = torus.name(0)
    assert reliable.outputs.get(root) == plain.outputs.get(root)


def test_the_failure_detector_errs_only_if_drift_outruns_its_patience():
    script = runpy.run_path(f"{ROOT}/scenarios/failure_detector.py")

    def suspicions(drift, patience):
        control = functools.partial(script["Detector"], patience)
        timing = aq.Timing("free", drift=drift, jitter=0, talk=20)
        result = aq.run(script["scenario"].replace(control=control, timing=timing))
        return script["suspicions"](result)

    assert suspicions(0, 23) == suspicions(0.2, 35) == (4, 0)  # the crashed link's neighbours
    assert suspicions(0.2, 23)[1] > 0


class Clocked(aq.Protocol):
    def start(self, link):
        self.times = [link.now]
        link.send(link.orth, "hello")

    def on_hello(self, link, sender, body):
        self.times.append(link.now)

    def decide(self, link):
        link.announce(self.times)
        return aq.Flow.HOLD


@pytest.mark.parametrize("talk", [None, 5])
@pytest.mark.parametrize(
    "faults",
    [
        aq.Faults(delay=(0, 30), kinds=["hello"], in_order=True),
        aq.Faults(delay=(0, 5), crashes=[aq.Crash("r0c0E", 2)]),
        aq.Faults(delay=(0, 50), drop=0.3, duplicate=0.2, in_order=True),
    ],
)
def test_neither_a_trace_nor_a_replay_changes_what_the_clocks_say(faults, talk, tmp_path):
    scenario = aq.Scenario(2, control=Clocked, rounds=4, faults=faults, timing=aq.Timing(talk=talk))
    result = aq.run(scenario)
    assert (
        aq.run(scenario.replace(faults=aq.Faults(script=result.script))).outputs == result.outputs
    )
    assert aq.run(scenario, trace=tmp_path / "t").outputs == result.outputs
    with aq.Trace(tmp_path / "t") as trace:
        assert trace.script() == result.script


def test_why_goes_by_a_crashed_links_own_rounds(tmp_path):
    faults, timing = aq.Faults(crashes=[aq.Crash("r0c0E", (2, 3))]), aq.Timing("free", drift=0.2)
    for seed in range(4):
        scenario = aq.Scenario(2, control=Asks, rounds=6, faults=faults, timing=timing, seed=seed)
        aq.run(scenario, trace=tmp_path / f"{seed}")
        with aq.Trace(tmp_path / f"{seed}") as trace:
            chains = [trace.why(link, 4, back=3).chain for link in range(8)]
        said = {(c.round, c.what) for each in chains for c in each.causes if c.fault == "crash"}
        assert said == {(2, "r0c0E crashed, and was down to round 3")}


def test_why_and_a_figure_show_the_delays_that_let_a_timer_run_out(tmp_path):
    def traced(ticks):
        ask = aq.Delay(round=1, kind="ask", sender="r0c0E", ticks=4)
        answer = aq.Delay(round=1, kind="answer", receiver="r0c0E", ticks=ticks)
        lost = aq.Drop(round=1, kind="ask", sender="r0c0E", nth=2)
        faults = aq.Faults(script=[ask, answer, lost][: 2 + (ticks > 6)])
        aq.run(aq.Scenario(2, control=Asks, rounds=1, faults=faults), trace=tmp_path / f"{ticks}")
        return aq.Trace(tmp_path / f"{ticks}")

    with traced(5) as trace:
        assert "timer" not in str(trace.why("r0c0E", 1, back=1)).partition("What led to it")[2]
    with traced(8) as trace:
        story = str(trace.why("r0c0E", 1, back=1))
        (ax, *_) = trace.draw_spacetime(links="r0c0E", kinds=["own-timer", "answer"]).axes
    assert re.search("answer from r1c1N to r0c0E was delayed\n.* of r0c0E ran out first", story)
    assert re.search("ask from r0c0E to r1c1N was delayed\n.* too late for a timer", story)
    ticks = {label.get_text(): int(label.get_position()[0]) for label in ax.get_xticklabels()}
    (arrows,) = (each for each in ax.collections if each.get_gid() == "messages")
    assert {ticks["tick 10"], ticks["tick 12"]} <= {head[0] for _, head in arrows.get_segments()}
    assert "again: 10 of 10" in [text.get_text() for text in ax.texts]
