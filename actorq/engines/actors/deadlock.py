"""Detect that no actor can ever go on, and word the error that says who waits for whom."""

import inspect
import math
from collections.abc import Iterable
from typing import NamedTuple

import trio

from actorq.model.maps import Map
from actorq.protocol import kinds
from actorq.protocol.messages import Route, Step
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support.errors import Deadlock, located

_SHOWN = 6
_CUSHION = 0.25  # seconds; longer than a test's own, so that its waits end first


class Wait(NamedTuple):
    step: Step
    waiter: int
    sender: int
    kind: str = ""  # if it is not the one that the step calls for

    def usual_kind(self) -> str:
        central = (Route.TO_COORDINATOR, Route.FROM_COORDINATOR)
        is_central = COORDINATOR in (self.waiter, self.sender)
        of_phase = [kind for kind in kinds.BUILT_IN.values() if kind.phase is self.step.phase]
        return next((k.name for k in of_phase if (k.route in central) == is_central), "a message")


def deadlock(torus: Map, waits: Iterable[Wait], cause: str) -> Deadlock:
    listed = sorted(set(waits))
    lines = [f"deadlock: {cause}"]
    for wait in listed[:_SHOWN]:
        who, whom = actor_name(torus, wait.waiter), actor_name(torus, wait.sender)
        kind = wait.kind or wait.usual_kind()
        lines.append(f"  {who} waits for {kind!r} from {whom} in {wait.step}")
    if len(listed) > _SHOWN:
        lines.append(f"  and {len(listed) - _SHOWN} more")
    error = Deadlock("\n".join(lines))
    if not listed:
        return error
    return located(error, listed[0].step.round, actor_name(torus, listed[0].waiter))


async def nobody_can_act() -> None:
    """Return once every task is blocked, with no timeout or thread left to wake one."""
    from trio.testing import wait_all_tasks_blocked

    def next_deadline() -> float:
        return trio.lowlevel.current_statistics().seconds_to_next_deadline

    patience = _CUSHION
    while True:
        if next_deadline() < math.inf:
            # Sleep, because a task that waits for idleness stops an autojumping clock.
            await trio.sleep(min(max(next_deadline(), 0), patience))
            patience *= 2
            continue
        await wait_all_tasks_blocked(_CUSHION)
        if next_deadline() == math.inf and not _a_thread_is_busy():
            return


def _a_thread_is_busy() -> bool:
    """Whether any task is in `to_thread.run_sync`, whatever its limiter."""
    if trio.to_thread.current_default_thread_limiter().borrowed_tokens:
        return True  # which counts abandoned threads too
    waiting = inspect.unwrap(trio.to_thread.run_sync).__code__
    tasks = list(filter(None, [trio.lowlevel.current_root_task()]))
    for each in tasks:
        if any(frame.f_code is waiting for frame, _ in each.iter_await_frames()):
            return True
        tasks += (child for nursery in each.child_nurseries for child in nursery.child_tasks)
    return False
