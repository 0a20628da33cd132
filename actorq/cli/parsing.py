"""How commands read their arguments: the options that several share, and groups of commands."""

from collections.abc import Callable
from typing import Any

import click

from actorq.support.errors import unknown

json_option = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
plot_option = click.option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")


def names_option(flag: str, help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option such as ``--link``, which may be repeated or list names with commas."""
    return click.option(
        f"--{flag}",
        f"{flag}s",
        metavar=f"{flag.upper()},...",
        multiple=True,
        callback=lambda context, option, given: ",".join(given) or None,
        help=help,
    )


class Group(click.Group):
    """Suggests the nearest command to a misspelled one, and lists them in the order added."""

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise unknown("command", args[0], self.commands)
        return super().resolve_command(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
