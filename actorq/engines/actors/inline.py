"""What stands in for tasks and channels when the same actors are played without Trio."""

import math
from collections.abc import Coroutine, Iterable, Mapping
from typing import Any, TypeVar

from actorq.engines.actors.mailbox import Mailbox
from actorq.engines.actors.network import Port
from actorq.engines.actors.tasks import Actor, Barrier, Turn

ResultT = TypeVar("ResultT")


def tray_inbox(size: float) -> tuple[Port, Mailbox]:
    """As `tasks.channel_inbox`, with a list for a channel."""
    mailbox = Mailbox(size)
    return mailbox.tray.append if size == math.inf else mailbox.put, mailbox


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
