"""A run as a GIF: the map of each round, beside the longest queue so far."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from actorq.report.curves import IN_TRANSIT, mark_faults
from actorq.report.plots import blank_figure, ink
from actorq.support.errors import InputError, between, whole
from actorq.support.progress import progress_bar
from actorq.support.spans import MAX_ROUNDS, Span, SpanLike, span
from actorq.support.text import count
from actorq.trace.draw.layout import lay_out
from actorq.trace.file.fault_rounds import FaultRounds
from actorq.trace.file.reader import TraceFile
from actorq.trace.file.records import RoundRecord

_USUAL_FRAMES, _MOST_FRAMES = 100, 500
_PAUSE = 1500  # milliseconds on the first frame and on the last


@attrs.frozen(repr=False)
class Animation:
    """A finished animation. A notebook plays it.

    Attributes:
        gif: The bytes of the GIF file.
        rounds: The round that each frame shows.
    """

    gif: bytes
    rounds: tuple[int, ...]

    def __repr__(self) -> str:
        shown = Span(self.rounds[0], self.rounds[-1])
        return f"<Animation of rounds {shown}, in {count(len(self.rounds), 'frame')}>"

    def _repr_html_(self) -> str:
        source = f"data:image/gif;base64,{base64.b64encode(self.gif).decode()}"
        return f'<img src="{source}" alt="The queues of the map, round by round">'


def _rounds_to_show(trace: TraceFile, rounds: SpanLike | None, every: int | None) -> list[int]:
    """The round of each frame. The last round of the span is always among them."""
    first, last = span("the round", "0.." if rounds is None else rounds, low=0)
    first, last = trace.require_round(first, first=0), min(last, trace.rounds)
    if every is None:
        every = max(-(-(last - first) // _USUAL_FRAMES), 1)
    before_last = range(first, last, whole("the rounds to a frame", every, 1, MAX_ROUNDS))
    if len(before_last) > _MOST_FRAMES:
        raise InputError(
            f"{len(before_last):,} steps are past an animation's limit of {_MOST_FRAMES}; "
            "choose fewer rounds, or more rounds to a frame with --every"
        )
    return [*before_last, last]


def animate(trace: TraceFile, rounds: SpanLike | None, every: int | None, fps: float) -> Animation:
    """Draw what `Trace.draw_animation` describes."""
    shown = _rounds_to_show(trace, rounds, every)
    # A GIF counts in hundredths of a second, and browsers slow down anything under two of them.
    delay = 10 * round(100 / between("the frames a second", fps, 0.1, 50))
    frames = []
    with progress_bar("frames", len(shown)) as on_frame:
        for frame in _frames(trace, shown):
            frames.append(frame)
            on_frame(len(frames))
    delays = [delay] * len(frames)
    delays[0] = delays[-1] = max(delay, _PAUSE)
    gif = io.BytesIO()
    timing = delays if len(frames) > 1 else delays[0]
    frames[0].save(gif, "GIF", save_all=True, append_images=frames[1:], duration=timing, loop=0)
    return Animation(gif.getvalue(), tuple(shown))


def _frames(trace: TraceFile, rounds: Sequence[int]) -> Iterator[Any]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image  # which comes with Matplotlib

    figure, show = _scene(trace, rounds)
    canvas: Any = FigureCanvasAgg(figure)

    def picture(round: int) -> Any:
        show(round)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    # With one palette, what stands still does not flicker, and is stored once. The legend and the
    # colour bar put every colour in every frame.
    last = picture(rounds[-1])
    palette = last.quantize(255, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette(), (-1, 3))
    paper = last.getpixel((0, 0))
    colours[abs(colours - paper).max(axis=1) <= 10] = paper  # or it would come out a little off
    palette.putpalette(colours.ravel().tolist())
    for round in rounds:
        yield picture(round).quantize(palette=palette, dither=Image.Dither.NONE)


def _scene(trace: TraceFile, rounds: Sequence[int]) -> tuple[Any, Callable[[int], None]]:
    """Return a figure whose layout is fixed, and a function that makes it show a round."""
    from actorq.trace.draw import queue_map

    records = trace.round_records(rounds[0], rounds[-1])
    faults = FaultRounds(trace, Span(rounds[0], rounds[-1]))
    times, longest = np.array([(record.round, record.longest) for record in records]).T
    shortest = min(int(trace.state(round).queues.min()) for round in rounds)

    layout = lay_out(trace.torus)
    width, height = queue_map.size_for(trace.torus, layout)
    figure = blank_figure(width + 3.8, height + 0.2)
    figure.set(dpi=90)
    figure.get_layout_engine().set(rect=(0.02, 0.01, 0.96, 0.96), h_pad=0.08)
    left, right = figure.subplots(
        1, 2, width_ratios=[width - 1.5, 2.7], gridspec_kw={"wspace": 0.08}
    )
    if figure.get_facecolor()[3] < 1:  # a frame cannot be seen through
        figure.set_facecolor(ink(right, 0))
    drawing = queue_map.QueueMap(trace.torus, layout, left, shortest, int(longest.max()))
    title = figure.suptitle("", fontsize="x-large")

    right.plot(times, longest, color=ink(right, 0.25))
    (so_far,) = right.plot([], [], color="#e31a1c", lw=2, marker="o", markevery=[-1])
    _add_context(right, trace, records, faults)
    right.set(xlabel="round", ylabel="longest queue", box_aspect=1)
    right.locator_params(integer=True, nbins=5)
    right.spines[["top", "right"]].set_visible(False)

    def show(round: int) -> None:
        caption = queue_map.show_recorded(drawing, trace, trace.state(round), faults)
        title.set_text(queue_map.heading(trace, round))
        left.set_title(caption, fontsize="medium")
        so_far.set_data(times[times <= round], longest[times <= round])

    # The layout must have room for every mark in the legend, and for the tallest title.
    lines = {}
    for round in rounds:
        show(round)
        lines[round] = left.get_title().count("\n")
    show(max(rounds, key=lines.__getitem__))
    drawing.finish(left.get_title())
    figure.set_layout_engine("none")
    return figure, show


def _add_context(
    axes: Any, trace: TraceFile, records: list[RoundRecord], faults: FaultRounds
) -> None:
    """What stands still behind the curve: agents in transit, the bounds and the faults."""
    shown = Span(records[0].round, records[-1].round)
    if (waiting := trace.most_waiting(shown)) != [record.longest for record in records]:
        times = [record.round for record in records]
        axes.plot(times, waiting, color="#e31a1c", ls=":", lw=1.5, gid=IN_TRANSIT)
    bounds = (("cycle", records[-1].cycle_bound, "--"), ("ring", trace.meta("ring_bound"), ":"))
    for kind, bound, dashes in bounds:
        if bound is not None:
            axes.axhline(bound, color=ink(axes), ls=dashes, lw=1, gid=f"{kind} bound {bound:,}")
    mark_faults(axes, faults.marks)
    if lines := [line for line in axes.lines if line.get_gid()]:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 1 + (len(lines) > 3)}
        labels = [line.get_gid() for line in lines]
        axes.legend(lines, labels, frameon=False, fontsize="small", **place)
