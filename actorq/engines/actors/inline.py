"""What stands in for tasks and channels when a `Stepper` plays the same actors without Trio."""

from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import trio

from actorq.engines.actors.mailbox import Mailbox
from actorq.engines.actors.network import Network
from actorq.engines.actors.tasks import INBOX, Actor, Barrier, Node, actors_for, inbox_size
from actorq.protocol.link import LinkNode
from actorq.protocol.messages import Message, Step

ResultT = TypeVar("ResultT")


class InlineMailbox(Mailbox):
    """Its inbox is a plain list."""

    __slots__ = ("_size", "inbox")

    def __init__(self, size: int = INBOX) -> None:
        super().__init__()
        self.inbox: list[Message] = []
        self._size = size

    def put(self, message: Message) -> None:
        if len(self.inbox) >= self._size:
            raise trio.WouldBlock
        self.inbox.append(message)

    @property
    def has_mail(self) -> bool:
        return bool(self.inbox or self._tray)

    def drain(self) -> list[Message]:
        messages = self.inbox.copy()
        self.inbox.clear()
        return messages

    def take_exactly(self, step: Step, awaited: Sequence[int]) -> list[Message] | None:
        if not awaited:
            return []
        number = len(awaited)
        heard = self.inbox[:number]
        if len(heard) < number or heard[0].step is not step or heard[-1].step is not step:
            return None
        del self.inbox[:number]
        return heard


def connect_inline(nodes: Sequence[Node], network: Network, *, busy: bool) -> dict[int, Actor]:
    """As `tasks.connect`, with lists for channels. Only a subclass of `Link` could overfill one."""
    mailboxes = {node.id: InlineMailbox(inbox_size(node, nodes)) for node in nodes}
    is_bounded = not busy and type(nodes[0]) is not LinkNode
    network.inboxes = {
        id: mailbox.put if is_bounded else mailbox.inbox.append for id, mailbox in mailboxes.items()
    }
    return actors_for(nodes, mailboxes, network, None)


class InlineBarrier(Barrier):
    """Takes each woken actor's turn at once, so that nobody is ever left to wait for."""

    def __init__(self, actors: Mapping[int, Actor], turn: Callable[[Actor], None]) -> None:
        self._actors, self._turn = dict(sorted(actors.items())), turn

    def wake(self, ids: Iterable[int] | None = None) -> None:
        """In order of id, so that the first error is the one that a `Barrier` would keep."""
        actors, turn = self._actors, self._turn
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
