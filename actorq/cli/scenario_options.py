"""The flags that describe a scenario, and how they override a script."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import attrs
import click

from actorq.cli.scripts import load_control, load_scenario
from actorq.control.switches import Switch
from actorq.model.queue_file import read_queues, read_queues_on
from actorq.model.streets import SPELLINGS, Streets, spelled
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import Crash, Script, partition_from
from actorq.scenario.timing import Timing
from actorq.support.errors import InputError
from actorq.support.spans import ALWAYS

CommandT = TypeVar("CommandT", bound=Callable[..., Any])

# flag: (type, metavar, help)
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "set": (str, "NAME=VALUE", "A parameter of the script's function `scenario`."),
    "queues": (str, "FILE.csv", "Start from a queue file."),
    "size": (str, "8|16x3", "Rows and columns."),
    "map": (str, "FILE.json", f"A map of streets: a file, {SPELLINGS}."),
    "load": (str, "LOAD", "uniform:20..60 (default), rings:320, scrambled:40 or hot-spot:50:90."),
    "seed": (int, "N", "Seeds the load, faults, traffic and rules."),
    "control": (str, "NAME", "Built in, FILE.py:RULE or MODULE:RULE."),
    "switch": (str, "20:NAME|stuck:NAME", "Change control after a round, or once stuck."),
    "rounds": (int, "N", "Run exactly this many rounds."),
    "max-rounds": (int, "N", "Stop here if nothing is proved."),
    "delay": (str, "1..20", "Delay each message by some ticks."),
    "drop": (float, "P", "Lose each message with this chance."),
    "duplicate": (float, "P", "Double each message with this chance."),
    "fault-rounds": (str, "1..50", "Delay, drop and duplicate in these rounds only."),
    "fault-kinds": (str, "KIND,...", "Delay, drop and duplicate these kinds of message only."),
    "in-order": (bool, "", "Let no message overtake another between the same two actors."),
    "partition": (str, "LINK+LINK:10..30[:in|:out]", "Cut some actors off, or only one way."),
    "crash": (str, "LINK:10..30", "Take a link, or the coordinator, down for some rounds."),
    "faults": (str, "FILE.json", "A script of faults, one by one."),
    "fallback": (str, "NAME", "The rule for links that hear no plan."),
    "timing": (str, "barrier|neighbours|free", "What keeps links in step."),
    "drift": (float, "F", "Free timing: how far periods differ."),
    "jitter": (float, "F", "Free timing: how far each round varies."),
    "talk": (int, "TICKS", "How long a protocol may talk in each round."),
    "arrive": (float, "RATE", "Poisson arrivals for each link and round."),
    "turn": (float, "P", "The chance that an agent turns as it crosses."),
    "depart": (float, "P", "The chance that an agent leaves as it crosses."),
    "warm-up": (int, "N", "Rounds left out of traffic figures."),
}
# Only for the help: a flag that is left out stays None, so that a script's own setting stands.
_DEFAULTS = {
    "size": "8",
    "seed": "1",
    "control": "paper-local",
    "max-rounds": "10000, or 500 where nothing can be",
    "fallback": "balance",
    "timing": "barrier",
    "drift": "0.02",
    "jitter": "0.1",
    "talk": "until it ends, or 100 under free timing",
    "warm-up": "a quarter",
}
_REPEATED = ("set", "switch", "partition", "crash")
START = ("queues", "size", "map", "load", "seed")
_FIXED_ONCE_RUN = (
    *START,
    "timing",
    "drift",
    "jitter",
    "talk",
    "arrive",
    "turn",
    "depart",
    "warm-up",
)
FAULTS = (
    *("delay", "drop", "duplicate", "fault-rounds", "fault-kinds", "in-order"),
    *("partition", "crash", "faults", "fallback"),
)
_BY_CHANCE = ("delay", "drop", "duplicate")


def scenario_options(
    only: Collection[str] = tuple(_OPTIONS), lists: Collection[str] = (), **defaults: str
) -> Callable[[CommandT], CommandT]:
    """Add SCRIPT and the flags. Those in `lists` take several values, with commas.

    `defaults` are for the help, where a command's own differ from a scenario's.
    """

    def decorate(command: CommandT) -> CommandT:
        for flag in reversed([flag for flag in _OPTIONS if flag in only]):
            kind, metavar, help = _OPTIONS[flag]
            if default := (_DEFAULTS | defaults).get(flag):
                help += f"  [default: {default}]"
            command = click.option(
                f"--{flag}",
                type=str if flag in lists else kind,
                is_flag=kind is bool or None,
                default=None,
                metavar=f"{metavar},..." if flag in lists else metavar,
                multiple=flag in (*_REPEATED, *lists),
                help=f"{help} May repeat." if flag in _REPEATED else help,
            )(command)
        return click.argument("script", required=False)(command)

    return decorate


def build_scenario(options: Mapping[str, Any], base: Scenario | None = None) -> Scenario:
    """`base`, the script's scenario or the default one, with the given flags applied to it."""
    given = given_in(options)

    def picked(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names if name in given}

    base = base or _scripted(given) or Scenario()
    check_no_other_start(given)
    rates: dict[str, Any] = {}
    changes = picked("load", "seed", "rounds", "max_rounds")
    if "max_rounds" in given:
        changes.setdefault("rounds", None)
    if "size" in given:
        changes["torus"] = given["size"]
    if "map" in given:
        changes["torus"] = read_map(given["map"])
    if "queues" in given:
        changes["name"], known = given["queues"], changes.get("torus", base.torus)
        if isinstance(known, Streets):
            changes["load"], rates = read_queues_on(known, given["queues"])
        else:
            changes["torus"], changes["load"] = read_queues(given["queues"])
    if "control" in given:
        changes["control"] = load_control(given["control"])
    if "switch" in given:
        changes["switches"] = list(map(_switch, given["switch"]))

    timing = base.timing
    if given.get("timing", timing.kind) != timing.kind:
        timing = Timing(given["timing"])
    return base.replace(
        **changes,
        faults=attrs.evolve(base.faults, **fault_settings(given)),
        timing=attrs.evolve(timing, **picked("drift", "jitter", "talk")),
        traffic=attrs.evolve(base.traffic, **rates | picked("arrive", "turn", "depart", "warm_up")),
    )


def resume_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as arguments for `resume`."""
    given = given_in(options)
    for flag in _FIXED_ONCE_RUN:
        if flag.replace("-", "_") in given:
            raise InputError(
                f"--{flag} would change the rounds so far, so it cannot go with --resume"
            )
    settings = fault_settings(given)

    def changed(recorded: Faults, at: int) -> Faults:
        """A chance given anew applies from now on, even if the recorded ones were over."""
        anew = recorded.rounds.last <= at and not settings.keys().isdisjoint(_BY_CHANCE)
        kept: dict[str, Any] = dict.fromkeys(_BY_CHANCE, 0) | {"rounds": ALWAYS} if anew else {}
        return attrs.evolve(recorded, **kept | settings)

    return {
        "scenario": _scripted(given),
        "control": load_control(given["control"]) if "control" in given else None,
        "switches": list(map(_switch, given.get("switch", ()))),
        "faults": changed if settings else None,
        "rounds": given.get("rounds"),
        "max_rounds": given.get("max_rounds"),
    }


def _scripted(given: Mapping[str, Any]) -> Scenario | None:
    if "set" in given and "script" not in given:
        raise InputError("--set gives a parameter to a script, and no script is named")
    return load_scenario(given["script"], given.get("set", ())) if "script" in given else None


def given_in(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, ())}


def fault_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    settings = {name: given[name] for name in (*_BY_CHANCE, "in_order") if name in given}
    if "fault_kinds" in given:
        settings["kinds"] = given["fault_kinds"]
    if "partition" in given:
        settings["partitions"] = list(map(partition_from, given["partition"]))
    if "fault_rounds" in given:
        settings["rounds"] = given["fault_rounds"]
    if "crash" in given:
        halves = (_halves("crash", text, "r2c3E:10..30", str.rpartition) for text in given["crash"])
        settings["crashes"] = [Crash(actor, rounds) for actor, rounds in halves]
    if "faults" in given:
        settings["script"] = Script.load(given["faults"])
    if "fallback" in given:
        settings["fallback"] = load_control(given["fallback"])
    return settings


def read_map(given: str | Streets) -> Streets:
    return given if isinstance(given, Streets) else spelled(given) or Streets.load(given)


def check_no_other_start(options: Mapping[str, Any]) -> None:
    if options.get("map") and options.get("size"):
        raise InputError("--size is for a torus, so it cannot go with --map")
    for flag in ("size", "load"):
        if options.get("queues") and options.get(flag):
            raise InputError(f"--queues fixes the size and the load, so --{flag} cannot go with it")


def _switch(text: str) -> Switch:
    after, control = _halves("switch", text, "20:balance or stuck:balance")
    return Switch(int(after) if after.isdecimal() else after, load_control(control))


def _halves(flag: str, text: str, example: str, cut: Any = str.partition) -> tuple[str, str]:
    first, _, second = cut(text, ":")
    if not first or not second:
        raise InputError(f"cannot read --{flag} {text}; write it like {example}")
    return first, second
