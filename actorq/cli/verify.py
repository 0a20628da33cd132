"""``actorq verify``: try every placement of a few faults in a small scenario."""

from pathlib import Path
from typing import Any

import click

from actorq.cli.output import announcing, check_distinct, guarding_json, show, unused_path
from actorq.cli.parsing import json_option
from actorq.cli.scenario_options import START, build_scenario, scenario_options
from actorq.cli.scripts import load_function
from actorq.support.writing import check_writable
from actorq.testing import Link, verify
from actorq.testing.placements import KINDS
from actorq.testing.verification import SearchInterrupted

_CODE = "FILE.py:NAME"
_SIZE = "2"


@click.command("verify")
@scenario_options(
    [*START, "control", "switch", "fallback", "talk", "arrive", "turn", "depart"], size=_SIZE
)
@click.option("--faults", default=2, show_default=True, help="The most faults to place.")
@click.option("--rounds", default=3, show_default=True, help="Place them within so many rounds.")
@click.option("--kinds", metavar=",".join(KINDS), help="Which faults to place.  [default: all]")
@click.option("--every-order", is_flag=True, help="Try every order of a protocol's mail too.")
@click.option("--in-order", is_flag=True, help="But no message overtakes another on its channel.")
@click.option("--link", metavar=_CODE, help="A subclass of actorq.testing.Link.")
@click.option("--always", metavar=_CODE, multiple=True, help="A property of every round.")
@click.option("--recovers", metavar=_CODE, multiple=True, help="One that follows the last fault.")
@click.option("--within", default=10, show_default=True, help="The rounds in which it must.")
@click.option("--budget", default=500_000, show_default=True, help="The most rounds to play.")
@click.option("-o", "--out", metavar="FILE.json", help="[default: a new counterexample.json]")
@click.option("--trace", metavar="FILE", help="[default: a new counterexample.db]")
@json_option
def command(out: str | None, trace: str | None, as_json: bool, **options: Any) -> None:
    """Try every placement of a few faults in a small scenario.

    A counterexample is saved as a script and a trace. Exits 1 if there is one, and 3 if the search
    could not finish.
    """
    out = out or str(unused_path(Path("counterexample.json")))
    check_distinct(
        script=options["script"],
        input=options["queues"],
        map=options["map"],
        output=out,
        trace=trace,
    )
    check_writable(out)
    bounds = ("faults", "rounds", "kinds", "every_order", "in_order", "within", "budget")
    search = {name: options.pop(name) for name in bounds}
    if not (options["script"] or options["queues"] or options["size"] or options["map"]):
        options["size"] = _SIZE
    with guarding_json(as_json):
        search["link"] = load_function(options["link"]) if options["link"] else Link
        for name in ("always", "recovers"):
            search[name] = {spec: load_function(spec) for spec in options[name]}
        search["trace"] = trace or unused_path(Path("counterexample.db"))
        try:
            report, interrupted = verify(build_scenario(options), **search), None
        except SearchInterrupted as error:
            report, interrupted = error.report, error
    if report.script is not None:
        with announcing(out):
            report.script.save(out)
    show(report, as_json)
    if interrupted:
        raise interrupted
    if not report.holds:
        raise click.exceptions.Exit(3 if report.holds is None else 1)
