"""One state of an exhaustive search: the actors between two rounds, to copy, play and compare."""

import hashlib
import inspect
import random
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from actorq.control.survey import Survey
from actorq.engines.actors.barrier_clock import BarrierClock
from actorq.engines.actors.copying import copy_run
from actorq.engines.actors.envelopes import Envelope
from actorq.engines.actors.inline import InlineMailbox, at_once
from actorq.engines.actors.intercepts import Match
from actorq.engines.actors.playing import make_links
from actorq.model.torus import PORTS
from actorq.protocol.link import LinkNode
from actorq.protocol.local import RuleTalk
from actorq.protocol.subclassing import Link, SubclassedNode
from actorq.protocol.talk import ProtocolHost
from actorq.record.invariants import violations
from actorq.record.state import State
from actorq.scenario.faults import actor_id
from actorq.scenario.scenario import Scenario, schedule_of
from actorq.scenario.script import Crash, Fault, MessageFault
from actorq.scenario.users_code import users_pieces
from actorq.testing.properties import Claims, Moment
from actorq.usercode import plain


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

    def copy(self) -> "World":
        twin, properties = copy_run(self, self.scenario, self.clock, self.claims.properties)
        twin.claims = self.claims.with_properties(properties)
        return twin

    @property
    def moment(self) -> Moment:
        return Moment(self.scenario, self.state, self.clock.links)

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
        before, self.state = self.state, at_once(clock.play(round))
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
        self._generators = _global_generators()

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

    def check_untouched(self, world: World, key: Hashable) -> None:
        """A world that is never played changes only through something that its copies share."""
        if self.doubt is None and self.of(world) != key:
            self.doubt = self.doubt or (
                "the code keeps state that all runs share, "
                "such as in a module that it imports inside a function"
            )

    def _objects(self, world: World) -> Hashable:
        """A digest of the state that protocols, plans and users' code keep in their own objects."""
        clock = world.clock
        kept: list[Any] = [piece for _, piece in users_pieces(world.scenario)]
        kept += world.claims.properties
        for link in clock.links:
            if isinstance(link, SubclassedNode):
                kept += [type(link.link), sorted(link.own_attributes().items())]
            if isinstance(link.talk, ProtocolHost):
                instance = link.talk.protocol
                kept.append(instance and sorted(plain.attributes(instance).items()))
        if clock.coordinator is not None and clock.coordinator.plan is not None:
            plan = clock.coordinator.plan
            if plan.is_own or not inspect.isfunction(plan.planner):  # actorq's keep nothing
                kept.append(plan.planner)
        if not kept:
            return None
        survey = Survey()
        text = survey.describe(kept) + survey.finish() + repr(survey.generators)
        if survey.generators and _global_generators() != self._generators:
            survey.blind = "draws from a global random generator"
        if survey.blind:
            self.doubt = self.doubt or f"the code {survey.blind}"
            return object()
        return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()


def _link_state(link: LinkNode) -> Hashable:
    crossing, talk = link.crossing, link.talk
    state: tuple[Any, ...] = (link.in_force.after, link.down, *link.reading()[:-2])
    state += (crossing.handed_on, crossing.pred_shift, crossing.asked, link.flow, link.began_with)
    state += (*link.awaited, link.dice.reasons, repr(plain.as_json(link.dice.output)))
    if isinstance(talk, RuleTalk):
        heard = [talk.relayed, *(getattr(talk.view, port, None) for port in PORTS)]
        # As text, since a rule could tell 1 from True and from 1.0.
        values = repr([talk.memory, talk.note, *(relay.note for relay in heard if relay)])
        state += (talk.relayed, talk.view and talk.view[:-1], values)
    return state


def _global_generators() -> int:
    numpy_state: Any = np.random.get_state()  # noqa: NPY002
    return hash((random.getstate(), numpy_state[1].tobytes(), numpy_state[2]))
