"""A simulation that remembers everything, and checks a test's own properties."""

import contextlib
from collections.abc import AsyncIterator
from typing import Unpack

import trio

from actorq.engines.actors.intercepts import Match
from actorq.engines.actors.network_controls import Which
from actorq.engines.actors.simulation import Simulation, running
from actorq.protocol.subclassing import Link
from actorq.record.state import State
from actorq.scenario.scenario import Scenario
from actorq.support.files import PathLike
from actorq.testing.properties import Property, failure
from actorq.trace.records import MessageRecord
from actorq.trace.selection import Recording


class Harness(Simulation):
    """A property is a function of the harness, which returns one truth value or one a link."""

    def sent(self, **which: Unpack[Which]) -> list[MessageRecord]:
        """The messages sent so far, each with its fate."""
        intercepts = self._clock.network.intercepts
        match = Match(intercepts.names, **which)
        return [intercepts.record(each) for each in self._everything._caught if match(each)]

    def always(self, name: str, holds: Property) -> None:
        """Fail now, or at the end of the first round after which `holds` is false."""
        self._always.append((name, holds))
        self._check()

    def eventually(self, name: str, holds: Property, *, within: int | None = None) -> None:
        """Fail unless `holds` is true after some round, `within` that many or before the end."""
        self._eventually.append((name, holds, None if within is None else self.round + within))
        self._check()

    def _start(self, nursery: trio.Nursery) -> None:
        super()._start(nursery)
        self._everything = self.network.watch()
        self._always: list[tuple[str, Property]] = []
        self._eventually: list[tuple[str, Property, int | None]] = []

    def _end_round(self, state: State) -> None:
        super()._end_round(state)
        self._check()

    def _check(self, ending: bool = False) -> None:
        __tracebackhide__ = True
        for name, holds in self._always:
            if error := failure(f"always {name!r} is false", holds(self), self):
                raise error
        pending, self._eventually = self._eventually, []
        for name, holds, deadline in pending:
            if error := failure(f"eventually {name!r} is still false", holds(self), self):
                if ending or (deadline is not None and self.round >= deadline):
                    raise error
                self._eventually.append((name, holds, deadline))


@contextlib.asynccontextmanager
async def simulate(
    scenario: Scenario,
    *,
    link: type[Link] = Link,
    order: int | None = None,
    trace: Recording | PathLike | None = None,
) -> AsyncIterator[Harness]:
    """`open_simulation` for tests, with history.

    `link` puts in a subclass of `Link`. `order` seeds the order in which tasks take their turns
    and in which messages of one tick land.
    """
    harness = Harness(scenario, history=True, trace=trace, link=link, order=order)
    async with running(harness):
        yield harness
        harness._check(ending=True)
