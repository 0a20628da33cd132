"""How the commands print a report, as text or JSON, and check and announce their output files."""

import contextlib
import io
import itertools
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from actorq.support.errors import InputError, unknown
from actorq.support.writing import is_stream

json_option = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
plot_option = click.option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")


class Group(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise unknown("command", args[0], self.commands)
        return super().resolve_command(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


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


@contextlib.contextmanager
def guarding_json(as_json: bool) -> Iterator[None]:
    """Keep what a user's script or rule prints out of the JSON."""
    with contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def announcing(*paths: Any) -> Iterator[None]:
    """Say which files the block wrote, and which of them took an older one's place."""
    older = [path for path in paths if path and os.path.isfile(path) and not is_stream(path)]
    verbs = {path: "Replaced" if path in older else "Wrote" for path in paths if path}
    yield
    note("\n".join(f"{verb} {path}" for path, verb in verbs.items()))


def unused(path: Path) -> Path:
    """A name that the user did not choose must not replace a file of theirs."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())


def check_distinct(**paths: str | None) -> None:
    seen: dict[str, str] = {}
    for role, path in paths.items():
        if path is not None and (other := seen.setdefault(os.path.realpath(path), role)) != role:
            raise InputError(f"{path} cannot be both the {other} and the {role}")
