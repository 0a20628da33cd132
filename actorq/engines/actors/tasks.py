"""The heart of the actor engine: each link's task, its channels, and the barrier.

Every link is a Trio task with one inbox, a memory channel. It holds the sending ends of its four
neighbours' inboxes, and the coordinator's if there is one. It has no other way to reach anybody.

A task spends its life at the `Barrier`. A clock wakes it, and it takes one *turn*, with no await:
it reads its inbox, gives what it finds to its node, and sends what the node answers. Then it waits
again. When the last task that was woken is back, the clock goes on::

    clock                          a link's task (Actor.live)
    -----                          --------------------------
    barrier.wake(turn)   ------>   heard = its mailbox's messages
    await barrier.all_back()       outbox = node.act(step, heard)
         .                         network.send(message) for each   ---> a neighbour's inbox
         .               <------   await barrier.wait()
    deliver what faults held up

A node (`actorq.protocol`) knows what to say, and nothing of Trio. The clock knows whom to wake and
when, and nothing of what is said. It has no task of its own, but runs in whichever task steps the
simulation. Trio runs the woken tasks in any order, so no result may depend on that order.
"""

import math
import random
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator, Iterable, Sequence
from typing import Any, NoReturn

import outcome
import trio
from trio.lowlevel import Abort, Task, enable_ki_protection, reschedule, wait_task_rescheduled

from actorq.engines.actors.mailbox import ChannelMailbox, Mailbox
from actorq.engines.actors.network import Network, Port, Ports
from actorq.protocol.central import Coordinator
from actorq.protocol.link import LinkNode
from actorq.protocol.messages import BEFORE_THE_START, Agenda, Mail, Message, Step
from actorq.scenario.faults import COORDINATOR

Node = LinkNode | Coordinator
Turn = Callable[["Actor"], None]

INBOX = 64  # two phases of five messages, each doubled, fit three times over


class Actor:
    """A link or the coordinator, with its inbox and its channels to those that it may address.

    `step` is the last step in which it acted, and so the one whose messages it awaits.
    """

    __slots__ = ("_network", "id", "mailbox", "node", "ports", "step")

    def __init__(self, node: Node, mailbox: Mailbox, ports: Ports, network: Network) -> None:
        self.id, self.node, self.mailbox, self.ports = node.id, node, mailbox, ports
        self._network = network
        self.step = BEFORE_THE_START

    async def live(self, barrier: "Barrier") -> NoReturn:
        """The task. The clock says what a turn is, as it wakes the tasks."""
        barrier.join(self.id)
        while True:
            await barrier.wait()
            try:
                barrier.turn(self)
            except Exception as error:
                barrier.fail(self.id, error)

    def act(self, step: Step, agenda: Agenda, heard: Mail) -> None:
        """Take a step in lockstep, on what was heard in the one before."""
        node, network = self.node, self._network
        if network.journal is not None and heard:
            network.journal.reads.append((self.step, self.id, heard))
        self.step = step
        if node.agenda is not agenda:
            node.begin_round(agenda)
        for message in node.act(step, heard):
            network.send(message, self.ports)
        if network.journal is not None:
            network.journal.took_turn(node, step)

    def converse(self, step: Step, agenda: Agenda, heard: Mail) -> None:
        """In talk that has no fixed steps: answer whatever has landed, or else speak first."""
        node, network = self.node, self._network
        if network.journal is not None and heard:
            network.journal.reads.append((step, self.id, heard))
        if node.agenda is not agenda:
            node.begin_round(agenda)
        for message in node.react(step, heard) if heard else node.prompt(step):
            network.send(message, self.ports)
        if network.journal is not None:
            network.journal.took_turn(node, step)


def channel_inbox(size: float) -> tuple[Port, Mailbox]:
    sending, receiving = trio.open_memory_channel[Message](size)
    return sending.send_nowait, ChannelMailbox(receiving)


def connect(
    nodes: Sequence[Node],
    network: Network,
    open_inbox: Callable[[float], tuple[Port, Mailbox]],
    is_bounded: bool,
) -> dict[int, Actor]:
    """Give each node an inbox, and the sending ends of those that it may address."""
    mailboxes, actors = {}, {}
    for node in nodes:
        size = INBOX + 4 * len(nodes) if node.id == COORDINATOR else INBOX
        network.inboxes[node.id], mailboxes[node.id] = open_inbox(size if is_bounded else math.inf)
    central = [COORDINATOR] if COORDINATOR in mailboxes else []
    for node in nodes:
        ports = {other: network.inboxes[other] for other in (*node.neighbours, *central)}
        actors[node.id] = Actor(node, mailboxes[node.id], ports, network)
    return actors


class Barrier:
    """Where tasks wait between turns. It counts them, so it relies on no order of Trio's.

    With `order`, woken tasks take their turns one at a time, in an order that it draws.
    """

    def __init__(self, tasks: int, order: random.Random | None = None) -> None:
        self.turn: Turn
        self._tasks: dict[int, Task] = {}
        self._away = tasks
        self._all_back = trio.Event()
        self._order = order
        self._line: list[int] = []
        self._failure: tuple[float, Exception] | None = None
        self._on_cancel = self._cancelled  # bound once, and not on every wait

    # A task's side.

    def join(self, id: int) -> None:
        self._tasks[id] = trio.lowlevel.current_task()

    def wait(self) -> Awaitable[None]:
        """Wait to be woken. Unlike an `Event`, this lets the clock wake only those with mail."""
        self._away -= 1
        if not self._away:
            self._all_back.set()
        return wait_task_rescheduled(self._on_cancel)  # noqa: ASYNC105

    def fail(self, id: float, error: Exception) -> None:
        """Of several errors, keep the one of the lowest id, which no task order can change."""
        if self._failure is None or id < self._failure[0]:
            self._failure = id, error

    def _cancelled(self, raise_cancel: object) -> Abort:
        self.close("the simulation has been cancelled")
        return Abort.SUCCEEDED

    # The clock's side.

    @enable_ki_protection
    def wake(self, turn: Turn, ids: Iterable[int] | None = None) -> None:
        """Give some actors a turn, or all of them. Call this only once all are back."""
        self.turn = turn
        if self._order is None:
            self._release(ids)
        else:
            self._line = sorted(self._tasks if ids is None else ids)
            self._order.shuffle(self._line)

    @enable_ki_protection
    async def all_back(self) -> None:
        """Wait until every woken task has had its turn. If cancelled, call it again."""
        await self._all_back.wait()
        while self._line:
            self._release([self._line.pop()])
            await self._all_back.wait()
        if self._failure is not None:
            raise self._failure[1]

    def close(self, why: str = "the simulation is closed") -> None:
        """Wake nobody from now on, and make `all_back` raise."""
        self._tasks, self._line = {}, []
        self.fail(-math.inf, trio.ClosedResourceError(why))
        self._all_back.set()

    def _release(self, ids: Iterable[int] | None) -> None:
        known = self._tasks
        tasks = known.values() if ids is None else [known[id] for id in ids if id in known]
        if tasks:
            self._away, self._all_back = len(tasks), trio.Event()
        for task in tasks:
            reschedule(task, NOTHING)


class _Nothing(outcome.Outcome[None]):
    """What a woken task is sent. Unlike Trio's `Value(None)`, one serves for every wake-up."""

    def unwrap(self) -> None:
        pass

    def send(self, gen: Generator[Any, None, object]) -> Any:
        return gen.send(None)

    async def asend(self, agen: AsyncGenerator[Any, None]) -> Any:
        return await agen.asend(None)


NOTHING = _Nothing()
