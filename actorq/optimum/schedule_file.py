"""A schedule of greens as a file: the certificate that a start can reach its ring bound.

Format 1 is JSON. Each entry of `schedule` is a number of rounds, and the shift of every junction in
those rounds, row by row: ``+`` gives its horizontal link both slots, ``-`` its vertical link, and
``0`` gives each one.
"""

import json
from typing import Any

from actorq.optimum.certificate import GreenSchedule
from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_text, replacing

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
    try:
        saved = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        saved = None
    if not isinstance(saved, dict) or saved.get("kind") != _KIND:
        raise InputError(f"{path} is not a schedule; make one with optimum --save-schedule FILE")
    if saved.get("format") != FORMAT:
        raise InputError(f"{path} is in schedule format {saved.get('format')!r}; upgrade actorq")

    def part(key: str, is_sound: Any, what: str) -> Any:
        if key not in saved or not is_sound(saved[key]):
            raise InputError(f"{path}: {key!r} must be {what}")
        return saved[key]

    rows = part("row_headings", lambda text: _spells(text, "EW"), "two or more of E and W")
    cols = part("col_headings", lambda text: _spells(text, "SN"), "two or more of S and N")
    junctions = len(rows) * len(cols)

    def are_queues(queues: Any) -> bool:
        return (
            isinstance(queues, list) and len(queues) == 2 * junctions and all(map(_counts, queues))
        )

    def are_steps(steps: Any) -> bool:
        return isinstance(steps, list) and all(
            isinstance(step, list)
            and len(step) == 2
            and _counts(step[0])
            and _spells(step[1], "+0-")
            and len(step[1]) == junctions
            for step in steps
        )

    schedule = GreenSchedule(
        row_headings=rows,
        col_headings=cols,
        ring_bound=part("ring_bound", _counts, "a whole number"),
        queues=tuple(part("queues", are_queues, f"{2 * junctions} whole numbers")),
        steps=tuple(map(tuple, part("schedule", are_steps, f"[rounds, {junctions} shifts] pairs"))),
    )
    if schedule.rounds > most_rounds(2 * junctions):
        raise InputError(f"{path} is past the limit of {most_rounds(2 * junctions):,} rounds")
    return schedule


def _counts(number: object) -> bool:
    return type(number) is int and number >= 0


def _spells(text: object, letters: str) -> bool:
    return isinstance(text, str) and len(text) >= 2 and set(text) <= set(letters)
