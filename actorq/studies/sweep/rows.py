"""One flat row a run, and the file that keeps them. Format 1 is `COLUMNS`, in this order."""

import contextlib
import csv
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from actorq.engines.run import run
from actorq.model.errors import InputError
from actorq.model.files import (
    PathLike,
    as_text,
    blaming,
    check_writable,
    read_table,
    read_text,
    replacing,
)
from actorq.scenario.scenario import Scenario
from actorq.studies.optimum import find_optimum
from actorq.studies.sweep.grid import coordinates

Row = dict[str, Any]


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _rate(cell: str) -> float | str:
    return cell if cell.startswith("varies") else _number(cell)


def _flag(cell: str) -> bool:
    return {"true": True, "false": False}[cell.lower()]


def _text(cell: str) -> str:
    return cell[1:] if as_text(cell[1:]) == cell else cell


COLUMNS: dict[str, Callable[[str], Any]] = {
    "run": int,
    **dict.fromkeys(("size", "control", "load"), _text),
    **dict.fromkeys(("seed", "rounds", "longest", "cycle_bound"), int),
    "verdict": _text,
    **dict.fromkeys(("at_bound", "saturated"), _flag),
    **dict.fromkeys(("ring_bound", "first_reached", "fewest_rounds", "cycle_length"), int),
    "sigma": _number,
    **dict.fromkeys(("messages", "wasted_green"), int),
    **dict.fromkeys(("mean_longest", "p95_longest", "throughput", "mean_wait"), _number),
    "growing": _flag,
    **dict.fromkeys(("arrive", "turn", "depart", "drop", "duplicate", "drift", "jitter"), _rate),
    **dict.fromkeys(("error", "engine", "scenario", "sweep"), _text),
}


def blank_row(scenario: Scenario, engine: str) -> Row:
    return dict.fromkeys(COLUMNS) | coordinates(scenario) | {
        "seed": scenario.seed,
        "engine": engine,
        "scenario": json.dumps(scenario.describe()),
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
    row["sigma"] = float(scenario.queues.std())
    if result.cycle_bound is not None:
        row["at_bound"] = result.at_bound
        row["saturated"] = result.first_dry is None
        if result.healed is None:
            best = find_optimum(scenario)
            row |= {"fewest_rounds": best.fewest_rounds, "cycle_length": len(best.critical_cycle)}
    return {name: round(v, 6) if name in _ROUNDED and v else v for name, v in row.items()}


_ROUNDED = [name for name, kind in COLUMNS.items() if kind is _number]


def read_rows(path: PathLike, sweep: str | None = None) -> list[Row]:
    """The rows of a results file, less a last one that a kill cut short."""
    text = read_text(path)
    if not text.strip():
        return []
    other = f"{path} is not from this sweep; choose another file, or delete it to start again"
    try:
        table = read_table(path, text, COLUMNS, {})
    except InputError:
        if sweep is None:
            raise
        raise InputError(other) from None
    lines, rows = list(table.rows), {}
    for line, cells in lines:
        named = dict(zip(table.columns, cells, strict=True))
        if line == lines[-1][0] and len(named["sweep"]) < len("sweep-123456789abc"):
            break
        try:
            row = {
                name: kind(named[name]) if named[name] else None for name, kind in COLUMNS.items()
            }
        except (ValueError, KeyError) as error:
            raise InputError(f"{path}, line {line}: cannot read a value: {error}") from None
        if sweep not in (None, row["sweep"]):
            raise InputError(other)
        rows[row["run"]] = row
    return list(rows.values())


@contextlib.contextmanager
def resuming(path: PathLike, sweep: str) -> Iterator[dict[int, Row]]:
    """Have the file to ourselves, and yield the rows that it already holds, by run."""
    from filelock import FileLock, Timeout

    check_writable(path, regular=True)
    lock = Path(f"{Path(path).resolve()}.lock")
    try:
        held = FileLock(lock).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{path} is in use by another sweep") from None
    with held:
        try:
            yield {row["run"]: row for row in read_rows(path, sweep)} if Path(path).exists() else {}
        finally:
            with contextlib.suppress(OSError):
                lock.unlink()


def write_rows(path: PathLike, rows: Iterable[Row]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for row in rows:
            _write(file, row)


def append_row(path: PathLike, row: Row) -> None:
    with blaming(path), open(path, "a", encoding="utf-8", newline="") as file:
        _write(file, row)


def _write(file: TextIO, row: Row) -> None:
    csv.writer(file, lineterminator="\n").writerow(as_text(row[name]) for name in COLUMNS)
