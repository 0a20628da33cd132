"""``actorq examples``: list the example scenarios, or copy them into a folder."""

import ast
import shutil
from pathlib import Path

import click

from actorq.cli.scripts import example_folder, example_scripts
from actorq.support.errors import InputError
from actorq.support.writing import blaming


@click.command("examples")
@click.argument("folder", required=False)
def command(folder: str | None) -> None:
    """List the example scenarios, or copy them into a new FOLDER."""
    if folder is None:
        for name, path in example_scripts().items():
            about = ast.get_docstring(ast.parse(path.read_bytes())) or "\n"
            click.echo(f"{name:<22}{about.splitlines()[0]}")
        click.echo("\nRun one with: actorq run NAME\nCopy them with: actorq examples FOLDER")
        return
    with blaming(folder):
        if Path(folder).exists() and any(Path(folder).iterdir()):
            raise InputError(f"{folder} is not empty; choose a new folder")
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(example_folder(), folder, ignore=skipped, dirs_exist_ok=True)
    click.echo(f"Copied the examples into {folder}")
