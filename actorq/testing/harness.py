"""A simulation that remembers everything, and checks a test's own properties."""

import contextlib
from collections.abc import AsyncIterator
from typing import Unpack

import trio

from actorq.engines.actors.intercepts import Match
from actorq.engines.actors.network_controls import Which
from actorq.engines.actors.simulation import Simulation, running
from actorq.protocol.subclassing import Link
from actorq.scenario.scenario import Scenario
from actorq.support.files import PathLike
from actorq.testing.properties import Property, failure
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.selection import Recording


class Harness(Simulation):
    """A `Simulation` that remembers every message and checks your properties.

    `simulate` makes it. A property is a function of the harness, such as ``lambda sim: sim.queues <
    70``. It returns one truth value, or one for each link.
    """

    def sent(self, **which: Unpack[Which]) -> list[MessageRecord]:
        """Return a `MessageRecord` for each message sent so far. A keyword left out matches all.

        `sender`, `receiver`, `kind`, `phase` and `round` are as for `NetworkControls.watch`.
        """
        intercepts = self._clock.network.intercepts
        match = Match(intercepts.names, **which)
        return [intercepts.record(each) for each in self._everything._caught if match(each)]

    def always(self, name: str, holds: Property) -> None:
        """Require the property `holds` to be true now, and after every later round.

        Raises:
            AssertionError: Now, or from the step after which it is first false. It gives `name`.
        """
        self._always.append((name, holds))
        self._check()

    def eventually(self, name: str, holds: Property, *, within: int | None = None) -> None:
        """Require the property `holds` to be true now, or after some later round.

        It may take `within` more rounds, or by default until the ``async with`` block ends.

        Raises:
            AssertionError: Once its time has run out. It gives `name`.
        """
        self._eventually.append((name, holds, None if within is None else self.round + within))
        self._check()

    def _start(self, nursery: trio.Nursery) -> None:
        super()._start(nursery)
        self._everything = self.network.watch(kind=self._clock.network.intercepts.names.kinds)
        self._always: list[tuple[str, Property]] = []
        self._eventually: list[tuple[str, Property, int | None]] = []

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
    """Open a run for a test to step through, in an ``async with`` block under Trio.

    It is like `actorq.open_simulation`, but keeps every round and every message.

    Args:
        scenario: What to run.
        link: A subclass of `Link`, to run in every link's place.
        order: A seed for the order in which tasks take their turns, and in which messages of one
            tick land.
        trace: A path or a `Recording`, to write a trace.

    Yields:
        A `Harness`.

    Raises:
        AssertionError: If a property given to the harness fails.
        InputError: If `link` is no such subclass, or as for `actorq.open_simulation`.

    Example:
        >>> import actorq as aq
        >>> import trio
        >>> from actorq.testing import simulate
        >>> async def test_a_lost_agreement_stops_a_link():
        ...     async with simulate(aq.Scenario(2)) as sim:
        ...         sim.always("short", lambda sim: sim.queues < 70)
        ...         sim.network.drop(kind="agree", receiver="r0c0E")
        ...         await sim.step()
        ...         assert sim.link("r0c0E").passed == 0
        >>> trio.run(test_a_lost_agreement_stops_a_link)
    """
    harness = Harness(scenario, history=True, trace=trace, link=link, order=order)
    async with running(harness):
        yield harness
        harness._check(ending=True)
