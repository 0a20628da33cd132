"""A group of commands, for ``actorq`` and ``actorq trace``."""

from typing import Any

import click

from actorq.support.errors import unknown


class Group(click.Group):
    """Suggests the nearest command to a misspelled one, and lists them in the order added."""

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise unknown("command", args[0], self.commands)
        return super().resolve_command(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
