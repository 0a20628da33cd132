"""A schedule of greens as a file: the certificate that a start can reach its ring bound.

Format 1 is JSON. Each entry of `schedule` is a number of rounds, and the shift of every junction in
those rounds, row by row: ``+`` gives its horizontal link both slots, ``-`` its vertical link, and
``0`` gives each one.
"""

import json
from typing import Any

from actorq.optimum.certificate import GreenSchedule
from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_json, refuse_newer_format
from actorq.support.writing import replacing

FORMAT, _KIND = 1, "actorq schedule"
MAX_ROUNDS, MAX_LINK_ROUNDS = 200_000, 20_000_000


def most_rounds(links: int) -> int:
    """The longest schedule that is written or replayed, which takes up to half a minute."""
    return min(MAX_ROUNDS, MAX_LINK_ROUNDS // links)


def write_schedule(path: PathLike, schedule: GreenSchedule) -> None:
    head = {
        "kind": _KIND,
        "format": FORMAT,
        "row_headings": schedule.row_headings,
        "col_headings": schedule.col_headings,
        "ring_bound": schedule.ring_bound,
        "queues": schedule.queues,
    }
    lines = [f'"{key}": {json.dumps(value)},' for key, value in head.items()]
    steps = ",\n".join(map(json.dumps, schedule.steps))
    with replacing(path) as draft:
        draft.write_text("\n".join(["{", *lines, '"schedule": [', steps, "]}\n"]), "utf-8")


def read_schedule(path: PathLike) -> GreenSchedule:
    advice = "make one with optimum --save-schedule FILE"
    saved = read_json(path, advice=f"a schedule is JSON, so {advice}")
    if not isinstance(saved, dict) or saved.get("kind") != _KIND:
        raise InputError(f"{path} is not a schedule; {advice}")

    def part(key: str, is_sound: Any, what: str) -> Any:
        if key not in saved or not is_sound(saved[key]):
            raise InputError(f"{path}: {key!r} must be {what}")
        return saved[key]

    version = part(
        "format", lambda number: _is_count(number) and number > 0, f"the number {FORMAT}"
    )
    refuse_newer_format(path, "schedule", version, FORMAT)
    rows = part("row_headings", lambda text: _spells(text, "EW"), "two or more of E and W")
    cols = part("col_headings", lambda text: _spells(text, "SN"), "two or more of S and N")
    junctions = len(rows) * len(cols)

    def are_queues(queues: Any) -> bool:
        fits = isinstance(queues, list) and len(queues) == 2 * junctions
        return fits and all(map(_is_count, queues))

    steps = part("schedule", lambda steps: isinstance(steps, list), "a list of [rounds, shifts]")
    for number, step in enumerate(steps, 1):
        if not _is_step(step, junctions):
            raise InputError(
                f"{path}: entry {number:,} of 'schedule' must be a whole number of rounds "
                f"and {junctions:,} shifts, each +, 0 or -"
            )

    schedule = GreenSchedule(
        row_headings=rows,
        col_headings=cols,
        ring_bound=part("ring_bound", _is_count, "a whole number"),
        queues=tuple(part("queues", are_queues, f"{2 * junctions} whole numbers")),
        steps=tuple(map(tuple, steps)),
    )
    if schedule.rounds > most_rounds(2 * junctions):
        raise InputError(f"{path} is past the limit of {most_rounds(2 * junctions):,} rounds")
    return schedule


def _is_step(step: object, junctions: int) -> bool:
    if not isinstance(step, list) or len(step) != 2:
        return False
    rounds, shifts = step
    return _is_count(rounds) and _spells(shifts, "+0-") and len(shifts) == junctions


def _is_count(number: object) -> bool:
    return type(number) is int and number >= 0


def _spells(text: object, letters: str) -> bool:
    return isinstance(text, str) and len(text) >= 2 and set(text) <= set(letters)
