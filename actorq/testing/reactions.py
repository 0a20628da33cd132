"""What one link does on one event of free talk, worked out once and then looked up.

A link's handlers see only its own state and the event. So the search of every order never plays the
talk of all links together. It numbers each link's states and events, and runs the user's code only
for a pair of the two that it has not met, on a copy of a world that stands just before the talk.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from actorq.control.protocols import LinkHandle
from actorq.model.streets import MAPS
from actorq.protocol import kinds
from actorq.protocol.fields import exactly
from actorq.protocol.link import LinkNode
from actorq.protocol.messages import Mail, Message, Phase, Step
from actorq.protocol.talk import ProtocolHost
from actorq.scenario.scenario import users_code
from actorq.support.errors import ProtocolError, RuleError
from actorq.testing.branches import Branch, Keys
from actorq.usercode.walker import take_apart

_SHARES = "the handlers change state that links share, so the search cannot tell orders apart"


class Event(NamedTuple):
    """A message, a timeout whose `body` is the timer's name, or else the start or a lull."""

    kind: str | None = None
    sender: int | None = None
    body: Any = None


PROMPT = 0  # the number of the event that is the start, or a lull


class Reaction(NamedTuple):
    """States and events go by number. `state` is None if the user's code failed."""

    state: int | None
    sent: tuple[tuple[int, int], ...] = ()  # each a receiver and an event
    timers: tuple[tuple[int, int | None], ...] = ()  # each an event, and ticks or None to cancel
    wants_a_lull: bool = False  # it has asked for one, or has sent something, heard or not


class _Origin(NamedTuple):
    """How to bring a link into some state."""

    copy: Callable[[], Branch]
    link: int
    events: tuple[tuple[int, int], ...]  # each with the tick at which it came


class Reactions:
    """`on_work` is called whenever the user's code must be run, and may raise to end the search."""

    def __init__(self, keys: Keys, on_work: Callable[[], object]) -> None:
        self._keys, self._on_work = keys, on_work
        self.events = [Event()]
        self._event_numbers: dict[Hashable, int] = {}
        self._origins: list[_Origin] = []
        self._state_numbers: dict[Hashable, int] = {}
        self._known: dict[tuple[int, int, int], Reaction] = {}

    def states_in(self, branch: Branch) -> tuple[int, ...]:
        """The number of each link's state, in a world that stands just before the talk."""
        copy, links = branch.copies(), range(len(branch.world.clock.links))
        with branch.world.own_variables():
            return tuple(self._number(branch, _Origin(copy, link, ())) for link in links)

    def to(self, state: int, event: int, now: int) -> Reaction:
        if (reaction := self._known.get(key := (state, event, now))) is None:
            reaction = self._known[key] = self._work_out(state, event, now)
        return reaction

    def _work_out(self, state: int, event: int, now: int) -> Reaction:
        self._on_work()
        origin = self._origins[state]
        origin = origin._replace(events=(*origin.events, (event, now)))
        branch = origin.copy()
        clock = branch.world.clock
        node = clock.links[origin.link]
        with branch.world.own_variables():
            shared = _digest(branch, {})
            try:
                for each, tick in origin.events:
                    clock.network.time.now = tick
                    outbox = self._handle(node, self.events[each])
            except (RuleError, ProtocolError):
                return Reaction(None)
            finally:
                self._keys.check_clocks(branch)
            if _digest(branch, {}) != shared:
                self._keys.doubt_about_orders = _SHARES
            after = self._number(branch, origin)
        sent, timers = list[tuple[int, int]](), list[tuple[int, int | None]]()
        for m in outbox:
            if m.kind is kinds.TIMER:
                timers.append((self._event(m.kind.name, node.id, m.body.name), m.body.ticks))
            else:
                event = self._event(m.kind.name, node.id, m.body)
                sent += ((to, event) for to in m.receivers if _hears(clock.links[to], node))
        asks = isinstance(node.talk, ProtocolHost) and node.talk.wants_another_stage
        return Reaction(after, tuple(sent), tuple(timers), asks or len(outbox) > len(timers))

    def _handle(self, node: LinkNode, event: Event) -> Mail:
        step, host = Step(node.agenda.round, Phase.TALK), node.talk
        if event.kind is None or event.sender is None or not isinstance(host, ProtocolHost):
            return node.prompt(step)
        if event.kind == kinds.TIMER.name:
            return node.react(step, [host.timers[event.body]])
        kind = node.setup.own_kinds[node.in_force.after][event.kind]
        return node.react(step, [Message(step, event.sender, kind, (node.id,), event.body)])

    def _event(self, kind: str, sender: int, body: Any) -> int:
        key = kind, sender, body if kind == kinds.TIMER.name else exactly(body)
        if key not in self._event_numbers:
            self._event_numbers[key] = len(self.events)
            self.events.append(Event(kind, sender, body))
        return self._event_numbers[key]

    def _number(self, branch: Branch, origin: _Origin) -> int:
        """States get one number if nothing that a handler, `decide` or a property reads differs."""
        links = branch.world.clock.links
        node, host = links[origin.link], links[origin.link].talk
        key: tuple[Any, ...] = (node.id, node.agenda.round, node.down, node.in_force.after)
        if isinstance(host, ProtocolHost):
            dice, hearers = node.dice, [_hears(links[other], node) for other in node.neighbours]
            key += (node.crossing.queue, *hearers, dice.rolls, dice.reasons, exactly(dice.output))
            timers = frozenset((name, exactly(name)) for name in host.timers)
            key += (origin.events and (host.stage, host.wants_another_stage), timers)
            key += (_digest(branch, {"its state": (host.protocol, host.storage)}),)
        if key not in self._state_numbers:
            self._state_numbers[key] = len(self._origins)
            self._origins.append(origin)
        return self._state_numbers[key]


def _hears(receiver: LinkNode, sender: LinkNode) -> bool:
    return not receiver.down and receiver.in_force is sender.in_force


def _digest(branch: Branch, more: dict[str, object]) -> str:
    """Of the user's code with its variables, and of some more values."""
    code = users_code(branch.world.clock.scenario) | more
    return take_apart(code, shared=[LinkHandle, *MAPS]).digest()
