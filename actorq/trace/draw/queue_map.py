"""A map's queues in one round, drawn with Matplotlib.

A small map has an arrow for each link. A large one is a heat map: a torus has a cell for each
junction, and `Streets` a line for each link.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from actorq.model.maps import ABSENT, Ints, Map
from actorq.model.streets import Streets
from actorq.model.torus import Torus
from actorq.record.state import State
from actorq.report.plots import blank_figure, ink, literal
from actorq.scenario.faults import COORDINATOR
from actorq.support.spans import Span
from actorq.trace.draw import roads
from actorq.trace.draw.layout import Layout, lay_out
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile

_MOST_ARROWS, _MOST_ON_STREETS = 20, 36  # units along the longer side
_SMALLEST_PRINT = 4.5  # points
_COLOURS = colormaps["YlOrRd"]  # it darkens steadily, so it survives printing in grey
# Shapes are as for a link that runs from 0 to 1.
_ARROW = np.array([0.2 - 0.19j, 0.72 - 0.19j, 0.86, 0.72 + 0.19j, 0.2 + 0.19j])
_GREEN_LIGHT = np.array([0.9 - 0.11j, 1.13, 0.9 + 0.11j])
_RED_LIGHT = np.array([0.88 - 0.17j, 0.94 - 0.17j, 0.94 + 0.17j, 0.88 + 0.17j])
_GREEN, _RED = "#009e73", "#d02b2b"


def draw(trace: TraceFile, round: int, axes: Any) -> Any:
    """Draw what `Trace.draw_map` describes, on `axes` or a new figure. Returns the axes."""
    state = trace.state(round)
    faults = FaultRounds(trace, Span(state.round, state.round))
    low, high = int(state.queues.min()), int(state.queues.max())
    drawing = QueueMap(trace.torus, lay_out(trace.torus), axes, low, high)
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


def _has_arrows(torus: Map, layout: Layout) -> bool:
    most = _MOST_ARROWS if isinstance(torus, Torus) else _MOST_ON_STREETS
    return max(layout.corner.real, layout.corner.imag) < most


def size_for(torus: Map, layout: Layout) -> tuple[float, float]:
    """The width and height, in inches, that suit a map with its labels."""
    across, down = layout.corner.real + 2, layout.corner.imag + 2
    side = 7.5 if _has_arrows(torus, layout) or not isinstance(torus, Torus) else 5
    cell = min(0.75, side / max(across, down))
    return max(cell * across + 1.5, 5), max(cell * down + 1.7, 3.4)


def heading(trace: TraceFile, round: int) -> str:
    """The scenario's name, its control and the round, as text that is safe to draw."""
    names = filter(None, (trace.scenario["name"], trace.control_in(round)))
    moment = f"after round {round:,}" if round else "at the start"
    return literal(f"{textwrap.fill(': '.join(names), 50, max_lines=2)}, {moment}")


class QueueMap:
    """A map on some axes, or a new figure, which can show one round after another.

    Its colours run from the palest for a queue of `low` to the darkest for one of `high`.
    """

    def __init__(self, torus: Map, layout: Layout, axes: Any, low: int, high: int) -> None:
        if axes is None:
            axes = blank_figure(*size_for(torus, layout), "compressed").subplots()
        self._torus, self._layout, self.axes = torus, layout, axes
        self._scale = Normalize(low, max(high, low + 1))
        self._digits = len(str(high))
        self._has_arrows = _has_arrows(torus, layout)
        self._has_cells = isinstance(torus, Torus) and not self._has_arrows
        self._numbers: list[Any] = []
        self._names: list[Any] = []
        self._street_keys: list[Any] = []
        self._marked: set[str] = set()

        self._ink, paper = ink(axes), ink(axes, 0)
        self._halo = [withStroke(linewidth=3.6, foreground=paper)]  # for ink on a like colour
        self._styles: dict[str, dict[str, Any]] = {
            "longest queue": {"marker": "s", "mfc": "none", "mec": self._ink, "mew": 1.5, "ms": 9},
            "both green slots": {"marker": ">", "color": _GREEN, "ms": 6},
            "no green": {"marker": "|", "color": _RED, "mew": 2.5, "ms": 8},
            "missed a message": {"marker": "o", "mfc": "#0072b2", "mec": "w", "mew": 0.6, "ms": 6},
            "down": {"marker": "X", "mfc": self._ink, "mec": paper, "mew": 0.6, "ms": 9},
        }

        axes.grid(False)
        if self._has_cells:
            self._queues = self._add_cells()
        else:
            self._queues = self._add_arrows() if self._has_arrows else self._add_lines()
            right, bottom = layout.corner.real + 1.2, layout.corner.imag + 1.2
            axes.set(xlim=(-1.2, right), ylim=(bottom, -1.2), aspect="equal")
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
        self._add_bearings()
        self._marks = {
            label: axes.plot([], [], ls="", zorder=4, clip_on=False, gid=label, **style)[0]
            for label, style in self._styles.items()
        }
        for mark in self._marks.values():
            mark.set_in_layout(False)  # an empty one would count as lying in the figure's corner
        self._marks["longest queue"].set(ms=12, path_effects=self._halo)
        bar = axes.figure.colorbar(
            ScalarMappable(self._scale, _COLOURS),
            ax=axes,
            label="junction's longer queue" if self._has_cells else "queue",
            ticks=MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]),
            format="{x:,.0f}",
            aspect=25,
            shrink=0.85,
        )
        bar.outline.set_visible(False)

    def _add_bearings(self) -> None:
        """Say what is where: by row and column, or by roads and names."""
        axes, torus = self.axes, self._torus
        if isinstance(torus, Torus):
            axes.set(xlabel="column", ylabel="row")
            for axis, number in ((axes.xaxis, torus.cols), (axes.yaxis, torus.rows)):
                ticks = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(0, number - 1)
                axis.set_ticks([int(tick) for tick in ticks if 0 <= tick < number])
            return
        axes.set(xticks=[], yticks=[])
        if isinstance(torus, Streets) and self._has_arrows:
            self._street_keys = roads.add_roads(axes, torus, self._layout)
            self._names = roads.add_names(axes, torus, self._layout)

    def _add_arrows(self) -> Any:
        axes, curves = self.axes, self._layout.curves
        corners = self._shapes(slice(None), _ARROW)
        arrows = PolyCollection(corners, cmap=_COLOURS, norm=self._scale, gid="queues")
        arrows.set(edgecolor="#777", linewidth=0.4)
        self._lights = PolyCollection([], facecolor=_GREEN, gid="green")
        self._stops = PolyCollection([], facecolor=_RED, gid="red")
        self._approaches = LineCollection([], colors=_GREEN, lw=2.6, zorder=0.7)
        self._outline = PolyCollection([], facecolor="none", edgecolor=self._ink, gid="longest")
        self._outline.set(linewidth=1.6, path_effects=self._halo)
        for collection in (arrows, self._approaches, self._stops, self._lights, self._outline):
            axes.add_collection(collection)
        for middle, way in zip(curves.place(curves.share), curves.way(curves.share), strict=True):
            # A long number fits only along its arrow, and must not be upside down.
            turn = 90 - (90 + np.angle(way, deg=True)) % 180 if self._digits > 3 else 0
            place = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor"}
            number = axes.text(middle.real, middle.imag, "", rotation=turn, **place)
            number.set_in_layout(False)
            self._numbers.append(number)
        return arrows

    def _add_lines(self) -> Any:
        corner, courses = self._layout.corner, roads.lines(self._layout.curves)
        width = np.clip(200 / max(corner.real, corner.imag), 0.8, 4)
        # The palest colour needs an edge.
        self.axes.add_collection(LineCollection(courses, colors="#999", lw=width + 0.5))
        lines = LineCollection(courses, cmap=_COLOURS, norm=self._scale, lw=width, gid="queues")
        return self.axes.add_collection(lines)

    def _add_cells(self) -> Any:
        rows, cols = self._torus.grid_shape
        return self.axes.imshow(
            np.zeros((rows, cols)),
            cmap=_COLOURS,
            norm=self._scale,
            interpolation="none",
            origin="upper",
            # Square cells would leave a very thin torus as a line.
            aspect=np.clip(rows / cols, 1 / 3, 3) * cols / rows,
        )

    def _shapes(self, links: Any, shape: NDArray[Any], *, at_end: bool = False) -> list[Any]:
        """The corners of a shape on each of some links: about its queue, or about its end."""
        curves = self._layout.of(links)
        share, anchor = (1, 1) if at_end else (curves.share, 0.5)
        corners = curves.place(share)[:, None] + curves.way(share)[:, None] * (shape - anchor)
        return list(roads.xy(corners))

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
            self._outline.set_verts(self._shapes(longest, _ARROW))
            self._marked.add("longest queue")
            self._show_lights(state)
            for number, queue in zip(self._numbers, queues.tolist(), strict=True):
                number.set(text=str(queue), color="white" if self._scale(queue) > 0.62 else "black")
        else:
            cells = queues.reshape(2, *torus.grid_shape).max(axis=0) if self._has_cells else queues
            self._queues.set_array(cells)
            self._mark("longest queue", longest, 0.5)
        self._mark("down", down, 0.46 - 0.26j)
        self._mark("missed a message", missed, 0.46 + 0.23j)

        others = int((queues == queues.max()).sum()) - 1
        where = roads.label(torus.name(longest[0]), 24) + f" and {others:,} more" * bool(others)
        in_transit = int((state.holdings - queues).sum())
        unseen = [f"{in_transit:,} in transit"] if in_transit else []
        unseen += ["the coordinator is down"] if COORDINATOR in down else []
        return (
            f"longest queue {queues.max():,}, at {where}\n{'; '.join([*unseen, *notes])}".rstrip()
        )

    def _show_lights(self, state: State) -> None:
        torus = self._torus
        has_light = (torus.head != ABSENT) & (state.round > 0)
        favoured = np.flatnonzero(has_light & (state.green == 2))
        self._lights.set_verts(self._shapes(favoured, _GREEN_LIGHT, at_end=True))
        if isinstance(torus, Streets):  # whose queues may be far from their junctions
            curves = self._layout.of(favoured)
            self._approaches.set_segments(roads.lines(curves, curves.share))
        # Where two links meet, the green of one says that the other has none.
        stopped = np.flatnonzero(has_light & (state.green == 0) & (torus.orth == ABSENT))
        self._stops.set_verts(self._shapes(stopped, _RED_LIGHT, at_end=True))
        shown = {"both green slots": favoured, "no green": stopped}
        self._marked |= {label for label, links in shown.items() if len(links)}

    def _mark(self, label: str, actors: Sequence[int], where: complex) -> None:
        links: Ints = np.array([actor for actor in actors if actor != COORDINATOR], np.int64)
        curves = self._layout.of(links)
        places = curves.start if self._has_cells else curves.place(curves.share)
        if self._has_arrows:
            places = places + curves.way(curves.share) * (where - 0.5)
        self._marks[label].set_data(places.real, places.imag)
        if len(links):
            self._marked.add(label)

    def finish(self, title: str) -> None:
        """Add a title, and a legend of each mark that has been shown, and then fit the texts."""
        axes = self.axes
        axes.set_title(title, fontsize="medium")
        keys = [
            Line2D([], [], ls="", label=label, **style)
            for label, style in self._styles.items()
            if label in self._marked
        ]
        below = -30 if isinstance(self._torus, Torus) else 0  # clear of the columns' numbers
        axes.legend(
            handles=keys + self._street_keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(axes.transAxes, axes.figure.figure, y=below, units="points"),
            ncols=2,
            frameon=False,
            fontsize="small",
            handletextpad=0.2,
        )
        self._fit_texts()

    def _fit_texts(self) -> None:
        """Size numbers and names to the arrows, or hide them if they would be too small to read."""
        figure = self.axes.figure.figure  # the whole one, if the axes are in a part of it
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        self.axes.apply_aspect()
        cell = self.axes.bbox.width / (self._layout.corner.real + 2.4) * 72 / figure.dpi
        room = 0.36 if self._digits <= 3 else 0.56
        size = min(cell * room / (0.66 * max(self._digits, 2)), 11)
        for texts, points in ((self._numbers, size), (self._names, min(cell * 0.22, 9))):
            for text in texts:
                text.set(fontsize=max(points, 1), visible=points >= _SMALLEST_PRINT)
