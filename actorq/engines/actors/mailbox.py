"""An actor's inbox, which keeps each message until the step of the round that needs it."""

import math
from collections.abc import Sequence
from operator import attrgetter

import trio

from actorq.protocol import kinds
from actorq.protocol.messages import Mail, Message, Phase, Step

_TALK = Phase.TALK


class Mailbox:
    """Keeps a message that comes early until its step, and drops one that comes late or twice.

    Where there are no tasks, senders put their messages straight into its `tray`.
    """

    __slots__ = ("_size", "tray")

    def __init__(self, size: float = math.inf) -> None:
        self.tray: list[Message] = []
        self._size = size

    def put(self, message: Message) -> None:
        """Fill up as a channel does."""
        if len(self.tray) >= self._size:
            raise trio.WouldBlock
        self.tray.append(message)

    def drain(self) -> list[Message]:
        """Everything that it has, in the order in which it landed."""
        messages = self.tray[:]
        del self.tray[:]
        return messages

    def take(self, step: Step) -> Mail:
        """Whatever has come of a step's messages."""
        heard = {}
        for message in self.drain():
            if message.step == step:
                heard[message.sender, message.serial] = message
            elif message.step > step:
                self.tray.append(message)
        if step.phase is _TALK:  # a protocol may care about the order
            return sorted(heard.values(), key=attrgetter("sender", "serial"))
        return list(heard.values())

    def take_exactly(self, step: Step, number: int) -> Mail | None:
        """A quicker `take`, for when nothing can have reordered them. None if some are missing."""
        heard = self.tray[:number]
        try:
            if heard[0].step is not step or heard[number - 1].step is not step:
                return None
        except IndexError:
            return None if number else heard
        del self.tray[:number]
        return heard

    def put_back(self, messages: Mail) -> None:
        self.tray[:0] = messages


class ChannelMailbox(Mailbox):
    """Its inbox is a memory channel, and its tray has what it took from there too early."""

    __slots__ = ("_receive",)

    def __init__(self, inbox: trio.MemoryReceiveChannel[Message]) -> None:
        super().__init__()
        self._receive = inbox.receive_nowait

    def drain(self) -> list[Message]:
        messages, self.tray = self.tray, []
        try:
            while True:
                messages.append(self._receive())
        except trio.WouldBlock:
            return messages

    def take_exactly(self, step: Step, number: int) -> Mail | None:
        # Behind the barrier they are first in the inbox, so counting saves a raised `WouldBlock`.
        if self.tray or not number:
            return None if number else ()
        heard, receive = [], self._receive
        try:
            while number:
                heard.append(receive())
                number -= 1
            if heard[0].step is step and heard[-1].step is step:
                return heard
        except trio.WouldBlock:
            pass
        self.tray = heard
        return None


def missing(heard: Mail, awaited: Sequence[int]) -> list[int]:
    """The awaited senders that have not been heard out. A `sync` says how much to expect."""
    last_words = {message.sender: message for message in heard if not message.serial}
    return [
        sender
        for sender in awaited
        if (word := last_words.get(sender)) is None
        or (word.kind is kinds.SYNC and sum(m.sender == sender for m in heard) <= word.body)
    ]
