"""Tell a deadlock from a wait, and say who is in it."""

import inspect
import math
from collections.abc import Iterable

import trio

from actorq.model.torus import Torus
from actorq.protocol.messages import PHASES, STEPS, Phase, when
from actorq.scenario.faults import COORDINATOR, actor_name
from actorq.support.errors import Deadlock

_SHOWN = 6
_CUSHION = 0.25  # seconds; longer than a test's own, so that its waits end first


def deadlock(torus: Torus, waits: Iterable[tuple[int, int, int]], cause: str) -> Deadlock:
    """Each wait is a step, the actor that waits, and the one that it waits for."""
    listed = sorted(set(waits))
    lines = [f"deadlock: {cause}"]
    for step, waiter, sender in listed[:_SHOWN]:
        kind = PHASES[step % STEPS]
        if COORDINATOR in (waiter, sender):
            kind = "report" if step % STEPS == Phase.QUEUE else "plan"
        who, whom = actor_name(torus, waiter), actor_name(torus, sender)
        lines.append(f"  {who} waits for {kind!r} from {whom} in {when(step)}")
    if len(listed) > _SHOWN:
        lines.append(f"  and {len(listed) - _SHOWN} more")
    return Deadlock("\n".join(lines))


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
