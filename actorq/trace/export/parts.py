"""Write many messages as text quickly, by formatting each repeated part only once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import tee
from operator import itemgetter
from typing import Any, NamedTuple, TextIO

from actorq.trace.file import schema
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import MessageRecord

Rows = Iterable[Sequence[Any]]  # in the order of `schema.MESSAGE`

# What is remembered of each part, so that memory does not grow with the trace.
_MOST_TEXTS, _LONGEST_BODY = 2**13, 200
_CHUNK = 2**16  # characters to a write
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

    def key(self) -> Callable[[Sequence[Any]], object]:
        """What picks out of a row the columns that those fields are read from."""
        columns = {c for field in self.fields for c in _COLUMNS_BEHIND.get(field, (field,))}
        return itemgetter(*map(schema.MESSAGE.index, columns))


def in_parts(trace: TraceFile, rows: Rows, parts: Sequence[Part]) -> Iterator[Sequence[str]]:
    """Each row's texts, one for each part.

    A row is read as a `MessageRecord` only if a part of it is new. So that no damage goes unseen,
    the parts should name every field between them.
    """
    keys = [part.key() for part in parts]
    known: list[dict[object, str]] = [{} for _ in parts]

    def completed(row: Sequence[Any], found: Sequence[str | None]) -> Iterator[str]:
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
    with trace.blaming():
        for row, found in zip(rows, zip(*lookups, strict=True), strict=True):
            yield list(completed(row, found)) if None in found else found


def write(file: TextIO, texts: Iterable[str]) -> None:
    """Like `writelines`, but in few writes even if the file has no buffer."""
    chunk: list[str] = []
    size = 0
    try:
        for text in texts:
            chunk.append(text)
            size += len(text)
            if size >= _CHUNK:
                full, chunk, size = chunk, [], 0
                file.write("".join(full))
    finally:  # what came before a damaged row is still written
        if chunk:
            file.write("".join(chunk))
