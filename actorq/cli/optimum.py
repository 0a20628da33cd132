import json
from typing import Any

import click

from actorq.cli.output import guarding_json, json_option
from actorq.cli.scenario_options import START, build_scenario, scenario_options
from actorq.studies.optimum import check_optimum, find_optimum
from actorq.support.errors import ActorqError
from actorq.support.text import count, fields

_SHOWN = 48  # links of the critical cycle


@click.command("optimum")
@scenario_options(only=START)
@json_option
def command(as_json: bool, **options: Any) -> None:
    """Work out the best that any schedule can do from a start, and check the proof."""
    with guarding_json(as_json):
        scenario = build_scenario(options)
    best = find_optimum(scenario)
    for flaw in check_optimum(scenario, best):
        raise ActorqError(f"the certificate does not hold, which is a bug in actorq: {flaw}")
    if as_json:
        click.echo(json.dumps(best.to_json() | {"verified": True}))
        return
    cycle, saturated = best.critical_cycle, best.saturated_optimum is not None
    listed = " ".join(cycle[:_SHOWN]) + " ..." * (len(cycle) > _SHOWN)
    floor = "none: a queue starts below 2"
    if saturated:
        floor = f"{best.saturated_optimum:,}, the least that keeps every queue at 2 or more"
    facts = [
        ("Start", f"{scenario.torus} torus, {scenario.load}, seed {scenario.seed}"),
        ("Longest queue", f"{scenario.queues.max():,}"),
        ("Ring bound", f"{best.ring_bound:,}, which no schedule can beat"),
        ("Cycle bound", f"{best.cycle_bound:,}, which no run that stays saturated can beat"),
        ("Critical cycle", f"{count(len(cycle), 'link')}: {listed}"),
        ("Saturated opt.", floor),
        ("Fewest rounds", f"{best.fewest_rounds:,}, to reach it" if saturated else floor),
        ("Certificate", "verified from both sides; --json prints it"),
    ]
    click.echo("\n".join(fields(facts)))
