"""One state of an exhaustive search: the actors between two rounds, to copy, play and compare."""

import contextlib
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from actorq.control.controls import is_own
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.copying import Code, code_in, copy_run
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.inline import InlineMailbox, at_once
from actorq.engines.actors.intercepts import Match
from actorq.engines.actors.playing import make_links
from actorq.model.torus import PORTS
from actorq.protocol.link import LinkNode
from actorq.protocol.local import RuleTalk
from actorq.protocol.subclassing import Link
from actorq.protocol.talk import ProtocolHost
from actorq.record.invariants import violations
from actorq.record.state import State
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario, schedule_of
from actorq.scenario.script import Crash, Fault, MessageFault
from actorq.testing.properties import Claims, Moment, Property, ask
from actorq.usercode.variables import GlobalGenerators, Variables
from actorq.usercode.walker import digest_of


class World:
    """It has the actors' own nodes, network and clock, as a `Stepper` has, but no observer.

    The properties in `claims` are part of it, and are copied along with the rest of the user's
    code. Otherwise they would read other globals, and know other classes, than its links do.
    """

    def __init__(self, scenario: Scenario, link: type[Link], claims: Claims) -> None:
        self.claims = claims
        self.scenario, schedule = scenario, schedule_of(scenario)
        links = make_links(scenario, schedule, link)
        self.clock = BarrierClock(scenario, schedule, links, None, None, inline=True)
        self.clock.network.routed, self.clock.probe.looks_at_protocols = True, False
        zeros = np.zeros(scenario.torus.links, np.int8)
        self.state = State(round=0, queues=scenario.queues, green=zeros, passed=zeros, shift=zeros)
        self.down_until: dict[int, int] = {}  # by actor, for crashes that go on

        self._variables: Variables | None = None
        self._code: Code | None = None  # as it stands, once it has been taken apart

    def _own_variables(self) -> contextlib.AbstractContextManager[None]:
        return self._variables.in_place() if self._variables else contextlib.nullcontext()

    @property
    def code(self) -> Code | None:
        """All that is the user's in it. Raises `CannotCopy` if the search cannot follow that."""
        if self._code is None:
            with self._own_variables():
                self._code = code_in(self.scenario, self.clock, self.claims.properties)
        return self._code

    def copy(self) -> "World":
        with self._own_variables():
            twin, copies, variables = copy_run(self, self.clock, self.code)
        twin.claims, twin._variables, twin._code = self.claims.replace(copies), variables, None
        return twin

    @property
    def moment(self) -> Moment:
        return Moment(self.scenario, self.state, self.clock.links)

    def ask(self, name: str, holds: Property) -> Any:
        self._code = None
        with self._own_variables():
            return ask(name, holds, self.moment)

    def play(self, faults: Iterable[Fault], *, watch: bool) -> list[Envelope]:
        """Play a round and check the invariants. With `watch`, return its messages as they left."""
        clock, round, network = self.clock, self.state.round + 1, self.clock.network
        for fault in faults:
            if isinstance(fault, MessageFault):
                network.script.add([fault])
            elif isinstance(fault, Crash):
                clock.agendas.crash(actor := actor_id(self.scenario.torus, fault.actor))
                self.down_until[actor] = fault.rounds.last
        intercepts = network.intercepts
        watcher = intercepts.add("watch", Match(intercepts.names)) if watch else None
        before, self._code = self.state, None
        with self._own_variables():
            self.state = at_once(clock.play(round))
        for violation in violations(self.scenario.torus, before, self.state):
            raise violation
        for actor in [actor for actor, last in self.down_until.items() if last == round]:
            clock.agendas.restart(actor)
            del self.down_until[actor]
        network.script.by_round.clear()
        if watcher is None:
            return []
        watcher.release()
        return watcher._caught


class Keys:
    """Gives two worlds equal keys only if nothing in them could make their futures differ.

    `doubt` is set once a user's code has used something that no copy of a world can hold.
    """

    def __init__(self) -> None:
        self.doubt: str | None = None
        self._numbers: dict[Hashable, int] = {}  # most links' states are met again and again
        self._generators = digest_of(GlobalGenerators().state)

    def of(self, world: World) -> Hashable:
        clock = world.clock
        mailboxes = (actor.mailbox for actor in clock.actors.values())
        if any(isinstance(mailbox, InlineMailbox) and mailbox.has_mail for mailbox in mailboxes):
            return object()  # which equals no other
        parts: list[Hashable] = list(map(_link_state, clock.links))
        if clock.coordinator is not None:
            parts.append(clock.coordinator.state())
        numbers = [self._numbers.setdefault(part, len(self._numbers)) for part in parts]
        return world.state.round, *numbers, *sorted(world.down_until.items()), self._objects(world)

    def _objects(self, world: World) -> Hashable:
        """A digest of the state that is in the user's own objects and variables."""
        plan = world.clock.coordinator and world.clock.coordinator.plan
        memory = digest_of(plan.planner) if plan and not plan.is_own else None
        if world.code is None:
            return memory
        found, doubt = world.code.snapshot, world.code.snapshot.doubt
        if found.may_draw and digest_of(GlobalGenerators().state) != self._generators:
            doubt = "draws from a global random generator"
        if doubt:
            self.doubt = self.doubt or f"the code {doubt}"
            return object()
        return memory, found.digest()


def _link_state(link: LinkNode) -> Hashable:
    crossing, talk = link.crossing, link.talk
    state: tuple[Any, ...] = (link.in_force.after, link.down, *link.reading()[:-2])
    state += (crossing.handed_on, crossing.pred_shift, crossing.asked, link.flow, link.began_with)
    state += (*link.awaited, link.dice.reasons, _exactly(link.dice.output))
    if isinstance(talk, RuleTalk):
        heard = [talk.relayed, *(getattr(talk.view, port, None) for port in PORTS)]
        values = tuple(map(_exactly, [talk.memory, talk.note, *(r.note for r in heard if r)]))
        state += (talk.relayed, talk.view and talk.view[:-1], values)
    elif isinstance(talk, ProtocolHost) and not is_own(link.in_force.control):
        state += (digest_of(talk.protocol),)  # a user's own is in the digest of their objects
    return state


def _exactly(value: object) -> Hashable:
    """Equal only for values that no code could tell apart, as it can 1 from True and from 1.0."""
    return value if value is None or type(value) is int else digest_of(value)
