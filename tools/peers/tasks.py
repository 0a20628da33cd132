"""Peers with one task or process a link, one inbox each, and a barrier after every phase."""

import asyncio

import simpy
import trio

from actorq.engines.actors.collector import patient_collector
from tools.peers.protocol import Barrier, phases

INBOX = 64


def plain_trio(scenario):
    """Awaits each send and each receive."""
    links = range(scenario.torus.links)
    finals = scenario.queues.tolist()
    senders, inboxes = zip(*(trio.open_memory_channel(INBOX) for _ in links), strict=True)
    barrier = Barrier(len(links), trio.Event, trio.Event.set)

    async def live(link):
        steps, inbox = phases(scenario, link, finals), inboxes[link]
        receivers, body = next(steps)
        while receivers:
            message, got = (link, body), {}
            for receiver in receivers:
                await senders[receiver].send(message)
            for _ in receivers:
                sender, got[sender] = await inbox.receive()
            await barrier.arrive().wait()
            receivers, body = steps.send(got)

    async def main():
        async with trio.open_nursery() as nursery:
            for link in links:
                nursery.start_soon(live, link)

    trio.run(main)
    return finals


def asyncio_queues(scenario, one_wake_up=False):
    """Awaits each put and get. With `one_wake_up` it reads after the barrier, as actorq does."""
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
                await inboxes[receiver].put(message)
            if one_wake_up:
                await barrier.arrive().wait()
            for _ in receivers:
                sender, got[sender] = await inbox.get()
            if not one_wake_up:
                await barrier.arrive().wait()
            receivers, body = steps.send(got)

    async def main():
        await asyncio.gather(*map(live, links))

    asyncio.run(main())
    return finals


def asyncio_tuned(scenario):
    with patient_collector():
        return asyncio_queues(scenario, one_wake_up=True)


def simpy_stores(scenario):
    links = range(scenario.torus.links)
    finals = scenario.queues.tolist()
    env = simpy.Environment()
    inboxes = [simpy.Store(env, INBOX) for _ in links]
    barrier = Barrier(len(links), env.event, simpy.Event.succeed)

    def live(link):
        steps, inbox = phases(scenario, link, finals), inboxes[link]
        receivers, body = next(steps)
        while receivers:
            message, got = (link, body), {}
            for receiver in receivers:
                yield inboxes[receiver].put(message)
            for _ in receivers:
                sender, got[sender] = yield inbox.get()
            yield barrier.arrive()
            receivers, body = steps.send(got)

    for link in links:
        env.process(live(link))
    env.run()
    return finals


def simpy_tuned(scenario):
    with patient_collector():
        return simpy_stores(scenario)


def only_waking(scenario):
    """The floor: Trio tasks that wake five times a round and do nothing."""
    barrier = Barrier(scenario.torus.links, trio.Event, trio.Event.set)

    async def live():
        for _ in range(5 * scenario.rounds):
            await barrier.arrive().wait()

    async def main():
        async with trio.open_nursery() as nursery:
            for _ in range(scenario.torus.links):
                nursery.start_soon(live)

    with patient_collector():
        trio.run(main)
