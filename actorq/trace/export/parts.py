"""Write many messages as text quickly, by formatting each repeated part only once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import tee
from operator import itemgetter
from typing import Any, NamedTuple

from actorq.trace.file import schema
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord
from actorq.trace.file.schema import MessageRow

# What is remembered of each part, so that memory does not grow with the trace.
_MOST_TEXTS, _LONGEST_BODY = 2**13, 200
_BODY = schema.MESSAGE.index("body")
_COLUMNS_BEHIND = {
    "delivery": ("position",),
    "used_round": ("round", "lag"),
    "used_phase": ("phase", "lag"),
}


class Part(NamedTuple):
    """A piece of a message's text, which must depend on the named fields alone."""

    fields: Sequence[str]
    text: Callable[[MessageRecord], str]

    def key(self) -> Callable[[MessageRow], object]:
        """Return a function that picks out of a row the columns behind those fields."""
        columns = {c for field in self.fields for c in _COLUMNS_BEHIND.get(field, (field,))}
        return itemgetter(*map(schema.MESSAGE.index, columns))


def in_parts(
    trace: TraceFile, rows: Iterable[MessageRow], parts: Sequence[Part]
) -> Iterator[Sequence[str]]:
    """Yield, for each row, the text of each part.

    A row is read in full only if a part of it is new. So between them the parts should name every
    field, or damage to another could go unseen.
    """
    keys = [part.key() for part in parts]
    known: list[dict[object, str]] = [{} for _ in parts]

    def completed(row: MessageRow, found: Sequence[str | None]) -> Iterator[str]:
        message = trace.names.message(row)
        for text, part, key, texts in zip(found, parts, keys, known, strict=True):
            if text is None:
                text = part.text(message)
                if len(texts) == _MOST_TEXTS:
                    texts.clear()
                if len(row[_BODY]) <= _LONGEST_BODY:
                    texts[key(row)] = text
            yield text

    # These maps keep in step with the rows, and look up a row's parts with no loop in Python.
    rows, *copies = tee(rows, 1 + len(parts))
    lookups = (map(t.get, map(key, c)) for t, key, c in zip(known, keys, copies, strict=True))
    found: Any
    with trace.reading():
        for row, found in zip(rows, zip(*lookups, strict=True), strict=True):
            yield list(completed(row, found)) if None in found else found
