"""Figures, with Matplotlib from the extra ``plot``. They use no global state of its."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from actorq.record.result import Result
from actorq.report.summary import shown_bound
from actorq.support.errors import InputError, import_extra
from actorq.support.files import PathLike, check_writable, replacing

_FORMATS = ("png", "svg", "pdf")


def check_plot(path: PathLike) -> None:
    """Fail before the work, if the plot could not be made after it."""
    if Path(path).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"cannot plot to {path}: the name must end in .png, .svg or .pdf")
    check_writable(path)
    import_extra("matplotlib", "plot", "plotting")


def new_figure(panels: int = 1) -> tuple[Any, list[Any]]:
    module = import_extra("matplotlib.figure", "plot", "plotting")
    figure = module.Figure(figsize=(3 + 4.5 * panels, 4.2), dpi=110, layout="constrained")
    all_axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, all_axes


def finish(figure: Any, path: PathLike | None) -> Any:
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    labels = [literal(line.get_gid()) for line in lines]
    figure.legend(lines, labels, loc="outside right upper", frameon=False)
    if path is not None:
        check_plot(path)
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix.lower()[1:])
    return figure


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def plot_runs(results: Mapping[str, Result], path: PathLike | None) -> Any:
    figure, (axes,) = new_figure()
    first = next(iter(results.values()))
    for name, result in results.items():
        axes.plot(result.longest_by_round, gid=name, marker="o", markevery=[-1], alpha=0.85)
    for after, name in first.controls[1:] if len(results) == 1 else ():
        axes.axvline(after, color="gray", linewidth=0.8)
        axes.annotate(f" {literal(name)}", (after, 0.95), xycoords=("data", "axes fraction"))
    bounds = {shown_bound(first)}
    if any(shown_bound(result) == result.ring_bound for result in results.values()):
        bounds.add(first.ring_bound)
    for bound in sorted((bound for bound in bounds if bound is not None), reverse=True):
        kind, dashes = ("ring", ":")
        if any(bound == result.cycle_bound for result in results.values()):
            kind, dashes = ("cycle", "--")
        axes.axhline(bound, color="black", ls=dashes, linewidth=1, gid=f"{kind} bound {bound}")
    axes.set(xlabel="round", ylabel="longest queue", title=literal(first.scenario.name))
    axes.locator_params(integer=True)
    return finish(figure, path)
