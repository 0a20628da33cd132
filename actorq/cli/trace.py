"""``actorq trace``: the subcommands that read a trace, such as ``why``, ``show`` and ``diff``."""

import sys
from collections.abc import Callable
from typing import Any

import click

from actorq.cli.output import announcing, check_distinct, note, show, show_problems
from actorq.cli.parsing import Group, json_option, names_option
from actorq.support import strict_json
from actorq.support.text import count, first_line
from actorq.trace.audit.check import MOST_PROBLEMS
from actorq.trace.trace import Trace, listing, open_sound


@click.group("trace", cls=Group)
def command() -> None:
    """Question a trace made with: actorq run --trace FILE"""


def _filters(function: Callable[..., None]) -> Callable[..., None]:
    for flag in ("phase", "kind", "link"):
        function = names_option(flag, f"Only messages of these {flag}s.")(function)
    rounds = click.option("--round", "rounds", metavar="12|10..30", help="Only these rounds.")
    return rounds(function)


def _caveats(trace: Trace) -> None:
    if trace.partial:
        note(f"This trace is partial: its last whole round is {trace.rounds}.")
    if trace.error:
        note(f"Its run ended with {first_line(trace.error)}")
    note(trace.narrowed_to and f"Not everything was recorded: only {trace.narrowed_to}.")


@command.command()
@click.argument("file")
@json_option
def summary(file: str, as_json: bool) -> None:
    """Say what a trace holds."""
    with Trace(file) as trace:
        show(trace.summary(), as_json)


@command.command("show")
@click.argument("file")
@_filters
@click.option("--as-delivered", is_flag=True, help="In the order in which messages landed.")
def show_messages(file: str, as_delivered: bool, **filters: Any) -> None:
    """List messages, one a line: round, phase, kind, sender, receiver and what it said."""
    with open_sound(file) as trace:
        lines = listing(trace, as_delivered=as_delivered, **filters)
        _caveats(trace)
        sys.stdout.writelines(lines)


@command.command()
@click.argument("file")
@click.argument("link")
@click.argument("round", type=int)
@click.option("--back", type=int, metavar="ROUNDS", help="Follow its causes this many rounds back.")
@json_option
def why(file: str, link: str, round: int, back: int | None, as_json: bool) -> None:
    """Explain what one link did in one round."""
    with open_sound(file) as trace:
        show(trace.why(link, round, back=back), as_json)


@command.command()
@click.argument("file")
@json_option
def check(file: str, as_json: bool) -> None:
    """Verify locality, phases and conservation from the file alone. Exits 1 on a problem."""
    with Trace(file) as trace:
        problems = trace.check()
        _caveats(trace)
    lines = list(problems) or [
        f"ok: in {count(trace.rounds, 'round')}, links spoke only to conflict neighbours and the "
        "coordinator, no message was used outside its phase, and agents were conserved"
    ]
    if len(problems) >= MOST_PROBLEMS:
        lines.append("(stopped looking)")
    show_problems(problems, "\n".join(lines), as_json)


@command.command()
@click.argument("file")
@click.option("-o", "--out", metavar="FILE.json", help="Save it, for run --faults.")
@json_option
def script(file: str, out: str | None, as_json: bool) -> None:
    """List the faults that happened, as Python that replays them."""
    check_distinct(trace=file, output=out)
    with Trace(file) as trace:
        faults = trace.script()
    if out is not None:
        with announcing(out):
            faults.save(out)
    if as_json or out is None:
        show(faults, as_json)


@command.command()
@click.argument("a")
@click.argument("b")
@json_option
def diff(a: str, b: str, as_json: bool) -> None:
    """Find the first round and link where two runs part. Exits 1 if they do."""
    with Trace(a) as one, Trace(b) as other:
        difference = one.diff(other)
    if as_json:
        where = difference.to_json() if difference else dict.fromkeys(("round", "link", "what"))
        click.echo(strict_json.dumps({"same": difference is None} | where))
    else:
        click.echo(difference or f"The same greens and queues in all {count(one.rounds, 'round')}.")
    if difference:
        raise click.exceptions.Exit(1)


@command.command()
@click.argument("file")
@click.option("--to", required=True, metavar="jsonl|csv|perfetto", help="The format.")
@click.option("-o", "--out", metavar="FILE", help="[default: standard output]")
@_filters
def export(file: str, to: str, out: str | None, **filters: Any) -> None:
    """Write messages for other tools."""
    out = None if out == "-" else out
    with Trace(file) as trace, announcing(out):
        trace.export(to, out or sys.stdout, **filters)
        _caveats(trace)
