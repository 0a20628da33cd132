"""The torus in one round, drawn with Matplotlib.

A small torus has an arrow for each link. A large one is a heat map with a cell for each junction.
Either way, a junction is at ``x = column, y = row``, with row 0 at the top.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from actorq.model.maps import Ints
from actorq.model.torus import Torus
from actorq.record.state import State
from actorq.report.plots import blank_figure, ink, literal
from actorq.scenario.faults import COORDINATOR
from actorq.support.spans import Span
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile

_MOST_ARROWS = 20  # junctions along the longer side
_SMALLEST_PRINT = 4.5  # points
_COLOURS = colormaps["YlOrRd"]  # it darkens steadily, so it survives printing in grey
# Places are complex numbers, so that multiplying by a heading turns a shape to face that way.
_HEADINGS = {"E": 1, "W": -1, "S": 1j, "N": -1j}
_ARROW = np.array([0.2 - 0.19j, 0.72 - 0.19j, 0.86, 0.72 + 0.19j, 0.2 + 0.19j])
_GREEN_LIGHT = np.array([0.9 - 0.11j, 1.13, 0.9 + 0.11j])
_GREEN = "#009e73"


def draw(trace: TraceFile, round: int, axes: Any) -> Any:
    """Draw what `Trace.draw_map` describes, on `axes` or a new figure. Returns the axes."""
    state = trace.state(round)
    faults = FaultRounds(trace, Span(state.round, state.round))
    drawing = QueueMap(trace.torus, axes, int(state.queues.min()), int(state.queues.max()))
    caption = show_recorded(drawing, trace, state, faults)
    drawing.finish(f"{heading(trace, round)}\n{caption}")
    return drawing.axes


def show_recorded(drawing: "QueueMap", trace: TraceFile, state: State, faults: FaultRounds) -> str:
    """Show a round of a trace with its faults marked, and return its caption."""
    if not state.faulty:
        return drawing.show(state, trace.down(state.round))
    notes = ["faults go by each link's own rounds"] if trace.free else []
    if not trace.logs_every_fault and trace.narrowed_to:
        notes.append("not every loss was recorded")
    return drawing.show(state, trace.down(state.round), sorted(faults.missed[state.round]), notes)


def size_for(torus: Torus) -> tuple[float, float]:
    """The width and height, in inches, that suit a torus's map with its labels."""
    longer = max(torus.rows, torus.cols) + 1
    cell = min(0.75, 7.5 / longer) if longer <= _MOST_ARROWS + 1 else 5 / longer
    return max(cell * (torus.cols + 1) + 1.5, 5), max(cell * (torus.rows + 1) + 1.7, 3.4)


def heading(trace: TraceFile, round: int) -> str:
    """The scenario's name, its control and the round, as text that is safe to draw."""
    names = filter(None, (trace.scenario["name"], trace.control_in(round)))
    moment = f"after round {round:,}" if round else "at the start"
    return literal(f"{textwrap.fill(': '.join(names), 50, max_lines=2)}, {moment}")


class QueueMap:
    """A torus on some axes, or a new figure, which can show one round after another.

    Its colours run from the palest for a queue of `low` to the darkest for one of `high`.
    """

    def __init__(self, torus: Torus, axes: Any, low: int, high: int) -> None:
        if axes is None:
            axes = blank_figure(*size_for(torus), "compressed").subplots()
        self._torus, self.axes = torus, axes
        self._scale = Normalize(low, max(high, low + 1))
        self._digits = len(str(high))
        self._has_arrows = max(torus.rows, torus.cols) <= _MOST_ARROWS
        self._numbers: list[Any] = []
        self._marked: set[str] = set()

        self._ink, paper = ink(axes), ink(axes, 0)
        self._halo = [withStroke(linewidth=3.6, foreground=paper)]  # for ink on a like colour
        self._styles: dict[str, dict[str, Any]] = {
            "longest queue": {"marker": "s", "mfc": "none", "mec": self._ink, "mew": 1.5, "ms": 9},
            "both green slots": {"marker": ">", "color": _GREEN, "ms": 6},
            "missed a message": {"marker": "o", "mfc": "#0072b2", "mec": "w", "mew": 0.6, "ms": 6},
            "down": {"marker": "X", "mfc": self._ink, "mec": paper, "mew": 0.6, "ms": 9},
        }

        row, col = np.divmod(np.arange(torus.links) % torus.junctions, torus.cols)
        across = np.array([_HEADINGS[letter] for letter in torus.row_headings])
        down = np.array([_HEADINGS[letter] for letter in torus.col_headings])
        self._tails = col + 1j * row
        self._ways = np.where(torus.horizontal, across[row], down[col])

        self._queues = self._add_arrows() if self._has_arrows else self._add_cells()
        self._marks = {
            label: axes.plot([], [], ls="", zorder=4, clip_on=False, gid=label, **style)[0]
            for label, style in self._styles.items()
        }
        for mark in self._marks.values():
            mark.set_in_layout(False)  # an empty one would count as lying in the figure's corner
        self._marks["longest queue"].set(ms=12, path_effects=self._halo)
        axes.set(xlabel="column", ylabel="row")
        for axis, number in ((axes.xaxis, torus.cols), (axes.yaxis, torus.rows)):
            ticks = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(0, number - 1)
            axis.set_ticks([int(tick) for tick in ticks if 0 <= tick < number])
        bar = axes.figure.colorbar(
            ScalarMappable(self._scale, _COLOURS),
            ax=axes,
            label="queue" if self._has_arrows else "junction's longer queue",
            ticks=MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]),
            format="{x:,.0f}",
            aspect=25,
            shrink=0.85,
        )
        bar.outline.set_visible(False)

    def _add_arrows(self) -> Any:
        axes, torus = self.axes, self._torus
        corners = self._shapes(slice(None), _ARROW)
        arrows = PolyCollection(list(corners), cmap=_COLOURS, norm=self._scale, gid="queues")
        arrows.set(edgecolor="#777", linewidth=0.4)
        self._lights = PolyCollection([], facecolor=_GREEN, gid="green")
        self._outline = PolyCollection([], facecolor="none", edgecolor=self._ink, gid="longest")
        self._outline.set(linewidth=1.6, path_effects=self._halo)
        for collection in (arrows, self._lights, self._outline):
            axes.add_collection(collection)
        for link, middle in enumerate(self._tails + 0.5 * self._ways):
            # A long number fits only along its arrow.
            turn = 90 if not torus.horizontal[link] and self._digits > 3 else 0
            place = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor"}
            number = axes.text(middle.real, middle.imag, "", rotation=turn, **place)
            number.set_in_layout(False)
            self._numbers.append(number)
        axes.set(xlim=(-1.2, torus.cols + 0.2), ylim=(torus.rows + 0.2, -1.2), aspect="equal")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        axes.grid(False)
        return arrows

    def _add_cells(self) -> Any:
        rows, cols = self._torus.rows, self._torus.cols
        self.axes.grid(False)
        return self.axes.imshow(
            np.zeros((rows, cols)),
            cmap=_COLOURS,
            norm=self._scale,
            interpolation="none",
            origin="upper",
            # Square cells would leave a very thin torus as a line.
            aspect=np.clip(rows / cols, 1 / 3, 3) * cols / rows,
        )

    def _shapes(self, links: Any, shape: NDArray[Any]) -> NDArray[np.float64]:
        """The corners of a shape, as x and y, laid along each of some links."""
        corners = self._tails[links, None] + self._ways[links, None] * shape
        return np.stack([corners.real, corners.imag], axis=-1)

    def show(
        self,
        state: State,
        down: Sequence[int],
        missed: Sequence[int] = (),
        notes: Sequence[str] = (),
    ) -> str:
        """Show a round in place of the last, marking who was down and who missed a message.

        Returns a caption: the longest queue, what the picture cannot show, and any `notes`.
        """
        torus, queues = self._torus, state.queues
        longest = [int(queues.argmax())]
        if self._has_arrows:
            self._queues.set_array(queues)
            self._outline.set_verts(list(self._shapes(longest, _ARROW)))
            favoured = np.flatnonzero(state.green == 2)
            self._lights.set_verts(list(self._shapes(favoured, _GREEN_LIGHT)))
            self._marked |= {"longest queue", *["both green slots"] * bool(len(favoured))}
            for number, queue in zip(self._numbers, queues.tolist(), strict=True):
                number.set(text=str(queue), color="white" if self._scale(queue) > 0.62 else "black")
        else:
            self._queues.set_data(queues.reshape(2, torus.rows, torus.cols).max(axis=0))
            self._mark("longest queue", longest, 0)
        self._mark("down", down, 0.46 - 0.26j)
        self._mark("missed a message", missed, 0.46 + 0.23j)

        others = int((queues == queues.max()).sum()) - 1
        where = torus.name(longest[0]) + f" and {others:,} more" * bool(others)
        in_transit = int((state.holdings - queues).sum())
        unseen = [f"{in_transit:,} in transit"] if in_transit else []
        unseen += ["the coordinator is down"] if COORDINATOR in down else []
        return (
            f"longest queue {queues.max():,}, at {where}\n{'; '.join([*unseen, *notes])}".rstrip()
        )

    def _mark(self, label: str, actors: Sequence[int], where: complex) -> None:
        links: Ints = np.array([actor for actor in actors if actor != COORDINATOR], np.int64)
        places = self._tails[links] + self._ways[links] * where * self._has_arrows
        self._marks[label].set_data(places.real, places.imag)
        if len(links):
            self._marked.add(label)

    def finish(self, title: str) -> None:
        """Add a title, and a legend of each mark that has been shown, and then fit the numbers."""
        axes = self.axes
        axes.set_title(title, fontsize="medium")
        keys = [
            Line2D([], [], ls="", label=label, **style)
            for label, style in self._styles.items()
            if label in self._marked
        ]
        axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(axes.transAxes, axes.figure.figure, y=-30, units="points"),
            ncols=2,
            frameon=False,
            fontsize="small",
            handletextpad=0.2,
        )
        self._fit_numbers()

    def _fit_numbers(self) -> None:
        """Size the numbers to their arrows, or hide them if they would be too small to read."""
        figure = self.axes.figure.figure  # the whole one, if the axes are in a part of it
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        self.axes.apply_aspect()
        cell = self.axes.bbox.width / (self._torus.cols + 1.4) * 72 / figure.dpi
        room = 0.36 if self._digits <= 3 else 0.56
        size = min(cell * room / (0.66 * max(self._digits, 2)), 11)
        for number in self._numbers:
            number.set(fontsize=max(size, 1), visible=size >= _SMALLEST_PRINT)
