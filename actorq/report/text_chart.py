"""The longest queue by round, drawn in characters for a summary."""

import numpy as np
from numpy.typing import NDArray

_WIDTH, _HEIGHT = 60, 8


def chart(longest: NDArray[np.int64], bound: int | None, ring_bound: int | None) -> list[str]:
    """The longest queue as columns, over a line for a bound, which may be the ring bound."""
    name = " ring bound" if bound == ring_bound else " cycle bound"
    rounds = len(longest) - 1
    if not rounds:
        return []
    if rounds < _WIDTH:
        columns = np.repeat(longest, min(3, _WIDTH // len(longest)))
    else:
        columns = np.array([part.max() for part in np.array_split(longest[:-1], _WIDTH - 1)])
        columns = np.append(columns, longest[-1])
    marks = [int(longest.min()), int(longest.max()), *([] if bound is None else [bound])]
    low, high = min(marks), max(marks)
    height = min(_HEIGHT - 1, high - low)

    def row_of(value: int) -> int:
        return -(-(value - low) * height // max(high - low, 1))  # up: above the bound shows so

    labels = {row_of(mark): f"{mark:,}" for mark in marks}
    margin, lines = len(f"{high:,}") + 2, []
    for row in range(height, -1, -1):
        on_bound = bound is not None and row == row_of(bound)
        background, caption = ("-", name) if on_bound else (" ", "")
        cells = "".join("*" if row_of(int(v)) == row else background for v in columns)
        lines.append(f"{labels.get(row, ''):>{margin}} |{cells}{caption}".rstrip())
    return [*lines, f"{'':{margin}}  0{f'round {rounds:,}':>{max(len(columns) - 1, 9)}}"]
