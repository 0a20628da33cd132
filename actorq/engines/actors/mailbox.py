"""An actor's inbox, which keeps each message until the step of the round that needs it."""

import abc
from collections.abc import Sequence

import trio

from actorq.protocol import kinds
from actorq.protocol.messages import Message, Phase, Step


class Mailbox(abc.ABC):
    """Keeps a message that comes early until its step, and drops one that comes late or twice."""

    __slots__ = ("_tray",)

    def __init__(self) -> None:
        self._tray: dict[Step, dict[tuple[int, int], Message]] = {}  # then by sender and serial

    @abc.abstractmethod
    def drain(self) -> list[Message]:
        """Everything in the inbox, in the order in which it landed."""

    @abc.abstractmethod
    def take_exactly(self, step: Step, awaited: Sequence[int]) -> list[Message] | None:
        """The awaited messages, when nothing can reorder them; None if they are not all there."""

    def missing(self, step: Step, awaited: Sequence[int]) -> list[int]:
        """Empty the inbox, and list the awaited senders that have not been heard out."""
        self._file(step, self.drain())
        heard, missing = self._tray.get(step, {}), []
        for sender in awaited:
            word = heard.get((sender, 0))
            if word is None or (
                word.kind is kinds.SYNC and sum(who == sender for who, _ in heard) <= word.body
            ):
                missing.append(sender)
        return missing

    def take(self, step: Step) -> list[Message]:
        """Whatever `missing` has found of a step's messages."""
        heard = self._tray.pop(step, {})
        for skipped in [other for other in self._tray if other < step]:
            del self._tray[skipped]
        if step.phase is Phase.TALK:  # a protocol may care about the order
            return [heard[key] for key in sorted(heard)]
        return list(heard.values())

    def _file(self, step: Step, messages: list[Message]) -> None:
        for message in messages:
            if message.step >= step:
                self._tray.setdefault(message.step, {})[message.sender, message.serial] = message


class ChannelMailbox(Mailbox):
    __slots__ = ("_receive",)

    def __init__(self, inbox: trio.MemoryReceiveChannel[Message]) -> None:
        super().__init__()
        self._receive = inbox.receive_nowait

    def drain(self) -> list[Message]:
        messages = []
        try:
            while True:
                messages.append(self._receive())
        except trio.WouldBlock:
            return messages

    def take_exactly(self, step: Step, awaited: Sequence[int]) -> list[Message] | None:
        # Behind the barrier they are first in the inbox, so counting saves a raised `WouldBlock`.
        heard, receive = [], self._receive
        try:
            for _ in awaited:
                heard.append(message := receive())
                if message.step is not step:
                    break
            else:
                return heard
        except trio.WouldBlock:
            pass
        self._file(step, heard)
        return None
