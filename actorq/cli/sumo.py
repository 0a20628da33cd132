"""``actorq sumo``: let some controls run the lights of a network in SUMO."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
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
from actorq.sumo.comparing import PROGRAM, USUAL, compare
from actorq.sumo.report import RoadComparison
from actorq.sumo.writing import write
from actorq.support.errors import ActorqError, InputError
from actorq.trace.file.selection import Recording

_EXAMPLE = "sumo_grid"
_OF_A_RUN = ("additional", "seconds", "slot", "yellow", "begin", "halted", "teleport")
_OF_A_DEMAND = ("set", "queues", "size", "map", "load", "arrive", "turn", "depart")


@click.command("sumo")
@scenario_options(
    [*_OF_A_DEMAND, *START, *FAULTS, "control", "talk"], lists=["control"], control=",".join(USUAL)
)
@click.argument("routes", nargs=-1)
@click.option("--additional", metavar="FILE", multiple=True, help="One of SUMO's. May repeat.")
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
    _check_flags(options | {"write": name, "plot": plot})
    if plot is not None:
        check_plot(plot)
    if name is not None:
        with guarding_json(as_json):
            network, routes = _write(_scenario(options), name, options)
        note(f"Wrote {network}\nWrote {routes}")
        if as_json:
            click.echo(json.dumps({"network": str(network), "routes": str(routes)}))
        return
    try:
        with guarding_json(as_json), tempfile.TemporaryDirectory(prefix="actorq-") as folder:
            comparison = _compare(options, folder)
    except (KeyboardInterrupt, ActorqError) as error:
        if (finished := getattr(error, "comparison", None)) and finished.rows:
            _report(finished, as_json)
        raise
    if plot is not None:
        with announcing(plot):
            comparison.plot(plot)
    _report(comparison, as_json)


def _report(comparison: RoadComparison, as_json: bool) -> None:
    note("\n".join(f"Wrote {row['trace']}" for row in comparison.rows if row["trace"]))
    show(comparison, as_json)


def _is_network(options: dict[str, Any]) -> bool:
    return bool(options["routes"]) or str(options["script"]).endswith((".xml", ".xml.gz"))


def _check_flags(options: dict[str, Any]) -> None:
    def refuse(flags: Iterable[str], why: str) -> None:
        for flag in (flag for flag in flags if options[flag] not in (None, ())):
            raise InputError(f"--{flag} {why}")

    script = options["script"]
    if str(script).endswith(".sumocfg"):
        raise InputError(f"in place of {script}, give the .net.xml and the .rou.xml that it names")
    if _is_network(options):
        if not options["routes"]:
            raise InputError(f"{script} needs its demand too: give a .rou.xml after it")
        refuse(
            [*_OF_A_DEMAND, "length", "write"], "is for making SUMO's files, not for reading them"
        )
    elif options["begin"]:
        raise InputError("a scenario's demand begins at 0, so --begin cannot go with it")
    if options["write"] is not None:
        refuse(["control", "trace", "plot"], "is for a run, and --write only makes the files")
    check_distinct(script=script, plot=options["plot"], trace=options["trace"])


def _write(scenario: Scenario, name: str, options: dict[str, Any]) -> tuple[Path, Path]:
    how = {key: options[key] for key in ("seconds", "slot", "length") if options[key] is not None}
    return write(scenario, name, **how, overwrite=options["force"])


def _scenario(options: dict[str, Any]) -> Scenario:
    """Links of a real length hold few cars, so unless a load is given they start empty."""
    if not (options["script"] or options["queues"] or options["size"] or options["map"]):
        options = options | {"script": _EXAMPLE}
    base = None if options["script"] else Scenario(load="uniform:0")
    return build_scenario(options | {"control": None}, base)


def _compare(options: dict[str, Any], folder: str) -> RoadComparison:
    names = split_list(options["control"])
    controls: list[Any] = [
        each if each == PROGRAM else load_control(each) for each in names or USUAL
    ]
    how = {key: options[key] for key in _OF_A_RUN}
    if options["trace"] is not None:
        how["trace"] = Recording(options["trace"], overwrite=options["force"])
    if _is_network(options):
        how |= {key: options[key] for key in ("seed", "talk") if options[key] is not None}
        faults = Faults(**fault_settings(given_in(options)))
        return compare(options["script"], options["routes"], controls, faults=faults, **how)
    scenario = _scenario(options)
    controls += [scenario.control] * (is_own(scenario.control) and not names)
    how |= {"seed": scenario.seed, "talk": scenario.timing.talk, "faults": scenario.faults}
    return compare(*_write(scenario, os.path.join(folder, "generated"), options), controls, **how)
