"""Deal out jobs in batches, so that quick runs share the cost of being sent and set up."""

import contextlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Sequence

from actorq.studies.sweep.jobs import Done, Job

_SECONDS = 0.25  # longer batches would leave workers idle at the end, and Dask's rows unsaved
_MOST = 256


class Batches:
    """The waiting jobs. A batch is from one group, and is larger the quicker its runs have been."""

    def __init__(self, jobs: Iterable[Job], *, singly: bool = False) -> None:
        self._waiting, self._most = deque(jobs), 1 if singly else _MOST
        self._finished = Counter[int]()
        self._pace = defaultdict[int, float](float)  # seconds a run, lately

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def take(self) -> list[Job]:
        batch = [self._waiting.popleft()]
        group = batch[0].group
        size = min(self._most, self._finished[group], _SECONDS / max(self._pace[group], 1e-9))
        while self._waiting and self._waiting[0].group == group and len(batch) + 1 <= size:
            batch.append(self._waiting.popleft())
        return batch

    def put_back(self, jobs: Sequence[Job]) -> None:
        self._waiting.extendleft(reversed(jobs))

    def learn(self, job: Job, done: Done) -> None:
        self._finished[job.group] += 1
        self._pace[job.group] += (done.seconds - self._pace[job.group]) / 16


def with_retries(
    play: Callable[[Batches, int], Generator[Done, None, None]], jobs: Iterable[Job], at_once: int
) -> Generator[Done, None, None]:
    """Play jobs, `at_once` batches at a time. Then play again, alone, any whose worker died.

    The job may not have been the cause: its worker may have run others, or been short of memory.
    """
    by_run, again = {job.run: job for job in jobs}, []
    with contextlib.closing(play(Batches(by_run.values()), at_once)) as finishing:
        for done in finishing:
            if done.row is None:
                again.append(by_run[done.run])
            else:
                yield done
    yield from play(Batches(again, singly=True), 1)
