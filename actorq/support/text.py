"""Small pieces of plain text that several reports share."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any


def count(number: int, noun: str) -> str:
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def first_line(text: str | None) -> str:
    return (text or "").partition("\n")[0]


def fields(pairs: Iterable[tuple[str, object]]) -> list[str]:
    """Labelled lines, wrapped under their labels. A value of None leaves its line out."""
    return [
        textwrap.fill(
            str(value),
            96,
            initial_indent=f"{label:<15}",
            subsequent_indent=" " * 15,
            break_on_hyphens=False,
            break_long_words=False,
        )
        for label, value in pairs
        if value is not None
    ]


def table(rows: Sequence[dict[str, Any]], *, html: bool = False) -> str:
    from tabulate import tabulate

    style = "html" if html else "simple"
    return str(tabulate(rows, "keys", style, missingval="-", disable_numparse=True))
