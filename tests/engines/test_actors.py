import asyncio
import gc
import random
import signal
import time

import numpy as np
import pytest
import trio
from trio.testing import wait_all_tasks_blocked

import actorq as aq
from actorq.testing import simulate
from actorq.trace.file.writer import TraceWriter
from tests.support import HARD_LOADS, random_start, same_run

START = aq.Scenario(4, rounds=6)


def link_tasks():
    nurseries = trio.lowlevel.current_task().child_nurseries
    return [task for nursery in nurseries for task in nursery.child_tasks]


async def reference(scenario=START):
    async with aq.open_simulation(scenario, history=True) as sim:
        return await sim.run()


async def test_there_is_one_task_a_link_and_a_coordinator_if_needed():
    async with aq.open_simulation(START.replace(control="flooding")):
        names = {task.name for task in link_tasks()}
    assert names == {"coordinator", *map(START.torus.name, range(32))}


async def test_the_barrier_waits_for_a_slow_link(nursery):
    async with aq.open_simulation(START) as sim:
        everything = sim.network.watch()
        with sim.network.hold(sender="r2c3E", kind="relay"):
            nursery.start_soon(sim.step)
            await wait_all_tasks_blocked()
            assert (sim.round, sim.phase) == (0, "relay")
            assert {message.phase for message in everything.messages} == {"queue", "relay"}
        await sim.wait_for_round(1)
        assert sim.round == 1


async def test_stepping_by_phase():
    async with aq.open_simulation(START) as sim:
        seen = []
        while not sim.round:
            await sim.step_phase()
            seen.append(sim.phase)
    assert seen == ["queue", "relay", "request", "agree", "transfer", None]


async def test_cancellation_leaves_no_task_behind():
    before = trio.lowlevel.current_statistics().tasks_living
    with trio.CancelScope() as scope:
        async with aq.open_simulation(START) as sim:
            await sim.step_phase()
            assert trio.lowlevel.current_statistics().tasks_living == before + 32
            scope.cancel()
            await sim.run()
    assert scope.cancelled_caught
    assert trio.lowlevel.current_statistics().tasks_living == before
    with pytest.raises(trio.ClosedResourceError):
        await sim.step()


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("timing", ["barrier", "neighbours", "free"])
async def test_a_step_cancelled_anywhere_can_be_taken_up_again(timing, order):
    scenario = aq.Scenario(2, rounds=4, timing=timing, faults=aq.Faults(delay=(0, 3), drop=0.1))
    draw, cancelled = random.Random(0), 0
    async with simulate(scenario, order=order) as sim:
        while not sim.finished and cancelled < 5000:
            cancelled += 1
            async with trio.open_nursery() as nursery:
                nursery.start_soon(sim.wait_for_round, 4)
                for _ in range(draw.randint(1, 12)):
                    await trio.lowlevel.checkpoint()
                nursery.cancel_scope.cancel()
    assert cancelled > 4
    assert same_run(sim.result(), await reference(scenario))


async def test_closing_wakes_a_step_that_another_task_left_waiting(nursery):
    async def step(sim):
        with pytest.raises(trio.ClosedResourceError):
            await sim.step()
        ended.set()

    ended = trio.Event()
    async with aq.open_simulation(START) as sim:
        sim.network.hold(kind="queue")
        nursery.start_soon(step, sim)
        await wait_all_tasks_blocked()
    await ended.wait()


async def test_a_shielded_step_does_not_go_on_without_its_actors():
    with trio.CancelScope() as scope:
        async with aq.open_simulation(START) as sim:
            await sim.step()
            scope.cancel()
            with trio.CancelScope(shield=True):
                await wait_all_tasks_blocked()
                with pytest.raises(trio.ClosedResourceError, match="cancelled"):
                    await sim.step()
    assert sim.result().rounds == 1


def test_outside_trio_a_simulation_says_what_to_do():
    async def main():
        async with aq.open_simulation(START):
            pass

    with pytest.raises(aq.ActorqError, match=r"under trio\.run"):
        asyncio.run(main())


def test_ctrl_c_as_a_round_ends_leaves_it_in_the_trace_too(tmp_path, monkeypatch):
    def interrupted(writer, *arguments):
        if next(rounds) == 3:
            signal.raise_signal(signal.SIGINT)
        write_round(writer, *arguments)

    write_round, rounds = TraceWriter.write_round, iter(range(1, 9))
    monkeypatch.setattr(TraceWriter, "write_round", interrupted)
    with pytest.raises(aq.Interrupted) as caught:
        aq.run(START, trace=tmp_path / "t.db")
    with aq.Trace(tmp_path / "t.db") as trace:
        assert trace.rounds == caught.value.result.rounds == 3


async def test_a_thread_with_a_limiter_of_its_own_can_still_release(nursery):
    def release_later(held):
        time.sleep(0.7)
        trio.from_thread.run_sync(held.release)

    async def in_a_thread(held):
        await trio.to_thread.run_sync(release_later, held, limiter=trio.CapacityLimiter(1))

    async with aq.open_simulation(START) as sim:
        nursery.start_soon(in_a_thread, sim.network.hold(kind="agree"))
        await sim.step()
    assert sim.round == 1


async def test_an_error_leaves_the_block_as_itself():
    with pytest.raises(KeyError):
        async with aq.open_simulation(START):
            raise KeyError
    with pytest.raises(aq.RuleError):
        await reference(START.replace(control=lambda link: 1 / 0))


async def test_run_inside_trio_points_to_open_simulation():
    with pytest.raises(aq.ActorqError, match="open_simulation"):
        aq.run(START)


async def test_a_change_three_steps_away_cannot_alter_a_decision():
    torus = aq.Torus(6)
    link = torus.id("r2c3E")
    near = {far for n in torus.neighbours(link) for far in (n, *torus.neighbours(n))}

    async def view_and_flow(queues):
        seen = {}

        def spy(view):
            seen[view.id] = view, aq.rules.paper_local(view)
            return seen[view.id][1]

        await reference(aq.Scenario(torus, queues, control=spy, rounds=1))
        return seen[link]

    start = aq.Scenario(torus, "uniform:20..23").queues
    usual = await view_and_flow(start)
    for other in range(torus.links):
        changed = await view_and_flow(start + 9 * (np.arange(torus.links) == other))
        assert (changed == usual) == (other not in near)


@pytest.mark.parametrize("seed", range(6))
async def test_stepping_watching_and_task_order_change_nothing(seed):
    start = random_start(seed, HARD_LOADS, rounds=8)
    unwatched = await trio.to_thread.run_sync(lambda: aq.run(start, history=True))
    async with simulate(start, order=seed) as sim:
        shuffled = await sim.run()
    for other in (shuffled, await reference(start)):
        assert same_run(unwatched, other)
        assert unwatched.messages == other.messages == len(sim.sent())


@pytest.mark.parametrize("engine", ["actors", "arrays"])
def test_ctrl_c_in_a_rule_keeps_the_finished_rounds(engine):
    def impatient(link):
        if link.dice.round == 4:
            raise KeyboardInterrupt
        return aq.rules.paper_local(link)

    before = gc.get_threshold()
    with pytest.raises(aq.Interrupted) as caught:
        aq.run(START.replace(control=impatient), engine=engine)
    assert (caught.value.result.queues == aq.run(START.replace(rounds=3)).queues).all()
    assert gc.get_threshold() == before


async def test_overlapping_simulations_put_the_collector_back(nursery):
    async def stay_open(task_status):
        async with aq.open_simulation(START):
            task_status.started()
            await done.wait()

    before, done = gc.get_threshold(), trio.Event()
    async with aq.open_simulation(START):
        await nursery.start(stay_open)
    assert gc.get_threshold() != before
    done.set()
    await wait_all_tasks_blocked()
    assert gc.get_threshold() == before
