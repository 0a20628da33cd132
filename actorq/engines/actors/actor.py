"""An actor: a link or the coordinator, with its inbox and its channels to those it may address."""

from collections.abc import Callable
from functools import cache

import trio

from actorq.engines.actors.journal import Journal
from actorq.engines.actors.network import Network, Ports
from actorq.protocol.coordinator import Coordinator
from actorq.protocol.link import Link
from actorq.protocol.messages import PHASES, STEPS, Agenda, Heard, Message, Outbox, Phase

_MEASURE = int(Phase.MEASURE)


@cache
def _handlers(kind: type) -> tuple[Callable[[Link | Coordinator, Heard], Outbox], ...]:
    return tuple(getattr(kind, f"on_{phase}") for phase in PHASES)


class Actor:
    """`step` is the last phase in which it spoke, and so the one whose messages it awaits."""

    __slots__ = (
        *("id", "node", "step", "down", "ports"),
        *("_receive", "_tray", "_handlers", "_network", "_journal"),
    )

    def __init__(
        self,
        node: Link | Coordinator,
        inbox: trio.MemoryReceiveChannel[Message],
        ports: Ports,
        network: Network,
        journal: Journal | None,
    ) -> None:
        self.id, self.node, self.ports = node.id, node, ports
        self.step, self.down = _MEASURE, False
        self._receive = inbox.receive_nowait
        self._tray: dict[int, dict[int, Message]] = {}  # taken from the inbox and not yet due
        kind: type = type(node)
        self._handlers = _handlers(kind)
        self._network, self._journal = network, journal

    def speak(self, step: int, agenda: Agenda, heard: Heard) -> None:
        """End one phase on what was heard in it, and begin the phase `step`."""
        node, phase = self.node, step % STEPS
        if heard and self._journal is not None:
            self._journal.reads.append((self.step, self.id, heard))
        self.step = step
        if not phase:
            node.agenda, self.down = agenda, self.id in agenda.down
        if self.down:
            node.while_down(last_phase=phase == _MEASURE)
            return
        for kind, receivers, body in self._handlers[phase](node, heard) or ():
            self._network.send(Message(step, self.id, kind, receivers, body), self.ports)

    def take_exactly(self) -> Heard | None:
        """The awaited messages, when nothing can reorder them; None if the inbox ran out.

        Behind the barrier they are first in the inbox, so counting saves a raised `WouldBlock`.
        """
        heard, receive, step = {}, self._receive, self.step
        try:
            for _ in self.node.awaited:
                message = receive()
                if message.step != step:
                    self._file(message)
                    raise trio.WouldBlock
                heard[message.sender] = message
        except trio.WouldBlock:
            self._tray.setdefault(self.step, {}).update(heard)
            return None
        return heard

    def drain(self) -> list[Message]:
        """Everything in the inbox."""
        messages = []
        try:
            while True:
                messages.append(self._receive())
        except trio.WouldBlock:
            return messages

    def missing(self) -> list[int]:
        """Empty the inbox, and list the awaited senders that have not been heard."""
        for message in self.drain():
            self._file(message)
        heard = self._tray.get(self.step, ())
        return [sender for sender in self.node.awaited if sender not in heard]

    def take(self) -> Heard:
        """Whatever `missing` has found of this phase's messages."""
        return self._tray.pop(self.step, {})

    def _file(self, message: Message) -> None:
        if message.step >= self.step:  # anything older is a late duplicate
            self._tray.setdefault(message.step, {})[message.sender] = message
