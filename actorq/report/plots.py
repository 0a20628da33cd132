"""What all figures share, and the plot of the longest queue.

They need Matplotlib, from the extra ``plot``, which is imported only when one is drawn. None goes
through pyplot, so none opens a window or has to be closed.
"""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from actorq.record.result import Result
from actorq.report.summary import shown_bound
from actorq.support.errors import InputError, import_extra
from actorq.support.files import PathLike
from actorq.support.spans import Span
from actorq.support.writing import check_writable, replacing

# Each format's metadata leaves out the date, which would change the file at every drawing.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
# Publishers refuse the Type 3 fonts that are Matplotlib's default, and outlines cannot be edited.
_FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "actorq"}

IN_TRANSIT = "with agents in transit"
FAULT_COLOURS = {"crash": "#e03030", "drop": "#a868d8", "delay": "#b8860b", "duplicate": "#009e73"}


def check_plot(path: PathLike | None, formats: Sequence[str] = tuple(_FORMATS)) -> None:
    """Fail before the work, if a figure could not be drawn and saved after it.

    Args:
        path: The file to save it in, or None if it will not be saved.
        formats: The endings that the file's name may have.

    Raises:
        InputError: If the name has another ending, the file cannot be written, or Matplotlib is
            not installed.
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
    """Make an empty figure that a notebook can show.

    Args:
        width: Its width in inches.
        height: Its height in inches.
        layout: The name of one of Matplotlib's layout engines.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If Matplotlib is not installed.
    """
    check_plot(None)
    from actorq.report.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout=layout)


def new_figure(panels: int = 1) -> tuple[Any, list[Any]]:
    """Make a figure for curves, with room for the legend that `finish` adds.

    Args:
        panels: How many axes to put side by side.

    Returns:
        The figure, and a list of its axes.

    Raises:
        InputError: If Matplotlib is not installed.
    """
    figure = blank_figure(3 + 4.5 * panels, 4.2)
    all_axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, all_axes


def finish(figure: Any, path: PathLike | None) -> Any:
    """Add a legend that names the first panel's curves by their ``gid``, and save the figure.

    Args:
        figure: A figure from `new_figure`.
        path: A file to save it in, or None.

    Returns:
        The same figure.

    Raises:
        InputError: As `check_plot` does.
    """
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    labels = [literal(line.get_gid()) for line in lines]
    figure.legend(lines, labels, loc="outside right upper", frameon=False)
    save(figure, path)
    return figure


def save(figure: Any, path: PathLike | None) -> None:
    """Write a figure, whole or not at all, in the format that the file's name ends in.

    Args:
        figure: Any Matplotlib figure.
        path: The file. With None, nothing is written.

    Raises:
        InputError: As `check_plot` does.
    """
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

    Args:
        axes: Where it will be drawn.
        strength: From 0, which is the background itself, to 1, which is black or white.

    Returns:
        The colour.
    """
    from matplotlib import colors, rcParams

    # Behind clear axes on a clear figure is a page, which the style's text must suit.
    paper = np.full(3, float(np.mean(colors.to_rgb(rcParams["text.color"])) < 0.5))
    for layer in (axes.figure.figure, axes):
        *colour, opacity = layer.get_facecolor()
        paper += opacity * (colour - paper)
    return colors.to_hex(tuple(paper + strength * ((paper.mean() < 0.5) - paper)))


def literal(text: str) -> str:
    """Make a user's text safe to draw.

    Args:
        text: Any text, such as the name of a scenario.

    Returns:
        Text that Matplotlib does not read as mathematics, with an escape for each character that
        cannot be printed.
    """
    printable = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return "".join(printable).replace("$", r"\$")


def plot_runs(results: Mapping[str, Result], path: PathLike | None) -> Any:
    """Draw each run's longest queue against the bound.

    Args:
        results: Runs from one start, by the name to put in the legend.
        path: A file to save the figure in, or None.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: As `check_plot` does.
    """
    figure, (axes,) = new_figure()
    first = next(iter(results.values()))
    for name, result in results.items():
        longest, waiting = result.longest_by_round, result.most_waiting_by_round
        (curve,) = axes.plot(longest, gid=name, marker="o", markevery=[-1], alpha=0.85)
        if (waiting > longest).any():
            axes.plot(waiting, gid=f"{name}, {IN_TRANSIT}", color=curve.get_color(), ls=":")
    for after, name in first.controls[1:] if len(results) == 1 else ():
        axes.axvline(after, color=ink(axes, 0.5), linewidth=0.8)
        axes.annotate(f" {literal(name)}", (after, 0.95), xycoords=("data", "axes fraction"))
    bounds = {shown_bound(first)}
    if any(shown_bound(result) == result.ring_bound for result in results.values()):
        bounds.add(first.ring_bound)
    for bound in sorted((bound for bound in bounds if bound is not None), reverse=True):
        kind, dashes = ("ring", ":")
        if any(bound == result.cycle_bound for result in results.values()):
            kind, dashes = ("cycle", "--")
        axes.axhline(bound, color=ink(axes), ls=dashes, linewidth=1, gid=f"{kind} bound {bound}")
    mark_faults(axes, faults_of(results.values()))
    axes.set(xlabel="round", ylabel="longest queue", title=literal(first.scenario.name))
    axes.locator_params(integer=True)
    return finish(figure, path)


def faults_of(results: Iterable[Result]) -> dict[str, list[Span]]:
    """Gather the faults to mark on one chart.

    Args:
        results: The runs that it shows.

    Returns:
        By the words for the legend, the rounds in which such a fault struck any of them.
    """
    found: dict[str, list[Span]] = {}
    for result in results:
        faults = result.fault_spans
        for words, spans in ({"too many faults to mark": []} if faults is None else faults).items():
            found[words] = sorted({*found.get(words, ()), *spans})
    return found


def mark_faults(axes: Any, faults: Mapping[str, Sequence[Span]]) -> None:
    """Draw a strip for each kind of fault along the foot of a chart whose x is the round.

    Args:
        axes: The chart, with its curves already drawn.
        faults: By the words for the legend, the rounds to mark.
    """
    if not faults:
        return
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.03 * len(faults) * (high - low), high)
    for row, (words, spans) in enumerate(faults.items()):
        # A curve has each round at its end, and a gap in a line is a point that is not a number.
        xs = [x for first, last in spans for x in (first - 1, last, np.nan)]
        style = {"color": FAULT_COLOURS.get(words, "none"), "lw": 4, "solid_capstyle": "butt"}
        ys = [0.02 + 0.025 * row] * len(xs)
        axes.plot(xs, ys, transform=axes.get_xaxis_transform(), gid=words, ls="-", **style)
