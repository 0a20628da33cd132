"""Where actors' tasks rest between turns.

A clock wakes some tasks, each takes one synchronous turn and parks again, and the clock goes on
when the last has parked. It counts them, so it relies on nothing about Trio's scheduling.
"""

import random
from collections.abc import Callable, Iterable
from typing import NoReturn, TypeVar

import trio
from trio.lowlevel import (
    Abort,
    Task,
    current_task,
    enable_ki_protection,
    reschedule,
    wait_task_rescheduled,
)

ActorT = TypeVar("ActorT")


class Gate:
    """With `order`, woken tasks take their turns one at a time, in an order that it draws."""

    def __init__(self, tasks: int, order: random.Random | None = None) -> None:
        self._tasks: dict[int, Task] = {}
        self._running = tasks
        self._quiet = trio.Event()
        self._order = order
        self._line: list[int] = []
        self._failures: dict[int, Exception] = {}

    async def serve(self, id: int, turn: Callable[[ActorT], None], actor: ActorT) -> NoReturn:
        """The life of one task. If it is cancelled, no round can be played any more."""
        self._tasks[id] = current_task()

        def leave(raise_cancel: object) -> Abort:
            del self._tasks[id]
            self._failures = {0: trio.ClosedResourceError("the simulation has been cancelled")}
            return Abort.SUCCEEDED

        while True:
            self._running -= 1
            if not self._running:
                self._quiet.set()
            await wait_task_rescheduled(leave)
            try:
                turn(actor)
            except Exception as error:
                # Keep one only, and the same one in any task order.
                if not self._failures or id < min(self._failures):
                    self._failures = {id: error}

    @enable_ki_protection
    def wake(self, ids: Iterable[int] | None = None) -> None:
        """Give some actors a turn, or all of them. Call this only after `rest` has returned."""
        if self._order is None:
            self._release(ids)
        else:
            self._line = sorted(self._tasks if ids is None else ids)
            self._order.shuffle(self._line)

    @enable_ki_protection
    async def rest(self) -> None:
        """Wait until every woken task has had its turn. If cancelled, call it again."""
        await self._quiet.wait()
        while self._line:
            self._release([self._line.pop()])
            await self._quiet.wait()
        for error in self._failures.values():
            raise error

    def close(self) -> None:
        self._line.clear()
        self._failures = {0: trio.ClosedResourceError("the simulation is closed")}
        self._quiet.set()

    def _release(self, ids: Iterable[int] | None) -> None:
        known = self._tasks
        tasks = known.values() if ids is None else [known[id] for id in ids if id in known]
        if tasks:
            self._running, self._quiet = len(tasks), trio.Event()
        for task in tasks:
            reschedule(task)
