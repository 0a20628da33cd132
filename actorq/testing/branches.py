"""One run of an exhaustive search, between two rounds: a world to copy, play and compare."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.copying import Image, UsersCode
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.inline import at_once
from actorq.engines.actors.intercepts import Match
from actorq.engines.actors.link_state import LinkStates
from actorq.engines.actors.world import World, copy_from
from actorq.protocol.fields import state_of
from actorq.protocol.messages import Phase
from actorq.protocol.subclassing import Link, SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.record.measures import Moment
from actorq.record.state import State, violations
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import Crash, Fault, RoundFault
from actorq.testing.properties import Claims, Property, ask
from actorq.usercode.variables import GlobalGenerators
from actorq.usercode.walker import digest_of


class Branch:
    """A world in which the search chooses the faults. It has no observer, as runs get merged.

    The properties in `claims` are copied along with the rest of the user's code. Otherwise they
    would read other globals than its links do.

    Attributes:
        state: The queues and so on, after the latest round.
        down_until: By actor, the last round of each crash that goes on.
    """

    def __init__(
        self, world: World, claims: Claims, state: State, down_until: dict[int, int]
    ) -> None:
        self.world, self.claims, self.state, self.down_until = world, claims, state, down_until
        self._code: UsersCode | None = None  # as it stands, once it has been taken apart
        self._has_users_code = True

    @classmethod
    def start(cls, scenario: Scenario, link: type[Link], claims: Claims) -> "Branch":
        world = World(scenario, inline=True, observed=False, link=link)
        zeros = np.zeros(scenario.torus.links, np.int8)
        state = State(round=0, queues=scenario.queues, green=zeros, passed=zeros, shift=zeros)
        return cls(world, claims, state, {}).copies()()

    @property
    def code(self) -> UsersCode | None:
        """All that is the user's in it. Raises `CannotCopy` if the search cannot follow that."""
        if self._code is None and self._has_users_code:
            self._code = self.world.take_users_code_apart(self.claims.properties)
        return self._code

    def copies(self) -> Callable[[], "Branch"]:
        """Return a function that makes a fresh copy of this branch as it stands now."""
        image, claims = Image(self.world, self.world.clock, self.code), self.claims
        state, down_until = self.state, dict(self.down_until)

        def copy() -> Branch:
            world, values = copy_from(image)
            own_claims = claims.replace(values) if values else claims
            branch = Branch(world, own_claims, state, dict(down_until))
            branch._has_users_code = world.variables is not None
            return branch

        return copy

    @property
    def moment(self) -> Moment:
        return Moment(self.world.clock.scenario, self.state, LinkStates(self.world.clock.links))

    def ask(self, name: str, holds: Property) -> Any:
        self._code = None
        with self.world.own_variables():
            return ask(name, holds, self.moment)

    def _prepare(self, faults: Iterable[Fault]) -> None:
        clock, self._code = self.world.clock, None
        for fault in faults:
            if isinstance(fault, RoundFault):
                clock.network.script.add(self.state.round + 1, fault)
            elif isinstance(fault, Crash):
                clock.agendas.crash(actor := actor_id(clock.scenario.torus, fault.actor))
                self.down_until[actor] = fault.rounds.last

    def play_until_talk(self, faults: Iterable[Fault]) -> None:
        """Begin a round, and play any switch. The branch cannot play on, but its links can talk."""
        self._prepare(faults)
        clock = self.world.clock
        assert isinstance(clock, BarrierClock)
        while clock.peek().phase is Phase.SWITCH:
            at_once(self.world.play(one_phase=True))
        agenda = clock.agendas[self.state.round + 1]
        for link in (link for link in clock.links if link.agenda is not agenda):
            link.begin_round(agenda)

    def play(self, faults: Iterable[Fault], *, watch: bool) -> list[Envelope]:
        """Play a round and check the invariants. With `watch`, return its messages as they left."""
        self._prepare(faults)
        clock = self.world.clock
        network, torus = clock.network, clock.scenario.torus
        intercepts = network.intercepts
        watcher = intercepts.add("watch", Match.everything(intercepts.names)) if watch else None
        after = at_once(self.world.play())
        assert after is not None
        for violation in violations(torus, self.state, after):
            raise violation
        self.state = after
        for actor in [actor for actor, last in self.down_until.items() if last == after.round]:
            clock.agendas.restart(actor)
            del self.down_until[actor]
        network.forget_before(after.round + 1)
        if watcher is None:
            return []
        watcher.release()
        return watcher._caught


class ReadsTheClock(Exception):
    """A protocol has read `link.now`, so the search must begin again and tell times apart."""


class Keys:
    """Gives two branches equal keys only if nothing in them could make their futures differ.

    `doubt` is set once a user's code has used something that no copy of a world can hold, and
    `doubt_about_orders` if some order may have been left out. Time counts only if it `sees_time`.
    """

    def __init__(self) -> None:
        self.doubt: str | None = None
        self.doubt_about_orders: str | None = None
        self.sees_time = False
        self._numbers: dict[Hashable, int] = {}  # most links' states are met again and again
        self._generators = digest_of(GlobalGenerators().state)

    def check_clocks(self, branch: Branch) -> None:
        """Until some link has read its clock, no run can have depended on the time."""
        for link in () if self.sees_time else branch.world.clock.links:
            if type(link.talk) is ProtocolHost and link.talk.read_its_clock:
                self.sees_time = True
                raise ReadsTheClock

    def of(self, branch: Branch) -> Hashable:
        if branch.world.clock.network.next_due is not None:
            return object()  # which equals no other
        key: list[Hashable] = [branch.state.round, *sorted(branch.down_until.items())]
        key.append(self.sees_time and branch.world.clock.network.time.now)
        for actor in branch.world.clock.actors.values():
            node = actor.node
            if actor.mailbox.tray or (type(node) is SubclassedNode and node.own_values()):
                return object()
            key.append(self._numbers.setdefault(state_of(node), len(self._numbers)))
        return *key, branch.code and self._of_users(branch.code)

    def _of_users(self, code: UsersCode) -> Hashable:
        """A digest of the state that is in the user's own objects and variables."""
        found, doubt = code.snapshot, code.snapshot.doubt
        if found.may_draw and digest_of(GlobalGenerators().state) != self._generators:
            doubt = "draws from a global random generator"
        if doubt:
            self.doubt = self.doubt or f"the code {doubt}"
            return object()
        return found.digest()
