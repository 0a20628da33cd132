"""Deal out jobs in batches, so that quick runs share the cost of being sent and set up."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence

from actorq.studies.sweep.jobs import Done, Job

_SECONDS = 0.25  # longer batches would leave workers idle at the end, and Dask's rows unsaved
_MOST = 256


class Batches:
    """Jobs in their order. A batch is of one group, and grows as that group's runs prove quick."""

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
