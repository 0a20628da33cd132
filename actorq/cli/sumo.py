"""``actorq sumo``: let some controls run the lights of a network in SUMO."""

import json
import os
import tempfile
from typing import Any

import click

from actorq.cli.output import announcing, check_distinct, guarding_json, note, show
from actorq.cli.parsing import json_option, plot_option
from actorq.cli.scenario_options import (
    FAULTS,
    START,
    build_scenario,
    fault_settings,
    given_in,
    scenario_options,
)
from actorq.cli.scripts import load_control, split_list
from actorq.control.controls import is_own
from actorq.report.plots import check_plot
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.sumo.comparing import PROGRAM, USUAL, RoadInterrupted, compare
from actorq.sumo.report import RoadComparison
from actorq.sumo.writing import write
from actorq.support.errors import InputError
from actorq.trace.file.selection import Recording

_EXAMPLE = "sumo_grid"
_OF_A_DEMAND = ("set", "queues", "size", "map", "load", "arrive", "turn", "depart")


@click.command("sumo")
@scenario_options(
    [*_OF_A_DEMAND, *START, *FAULTS, "control", "talk"], lists=["control"], control=",".join(USUAL)
)
@click.argument("routes", nargs=-1)
@click.option("--seconds", default=900, show_default=True, help="How long to simulate.")
@click.option("--slot", default=10, show_default=True, help="Seconds a slot; a round has two.")
@click.option(
    "--yellow", default=2, show_default=True, help="Seconds that a change of green costs."
)
@click.option("--begin", default=0, show_default=True, help="The second at which to start.")
@click.option("--halted", is_flag=True, help="Count only the halted cars as a link's queue.")
@click.option("--teleport", default=300, show_default=True, help="SUMO's patience; 0 for never.")
@click.option("--length", type=float, metavar="METRES", help="A scenario's links.  [default: 150]")
@click.option("--write", "name", metavar="NAME", help="Only write NAME.net.xml and NAME.rou.xml.")
@click.option("--trace", metavar="FILE", help="Record every message, in one file for each control.")
@click.option("--force", is_flag=True, help="Overwrite traces, or what --write names.")
@plot_option
@json_option
def command(name: str | None, plot: str | None, as_json: bool, **options: Any) -> None:
    """Let controls run the lights in SUMO, and compare their delays.

    SCRIPT is a SUMO network, and then ROUTES are its demand. Or it is a scenario, from which both
    are made, by default the example sumo_grid. The control `program` is the network's own.
    """
    is_network = bool(options["routes"]) or str(options["script"]).endswith((".xml", ".xml.gz"))
    if is_network:
        _check_goes_with_files(options | {"write": name})
    check_distinct(network=options["script"], plot=plot, trace=options["trace"])
    if plot is not None:
        check_plot(plot)
    with guarding_json(as_json), tempfile.TemporaryDirectory(prefix="actorq-") as folder:
        scenario = None if is_network else _scenario(options)
        files = [options["script"], split_list(options["routes"])]
        if scenario is not None:
            how = {key: options[key] for key in ("seconds", "slot", "length") if options[key]}
            place = name or os.path.join(folder, "generated")
            files = [*write(scenario, place, **how, overwrite=options["force"])]
        if name is None:
            comparison, interrupt = _compare(files, scenario, options)
    if name is not None:
        note("\n".join(f"Wrote {file}" for file in files))
        return (
            click.echo(json.dumps({"network": str(files[0]), "routes": str(files[1])}))
            if as_json
            else None
        )
    if plot is not None and not interrupt:
        with announcing(plot):
            comparison.plot(plot)
    note("\n".join(f"Wrote {row['trace']}" for row in comparison.rows if row["trace"]))
    if comparison.rows or as_json:
        show(comparison, as_json)
    if interrupt:
        note(options["trace"] and "The last trace holds the rounds that were over.")
        raise interrupt


def _check_goes_with_files(options: dict[str, Any]) -> None:
    if not options["routes"]:
        raise InputError(f"{options['script']} needs its demand too: give a .rou.xml after it")
    for flag in (*_OF_A_DEMAND, "length", "write"):
        if options[flag] not in (None, ()):
            raise InputError(f"--{flag} is for making SUMO's files, so it cannot go with them")


def _scenario(options: dict[str, Any]) -> Scenario:
    """Links of a real length hold few cars, so unless a load is given they start empty."""
    if not (options["script"] or options["queues"] or options["size"] or options["map"]):
        options = options | {"script": _EXAMPLE}
    base = None if options["script"] else Scenario(load="uniform:0")
    return build_scenario(options | {"control": None}, base)


def _compare(
    files: list[Any], scenario: Scenario | None, options: dict[str, Any]
) -> tuple[RoadComparison, KeyboardInterrupt | None]:
    names = split_list(options["control"])
    controls: list[Any] = [
        each if each == PROGRAM else load_control(each) for each in names or USUAL
    ]
    how = {
        key: options[key] for key in ("seconds", "slot", "yellow", "begin", "halted", "teleport")
    }
    if scenario is None:
        how |= {key: options[key] for key in ("seed", "talk") if options[key] is not None}
        how["faults"] = Faults(**fault_settings(given_in(options)))
    else:
        how |= {"seed": scenario.seed, "talk": scenario.timing.talk, "faults": scenario.faults}
        controls += [scenario.control] * (is_own(scenario.control) and not names)
    trace = options["trace"] and Recording(options["trace"], overwrite=options["force"])
    try:
        return compare(files[0], files[1], controls, trace=trace, **how), None
    except RoadInterrupted as interrupt:
        return interrupt.comparison, interrupt
