"""The ``actorq view`` command."""

import os

import click

from actorq.cli.output import announcing, note
from actorq.support.errors import InputError
from actorq.support.files import read_text
from actorq.trace.trace import Trace


@click.command("view")
@click.argument("file")
@click.option("-o", "--out", metavar="FILE.html", help="[default: FILE, ending in .html]")
@click.option("--rounds", metavar="10..30", help="The rounds whose messages go in the page.")
def command(file: str, out: str | None, rounds: str | None) -> None:
    """Turn a trace into one web page that works offline."""
    page = out or f"{os.path.splitext(file)[0]}.html"
    if out is None and os.path.isfile(page) and "<title>actorq</title>" not in read_text(page):
        raise InputError(f"{page} exists and is not one of actorq's pages; name the page with -o")
    with Trace(file) as trace, announcing(page):
        note(trace.view(page, rounds=rounds))
