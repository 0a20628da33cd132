"""``actorq draw``: figures from a trace."""

from typing import Any

import click
from click.core import ParameterSource

from actorq.cli.output import announcing, note
from actorq.cli.parsing import names_option
from actorq.support.errors import InputError, unknown
from actorq.trace.trace import open_sound

# The options that each figure takes. Its method is `Trace.draw_NAME`.
_FIGURES = {
    "map": ("rounds",),
    "spacetime": ("rounds", "links", "kinds", "phases", "between"),
    "animation": ("rounds", "every", "fps"),
}


@click.command("draw")
@click.argument("file")
@click.argument("figure", metavar="|".join(_FIGURES))
@click.option(
    "-o", "--out", required=True, metavar="FILE", help="A .png, .svg or .pdf; or a .gif to animate."
)
@click.option("--round", "--rounds", "rounds", metavar="12|10..30", help="The round or rounds.")
@names_option("link", "spacetime: whose messages.  [default: the longest queue's]")
@names_option("kind", "spacetime: only messages of these kinds.")
@names_option("phase", "spacetime: only messages of these phases.")
@click.option("--between", is_flag=True, help="spacetime: only messages between the chosen links.")
@click.option("--every", type=int, metavar="N", help="animation: a frame every N rounds.")
@click.option("--fps", default=8.0, metavar="N", help="animation: frames a second.  [default: 8]")
@click.pass_context
def command(context: click.Context, /, file: str, figure: str, out: str, **options: Any) -> None:
    """Draw a figure from a trace.

    \b
    map        the queues after one round, by default the last
    spacetime  some links' messages, by default in the first two rounds
    animation  the map round by round, by default for the whole run
    """
    if figure not in _FIGURES:
        raise unknown("figure", figure, _FIGURES)
    for option in context.command.params:
        name = str(option.name)
        is_given = context.get_parameter_source(name) is not ParameterSource.DEFAULT
        if is_given and name in options and name not in _FIGURES[figure]:
            raise InputError(f"{option.opts[0]} does not apply to the figure {figure!r}")
    chosen = {name: options[name] for name in _FIGURES[figure]}
    if figure == "map":
        chosen = {"round": _one_round(options["rounds"])}
    with open_sound(file) as trace, announcing(out):
        getattr(trace, f"draw_{figure}")(out, **chosen)
        if trace.partial:
            note(f"This trace is partial: its last whole round is {trace.rounds}.")


def _one_round(text: str | None) -> int | None:
    try:
        return None if text is None else int(text)
    except ValueError:
        raise InputError(f"a map shows one round, such as 12, not {text!r}") from None
