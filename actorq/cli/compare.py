"""``actorq compare``: run several controls on one start, and print a table of how they did."""

from typing import Any

import click

from actorq.cli.output import announcing, guarding_json, show
from actorq.cli.parsing import json_option, plot_option
from actorq.cli.scenario_options import build_scenario, scenario_options
from actorq.cli.scripts import load_control, split_list
from actorq.report.plots import check_plot
from actorq.studies.compare import compare
from actorq.support.errors import InputError


@click.command("compare")
@scenario_options(lists=["control"], control="all the built-in ones")
@click.option("--fork", default=0, metavar="N", help="Run N rounds first, and compare from there.")
@click.option("--before", metavar="NAME", help="The control for the rounds before the fork.")
@click.option("--engine", default="actors", metavar="actors|arrays", help="[default: actors]")
@plot_option
@json_option
def command(
    fork: int, before: str | None, engine: str, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Run several controls on the same start."""
    if not fork and (before or options["switch"]):
        raise InputError("--before and --switch apply before a fork, so they need --fork N")
    if plot is not None:
        check_plot(plot)
    with guarding_json(as_json):
        names = options["control"]
        controls = list(map(load_control, split_list(names))) if names else None
        scenario = build_scenario(options | {"control": before})
        comparison = compare(scenario, controls, fork=fork, engine=engine)
    if plot is not None:
        with announcing(plot):
            comparison.plot(plot)
    show(comparison, as_json)
