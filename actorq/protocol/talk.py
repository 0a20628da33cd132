"""Talk: the first part of a round, which ends in a link's flow.

A link drives every control through the same calls, those of `Talk`. Rules and plans are talk that
actorq has written, and trusts. A user's `Protocol` is talk too, inside a `ProtocolHost` that checks
what it sends and says where it went wrong.
"""

import math
import numbers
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
from actorq.model.maps import Map
from actorq.protocol import kinds
from actorq.protocol.crossing import Crossing
from actorq.protocol.fields import exactly, not_state, recorded, state_of
from actorq.protocol.messages import Agenda, Basis, Kind, Mail, Message, Phase, Step
from actorq.protocol.timers import OwnClock, Timer
from actorq.scenario.script import MAX_DELAY, Corrupt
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
from actorq.usercode.parts import attributes, is_fixed
from actorq.usercode.walker import copy_data

_USE_PLAIN = "use numbers, strings, tuples, lists, sets, dicts, arrays and data classes"


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class Talker:
    """As much of a link as its talk may use: its place on the map, its queue and its round.

    `awaited` lists the senders whose one message each it needs for its next step.
    """

    torus: Map = not_state()
    id: int = not_state()
    horizontal: bool = not_state()
    succ: int = not_state()
    pred: int = not_state()
    orth: int = not_state()
    borth: int = not_state()
    neighbours: tuple[int, ...] = not_state()

    clock: OwnClock = not_state()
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


def _not_plain_in(value: object) -> str | None:
    """Words for the first thing in it that is not plain data."""
    try:
        plain.copy_of(value)
    except plain.NotPlain as error:
        return f"a {error}"
    except RecursionError:
        return "itself"
    return None


class _Misuse(ProtocolError):
    """Raised into the user's code, so that its traceback has their frame."""


@attrs.define(init=False, eq=False, repr=False, weakref_slot=False)
class ProtocolHost(Talk):
    """Runs one instance of a `Protocol`.

    Under neighbours timing, each hop ends with a `sync` to every neighbour that says how many
    messages it was sent. Without a barrier, that is how a link knows that it has heard them all.
    """

    basis: Basis = not_state()
    handle: LinkHandle = not_state()
    _control: ProtocolControl = not_state()
    _protocol_class: type[Protocol] = not_state()
    _kinds: dict[str, Kind] = not_state()
    _link: Talker = not_state()
    _synchronize: bool = not_state()
    _timers_last: bool = not_state()  # beyond the talk

    protocol: Any = recorded(key=_if_built_in)

    storage: dict[Any, Any] | None = not_state()  # the walker reads it; None until it is used
    timers: dict[Hashable, Message] = not_state()  # only under free timing does one outlast talk
    read_its_clock: bool = not_state()  # in this round
    stage: int = not_state()
    wants_another_stage: bool = not_state()
    _round: int = not_state()  # in which it last began to talk
    _hop: int | None = not_state()  # of a message sent now; None once the talk is over
    _serial: int = not_state()
    _sent: int = not_state()
    _timeouts: int = not_state()
    _timing_out: Timer | None = not_state()  # while its handler runs
    _late_output: Any = not_state()  # announced after the round was recorded
    _outbox: list[Message] = not_state()
    _is_its_turn: bool = not_state()

    def __init__(
        self, control: ProtocolControl, kinds: dict[str, Kind], link: Talker, timing: str
    ) -> None:
        self._control, self._protocol_class = control, control.protocol
        self._kinds, self._link = kinds, link
        self.basis = Basis.PROTOCOL
        self._synchronize, self._timers_last = timing == "neighbours", timing == "free"
        self.handle = LinkHandle(link.torus, link.id, self, link.dice)
        self.protocol = None  # made in the link's own turn, where an error has a round
        self.stage = self._round = self._serial = self._sent = self._timeouts = 0
        self._hop, self._outbox, self.timers = None, [], {}
        self.storage = self._timing_out = self._late_output = None
        self.wants_another_stage = self._is_its_turn = self.read_its_clock = False

    def hop(self, link: Talker, heard: Mail) -> Mail:
        link.awaited = ()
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
        return self._take_outbox()

    def answer(self, heard: Mail) -> Mail:
        """In free talk, handle messages as they land, and timers as they run out."""
        dice, output = self._link.dice, self._link.dice.output
        self._handle(heard)
        if self._link.step.phase is Phase.MEASURE and dice.output is not output:
            self._late_output = dice.output  # which only free timing allows
        return self._take_outbox()

    def _take_outbox(self) -> Mail:
        """A timer that `decide` has cancelled waits here until the link next takes a turn."""
        outbox, self._outbox = self._outbox, []
        return outbox

    def decide(self, link: Talker, heard: Mail) -> Flow:
        if self._round != link.agenda.round:  # a protocol of no hops
            self._start(link)
        self._handle(heard)
        self._hop, self.wants_another_stage = None, False
        if not self._timers_last:
            self.timers.clear()
        flow = self._call("decide")
        if type(flow) is not Flow:
            what = f"returned {reprlib.repr(flow)} from decide, not a Flow"
            raise self._blame(RuleError, what, answers.definition(self._protocol_class.decide))
        if self.storage and (held := _not_plain_in(self.storage)):
            raise self._blame(ProtocolError, f"keeps {held} in link.stored; {_USE_PLAIN}", [])
        return flow

    def _start(self, link: Talker) -> None:
        if self.protocol is None:
            self._make_protocol()
        for fault in link.agenda.corruptions.get(link.id, ()):
            self._corrupt(fault)
        self.stage = self._serial = self._sent = self._timeouts = 0
        self.read_its_clock = False
        link.dice.output, self._late_output = self._late_output, None
        self._round, self._hop = link.agenda.round, 1
        self._call("start")

    def _corrupt(self, fault: Corrupt) -> None:
        for name, value in fault.attributes(self._control.name).items():
            if name not in (held := attributes(self.protocol)) and not hasattr(self.protocol, name):
                hint = unknown("attribute", name, held) if held else "it has no attributes yet"
                raise InputError(f"{fault!r} does not fit {self._control.name}: {hint}")
            self._guard(setattr, self.protocol, name, value)

    def _handle(self, heard: Mail) -> None:
        """Some may be for another control, if an actor has missed a switch. They are ignored."""
        for message in heard:
            kind = message.kind
            # Under free timing a chain of replies may go on for ever, so each round counts anew.
            self._hop = 1 + (message.step.hop if message.step.round == self._round else 1)
            if self._kinds.get(kind.name) is kind:
                self._call("on_" + kind.name, message.sender, plain.copy_of(message.body))
            elif kind is kinds.TIMER and self.timers.get(message.body.name) is message:
                self._time_out(message.body)

    def _time_out(self, timer: Timer) -> None:
        del self.timers[timer.name]
        self._timeouts, self._timing_out = self._timeouts + 1, timer
        if self._timeouts > (most := self._protocol_class.max_messages):
            what = self._endless("had a timeout", f"{most:,} timeouts", "max_messages")
            raise self._blame(ProtocolError, what, [])
        self._call("timeout", timer.name)
        self._timing_out = None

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
        link = self._link
        return link.agenda.lies.get(link.id, link.crossing.queue)

    @property
    def now(self) -> int:
        self._check_turn()
        self.read_its_clock = True
        return self._link.clock.now

    @property
    def stored(self) -> dict[Any, Any]:
        self._check_turn()
        if self.storage is None:
            self.storage = {}
        return self.storage

    def set_timer(self, name: Any, ticks: Any) -> None:
        self._check_timer(name)
        owner, opening = self._protocol_class.__name__, f"set the timer {reprlib.repr(name)}"
        if not self._control.has_timeout or not callable(self.protocol.timeout):
            raise _Misuse(f"{opening}, but {owner} has no plain method timeout(self, link, name)")
        if not self._control.talks_freely:
            raise _Misuse(f"{opening}, but talk in lockstep takes no time; remove {owner}.hops")
        if not (isinstance(ticks, numbers.Real) and 0 < float(ticks) <= MAX_DELAY):
            allowed = f"above 0 and up to {MAX_DELAY:,}"
            raise _Misuse(f"{opening} for {reprlib.repr(ticks)} ticks, which must be {allowed}")
        if self._hop is None:
            raise _Misuse(f"{opening} from decide, when the talk is over")
        whole = math.ceil(float(ticks))
        timer = Timer(name, name in self.timers, whole, self._link.clock.after(whole))
        self.timers[name] = self._post(kinds.TIMER, (self._link.id,), timer)

    def cancel_timer(self, name: Any) -> None:
        self._check_timer(name)
        if self.timers.pop(name, None):
            self._post(kinds.TIMER, (self._link.id,), Timer(name, replaces=True))

    def _check_timer(self, name: Any) -> None:
        self._check_turn()
        if not is_fixed(name) or name != name:
            raise _Misuse(f"named a timer {reprlib.repr(name)}; use a string, a number or a tuple")

    def _post(self, kind: Kind, receivers: Sequence[int], body: Any) -> Message:
        self._serial += 1
        step = Step(self._round, Phase.TALK, self._hop or 1)
        self._outbox.append(Message(step, self._link.id, kind, receivers, body, self._serial))
        return self._outbox[-1]

    def send(self, to: Any, kind: str, body: Any) -> None:
        self._check_turn()
        link, limits, hop = self._link, self._protocol_class, self._hop
        receivers = link.neighbours if to is self.handle.neighbours else self._receivers(to)
        if not isinstance(kind, str) or kind not in self._kinds:
            self._refuse_kind(kind)
        try:
            body = plain.copy_of(body)
        except (plain.NotPlain, RecursionError):
            held = _not_plain_in(body)
            raise _Misuse(f"sent {kind!r} with a body that holds {held}; {_USE_PLAIN}") from None
        if not receivers:
            return
        if hop is None:
            raise _Misuse(f"sent {kind!r} from decide, when the talk is over")
        if limits.hops is not None and hop > limits.hops:
            raise _Misuse(f"sent {kind!r} in hop {hop}, but declares {count(limits.hops, 'hop')}")
        self._sent += len(receivers)
        if hop > limits.max_hops:
            raise _Misuse(self._endless(f"sent {kind!r}", f"{limits.max_hops:,} hops", "max_hops"))
        if self._sent > limits.max_messages:
            limit = f"{limits.max_messages:,} messages"
            raise _Misuse(self._endless(f"sent {kind!r}", limit, "max_messages"))
        self._post(self._kinds[kind], receivers, body)

    def _receivers(self, to: Any) -> tuple[int, ...]:
        link, receivers = self._link, set()
        for each in to if isinstance(to, Iterable) and not isinstance(to, str) else [to]:
            if each is None and link.torus.has_gaps:
                advice = (
                    "on this map succ, pred, orth and borth may be None, but neighbours has none"
                )
                raise _Misuse(f"sent a message to None; {advice}")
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

    def _endless(self, deed: str, limit: str, setting: str) -> str:
        advice = f"if the talk does end, raise {self._protocol_class.__name__}.{setting}"
        if timers := [self._timing_out.name] if self._timing_out else list(self.timers):
            deed += f", with the timer {reprlib.repr(timers[0])} set again and again,"
            advice = (
                f"stop setting it, or give the talk a deadline with Timing(talk=...), or {advice}"
            )
        return f"{deed} past the limit of {limit} in one round; {advice}"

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
