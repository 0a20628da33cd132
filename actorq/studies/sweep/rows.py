"""One flat row a run. `COLUMNS` says how to read each cell back."""

import json
import re
from collections.abc import Callable
from typing import Any

from actorq.engines.run import run
from actorq.scenario.scenario import Scenario
from actorq.studies.optimum import find_optimum
from actorq.studies.sweep.grid import coordinates
from actorq.support.files import as_text

Row = dict[str, Any]


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _whole(cell: str) -> int:
    return int(re.sub(r"[.,]0*$", "", cell))  # pandas saves 8 as 8.0 in a column with gaps


def _rate(cell: str) -> float | str:
    return cell if cell.startswith("varies") else _number(cell)


def _flag(cell: str) -> bool:
    return {"true": True, "false": False}[cell.lower()]


def _text(cell: str) -> str:
    return cell[1:] if as_text(cell[1:]) == cell else cell


COLUMNS: dict[str, Callable[[str], Any]] = {
    "run": _whole,
    **dict.fromkeys(("size", "control", "load"), _text),
    **dict.fromkeys(("seed", "rounds", "longest", "cycle_bound"), _whole),
    "verdict": _text,
    **dict.fromkeys(("at_bound", "saturated"), _flag),
    **dict.fromkeys(("ring_bound", "first_reached", "fewest_rounds", "cycle_length"), _whole),
    "sigma": _number,
    **dict.fromkeys(("messages", "wasted_green"), _whole),
    **dict.fromkeys(("mean_longest", "p95_longest", "throughput", "mean_wait"), _number),
    "growing": _flag,
    **dict.fromkeys(("arrive", "turn", "depart", "drop", "duplicate", "drift", "jitter"), _rate),
    **dict.fromkeys(("error", "engine", "scenario", "trend"), _text),
    **dict.fromkeys(("hops", "peak", "sweep_format"), _whole),
    "sweep": _text,  # last, so that a row that has it was not cut short
}
FORMAT = 2
NEW_IN_FORMAT_2 = ("trend", "hops", "peak", "sweep_format")


def blank_row(scenario: Scenario, engine: str) -> Row:
    return dict.fromkeys(COLUMNS) | coordinates(scenario) | {
        "seed": scenario.seed,
        "engine": engine,
        "scenario": json.dumps(scenario.describe()),
        "sweep_format": FORMAT,
    }  # fmt: skip


def measured_row(scenario: Scenario, engine: str) -> Row:
    row = blank_row(scenario, engine)
    try:
        result = run(scenario, engine=engine, progress=False)
    except (Exception, SystemExit) as error:
        return row | {"error": (str(error) or repr(error)).splitlines()[0]}
    figures = result.to_json()
    figures |= figures["traffic"] or {}
    row |= {name: figures[name] for name in COLUMNS if name in figures and row[name] is None}
    row["trend"] = str(result.traffic.trend) if result.traffic else None
    row["peak"] = int(result.longest_by_round.max())
    row["sigma"] = float(scenario.queues.std())
    if result.cycle_bound is not None:
        row["at_bound"] = result.at_bound
        row["saturated"] = result.first_dry is None
        if result.healed is None:
            best = find_optimum(scenario)
            row |= {"fewest_rounds": best.fewest_rounds, "cycle_length": len(best.critical_cycle)}
    return {name: round(v, 6) if name in _ROUNDED and v else v for name, v in row.items()}


_ROUNDED = [name for name, kind in COLUMNS.items() if kind is _number]
