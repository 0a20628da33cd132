"""How the commands print: a report as text or JSON, and remarks apart from it."""

import contextlib
import io
import json
import sys
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
plot_option = click.option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")


def escape_the_unprintable() -> None:
    """Print an escape, and do not fail, where standard output's encoding lacks a character."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # This pair can print anything, and gives a file's name back as the bytes that it came in.
        lossless = (sys.stdout.encoding, sys.stdout.errors) == ("utf-8", "surrogateescape")
        if not lossless:
            sys.stdout.reconfigure(errors="backslashreplace")


def show(report: Any, as_json: bool) -> None:
    click.echo(json.dumps(report.to_json()) if as_json else str(report))


def note(text: str | None) -> None:
    """Remarks go to standard error, so that a pipe carries only data."""
    if text:
        click.echo(text, err=True)


def guarding_json(as_json: bool) -> contextlib.AbstractContextManager[object]:
    """With ``--json``, send what a user's script or rule prints to standard error."""
    return contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext()
