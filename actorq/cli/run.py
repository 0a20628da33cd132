"""``actorq run``: run one scenario or resume a trace, and print how it went."""

from pathlib import Path
from typing import Any

import attrs
import click

from actorq.cli.output import announcing, check_distinct, guarding_json, note, show
from actorq.cli.parsing import json_option, plot_option
from actorq.cli.scenario_options import build_scenario, resume_arguments, scenario_options
from actorq.cli.scripts import load_control
from actorq.control.controls import Control
from actorq.engines.past import Past
from actorq.engines.resume import resume
from actorq.engines.run import run
from actorq.report.plots import check_plot
from actorq.report.result import Interrupted, Result
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.support.errors import InputError
from actorq.support.writing import check_writable
from actorq.trace.file.selection import Recording


@click.command("run")
@scenario_options()
@click.option("--engine", default="actors", metavar="actors|arrays", help="[default: actors]")
@click.option("--resume", metavar="FILE", help="Go on from a trace. Other flags apply from there.")
@click.option("--at", type=int, metavar="N", help="Resume after this round.  [default: the last]")
@click.option(
    "--save-queues",
    metavar="FILE.csv",
    help="Write the final queues. That keeps no shifts, memories, agents in transit or round "
    "number, so to go on exactly, use --trace and --resume.",
)
@click.option("--trace", metavar="FILE", help="Record every message in a SQLite file.")
@click.option("--trace-rounds", metavar="10..30", help="Record messages in these rounds only.")
@click.option("--trace-links", metavar="LINK,...", help="Record messages of these links only.")
@click.option("--trace-kinds", metavar="KIND,...", help="Record messages of these kinds only.")
@click.option("--force", is_flag=True, help="Overwrite an existing trace.")
@plot_option
@json_option
def command(
    engine: str, save_queues: str | None, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Run a scenario, and say how it ended.

    SCRIPT is a Python file that defines `scenario`, or the name of an example. Flags override it.
    With --resume, it only supplies controls and rate functions of your own.
    """
    trace = options["trace"]
    narrowing = {name: options[f"trace_{name}"] for name in ("rounds", "links", "kinds")}
    if trace is None and any(narrowing.values()):
        raise InputError("--trace-rounds, --trace-links and --trace-kinds need --trace FILE")
    check_distinct(
        script=options["script"], map=options["map"], output=save_queues, plot=plot, trace=trace
    )
    check_distinct(input=options["queues"], plot=plot, trace=trace)
    check_distinct(
        **{"trace to resume": options["resume"]}, output=save_queues, plot=plot, trace=trace
    )
    if options["resume"] is None and options["at"] is not None:
        raise InputError("--at names a round of a trace, so it needs --resume FILE")
    if options["resume"] is not None and engine != "actors":
        raise InputError(f"a trace is resumed on the actors that made it, not on {engine}")
    if save_queues is not None:
        check_writable(save_queues)
    if plot is not None:
        check_plot(plot)
    recording = None if trace is None else Recording(trace, overwrite=options["force"], **narrowing)

    with announcing(save_queues, plot, trace):
        try:
            with guarding_json(as_json):
                if options["resume"] is None:
                    result = run(build_scenario(options), engine=engine, trace=recording)
                else:
                    result = _resume(options, recording)
        except Interrupted as interrupt:
            result = interrupt.result
        if save_queues is not None:
            result.save_queues(save_queues)
        if plot is not None:
            result.plot(plot)
        show(result, as_json)
    if result.interrupted:
        raise click.exceptions.Exit(130)


def _resume(options: dict[str, Any], recording: Recording | None) -> Result:
    path, at = options["resume"], options["at"]
    with Past(path, at) as past:
        at = past.round
    changes = resume_arguments(options)
    if changes["scenario"] is None and options["fallback"]:  # it may be code that the trace lacks
        changes["scenario"] = Scenario(faults=Faults(fallback=load_control(options["fallback"])))
    if options["script"] and options["control"]:
        changes["control"] = _as_scripted(
            changes["control"], changes["scenario"], options["script"]
        )
    result = resume(path, at=at, trace=recording, **changes)
    if result.rounds == at:
        note(
            f"The run was over after round {at:,}. To play on, give --rounds, counted from round 0."
        )
    return result


def _as_scripted(control: Control, scenario: Scenario, script: str) -> Control:
    """If `control` is from the script's file, return the copy that its scenario already has."""
    file, _, name = control.name.rpartition(":")
    if Path(file).resolve() == Path(script).resolve():
        for each in scenario.controls:
            if each.name == name:
                return attrs.evolve(each, name=control.name)
    return control
