"""Small pieces of plain text that several reports share."""

import csv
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


def split_names(text: str, separator: str = ",") -> list[str]:
    """The names in a list. As in CSV, one that has the separator is in double quotes."""
    return next(csv.reader([" ".join(text.splitlines())], delimiter=separator))


def joined_names(names: Iterable[str], separator: str) -> str:
    """The reverse of `split_names`. A name with a colon is quoted too, as rounds may follow."""
    return separator.join(
        '"{}"'.format(name.replace('"', '""')) if {separator, ":", '"'} & set(name) else name
        for name in names
    )
