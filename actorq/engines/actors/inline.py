"""What stands in for tasks and channels when the same actors are played without Trio."""

from collections.abc import Coroutine, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import trio

from actorq.engines.actors.mailbox import Mailbox
from actorq.engines.actors.network import Network
from actorq.engines.actors.tasks import Actor, Barrier, Node, Turn, actors_for, inbox_size
from actorq.protocol.link import LinkNode
from actorq.protocol.messages import Message

ResultT = TypeVar("ResultT")


class _BoundedMailbox(Mailbox):
    """It fills up as a channel does. Only a subclass of `Link` could send that much."""

    __slots__ = ("_size",)

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def put(self, message: Message) -> None:
        if len(self.tray) >= self._size:
            raise trio.WouldBlock
        self.tray.append(message)


def connect_inline(nodes: Sequence[Node], network: Network, *, busy: bool) -> dict[int, Actor]:
    """As `tasks.connect`, with lists for channels."""
    mailboxes: dict[int, Mailbox] = {}
    for node in nodes:
        if busy or type(nodes[0]) is LinkNode:
            mailboxes[node.id] = mailbox = Mailbox()
            network.inboxes[node.id] = mailbox.tray.append
        else:
            mailboxes[node.id] = bounded = _BoundedMailbox(inbox_size(node, nodes))
            network.inboxes[node.id] = bounded.put
    return actors_for(nodes, mailboxes, network)


class InlineBarrier(Barrier):
    """Takes each woken actor's turn at once, so that nobody is ever left to wait for."""

    def __init__(self, actors: Mapping[int, Actor]) -> None:
        self._actors = dict(sorted(actors.items()))

    def wake(self, turn: Turn, ids: Iterable[int] | None = None) -> None:
        """In order of id, so that the first error is the one that a `Barrier` would keep."""
        actors = self._actors
        for actor in actors.values() if ids is None else [actors[id] for id in sorted(ids)]:
            turn(actor)

    async def all_back(self) -> None:
        pass


def at_once(coroutine: Coroutine[Any, Any, ResultT]) -> ResultT:
    """The result of a clock's coroutine, which never suspends behind an `InlineBarrier`."""
    try:
        coroutine.send(None)
    except StopIteration as stop:
        result: ResultT = stop.value
        return result
    raise AssertionError("a clock waited, with no tasks to wait for")
