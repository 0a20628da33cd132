"""`wave-flooding`: the paper's flooding, with no coordinator. It uses the public API alone."""

from actorq.control.protocols import LinkHandle, Protocol
from actorq.model.dynamics import Flow


class WaveFlooding(Protocol):
    """Shortens the longest queues in three waves of messages, until they are at the cycle bound.

    Think of each link as an arc of the shift graph, which runs with a horizontal link and against
    a vertical one. Shifting the junction at an arc's end takes one agent from both arcs into it,
    and gives one to both arcs out.

    1. Every link learns the longest queue, M.
    2. A junction is *blocked* if an arc of M leaves it, or an arc of M - 1 that ends at a blocked
       junction. The news travels backward.
    3. Each arc of M whose end is not blocked shifts that junction. So does every arc of M - 1 that
       would gain by it, and so on forward. No arc rises to M, and fewer arcs hold it.

    If every arc of M is blocked, they lie on a cycle whose mean is above M - 1, so M is the cycle
    bound. The links know it from the silence of the third wave, and announce "optimal". That
    bound binds only while no queue runs dry, so a link that does says so, and then none announces.
    """

    max_hops = max_messages = 10**9  # each wave ends by itself, on a map of any size

    def __init__(self) -> None:
        self.ran_dry = False

    def start(self, link: LinkHandle) -> None:
        if link.queue < 2:
            self.on_dry(link, link.id, None)
        self.longest = link.queue
        self.blocked = self.shifts = self.somebody_shifts = False
        link.send(link.neighbours, "longest", link.queue)

    def on_longest(self, link: LinkHandle, sender: int, queue: int) -> None:
        if queue > self.longest:
            self.longest = queue
            link.send(_all_but(link, sender), "longest", queue)

    def on_dry(self, link: LinkHandle, sender: int, body: None) -> None:
        if not self.ran_dry:
            self.ran_dry = True
            link.send(_all_but(link, sender), "dry")

    def lull(self, link: LinkHandle) -> None:
        if link.queue != self.longest:
            return
        if link.stage == 1:
            link.send(_arcs_before(link), "blocked")
        elif link.stage == 2 and not self.blocked:
            self._shift(link)
            self.on_moving(link, link.id, None)

    def on_blocked(self, link: LinkHandle, sender: int, body: None) -> None:
        if not self.blocked:
            self.blocked = True
            if link.queue == self.longest - 1:
                link.send(_arcs_before(link), "blocked")

    def on_flood(self, link: LinkHandle, sender: int, body: None) -> None:
        if link.queue == self.longest - 1 and not self.shifts:
            self._shift(link)

    def on_moving(self, link: LinkHandle, sender: int, body: None) -> None:
        """A flood reaches few links, so this tells all the others that the work goes on."""
        if not self.somebody_shifts:
            self.somebody_shifts = True
            link.send(_all_but(link, sender), "moving")

    def decide(self, link: LinkHandle) -> Flow:
        if not self.somebody_shifts:
            link.explain(f"every queue of {self.longest} is blocked, so that is the cycle bound")
            if not self.ran_dry:
                link.announce("optimal")
        elif self.shifts and link.queue == self.longest:
            link.explain(f"it holds the longest queue, {self.longest}, and is not blocked")
        elif self.shifts:
            link.explain(f"a flood would have raised it to the longest queue, {self.longest}")
        elif link.queue == self.longest:
            link.explain(f"it is blocked: a flow would raise another queue to {self.longest}")
        else:
            link.explain(f"no flood needs it, as the longest queue is {self.longest}")
        if not self.shifts:
            return Flow.HOLD
        return Flow.FORWARD if link.horizontal else Flow.BACKWARD

    def _shift(self, link: LinkHandle) -> None:
        self.shifts = True
        link.send(_arcs_after(link), "flood")


def _arcs_after(link: LinkHandle) -> list[int]:
    return _present(link.succ, link.orth) if link.horizontal else _present(link.pred, link.borth)


def _arcs_before(link: LinkHandle) -> list[int]:
    return _present(link.pred, link.borth) if link.horizontal else _present(link.succ, link.orth)


def _present(*neighbours: int | None) -> list[int]:
    return [neighbour for neighbour in neighbours if neighbour is not None]


def _all_but(link: LinkHandle, sender: int) -> list[int]:
    return [neighbour for neighbour in link.neighbours if neighbour != sender]
