from pathlib import Path

import click

from actorq.cli.output import note
from actorq.report.trace.trace import Trace


@click.command("view")
@click.argument("file")
@click.option("-o", "--out", metavar="FILE.html", help="[default: FILE, ending in .html]")
@click.option("--rounds", metavar="10..30", help="The rounds whose messages go in the page.")
def command(file: str, out: str | None, rounds: str | None) -> None:
    """Turn a trace into one web page that works offline."""
    with Trace(file) as trace:
        page = out or Path(file).with_suffix(".html")
        note(trace.view(page, rounds=rounds))
    note(f"Wrote {page}")
