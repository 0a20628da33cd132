"""``actorq sweep``: run every combination of some settings on many seeds, and print the means."""

import functools
from typing import Any

import click

from actorq.cli.output import announcing, check_distinct, guarding_json, note, show
from actorq.cli.parsing import json_option, plot_option
from actorq.cli.scenario_options import (
    build_scenario,
    check_no_other_start,
    read_map,
    scenario_options,
)
from actorq.cli.scripts import load_control, load_source, read_settings, split_list
from actorq.report.plots import check_plot
from actorq.scenario.parameters import Maker
from actorq.scenario.scenario import Scenario
from actorq.studies.sweep.grid import AXES
from actorq.studies.sweep.rows import COLUMNS
from actorq.studies.sweep.sweep import sweep
from actorq.support.errors import InputError
from actorq.support.signatures import signature
from actorq.support.tables import check_names


@click.command("sweep")
@scenario_options(lists=["set", "map", *AXES])
@click.option("--seeds", default="10", metavar="N|0..99", help="Seeds a cell.  [default: 10]")
@click.option("-o", "--out", metavar="FILE.csv", help="Save rows here, and resume from it.")
@click.option(
    "--inputs", metavar="PATH", multiple=True, help="A file or folder that your code reads."
)
@click.option("--resume-anyway", is_flag=True, help="Keep saved rows though your code has changed.")
@click.option("--curves", metavar="longest,MEASURE", help="Keep these figures for every round.")
@click.option("--jobs", type=int, help="Local processes.  [default: all cores]")
@click.option("--dask", metavar="ADDRESS", help="Use the Dask scheduler at this address.")
@click.option("--engine", metavar="actors|arrays", help="[default: the fastest that can]")
@plot_option
@json_option
def command(out: str | None, plot: str | None, as_json: bool, **options: Any) -> None:
    """Run a grid of scenarios on many seeds, one row a run."""
    check_no_other_start(options)
    check_distinct(output=out, plot=plot)
    if plot is not None:
        check_plot(plot)
    how = {name: options.pop(name) for name in ("seeds", "jobs", "dask", "engine", "resume_anyway")}
    how["inputs"] = options.pop("inputs") or None
    how["curves"] = split_list(options.pop("curves") or "")
    with guarding_json(as_json):
        axes: dict[str, Any] = {
            name: _values(name, given) for name in AXES if (given := options.pop(name))
        }
        # The first cell stands in for the grid, so that the other flags are checked against it.
        first = {name: values[0] for name, values in axes.items() if values and name != "control"}
        if maps := list(map(read_map, split_list(options.pop("map")))):
            first["map"], axes["size"] = maps[0], maps
        parameters = read_settings(options["set"])
        check_names(parameters, [*COLUMNS, *signature(sweep).parameters])
        axes |= parameters
        try:
            results = sweep(_source(options | first), out=out, **how, **axes)
        except KeyboardInterrupt:
            note(out and f"Finished rows are in {out}; the same command resumes.")
            raise
    if plot is not None:
        with announcing(plot):
            results.plot(plot)
    show(results, as_json)


def _source(options: dict[str, Any]) -> Scenario | Maker:
    """What the script defines, with the flags applied to each scenario that it makes."""
    source = options["script"] and load_source(options["script"], options["set"])
    if not callable(source):
        return build_scenario(options, source)

    @functools.wraps(source, updated=())
    def maker(**values: Any) -> Scenario:
        return build_scenario(options, source(**values))

    return maker


def _values(axis: str, given: tuple[str, ...]) -> list[Any]:
    items = split_list(given)
    if axis == "control":
        return list(map(load_control, items))
    try:
        return items if axis in ("size", "load") else list(map(float, items))
    except ValueError:
        raise InputError(f"--{axis} takes numbers with commas, not {','.join(given)!r}") from None
