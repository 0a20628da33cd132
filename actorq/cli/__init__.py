"""The command line: one file a command."""

import os
import sys
import warnings
from collections.abc import Sequence

import click

from actorq.cli import (
    compare,
    draw,
    examples,
    falsify,
    optimum,
    run,
    sumo,
    sweep,
    trace,
    verify,
    view,
)
from actorq.cli.output import escape_unprintable_output
from actorq.cli.parsing import Group
from actorq.engines.termination import interrupting_on_sigterm
from actorq.support.errors import ActorqError, InputError, one_line
from actorq.support.version import VERSION


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION)
def actorq() -> None:
    """Simulate green-time control on a network of queues. Start with: actorq run"""


for _module in (run, optimum, compare, falsify, verify, sweep, sumo, trace, view, draw, examples):
    actorq.add_command(_module.command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `arguments` after ``actorq``, or else this process's. An error prints as one line.

    Returns:
        The exit status: 0 for success, 1 for a failed rule or check, 2 for bad input, 130 after
        Ctrl-C and 143 after SIGTERM.
    """
    escape_unprintable_output()
    with interrupting_on_sigterm() as terminated:
        status = _invoke(list(sys.argv[1:] if arguments is None else arguments))
    return 143 if terminated and status == 130 else status


def _invoke(arguments: list[str]) -> int:
    usual, warnings.formatwarning = warnings.formatwarning, one_line
    try:
        with actorq.make_context("actorq", arguments) as context:
            actorq.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as exit:
        return exit.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        return _fail(" ".join(error.format_message().split()), 2)
    except ActorqError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except MemoryError:
        return _fail("out of memory", 1)
    except OSError as error:
        # Nothing more can be written, and Python would try once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0 if isinstance(error, BrokenPipeError) else _fail(str(error), 1)
    finally:
        warnings.formatwarning = usual
    return 0


def _fail(message: str, status: int) -> int:
    click.echo(f"actorq: {message}", err=True)
    return status
