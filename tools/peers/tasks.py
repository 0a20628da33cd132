"""Peers with one task or process a link, one inbox each, and a barrier after every phase."""

import asyncio

import simpy
import trio
from trio.lowlevel import Abort, current_task, reschedule, wait_task_rescheduled

from actorq.engines.actors.tasks import INBOX, NOTHING
from tools.peers.protocol import Barrier, phases


class TrioBarrier:
    """It wakes tasks as actorq's does, which costs less than a `trio.Event`."""

    def __init__(self, parties):
        self._parties, self._waiting = parties, []

    def wait(self):
        self._waiting.append(current_task())
        if len(self._waiting) == self._parties:
            waiting, self._waiting = self._waiting, []
            trio.lowlevel.current_trio_token().run_sync_soon(self._wake, waiting)
        return wait_task_rescheduled(self._cancelled)  # noqa: ASYNC105

    @staticmethod
    def _wake(tasks):
        for task in tasks:
            reschedule(task, NOTHING)

    @staticmethod
    def _cancelled(raise_cancel):
        return Abort.SUCCEEDED


def on_trio(scenario, live):
    async def main():
        async with trio.open_nursery() as nursery:
            for link in range(scenario.torus.links):
                nursery.start_soon(live, link)

    trio.run(main)


def channels(scenario):
    pairs = [trio.open_memory_channel(INBOX) for _ in range(scenario.torus.links)]
    return [end.send_nowait for end, _ in pairs], [end.receive_nowait for _, end in pairs]


def trio_channels(scenario):
    finals, barrier = scenario.queues.tolist(), TrioBarrier(scenario.torus.links)
    sends, receives = channels(scenario)

    async def live(link):
        steps, receive = phases(scenario, link, finals), receives[link]
        receivers, body = next(steps)
        while receivers:
            message, got = (link, body), {}
            for receiver in receivers:
                sends[receiver](message)
            await barrier.wait()
            for _ in receivers:
                sender, got[sender] = receive()
            receivers, body = steps.send(got)

    on_trio(scenario, live)
    return finals


def asyncio_queues(scenario):
    links = range(scenario.torus.links)
    finals = scenario.queues.tolist()
    inboxes = [asyncio.Queue(INBOX) for _ in links]
    barrier = Barrier(len(links), asyncio.Event, asyncio.Event.set)

    async def live(link):
        steps, inbox = phases(scenario, link, finals), inboxes[link]
        receivers, body = next(steps)
        while receivers:
            message, got = (link, body), {}
            for receiver in receivers:
                inboxes[receiver].put_nowait(message)
            await barrier.arrive().wait()
            for _ in receivers:
                sender, got[sender] = inbox.get_nowait()
            receivers, body = steps.send(got)

    async def main():
        await asyncio.gather(*map(live, links))

    asyncio.run(main())
    return finals


def simpy_stores(scenario, by_event=True):
    """A store makes an event of each put and get, awaited or not. Its `items` need none."""
    links = range(scenario.torus.links)
    finals = scenario.queues.tolist()
    env = simpy.Environment()
    inboxes = [simpy.Store(env, INBOX) for _ in links]
    puts = [inbox.put if by_event else inbox.items.append for inbox in inboxes]
    barrier = Barrier(len(links), env.event, simpy.Event.succeed)

    def live(link):
        steps, inbox = phases(scenario, link, finals), inboxes[link]
        receivers, body = next(steps)
        while receivers:
            message, got = (link, body), {}
            for receiver in receivers:
                puts[receiver](message)
            yield barrier.arrive()
            for _ in receivers:
                sender, got[sender] = inbox.get().value if by_event else inbox.items.pop(0)
            receivers, body = steps.send(got)

    for link in links:
        env.process(live(link))
    env.run()
    return finals


def simpy_lists(scenario):
    return simpy_stores(scenario, by_event=False)


def only_waking(scenario):
    """Trio tasks that wake five times a round, on a `trio.Event`, and do nothing."""
    barrier = Barrier(scenario.torus.links, trio.Event, trio.Event.set)

    async def live(link):
        for _ in range(5 * scenario.rounds):
            await barrier.arrive().wait()

    on_trio(scenario, live)


def only_waking_as_we_do(scenario):
    barrier = TrioBarrier(scenario.torus.links)

    async def live(link):
        for _ in range(5 * scenario.rounds):
            await barrier.wait()

    on_trio(scenario, live)
