"""One flat row a run. `COLUMNS` says how to read each cell back."""

import json
import re
from collections.abc import Callable
from typing import Any

from actorq.engines.run import run
from actorq.optimum import solver
from actorq.scenario.scenario import Scenario
from actorq.support.tables import as_text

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


_OF_THE_RESULT = (
    *("rounds", "longest", "peak", "cycle_bound", "ring_bound", "first_reached"),
    *("messages", "hops", "wasted_green"),
)
_OF_THE_TRAFFIC = ("mean_longest", "p95_longest", "throughput", "mean_wait")


def measure(scenario: Scenario, engine: str) -> Row:
    """Play a run, and fill the columns that depend on more than its cell."""
    row: Row = {"seed": scenario.seed, "scenario": json.dumps(scenario.describe())}
    try:
        result = run(scenario, engine=engine, progress=False)
    except (Exception, SystemExit) as error:
        return row | {"error": (str(error) or repr(error)).splitlines()[0]}
    torus, queues = scenario.torus, scenario.queues
    row |= {name: getattr(result, name) for name in _OF_THE_RESULT}
    row |= {"verdict": str(result.verdict), "sigma": _rounded(float(queues.std()))}
    if traffic := result.traffic:
        row |= {name: _rounded(getattr(traffic, name)) for name in _OF_THE_TRAFFIC}
        row |= {"growing": traffic.growing, "trend": str(traffic.trend)}
    if result.cycle_bound is not None:
        row |= {"at_bound": result.at_bound, "saturated": result.first_dry is None}
        if result.healed is None:
            row["fewest_rounds"] = solver.fewest_rounds(torus, queues)
            row["cycle_length"] = solver.cycle_length(torus, queues)
    return row


def _rounded(number: float | None) -> float | None:
    return number and round(number, 6)
