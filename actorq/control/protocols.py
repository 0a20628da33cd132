"""`Protocol`: a control whose links exchange messages of their own before they decide."""

import inspect
import typing
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar

from actorq.control.view import Dice
from actorq.model.dynamics import Flow
from actorq.model.maps import Map
from actorq.support.errors import InputError, whole
from actorq.support.signatures import signature

# A trace or a test could not tell such a message of a user's from actorq's own.
RESERVED_KINDS = ("request", "agree", "transfer", "turn", "switch", "switched", "sync")


class Protocol:
    """The base of a distributed algorithm that decides who gets green.

    Give a subclass as a scenario's `control`. actorq makes one instance for each link, and a new
    one after a crash or a switch. Its attributes are that link's state, and last from round to
    round. A round is talk, then crossing:

    1. `start` is called on every link, and may send messages to the link's neighbours.
    2. For each message of kind ``KIND``, the receiver's ``on_KIND(link, sender, body)`` is
       called, and may send more. So may ``timeout(link, name)``, which is called when a timer of
       `LinkHandle.set_timer` runs out.
    3. When no message is in flight and no timer is pending, `lull` is called on every link, and may
       begin a further stage.
    4. `decide` says what the link asks for, and actorq moves the agents.

    Every method is optional, and is given a `LinkHandle`. In this example all the links learn the
    longest queue, and those that hold it take both green slots::

        class Longest(actorq.Protocol):
            def start(self, link):
                self.best = link.queue
                link.send(link.neighbours, "longest", self.best)

            def on_longest(self, link, sender, value):
                if value > self.best:
                    self.best = value
                    link.send(link.neighbours, "longest", value)

            def decide(self, link):
                return actorq.Flow.FORWARD if link.queue == self.best else actorq.Flow.HOLD

    Attributes:
        hops: None, to talk until no message is in flight. Under a delay each message is then
            handled as it lands, so messages can overtake one another. Or a number, to talk in
            lockstep for exactly that many hops: every message of one hop is handled, by sender,
            before any of the next, and delays and duplicates change nothing.
        max_hops: The most hops in one round. Sending past it raises `ProtocolError`.
        max_messages: The same for the messages that one link sends in one round.
    """

    __slots__ = ()

    hops: ClassVar[int | None] = None
    max_hops: ClassVar[int] = 10_000
    max_messages: ClassVar[int] = 2_000

    def start(self, link: "LinkHandle") -> None:
        """Override this to begin each round's talk, usually by sending messages."""

    def lull(self, link: "LinkHandle") -> bool | None:
        """Override this to begin a further stage of talk once no message is in flight.

        In lockstep it is called between one hop and the next. It is the clock that sees a lull,
        which no link could do from its messages alone.

        Returns:
            True to ask for another lull. Free talk ends at the first lull in which no link sends a
                message or returns True.
        """
        return None

    def decide(self, link: "LinkHandle") -> Flow:
        """Override this to return a `Flow` once the talk is over. The default is ``Flow.HOLD``."""
        return Flow.HOLD


class Host(typing.Protocol):
    """The part of actorq that runs one link's protocol."""

    stage: int

    @property
    def queue(self) -> int: ...

    @property
    def now(self) -> int: ...

    @property
    def stored(self) -> dict[Any, Any]: ...

    def send(self, to: Any, kind: str, body: Any) -> None: ...

    def set_timer(self, name: Any, ticks: Any) -> None: ...

    def cancel_timer(self, name: Any) -> None: ...


class LinkHandle:
    """All that a `Protocol` can see and do on its link. Nothing here leads to another's state.

    Attributes:
        id: The link's id. ``link.torus.name(link.id)`` is its name.
        horizontal: As in a `LinkView`.
        torus: The map, of whatever kind, with every link's name and neighbours, and no queues.
        succ, pred, orth, borth: The ids of its four conflict neighbours, or None for one that
            the map lacks.
        neighbours: The same ids in order, each once and with no None. In a ring of two, `succ` is
            `pred`.
    """

    __slots__ = (
        *("id", "horizontal", "torus", "succ", "pred", "orth", "borth", "neighbours"),
        *("_host", "_dice"),
    )

    def __init__(self, torus: Map, id: int, host: Host, dice: Dice) -> None:
        self.torus, self.id, self.horizontal = torus, id, torus.horizontal.item(id)
        self.succ, self.pred, self.orth, self.borth = around = torus.neighbours(id)
        self.neighbours = tuple(sorted(set(around) - {None}))
        self._host, self._dice = host, dice

    def __repr__(self) -> str:
        return f"<LinkHandle {self.torus.name(self.id)}>"

    @property
    def queue(self) -> int:
        """The number of agents that wait on this link. It does not change during the talk."""
        return self._host.queue

    @property
    def round(self) -> int:
        """The number of this round, from 1. While a protocol reads it, no loop can be proved."""
        return self._dice.round

    @property
    def stage(self) -> int:
        """How many lulls this round has had: 0 in `start`, and 1 from the first `lull` on."""
        return self._host.stage

    @property
    def now(self) -> int:
        """The link's own clock, in ticks. While a protocol reads it, no loop can be proved.

        It is simulated time, but under free timing each junction's runs a little fast or slow.
        """
        return self._host.now

    @property
    def stored(self) -> dict[Any, Any]:
        """A dict that survives a crash, for plain data such as a message's body may be.

        It is empty at first, and again when another control takes over.
        """
        return self._host.stored

    def send(self, to: int | str | Iterable[int | str], kind: str, body: Any = None) -> None:
        """Send a message, which each receiver handles in its method ``on_KIND``.

        Args:
            to: One neighbour or several, by id or name.
            kind: The kind of message, such as ``"longest"`` for ``on_longest``.
            body: What it says, made of numbers, strings, None, enums, tuples, lists, sets, dicts,
                NumPy arrays and data classes. Each receiver gets a copy of it as it is now.

        Raises:
            ProtocolError: If a receiver is no neighbour, the protocol has no handler for `kind`,
                the body holds anything else, or the talk is over or past its limits.
        """
        self._host.send(to, kind, body)

    def set_timer(self, name: Hashable, ticks: float) -> None:
        """Have the protocol's method ``timeout(link, name)`` called after some `ticks` of `now`.

        It replaces any timer of that name. Messages that land in the same tick are handled first.
        A crash cancels it, and so does the end of the talk unless timing is free.

        Args:
            name: A string, a number, or a tuple of them such as ``("resend", 3)``.
            ticks: More than 0, and up to 1,000,000. A fraction is rounded up.

        Raises:
            ProtocolError: If the protocol has no ``timeout``, declares `Protocol.hops`, or is in
                `Protocol.decide`, or an argument is anything else.
        """
        self._host.set_timer(name, ticks)

    def cancel_timer(self, name: Hashable) -> None:
        """Stop the timer of that `name`, if there is one."""
        self._host.cancel_timer(name)

    def random(self) -> float:
        """Draw a number in [0, 1), fixed by the seed, round, link and the draws before it."""
        return self._dice.roll()

    def explain(self, reason: str) -> None:
        """Give a reason, in words, for this round's decision. `Trace.why` shows every one."""
        self._dice.explain(reason)

    def announce(self, output: Any) -> None:
        """Declare an output, such as ``"optimal"``, to the trace and to `Result.outputs`.

        No other link hears it. Of several in one round, the last counts. It must be plain data,
        like the body of a message, and anything else raises `TypeError`.
        """
        self._dice.announce(output)


def kinds_of(protocol: type[Protocol]) -> list[str]:
    """The kinds of message that a protocol has handlers for."""
    names = (name for name in dir(protocol) if name.startswith("on_"))
    return [name.removeprefix("on_") for name in names if callable(getattr(protocol, name))]


def check_protocol(protocol: type[Protocol]) -> None:
    """Refuse, before any run, a class that actorq could not call."""
    name = protocol.__name__
    if protocol.hops is not None:
        whole(f"{name}.hops", protocol.hops, 0, 10_000)
    for limit in ("max_hops", "max_messages"):
        whole(f"{name}.{limit}", getattr(protocol, limit), 1, 10**9)
    methods = {hook: ["self", "link"] for hook in ("start", "lull", "decide")}
    for kind in kinds_of(protocol):
        if kind == "lull":
            raise InputError(f"{name}.on_lull would handle a message; the hook is called lull")
        if kind in RESERVED_KINDS:
            raise InputError(
                f"{name}.on_{kind}: actorq sends {kind!r} messages itself; choose another name"
            )
        methods[f"on_{kind}"] = ["self", "link", "sender", "body"]
    for method, parameters in methods.items():
        function = getattr(protocol, method)
        if not callable(function):
            raise InputError(f"{name}.{method} must be a method, not {function!r}")
        if suspends(function):
            raise InputError(f"{name}.{method} must be a plain method, with no async or yield")
        if inspect.isfunction(inspect.getattr_static(protocol, method)):
            try:
                signature(function).bind(*parameters)
            except TypeError:
                raise InputError(f"{name}.{method} must take ({', '.join(parameters)})") from None


def suspends(function: Any) -> bool:
    """Whether a call would return without running the function's body."""
    tests = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    return any(test(function) for test in tests)
