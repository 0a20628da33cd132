"""`LinkState`: a snapshot of one link, for whoever steps or tests a run."""

import copy
from collections.abc import Sequence
from typing import Any

import attrs

from actorq.control.protocols import LinkHandle
from actorq.control.view import LinkView
from actorq.model.dynamics import Flow
from actorq.model.streets import MAPS
from actorq.protocol.link import LinkNode
from actorq.protocol.local import RuleTalk
from actorq.protocol.talk import ProtocolHost
from actorq.support.errors import InputError
from actorq.usercode import plain
from actorq.usercode.parts import attributes
from actorq.usercode.snapshot import CannotCopy
from actorq.usercode.walker import copy_data, take_apart


@attrs.frozen(kw_only=True)
class LinkState:
    """A snapshot of one link, from `Stepper.link` or `Simulation.link`.

    Attributes:
        name: The link's name.
        queue: How many agents wait on it.
        down: Whether it has crashed.
        control: The name of the control that it runs.
        flow: What it asked for in its latest round, or None if it has not decided.
        green, passed: How many slots it got in that round, and how many agents it let through.
        view, memory, note: Under a rule, what it last saw and what it has stored.
        state: Under a protocol, a copy of the instance's attributes, of your own classes. What
            cannot be copied, such as a generator, is the thing itself.
        stored: Likewise, a copy of its `LinkHandle.stored`.
        reasons, output: What it explained and announced in its latest round.
    """

    name: str
    queue: int
    down: bool
    control: str
    flow: Flow | None
    green: int
    passed: int
    memory: Any = None
    note: Any = None
    view: LinkView | None = attrs.field(default=None, repr=False)
    state: dict[str, Any] | None = None
    stored: dict[Any, Any] | None = attrs.field(default=None, repr=False)
    reasons: tuple[str, ...]
    output: Any


@attrs.frozen
class LinkStates:
    """Gives a link's state by its id. It is a class so that a fork can copy it."""

    links: Sequence[LinkNode]

    def __call__(self, id: int) -> LinkState:
        return link_state_of(self.links[id])


def link_state_of(node: LinkNode) -> LinkState:
    talk, crossing, own = node.talk, node.crossing, dict[str, Any]()
    if isinstance(talk, RuleTalk):
        view = talk.view and talk.view._replace(dice=copy.copy(node.dice))
        own = {"memory": talk.memory, "note": talk.note, "view": view}
    elif isinstance(talk, ProtocolHost):
        own = {"state": {} if talk.protocol is None else _protocol_attributes(talk)}
        own["stored"] = copy_data(talk.storage or {})
    return LinkState(
        name=node.torus.name(node.id),
        queue=crossing.queue,
        down=node.down,
        control=node.in_force.control.name,
        flow=node.flow,
        green=crossing.green,
        passed=crossing.passed,
        reasons=node.dice.reasons,
        output=plain.copy_of(node.dice.output),
        **own,
    )


def _protocol_attributes(host: ProtocolHost) -> dict[str, Any]:
    """The handle is left out, since it leads into the run."""
    values = {"self": attributes(host.protocol)}
    found = take_apart(values, shared=[LinkHandle, *MAPS], follow_code=False)
    try:
        state: dict[str, Any] = found.copy({id(host.handle): "<LinkHandle>"})[0]["self"]
    except CannotCopy as error:
        raise InputError(f"cannot show a link's state: the protocol {error}") from error
    return state
