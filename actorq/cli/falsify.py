"""``actorq falsify``: search for a small start on which a control fails."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from actorq.cli.output import check_distinct, guarding_json, unused_path
from actorq.cli.parsing import json_option
from actorq.cli.scenario_options import check_no_other_start, read_map
from actorq.cli.scripts import load_control
from actorq.studies.falsify import Falsification, FalsifyInterrupted, falsify
from actorq.support.writing import check_writable


@click.command("falsify")
@click.option(
    "--control", required=True, metavar="NAME", help="Built in, FILE.py:RULE or MODULE:RULE."
)
@click.option("--tries", type=int, help="How many seeded starts to try.  [default: 1000]")
@click.option("--size", metavar="2|2x3", help="Only starts of this size.  [default: up to 6x6]")
@click.option("--map", metavar="MAP", help="Only starts on this closed map, given as for run.")
@click.option(
    "--every", metavar="2..5", help="Try every start of --size whose queues are in this range."
)
@click.option("--seed", default=1, show_default=True, help="Seeds the search.")
@click.option(
    "--max-rounds",
    type=int,
    help="The limit for each run.  [default: 200, or 2000 for even and even-local]",
)
@click.option("-o", "--out", metavar="FILE.csv", help="[default: a new counterexample.csv]")
@json_option
def command(control: str, map: str | None, out: str | None, as_json: bool, **search: Any) -> None:
    """Search for a small start on which a control fails, and save it as a queue file.

    Runs that left saturation, or were undecided at the limit, are counted and saved apart.
    With --every, finding no failure can be a proof, and the report says whether it is.
    """
    path = unused_path(Path("counterexample.csv")) if out is None else Path(out)
    check_writable(path)
    check_distinct(map=map, output=out)
    check_no_other_start(search | {"map": map})
    search["size"] = read_map(map) if map else search["size"]
    replay = ["--control", control, *(["--map", map] if map else [])]
    try:
        with guarding_json(as_json):
            found = falsify(load_control(control), **search)
    except FalsifyInterrupted as stop:
        _report(stop.found, replay, path, as_json)
        raise
    _report(found, replay, path, as_json)


def _report(found: Falsification, flags: list[str], path: Path, as_json: bool) -> None:
    report, lines = found.to_json(), [str(found)]
    for case in filter(None, (found.saturated, found.unsaturated, found.undecided)):
        apart = path.with_stem(f"{path.stem}-{case.kind}")
        file = path if case is found.saturated else unused_path(apart)
        case.save_queues(file)
        report[case.kind]["file"] = str(file)
        words = ["actorq", "run", "--queues", str(file), *flags]
        if case.result.drew:
            words += ["--seed", str(case.scenario.seed)]
        if case.result.verdict == "undecided":
            words += ["--max-rounds", str(case.scenario.limit)]
        lines.append(f"Saved the {case.kind} run's start. Replay it: {shlex.join(words)}")
    click.echo(json.dumps(report) if as_json else "\n".join(lines))
