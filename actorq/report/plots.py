"""What all figures share: making one, choosing its ink, and saving it.

They need Matplotlib, from the extra ``plot``, which is imported only when one is drawn. None goes
through pyplot, so none opens a window or has to be closed.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from actorq.support.errors import InputError, import_extra
from actorq.support.files import PathLike
from actorq.support.writing import check_writable, replacing

# Each format's metadata leaves out the date, which would change the file at every drawing.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
# Publishers refuse the Type 3 fonts that are Matplotlib's default, and outlines cannot be edited.
_FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "actorq"}


def check_plot(path: PathLike | None, formats: Sequence[str] = tuple(_FORMATS)) -> None:
    """Raise `InputError` before the work, if a figure could not be drawn and saved after it.

    `path` is None for a figure that will not be saved, and must otherwise end in one of `formats`.
    """
    if path is not None:
        if _format(path) not in formats:
            endings = " or ".join(", ".join(f".{name}" for name in formats).rsplit(", ", 1))
            raise InputError(f"cannot plot to {path}: the name must end in {endings}")
        check_writable(path)
    import_extra("matplotlib", "plot", "plotting")


def _format(path: PathLike) -> str:
    return Path(path).suffix.lower()[1:]


def blank_figure(
    width: float, height: float, layout: Literal["constrained", "compressed"] = "constrained"
) -> Any:
    """Make an empty figure that a notebook can show. Its size is in inches."""
    check_plot(None)
    from actorq.report.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout=layout)


def new_figure(panels: int = 1) -> tuple[Any, list[Any]]:
    """Make a figure with axes side by side for curves, and room for the legend of `finish`."""
    figure = blank_figure(3 + 4.5 * panels, 4.2)
    all_axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, all_axes


def finish(figure: Any, path: PathLike | None) -> Any:
    """Add a legend that names the first panel's curves by their ``gid``, and save the figure."""
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    labels = [literal(line.get_gid()) for line in lines]
    if lines:
        figure.legend(lines, labels, loc="outside right upper", frameon=False)
    save(figure, path)
    return figure


def save(figure: Any, path: PathLike | None) -> None:
    """Write a figure, whole or not at all, in the format that `path` ends in, if there is one."""
    if path is None:
        return
    check_plot(path)
    import matplotlib

    # A user's own figure may have made no room for a legend outside its axes.
    bounds = None if figure.get_layout_engine() else "tight"
    picture, format = io.BytesIO(), _format(path)
    # In memory, since Matplotlib's PDF writer hides a failure to write behind an error of its own.
    with matplotlib.rc_context(_FOR_PRINT):
        figure.savefig(picture, format=format, metadata=_FORMATS[format], bbox_inches=bounds)
    with replacing(path) as draft:
        draft.write_bytes(picture.getvalue())


def ink(axes: Any, strength: float = 1) -> str:
    """Choose a grey that shows on some axes, whether the user's style is light or dark.

    `strength` runs from 0, which is the background itself, to 1, which is black or white.
    """
    from matplotlib import colors, rcParams

    # Behind clear axes on a clear figure is a page, which the style's text must suit.
    paper = np.full(3, float(np.mean(colors.to_rgb(rcParams["text.color"])) < 0.5))
    for layer in (axes.figure.figure, axes):
        *colour, opacity = layer.get_facecolor()
        paper += opacity * (colour - paper)
    return colors.to_hex(tuple(paper + strength * ((paper.mean() < 0.5) - paper)))


def literal(text: str) -> str:
    """Escape what Matplotlib would read as mathematics, or could not print, in a user's text."""
    printable = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return "".join(printable).replace("$", r"\$")
