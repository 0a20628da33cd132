"""The streets of the maps that actorq can make. Each comes with a label that says what it is."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from actorq.model import draws
from actorq.model.torus import headings_of
from actorq.support.errors import InputError, between, whole

MAX_LINKS = 2 * 10**6

Listed = dict[str, list[str]]
Positions = dict[str, tuple[float, float]]


def grid(
    rows: int, cols: int | None, across: Iterable[str] | None, down: Iterable[str] | None
) -> tuple[Listed, Positions, str]:
    rows, cols = _sides(rows, cols, least=1)
    label = f"grid:{rows}x{cols}"
    headings = (
        headings_of("row_headings", across, rows, "EW"),
        headings_of("col_headings", down, cols, "SN"),
    )
    if across is not None or down is not None:
        label += f":{''.join(headings)}"
    streets = {
        f"row{row}": [f"r{row}c{col}" for col in range(cols)][:: 1 if heading == "E" else -1]
        for row, heading in enumerate(headings[0])
    }
    return streets | _columns(rows, headings[1]), _in_rows(rows, cols), label


def twisted_torus(rows: int, cols: int | None, twist: int) -> tuple[Listed, Positions, str]:
    rows, cols = _sides(rows, cols, least=2)
    twist = whole("the twist", twist, 0, MAX_LINKS)
    streets, separate = {}, math.gcd(rows, twist)
    for first in range(separate):
        joined = ((first + lap * twist) % rows for lap in range(rows // separate))
        eastward = [f"r{row}c{col}" for row in joined for col in range(cols)]
        streets[f"row{first}"] = eastward[:: -1 if first % 2 else 1]
    streets |= _columns(rows, headings_of("col_headings", None, cols, "SN"))
    return _closed(streets), _in_rows(rows, cols), f"twisted:{rows}x{cols}:{twist}"


def at_random(
    junctions: int, seed: int, streets: int | None, crossing: float, two_families: bool
) -> tuple[Listed, str]:
    junctions = whole("the number of junctions", junctions, 2, MAX_LINKS // 2)
    seed, crossing = whole("the seed", seed, 0, 2**63 - 1), between("crossing", crossing, 0, 1)
    label = f"random:{junctions}:{seed}"
    if streets is None:
        streets = 2 * math.isqrt(junctions)
    else:
        label += f", {streets} streets"
    label += f", crossing {crossing:g}" * (crossing < 1) + ", two families" * bool(two_families)
    streets = whole(
        "the number of streets", streets, 2, junctions - junctions % 2 * bool(two_families)
    )

    def drawn(number: int) -> Any:
        return draws.units(draws.key(seed, draws.Purpose.MAP, number), junctions)

    one = (drawn(0) * streets).astype(np.int64)
    if two_families:  # the even streets and the odd ones
        other = (drawn(1) * ((streets + one % 2) // 2)).astype(np.int64) * 2 + 1 - one % 2
    else:
        other = (one + 1 + (drawn(1) * (streets - 1)).astype(np.int64)) % streets
    crosses = drawn(2) < crossing
    # The first junctions join each street to the next, which connects them and gives each two.
    one[:streets], crosses[:streets] = np.arange(streets), True
    other[:streets] = np.roll(one[:streets], -1)
    if two_families and streets % 2:  # the last and the first are alike, so both meet the second
        other[streets - 1 : streets + 1], one[streets], crosses[streets] = 1, 0, True
    street, stop = np.concatenate([one, other[crosses]]), np.r_[:junctions, crosses.nonzero()[0]]
    order = np.lexsort((np.concatenate([drawn(3), drawn(4)[crosses]]), street))
    parts = np.split(stop[order], np.bincount(street).cumsum()[:-1])
    return _closed(
        {f"s{n}": [f"j{j}" for j in part.tolist()] for n, part in enumerate(parts)}
    ), label


def _sides(rows: int, cols: int | None, least: int) -> tuple[int, int]:
    cols = rows if cols is None else cols
    rows = whole("the number of rows", rows, least, MAX_LINKS)
    cols = whole("the number of columns", cols, least, MAX_LINKS)
    if 2 * rows * cols > MAX_LINKS:
        raise InputError(f"size {rows}x{cols} is past the limit of {MAX_LINKS:,} links")
    return rows, cols


def _columns(rows: int, headings: str) -> Listed:
    return {
        f"col{col}": [f"r{row}c{col}" for row in range(rows)][:: 1 if heading == "S" else -1]
        for col, heading in enumerate(headings)
    }


def _in_rows(rows: int, cols: int) -> Positions:
    return {f"r{row}c{col}": (col, -row) for row in range(rows) for col in range(cols)}


def _closed(streets: Listed) -> Listed:
    return {street: [*junctions, junctions[0]] for street, junctions in streets.items()}
