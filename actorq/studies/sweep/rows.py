"""One flat row a run. `COLUMNS` says how to read each cell back.

A row may have columns of its user's too. Its ``scenario`` lists them, so that it explains itself.
"""

import json
import re
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from actorq.engines.run import run
from actorq.optimum import solver
from actorq.scenario.scenario import Scenario
from actorq.support.tables import column_name, from_text

Row = dict[str, Any]


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _whole(cell: str) -> int:
    return int(re.sub(r"[.,]0*$", "", cell))  # pandas saves 8 as 8.0 in a column with gaps


def _rate(cell: str) -> float | str:
    return cell if cell.startswith("varies") else _number(cell)


def _flag(cell: str) -> bool:
    return {"true": True, "false": False}[cell.lower()]


COLUMNS: dict[str, Callable[[str], Any]] = {
    "run": _whole,
    **dict.fromkeys(("size", "control", "load"), from_text),
    **dict.fromkeys(("seed", "rounds", "longest", "cycle_bound"), _whole),
    "verdict": from_text,
    **dict.fromkeys(("at_bound", "saturated"), _flag),
    **dict.fromkeys(("ring_bound", "first_reached", "fewest_rounds", "cycle_length"), _whole),
    "sigma": _number,
    **dict.fromkeys(("messages", "wasted_green"), _whole),
    **dict.fromkeys(("mean_longest", "p95_longest", "throughput", "mean_wait"), _number),
    "growing": _flag,
    **dict.fromkeys(("arrive", "turn", "depart", "drop", "duplicate", "drift", "jitter"), _rate),
    **dict.fromkeys(("error", "engine", "scenario", "trend"), from_text),
    **dict.fromkeys(("hops", "peak", "sweep_format"), _whole),
    "sweep": from_text,  # last, so that a row that has it was not cut short
}
FORMAT, RECOVERY = 2, "recovered_in"
NEW_IN_FORMAT_2 = ("trend", "hops", "peak", "sweep_format")


class OwnColumns(NamedTuple):
    """The user's columns in a row."""

    parameters: Mapping[str, Any] = {}  # with their values, whose types a CSV cell would lose
    measures: Sequence[str] = ()  # and `RECOVERY`, which only a run with events has
    curves: Sequence[str] = ()  # the figures that are kept for every round

    @classmethod
    def listed_in(cls, scenario: str | None) -> "OwnColumns":
        """From a row's ``scenario``. One that has been emptied or mangled lists none."""
        try:
            if scenario and any(f'"{key}"' in scenario for key in cls._fields):
                described = json.loads(scenario)
                return cls(**{key: described[key] for key in cls._fields if key in described})
        except (ValueError, TypeError):
            pass
        return cls()

    @property
    def names(self) -> list[str]:
        return [*self.parameters, *self.measures, *map(by_round, self.curves)]

    def read(self, columns: list[str], cells: list[str], separator: str) -> Row:
        """Their values in a line. `columns` are its headings, as from `column_name`."""
        for name in self.names:
            if columns.count(column_name(name)) > 1:
                raise ValueError(f"two columns could be {name}; rename the one that you added")
        row, given = dict(self.parameters), dict(zip(columns, cells, strict=False))
        for name in self.names[len(row) :]:
            if (cell := given.get(column_name(name))) is None:
                raise ValueError(f"there is no column {name}")
            if separator != ";" and re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", cell := cell.strip()):
                raise ValueError(f"the comma in {name}, {cell}, may mark thousands or a fraction")
            try:
                kind = _measure if name in self.measures else json.loads
                row[name] = kind(cell) if cell.strip() else None
            except ValueError:
                raise ValueError(f"{name} is {reprlib.repr(cell)}") from None
        return row


def by_round(figure: str) -> str:
    """The column that has a figure's curve."""
    return f"{figure}_by_round"


def _measure(cell: str) -> Any:
    return int(cell) if re.fullmatch(r"-?\d+", cell.strip()) else _number(cell)


_OF_THE_RESULT = (
    *("rounds", "longest", "peak", "cycle_bound", "ring_bound", "first_reached"),
    *("messages", "hops", "wasted_green"),
)
_OF_THE_TRAFFIC = ("mean_longest", "p95_longest", "throughput", "mean_wait")


def play_row(scenario: Scenario, engine: str, curves: Collection[str]) -> Row:
    """Play a run, and fill the columns that depend on more than its cell."""
    row: Row = {"seed": scenario.seed, "scenario": json.dumps(scenario.describe())}
    try:
        result = run(scenario, engine=engine, progress=False)
    except (Exception, SystemExit) as error:
        return row | {"error": (str(error) or repr(error)).splitlines()[0]}
    torus, queues = scenario.torus, scenario.queues
    row |= {name: getattr(result, name) for name in _OF_THE_RESULT}
    row |= {"verdict": str(result.verdict), "sigma": _rounded(float(queues.std()))}
    row |= {name: values[-1].item() for name, values in result.measures.items()}
    row |= {RECOVERY: result.recovered_in} if scenario.events else {}
    series = {"longest": result.longest_by_round, **result.measures}
    row |= {by_round(name): series[name].tolist() for name in curves}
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
