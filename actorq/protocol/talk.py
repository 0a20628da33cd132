"""Talk: the first part of a round, which ends in a link's flow.

A link drives every control through the same calls, those of `Talk`. Rules and plans are talk that
actorq has written, and trusts. A user's `Protocol` is talk too, inside a `ProtocolHost` that checks
what it sends and says where it went wrong.
"""

import reprlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from actorq.control import answers
from actorq.control.controls import ProtocolControl
from actorq.control.protocols import LinkHandle, Protocol
from actorq.control.view import Dice
from actorq.model.dynamics import Flow
from actorq.model.torus import Torus
from actorq.protocol import kinds
from actorq.protocol.crossing import Crossing
from actorq.protocol.fields import exactly, not_state, recorded, state_of
from actorq.protocol.messages import Agenda, Basis, Kind, Mail, Message, Phase, Step
from actorq.support.errors import (
    ActorqError,
    InputError,
    ProtocolError,
    RuleError,
    located,
    unknown,
)
from actorq.support.text import count
from actorq.usercode import plain
from actorq.usercode.parts import attributes
from actorq.usercode.walker import copy_data


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class Talker:
    """As much of a link as its talk may use: its place on the map, its queue and its round.

    `awaited` lists the senders whose one message each it needs for its next step.
    """

    torus: Torus = not_state()
    id: int = not_state()
    horizontal: bool = not_state()
    succ: int = not_state()
    pred: int = not_state()
    orth: int = not_state()
    borth: int = not_state()
    neighbours: tuple[int, ...] = not_state()

    agenda: Agenda = not_state()
    step: Step = not_state()
    awaited: Sequence[int] = recorded(key=tuple)
    crossing: Crossing = recorded(key=state_of)
    dice: Dice = recorded(key=lambda dice: (dice.reasons, exactly(dice.output)))


class Talk:
    """How a link comes to its flow. It is given what the link heard, and returns what to send."""

    __slots__ = ()

    basis: Basis

    def hop(self, link: Talker, heard: Mail) -> Mail:
        """Take the step that the link is in."""
        raise NotImplementedError

    def decide(self, link: Talker, heard: Mail) -> Flow:
        raise NotImplementedError


def _if_built_in(protocol: object) -> Hashable:
    """A user's protocol is for the walker to read, along with the code that it can reach."""
    return type(protocol).__module__.startswith("actorq.") and exactly(protocol)


class _Misuse(ProtocolError):
    """Raised into the user's code, so that its traceback has their frame."""


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class ProtocolHost(Talk):
    """Runs one instance of a `Protocol`.

    With `synchronize`, each hop ends with a `sync` to every neighbour that says how many messages
    it was sent. Without a barrier, that is how a link knows that it has heard them all.
    """

    basis: Basis = not_state()
    handle: LinkHandle = not_state()
    _control: ProtocolControl = not_state()
    _protocol_class: type[Protocol] = not_state()
    _kinds: dict[str, Kind] = not_state()
    _link: Talker = not_state()
    _synchronize: bool = not_state()

    protocol: Any = recorded(key=_if_built_in)

    stage: int = not_state()
    wants_another_stage: bool = not_state()
    _round: int = not_state()  # in which it last began to talk
    _hop: int | None = not_state()  # of a message sent now; None once the talk is over
    _serial: int = not_state()
    _sent: int = not_state()
    _outbox: list[Message] = not_state()
    _is_its_turn: bool = not_state()

    def __init__(
        self, control: ProtocolControl, kinds: dict[str, Kind], link: Talker, *, synchronize: bool
    ) -> None:
        self._control, self._protocol_class = control, control.protocol
        self._kinds, self._link = kinds, link
        self.basis, self._synchronize = Basis.PROTOCOL, synchronize
        self.handle = LinkHandle(link.torus, link.id, self, link.dice)
        self.protocol = None  # made in the link's own turn, where an error has a round
        self.stage = self._round = self._serial = self._sent = 0
        self._hop, self._outbox = None, []
        self.wants_another_stage = self._is_its_turn = False

    def hop(self, link: Talker, heard: Mail) -> Mail:
        self._outbox, link.awaited = [], ()
        if self._round == link.agenda.round:
            self._handle(heard)
            self._lull(link)
        else:
            self._start(link)
        if self._synchronize:
            sent = [receiver for message in self._outbox for receiver in message.receivers]
            for other in link.neighbours:
                sync = Message(link.step, link.id, kinds.SYNC, (other,), sent.count(other))
                self._outbox.append(sync)
            link.awaited = link.neighbours
        return self._outbox

    def answer(self, heard: Mail) -> Mail:
        """In free talk, handle messages as they land."""
        self._outbox = []
        self._handle(heard)
        return self._outbox

    def decide(self, link: Talker, heard: Mail) -> Flow:
        if self._round != link.agenda.round:  # a protocol of no hops
            self._start(link)
        self._handle(heard)
        self._hop, self._outbox, self.wants_another_stage = None, [], False
        flow = self._call("decide")
        if type(flow) is not Flow:
            what = f"returned {reprlib.repr(flow)} from decide, not a Flow"
            raise self._blame(RuleError, what, answers.definition(self._protocol_class.decide))
        return flow

    def _start(self, link: Talker) -> None:
        if self.protocol is None:
            self._make_protocol()
        self.stage = self._serial = self._sent = 0
        self._round, self._hop = link.agenda.round, 1
        self._call("start")

    def _handle(self, heard: Mail) -> None:
        """Some may be for another control, if an actor has missed a switch. They are ignored."""
        for message in heard:
            kind = message.kind
            if self._kinds.get(kind.name) is kind:
                self._hop = message.step.hop + 1
                self._call("on_" + kind.name, message.sender, plain.copy_of(message.body))

    def _lull(self, link: Talker) -> None:
        self.stage, self._hop = self.stage + 1, link.step.hop
        answer = self._call("lull")
        if answer is not None and not isinstance(answer, bool | np.bool):
            what = f"returned {reprlib.repr(answer)} from lull, not True, False or None"
            raise self._blame(RuleError, what, answers.definition(self._protocol_class.lull))
        self.wants_another_stage = bool(answer)
        if self.wants_another_stage and self.stage >= self._protocol_class.max_hops:
            what = f"still asks for another stage after {self.stage:,}, its max_hops"
            raise self._blame(ProtocolError, what, answers.definition(self._protocol_class.lull))

    def _make_protocol(self) -> None:
        # A copy of any parameters, or a list among them would be shared by all the links.
        self.protocol = self._guard(lambda: copy_data(self._control.function)())
        for setting in ("hops", "max_hops", "max_messages"):
            if setting in attributes(self.protocol):
                what = (
                    f"sets self.{setting} in __init__, but {setting} is read from the class; "
                    "set it there or, if it is state, give it another name"
                )
                raise self._blame(
                    RuleError, what, answers.definition(self._protocol_class.__init__)
                )

    # What a `LinkHandle` passes on.

    @property
    def queue(self) -> int:
        self._check_turn()
        return self._link.crossing.queue

    def send(self, to: Any, kind: str, body: Any) -> None:
        self._check_turn()
        link, limits, hop = self._link, self._protocol_class, self._hop
        receivers = link.neighbours if to is self.handle.neighbours else self._receivers(to)
        if not isinstance(kind, str) or kind not in self._kinds:
            self._refuse_kind(kind)
        try:
            body = plain.copy_of(body)
        except (plain.NotPlain, RecursionError) as error:
            held = f"a {error}" if isinstance(error, plain.NotPlain) else "itself"
            raise _Misuse(
                f"sent {kind!r} with a body that holds {held}; "
                "use numbers, strings, tuples, lists, sets, dicts, arrays and data classes"
            ) from None
        if not receivers:
            return
        if hop is None:
            raise _Misuse(f"sent {kind!r} from decide, when the talk is over")
        if limits.hops is not None and hop > limits.hops:
            raise _Misuse(f"sent {kind!r} in hop {hop}, but declares {count(limits.hops, 'hop')}")
        self._sent += len(receivers)
        if hop > limits.max_hops:
            self._refuse_as_endless(kind, f"{limits.max_hops:,} hops", "max_hops")
        if self._sent > limits.max_messages:
            self._refuse_as_endless(kind, f"{limits.max_messages:,} messages", "max_messages")
        self._serial += 1
        step = Step(link.agenda.round, Phase.TALK, hop)
        message = Message(step, link.id, self._kinds[kind], receivers, body, self._serial)
        self._outbox.append(message)

    def _receivers(self, to: Any) -> tuple[int, ...]:
        link, receivers = self._link, set()
        for each in to if isinstance(to, Iterable) and not isinstance(to, str) else [to]:
            try:
                is_neighbour = type(each) is int and each in link.neighbours
                receiver = each if is_neighbour else link.torus.id(each)
            except InputError as error:
                raise _Misuse(f"sent a message to {reprlib.repr(each)}: {error}") from None
            if receiver not in link.neighbours:
                names = ", ".join(map(link.torus.name, link.neighbours))
                stranger = link.torus.name(receiver)
                raise _Misuse(f"sent a message to {stranger}, but its neighbours are {names}")
            receivers.add(receiver)
        return tuple(sorted(receivers))

    def _refuse_kind(self, kind: object) -> NoReturn:
        if not isinstance(kind, str):
            raise _Misuse(f"gave {reprlib.repr(kind)} as a kind; call send(to, kind, body)")
        hint = f" ({unknown('kind', kind, self._kinds)})" if self._kinds else ""
        raise _Misuse(f"sent {kind!r}, but {self._protocol_class.__name__} has no on_{kind}{hint}")

    def _refuse_as_endless(self, kind: str, limit: str, setting: str) -> NoReturn:
        raise _Misuse(
            f"sent {kind!r} past the limit of {limit} in one round; "
            f"if the talk does end, raise {self._protocol_class.__name__}.{setting}"
        )

    def _check_turn(self) -> None:
        if not self._is_its_turn:
            raise _Misuse(f"used {self.handle!r} outside that link's own turn")

    def _call(self, method: str, *arguments: Any) -> Any:
        function = getattr(self.protocol, method)
        if not callable(function):
            what = f"keeps state in self.{method}, which hides its method of that name"
            raise self._blame(RuleError, what, [])
        return self._guard(function, self.handle, *arguments)

    def _guard(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._is_its_turn = True
        try:
            return function(*arguments)
        except _Misuse as error:
            raise self._blame(ProtocolError, str(error), answers.frames(error)) from None
        except answers.FAILURES as error:
            what = f"raised {answers.summary(error)}"
            raise self._blame(RuleError, what, answers.frames(error)) from error
        finally:
            self._is_its_turn = False

    def _blame(self, kind: type[ActorqError], what: str, frames: list[str]) -> ActorqError:
        name, round = self._link.torus.name(self._link.id), self._link.agenda.round
        opening = f"protocol {self._control.name} on link {name} in round {round} {what}"
        return located(kind("\n".join([opening, *frames])), round, name)
