"""One round's messages in words, filed by who heard them and who sent them.

`why` fills this with the messages about one link, and the viewer with all of them. A round has
far fewer different messages than messages, so each is read and worded once.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from actorq.protocol.messages import PHASES_A_ROUND, Phase
from actorq.scenario.faults import COORDINATOR
from actorq.trace.export.wording import befell, gist
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord

Row = Sequence[Any]  # in the order of `schema.MESSAGE`

# The receiver's round in which a message was used. One that never was stays in its sender's round.
USED_IN = f"round + (coalesce(lag, 0) >> {PHASES_A_ROUND.bit_length() - 1})"
TALK = "talk"  # what a protocol's messages are filed under, whatever their kind
_TOTALS = ("transfer", "turn")


class Text(NamedTuple):
    """What some messages share. Of `record`, the actors and `delivery` are those of the first."""

    record: MessageRecord
    words: str
    befell: str
    filed: str
    is_heard: bool  # in this round of its receiver's, or else lost or unused
    is_sent: bool  # in this round of its sender's


Letter = tuple[int, int, Text, Row]  # from, to, what, and as stored


class Mail:
    """`before` is the previous round's, from which running totals get this round's share."""

    def __init__(
        self, trace: TraceFile, round: int, rows: Iterable[Row], before: "Mail | None" = None
    ) -> None:
        self._trace, self.round = trace, round
        self.letters: list[Letter] = []
        self._by_kind = defaultdict[str, list[Letter]](list)
        self._heard: dict[str, dict[int, list[Letter]]] = {}
        self._sent: dict[str, dict[int, list[Letter]]] = {}
        texts: dict[object, Text] = {}
        with trace.blaming():
            for row in rows:
                key = row[0], row[1], row[4:11], row[12]
                if (text := texts.get(key)) is None:
                    text = texts[key] = self._text(row)
                receiver, sender, filed = row[2], row[3], text.filed
                if filed in _TOTALS and not trace.free:
                    text = self._with_share(text, sender, before)
                letter = (sender, receiver, text, row)
                self.letters.append(letter)
                self._by_kind[filed].append(letter)

    @classmethod
    def about(cls, trace: TraceFile, link: int, round: int) -> "Mail":
        """The messages to a link, from it, and those that its relays rest on."""
        if trace.free:  # what it used may come from any of the senders' rounds
            test = f"(receiver = ?2 AND {USED_IN} = ?1) OR (sender = ?2 AND round = ?1)"
            return cls(trace, round, trace.rows_where(test, round, link))
        # Naming the phases lets the index seek past them.
        seek = f"round = ? AND phase IN {tuple(map(int, Phase))} AND receiver IN"
        near = (link, *trace.torus.neighbours(link))
        queue = (Phase.QUEUE, trace.names.kind_ids["queue"])
        nearby = [
            *trace.rows_where(f"{seek} (?, ?, ?, ?, ?)", round, *near),
            *trace.rows_where(f"{seek} (?) AND sender = ?", round, COORDINATOR, link),
        ]
        rows = [row for row in nearby if link in row[2:4] or (row[1], row[4]) == queue]
        before = cls(trace, round - 1, trace.rows_where(f"{seek} (?)", round - 1, link))
        return cls(trace, round, rows, before)

    def heard(self, receiver: int, kind: str) -> Sequence[Letter]:
        if (index := self._heard.get(kind)) is None:
            index = self._heard[kind] = defaultdict(list)
            for letter in self._by_kind[kind]:
                if letter[2].is_heard:
                    index[letter[1]].append(letter)
        return index.get(receiver, ())

    def sent(self, sender: int, kind: str) -> Sequence[Letter]:
        if (index := self._sent.get(kind)) is None:
            index = self._sent[kind] = defaultdict(list)
            for letter in self._by_kind[kind]:
                if letter[2].is_sent:
                    index[letter[0]].append(letter)
        return index.get(sender, ())

    def records(self) -> list[MessageRecord]:
        return list(self._trace.messages(row for *_, row in self.letters))

    def _text(self, row: Row) -> Text:
        m, is_free = self._trace.names.message(row), self._trace.free
        is_unused = is_free and m.fate == "delivered" and m.used_round is None
        return Text(
            m,
            gist(m) + " [not used]" * is_unused,
            befell(m),
            TALK if m.phase == "talk" else m.kind,
            not is_free or (m.used_round or m.round) == self.round,
            m.round == self.round,
        )

    def _with_share(self, text: Text, sender: int, before: "Mail | None") -> Text:
        earlier = before.sent(sender, text.filed) if before else ()
        now = _totals(text.record.body)
        then = _totals(earlier[0][2].record.body) if earlier else (0, 0)
        if now is None or then is None or (not earlier and self.round > 1):
            return text
        turning = f", and {now[1] - then[1]} to turn" if now[1] != then[1] else ""
        words = f"{now[0] - then[0]} in this round{turning}; so far {text.words}"
        return text._replace(words=words)


def _totals(body: Any) -> tuple[int, int] | None:
    """The agents ever sent ahead, and to turn. A `Link` of a user's own may say anything."""
    ahead, turned = body[:2] if isinstance(body, list) and len(body) == 3 else (body, 0)
    return (ahead, turned) if isinstance(ahead, int) and isinstance(turned, int) else None
