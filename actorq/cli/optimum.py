"""``actorq optimum``: print the bounds of a start, or save or check a schedule of greens."""

import json
from typing import Any

import click

from actorq.cli.output import announcing, check_distinct, guarding_json, show_problems
from actorq.cli.parsing import json_option
from actorq.cli.scenario_options import START, build_scenario, scenario_options
from actorq.model.torus import Torus
from actorq.optimum.certificate import Optimum
from actorq.scenario.scenario import Scenario
from actorq.studies.optimum import check_optimum, check_schedule, find_optimum, save_schedule
from actorq.support.errors import ActorqError, InputError
from actorq.support.text import count, fields

_SHOWN = 48  # links of the critical cycle


@click.command("optimum")
@scenario_options(only=("set", *START))
@click.option(
    "--save-schedule",
    "save",
    metavar="FILE.json",
    help="Write greens that reach a torus's ring bound.",
)
@click.option(
    "--check-schedule", "check", metavar="FILE.json", help="Replay such a file, and do no more."
)
@json_option
def command(save: str | None, check: str | None, as_json: bool, **options: Any) -> None:
    """Work out the best that any schedule can do from a start, and check the proof."""
    if check is not None:
        if save is not None or any(value not in (None, ()) for value in options.values()):
            raise InputError("--check-schedule goes alone, since the file holds its own start")
        flaws = check_schedule(check)
        sound = "ok: replayed from its start, the schedule ends at the ring bound"
        return show_problems(flaws, "\n".join(flaws) or sound, as_json)
    check_distinct(script=options["script"], input=options["queues"], schedule=save)
    with guarding_json(as_json):
        scenario = build_scenario(options)
    best = find_optimum(scenario)
    for flaw in check_optimum(scenario, best):
        raise ActorqError(f"the certificate does not hold, which is a bug in actorq: {flaw}")
    with announcing(save):
        rounds = None if save is None else save_schedule(scenario, save)
    if as_json:
        click.echo(json.dumps(best.to_json() | {"verified": True, "schedule_rounds": rounds}))
        return
    click.echo("\n".join(fields(_facts(scenario, best, rounds))))


def _facts(scenario: Scenario, best: Optimum, rounds: int | None) -> list[tuple[str, str]]:
    torus, is_torus = scenario.torus, isinstance(scenario.torus, Torus)
    cycle, saturated = best.critical_cycle, best.saturated_optimum is not None
    listed = (" " if is_torus else "; ").join(cycle[:_SHOWN]) + (
        " ..." if len(cycle) > _SHOWN else ""
    )
    floor = "none: a queue starts below 2"
    if saturated:
        floor = f"{best.saturated_optimum:,}, the least that keeps every queue at 2 or more"
    schedule = "--save-schedule FILE.json writes one that reaches the ring bound"
    if rounds is not None:
        schedule = f"reaches the ring bound in {count(rounds, 'round')}; verified by replay"
    ring = f"{best.ring_bound:,}, which no schedule can beat"
    bound, below = f"{best.cycle_bound:,}", best.cycle_bound - 1
    bound += ", which no run that stays saturated can beat"
    if sum(scenario.queues.item(torus.id(link)) for link in cycle) == below * len(cycle):
        bound += (
            f". It is one above the largest mean of a conflict cycle, since only half a shift "
            f"could put every link of the critical cycle at {below:,}"
        )
    facts = [
        ("Start", f"{torus.in_words}, {scenario.load}, seed {scenario.seed}"),
        ("Longest queue", f"{scenario.queues.max():,}"),
        ("Ring bound", f"{ring}; the control `even` reaches it" if is_torus else ring),
        ("Cycle bound", bound),
        ("Critical cycle", f"{count(len(cycle), 'link')}: {listed}"),
        ("Saturated opt.", floor),
        ("Fewest rounds", f"{best.fewest_rounds:,}, to reach it" if saturated else floor),
        ("Certificate", "verified from both sides; --json prints it"),
    ]
    return [*facts, ("Schedule", schedule)] if is_torus else facts
