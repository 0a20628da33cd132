"""What the commands put out: a report as text or JSON, remarks apart from it, and files."""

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

from actorq.support.errors import InputError
from actorq.support.writing import is_stream


def escape_unprintable_output() -> None:
    """Print an escape, and do not fail, where standard output's encoding lacks a character."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # This pair can print anything, and gives a file's name back as the bytes that it came in.
        lossless = (sys.stdout.encoding, sys.stdout.errors) == ("utf-8", "surrogateescape")
        if not lossless:
            sys.stdout.reconfigure(errors="backslashreplace")


def show(report: Any, as_json: bool) -> None:
    click.echo(json.dumps(report.to_json()) if as_json else str(report))


def show_problems(problems: list[str], text: str, as_json: bool) -> None:
    """Print what a check found, as JSON or else as `text`, and exit with 1 if it found anything."""
    click.echo(json.dumps({"ok": not problems, "problems": problems}) if as_json else text)
    if problems:
        raise click.exceptions.Exit(1)


def note(text: str | None) -> None:
    """Remarks go to standard error, so that a pipe carries only data."""
    if text:
        click.echo(text, err=True)


def guarding_json(as_json: bool) -> contextlib.AbstractContextManager[object]:
    """With ``--json``, send what a user's script or rule prints to standard error."""
    return contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext()


@contextlib.contextmanager
def announcing(*paths: Any) -> Iterator[None]:
    """Say which files the block wrote, and which of them took an older one's place."""
    older = [path for path in paths if path and os.path.isfile(path) and not is_stream(path)]
    verbs = {path: "Replaced" if path in older else "Wrote" for path in paths if path}
    yield
    note("\n".join(f"{verb} {path}" for path, verb in verbs.items()))


def unused_path(path: Path) -> Path:
    """`path`, numbered if it is taken: a default name must not replace a user's file."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())


def check_distinct(**paths: str | None) -> None:
    """Refuse one file in two roles. Each keyword names a role, for the message."""
    seen: dict[str, str] = {}
    for role, path in paths.items():
        if path is not None and (other := seen.setdefault(os.path.realpath(path), role)) != role:
            raise InputError(f"{path} cannot be both the {other} and the {role}")
