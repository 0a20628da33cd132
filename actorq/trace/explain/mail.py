"""One round's messages in words, filed by who heard them and who sent them.

`why` fills this with the messages about one link, and the viewer with all of them. A round has
far fewer different messages than messages, so each is read and worded once.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import Phase
from actorq.scenario.faults import COORDINATOR
from actorq.trace.export.wording import gist, remarks
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.schema import USED_IN, MessageRow

TALK = "talk"  # what a protocol's messages are filed under, whatever their kind
_TOTALS = ("transfer", "turn")


class Wording(NamedTuple):
    """The words for all the messages that differ only in their actors and order of landing."""

    record: MessageRecord  # the first of them
    words: str
    remarks: str
    kind: str  # or `TALK`
    is_heard: bool  # it belongs to this round of its receiver's, even if it was lost
    is_sent: bool  # it was sent in this round of its sender's


class Letter(NamedTuple):
    sender: int
    receiver: int
    text: Wording
    row: MessageRow


class Mail:
    """One round's messages. `heard` has them by receiver and kind, and `sent` by sender and kind.

    A transfer or a turn carries a running total. This round's share of it is worked out from
    `before`, the mail of the previous round.
    """

    def __init__(
        self, trace: TraceFile, round: int, rows: Iterable[MessageRow], before: "Mail | None" = None
    ) -> None:
        self._trace, self.round = trace, round
        self.letters: list[Letter] = []
        self.heard = defaultdict[tuple[int, str], list[Letter]](list)
        self.sent = defaultdict[tuple[int, str], list[Letter]](list)
        texts: dict[object, Wording] = {}
        with trace.reading():
            for row in rows:
                key, receiver, sender = (row[0], row[1], row[4:11], row[12]), row[2], row[3]
                if (text := texts.get(key)) is None:
                    text = texts[key] = self._text(row)
                if text.kind in _TOTALS and not trace.free:
                    text = self._with_share(text, sender, before)
                self.letters.append(letter := Letter(sender, receiver, text, row))
                if text.is_heard:
                    self.heard[receiver, text.kind].append(letter)
                if text.is_sent:
                    self.sent[sender, text.kind].append(letter)

    @classmethod
    def about(cls, trace: TraceFile, link: int, round: int) -> "Mail":
        """The messages to a link, from it, and those that its relays rest on."""
        if trace.free:  # what it used may come from any of the senders' rounds
            test = f"(receiver = ?2 AND {USED_IN} = ?1) OR (sender = ?2 AND round = ?1)"
            return cls(trace, round, trace.rows_where(test, round, link))
        queue = (Phase.QUEUE, trace.names.kind_ids["queue"])
        nearby = [
            *trace.rows_to((link, *trace.torus.around(link)), round),
            *trace.rows_to([COORDINATOR], round, sender=link),
        ]
        rows = [row for row in nearby if link in row[2:4] or (row[1], row[4]) == queue]
        return cls(trace, round, rows, cls(trace, round - 1, trace.rows_to([link], round - 1)))

    def _text(self, row: MessageRow) -> Wording:
        m, is_free = self._trace.names.message(row), self._trace.free
        is_unused = is_free and m.fate == "delivered" and m.used_round is None
        return Wording(
            m,
            gist(m) + " [not used]" * is_unused,
            remarks(m),
            TALK if m.phase == "talk" and m.kind != TIMER.name else m.kind,
            not is_free or (m.used_round or m.round) == self.round,
            m.round == self.round,
        )

    def _with_share(self, text: Wording, sender: int, before: "Mail | None") -> Wording:
        earlier = before.sent[sender, text.kind] if before else []
        now = totals(text.record.body)
        then = totals(earlier[0].text.record.body) if earlier else (0, 0)
        if now is None or then is None or (not earlier and self.round > 1):
            return text
        turning = f", and {now[1] - then[1]} to turn" if now[1] != then[1] else ""
        words = f"{now[0] - then[0]} in this round{turning}; so far {text.words}"
        return text._replace(words=words)


def totals(body: Any) -> tuple[int, int] | None:
    """The agents ever sent ahead, and to turn. A `Link` of a user's own may say anything."""
    ahead, turned = body[:2] if isinstance(body, list) and len(body) == 3 else (body, 0)
    return (ahead, turned) if isinstance(ahead, int) and isinstance(turned, int) else None
